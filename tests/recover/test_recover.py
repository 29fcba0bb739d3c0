import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcsr_core import evaluate, parse
from dcsr_core.expression.allowed import spelled_with
from dcsr_core.numerics import quiet_single_thread
from dcsr_core.scoring.artefacts import has_false_pole, is_aliased
from dcsr_core.scoring.front import Front
from dcsr_core.scoring.polish import polish
from dcsr_core.scoring.uncertainty import Linearised
from dcsr_core.targets.digits import rounding_of
from dcsr_core.targets.patterns import has_pattern
from dcsr_core.targets.rows import Rows


@pytest.fixture(autouse=True, scope="module")
def quiet():
    with quiet_single_thread():
        yield


def rows_of(text, noise=0.0, n=300, seed=0, X=None):
    rng = np.random.default_rng(seed)
    X = rng.uniform(1, 3, (n, 2)) if X is None else X
    y = evaluate(parse(text), X) + noise * rng.normal(size=len(X))
    return Rows(X, y, np.ones(len(X)), rounding_of(y))


@pytest.mark.parametrize(
    ("truth", "given_form"),
    [
        ("x0**2/(4*pi)", "0.08*x0**2.01 + 0.001"),
        ("sin(2*pi*x0)*x1", "1.01*sin(6.28*x0)*(x1 + 0.01)"),
        ("x0*x1", "x0*x1*tanh(90*x0)"),
        ("x0 + x1", "abs(x0 + x1)"),
        ("x0*log(1 + x1/3)", "x0*(log(x1 + 3) - 1.0986122886681098)"),
        ("x0*log(1 + x1/3)", "x0*(log(x1 + 3) - 1.098612288668)"),
        ("x0/(1 + x1**2)", "x0 - x0/(1 + 1/x1**2)"),
        ("sin(x0/4)*sqrt(cos(x0/4))", "0.5*sin(2*(x0/4))/sqrt(cos(x0/4))"),
        ("exp(30*x0)", "exp(30*x0) - 16384"),
        (
            "x0*sqrt(x1 + 2.7)",
            "x0*(1 - 2.5e-16*sin(0.46*x1))*tanh(27.2*x0**2)*sqrt((x1 + 3.1e-16*x0*cos(0.93*x1))"
            "*(1 - 1.1e-16/x0) + 2.7 + 1.5e-15*exp(-0.31*x0*x1))",
        ),
    ],
)
def test_polish_reaches_the_plain_form(truth, given_form):
    found = polish(parse(given_form), rows_of(truth))
    assert found.exact and found.expression.size <= parse(truth).size + 3 * ("cos" in truth)


def test_a_constant_that_is_only_near_a_simple_number_does_not_snap():
    found = polish(parse("2*x0"), rows_of("2.000001*x0"))
    assert found.exact and found.expression.constants == pytest.approx([2.000001], rel=1e-12)


@given(st.integers(0, 500))
def test_noise_does_not_keep_extra_terms(seed):
    found = polish(parse("3.6*x0**2.1/x1 + 0.02*sin(x1) + 0.01"), rows_of("3.7*x0**2/x1", 0.1, seed=seed))
    assert found.expression.size == 6 and found.expression.constants == pytest.approx([3.7], rel=0.01)


def test_standard_errors_match_the_scatter_over_repeats():
    fits = []
    for seed in range(60):
        rows = rows_of("3.7*exp(0.63*x0)", 0.2, 50, seed)
        formula = polish(parse("3.6*exp(0.61*x0)"), rows).expression
        fits.append([formula.constants, Linearised(formula, rows, [0, 1]).standard_errors()])
    values, errors = np.array(fits).transpose(1, 0, 2)
    np.testing.assert_allclose(values.std(axis=0), errors.mean(axis=0), rtol=0.3)


def test_the_front_falls_in_error_and_picks_the_truth():
    front = Front(rows_of("2.3*x0**2 + 1.7*x1", 0.05))
    front.offer(map(parse, ["x0", "x0**2", "x0**2 + 0.7*x1", "x0**2 + 0.7*x1 + 0.01*sin(7*x0)", "log(-x0)"]))
    errors = [found.error for found in front.members()]
    assert len(errors) > 2 and errors == sorted(errors, reverse=True)
    assert front.best.expression.constants == pytest.approx([2.3, 1.7], rel=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_simple_numbers_that_the_noise_would_not_give_back_are_kept(seed):
    rows = rows_of("x0/sqrt(1 - (x1/5)**2)", 0.25, seed=seed)
    rows = Rows(rows.X / [1, 5], rows.y, rows.weights, rows.rounding)
    front = Front(rows)
    front.offer([parse("1.0003*x0/sqrt(1 - x1**2)"), parse("x0/(1 - 0.53*x1**2)")])
    np.testing.assert_allclose(evaluate(front.best.expression, np.array([[1, 0.96]])), 1 / 0.28, rtol=0.03)


@given(st.integers(0, 500))
def test_patterns_are_told_from_noise(seed):
    rows = rows_of("x0*x1", 0.1, seed=seed)
    assert not has_pattern(rows, evaluate(parse("x0*x1"), rows.X))
    assert has_pattern(rows, evaluate(parse("x0*x1 + 0.1*sin(4*x1)"), rows.X))


def test_poles_count_only_where_the_data_do_not_show_them():
    assert has_false_pole(parse("x0 + 1e-5/(x0 - 2.05)"), rows_of("x0", 0.1))
    assert has_false_pole(parse("x0 + 1e-8/(x0 - 2.05)**2"), rows_of("x0", 0.1))
    assert not has_false_pole(parse("1/(x0 - 2.05)"), rows_of("1/(x0 - 2.05)", 0.1))
    assert not has_false_pole(parse("sin(x0 - 2)/(x0 - 2)"), rows_of("sin(x0 - 2)/(x0 - 2)", 0.1))


def test_a_wave_faster_than_a_grid_is_an_alias():
    assert is_aliased(parse("sin(63.8*x0)"), rows_of("sin(x0)", X=np.arange(10.0)[:, None] / 10))
    assert not is_aliased(parse("sin(63.8*x0)"), rows_of("sin(63.8*x0)"))


def test_functions_that_were_not_allowed_are_spelled_out():
    formula, X = parse("abs(x0 - 2)*tan(x1)"), rows_of("x0").X
    spelled = spelled_with(formula, ("sqrt", "sin", "cos"))
    assert not {"abs", "tan"} & {node.op for node in spelled.nodes()}
    np.testing.assert_allclose(evaluate(spelled, X), evaluate(formula, X))

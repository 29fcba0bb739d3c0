"""The prior for measured rows, how picks are written, and columns that lie far from zero or hold labels."""

import numpy as np
import pandas as pd
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from dcsr_auto.families import fitted_curves
from dcsr_core import OPERATORS, DCSRRegressor, Expr, Front, SubfunctionSolver, Task, evaluate, parse, polish
from dcsr_core.expression.hidden_constants import hidden_constants, with_hidden_constants
from dcsr_core.expression.model import free_count
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.to_sympy import to_sympy
from dcsr_core.numerics import quiet_single_thread
from dcsr_core.recover.caveats import untested_columns
from dcsr_core.recover.label_columns import label_columns, unsupported_columns
from dcsr_core.recover.members import sound_members
from dcsr_core.recover.pick import judged
from dcsr_core.scoring.artefacts import has_fitted_gap
from dcsr_core.scoring.form_prior import curve_length
from dcsr_core.scoring.least_squares import refit
from dcsr_core.scoring.origins import readable, simplified
from dcsr_core.scoring.score import score
from dcsr_core.scoring.uncertainty import Linearised
from dcsr_core.targets.dataset import from_table
from dcsr_core.targets.patterns import has_pattern
from dcsr_core.targets.rows import Rows

pytestmark = pytest.mark.filterwarnings("ignore::dcsr_core.DCSRWarning")
EPOCH = 1.6e9


@pytest.fixture(autouse=True, scope="module")
def quiet():
    with quiet_single_thread():
        yield


def rows_of(text, X, noise=0.0, seed=0):
    y = evaluate(parse(text), X) + noise * np.random.default_rng(seed).normal(size=len(X))
    return Rows(X, y, np.ones(len(X)), np.full(len(X), 1e-15))


def column(low, high, count=20):
    return np.linspace(low, high, count)[:, None]


def fit(X, y, **settings):
    return DCSRRegressor(max_time=None, max_evaluations=30_000, random_state=0, **settings).fit(X, y)


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("1.37*exp(-0.61*x0) + 2.13", 0),
        ("1.37*(1 - exp(-0.61*x0))", 0),
        ("exp(0.61*(x0 - 2.13))", 0),
        ("1.37*x0/(x0 + 2.13)", 0),
        ("1.37*log(x0) + 2.13", 0),
        ("1.37*x0**0.61", 0),
        ("1.37*log(x0)", 1),
        ("1.37*exp(-x0)", 1),
        ("1.37*(x0 + x0**2)", 1),
        ("1.37/(x0 + 1)", 1),
        ("x0 + 1.37", 1),
        ("1.37*sin(0.61*x0 + 1)", 1),
        ("1.37*sin(0.61*x0 + 2.13)", 0),
        ("x0/sqrt(1 - (x1/x2)**2)", 2),
    ],
)
def test_hidden_constants_are_counted_by_dimensions(text, count):
    assert len(hidden_constants(parse(text))) == count


@given(
    st.recursive(
        st.sampled_from([Expr.variable(0), Expr.variable(1)]),
        lambda inner: (
            st.builds(Expr.call, st.sampled_from(["sin", "exp", "square"]), inner)
            | st.builds(Expr.call, st.sampled_from(["add", "mul", "div"]), inner, inner)
        ),
        max_leaves=6,
    )
)
def test_putting_the_hidden_constants_in_leaves_none(formula):
    assert not hidden_constants(with_hidden_constants(formula))


@given(st.floats(-3, 3), st.floats(-3, 3))
def test_a_form_with_its_scales_has_the_same_length_in_any_unit(of_x, of_y):
    rows, a, b = rows_of("2.13 + 7.31*exp(-0.61*x0)", column(0, 6), 0.1), 1.0007 * 10**of_x, 1.0007 * 10**of_y
    other = Rows(rows.X * a, rows.y * b, rows.weights, rows.rounding * b)
    restated = parse(f"{2.13 * b} + {7.31 * b}*exp({-0.61 / a}*x0)")
    assert score(restated, other).length == pytest.approx(
        score(parse("2.13 + 7.31*exp(-0.61*x0)"), rows).length
    )


@pytest.mark.parametrize(("count", "noise", "constants"), [(15, 0.4, 2), (3000, 0.01, 1)])
def test_a_rate_of_one_is_kept_only_where_the_rows_pin_it_down(count, noise, constants):
    found = polish(parse("7.31*exp(-x0)"), rows_of("7.31*exp(-x0)", column(0, 4, count), noise, seed=1))
    assert free_count(found.expression) == constants


@pytest.mark.parametrize(
    ("law", "low", "high"),
    [
        ("18.3 + 51.7*exp(-0.173*x0)", 0, 25),
        ("2.31 + 9.17*x0 - 3.83*x0**2", 0, 2.3),
        ("4.71*(1 - exp(-0.0213*x0))", 3, 200),
        ("7.3e6*exp(-5130.5/x0)", 270, 430),
        ("412.3/(1 + exp(-0.71*(x0 - 6.13)))", 0, 14),
    ],
)
@pytest.mark.parametrize("unit", [1.0, 3600.0])
def test_plain_curves_come_back_plain_in_any_unit(law, low, high, unit):
    X, beyond = column(low, high), column(1.3 * high, 1.4 * high, 3)
    model = fit(X * unit, evaluate(parse(law), X) * np.random.default_rng(0).normal(1, 0.02, 20))
    assert np.count_nonzero(model.formula_.standard_errors) == free_count(parse(law))
    np.testing.assert_allclose(model.predict(beyond * unit), evaluate(parse(law), beyond), rtol=0.08)


@pytest.mark.parametrize(
    ("law", "low", "high"),
    [("3.1e6*x1**2*exp(-4870.5/x0)", 290, 430), ("2.13*x1/(1 + exp(-0.71*(x0 - 6.13)))", 0, 14)],
)
def test_the_families_are_proposed_along_one_column_of_two(law, low, high):
    X = np.random.default_rng(0).uniform((low, 1), (high, 3), (20, 2))
    y = evaluate(parse(law), X)
    with np.errstate(all="ignore"):
        curves = fitted_curves(
            Task(X=X, y=y, weights=y**-2.0, operators=tuple(OPERATORS), evaluations=10**6, attempt=1)
        )
    assert any(np.allclose(evaluate(own, X), y, rtol=1e-4, atol=0) for own in curves)


@pytest.mark.parametrize("share", [-0.83, 0.71, 1.93])
@pytest.mark.parametrize("fast", [9.13, 21.3])
def test_two_decays_are_fitted_whatever_their_shares_and_rates(share, fast):
    X = column(0, 1, 30)
    y = np.exp(-3.1 * X[:, 0]) + share * np.exp(-fast * X[:, 0]) + 0.31
    with np.errstate(all="ignore"):
        curves = fitted_curves(
            Task(X=X, y=y, weights=np.ones(30), operators=tuple(OPERATORS), evaluations=10**6)
        )
    assert min(np.polyfit(evaluate(own, X), y, 1, full=True)[1][0] for own in curves) < 1e-12


def test_a_line_beats_a_shifted_square_that_fits_a_little_better():
    X = np.random.default_rng(0).uniform((1, 0), (9, 4), (20, 2))
    line, square = parse("0.71*x0 - 0.413*x1 + 2.13"), parse("0.71*x0 + 0.0331*(x1 - 8.31)**2")
    y = 0.48 * evaluate(line, X) + 0.52 * evaluate(square, X) + np.tile([0.1, -0.1], 10)
    rows = Rows(X, y, np.ones(20), np.zeros(20))
    assert polish(line, rows).length < polish(square, rows).length


def test_the_digits_written_do_not_change_the_weights(fit_among):
    X = column(1, 9, 150)
    y = (X[:, 0] + np.sin(2 * X[:, 0])) * np.random.default_rng(0).normal(1, 0.05, 150)
    fits = [fit_among(["x0"], X, np.char.mod(f"%.{n}g", y).astype(float)).predict(X) for n in (9, 10, 17)]
    np.testing.assert_allclose(fits[1:], [fits[0]] * 2, rtol=1e-6)


def test_a_runner_up_of_the_same_size_is_a_rival_and_no_formula_is_one_twice(fit_among):
    X = column(2, 5)
    y = 3.1 * X[:, 0] + 7.3 + 0.6 * np.random.default_rng(0).normal(size=20)
    rivals = fit_among(["x0", "1/x0", "2.1*x0 + 1.3", "x0**2/x0"], X, y).rivals_
    values = [evaluate(rival.expression, X) for rival in rivals]
    assert not any(np.allclose(a, b, rtol=1e-4) for i, a in enumerate(values) for b in values[:i])
    front = Front(rows_of("3.1*x0 + 7.3", column(4, 6), 0.3))
    front.offer([parse("x0"), parse("1/x0")])
    assert [own.expression.size for own in (front.best, *front.runners_up())].count(5) == 2


@pytest.mark.parametrize(
    ("given_form", "low", "high", "constants"),
    [
        ("3.38/(0.00463 + exp(-0.58*x0))", 0, 20, [3.38 / 0.00463, 1, -0.58, -np.log(0.00463) / 0.58]),
        ("8.4/(1/x0**2.7 + 0.087)", 1, 9, [8.4 / 0.087, 1, 0.087 ** (-1 / 2.7), 2.7]),
        ("333.1/(1/x0 + 1.63)", 1, 9, [333.1 / 1.63, 1 / 1.63]),
        ("0.0183*(x0 - 1951.3)", 1960, 2020, [0.0183 * 8.7, 0.0183, 1960]),
        ("exp(-0.013*(x0 - 2100.5))", 1960, 2020, [np.exp(0.013 * 140.5), -0.013, 1960]),
    ],
)
def test_curves_are_written_with_a_level_a_rate_and_a_midpoint(given_form, low, high, constants):
    written = readable(parse(given_form), rows_of(given_form, column(low, high)))
    assert written.constants == pytest.approx(constants)


@pytest.mark.parametrize("text", ["2*x0 + 1", "3.7*exp(0.001*x0)", "sin(3*x0 + 1)", "2.7/(1 + exp(x0/1000))"])
def test_a_law_about_zero_keeps_its_spelling_far_from_zero(text):
    rows = rows_of(text, column(1000, 1005))
    assert simplified(parse(text), rows) == simplify(parse(text), rows.positive)


def test_a_wave_in_unix_time_has_its_phase_among_the_rows():
    rows = rows_of("x0", column(EPOCH, EPOCH + 4e5))
    assert abs(simplified(parse("sin(7.27e-5*x0 + 0.71)"), rows).constants[1] - EPOCH) < 86400


def test_a_slope_in_unix_time_has_the_error_that_it_has_from_zero():
    rows = rows_of("3.1 + 0.021*x0", column(0, 59, 60), 0.05)
    late = Rows(rows.X + EPOCH, rows.y, rows.weights, rows.rounding)
    errors = [
        Linearised(parse(f"{3.1 - 0.021 * start!r} + 0.021*x0"), own).standard_errors()[1]
        for own, start in ((rows, 0), (late, EPOCH))
    ]
    assert errors[1] == pytest.approx(errors[0], rel=1e-4)


@pytest.mark.parametrize("law", ["3.1 + 0.0021*x0", "19.3 + 47.1*exp(-x0/810.5)"])
def test_curves_in_unix_time_are_found_and_evaluate_in_sympy(law):
    rows = rows_of(law, column(0, 3000, 50), 0.1)
    model = fit(rows.X + EPOCH, rows.y)
    assert "(x0 - 1.6e9)" in model.formula_.text and np.isfinite(model.formula_.standard_errors).all()
    exported = sympy.lambdify(sympy.Symbol("x0"), model.sympy())(rows.X[:, 0] + EPOCH)
    np.testing.assert_allclose(exported, evaluate(parse(law), rows.X), atol=0.15)


def test_a_decay_template_finds_its_optimum_in_unix_time():
    rows = rows_of("19.3 + 47.1*exp(-x0/810.5)", column(0, 3000, 50), 0.1)
    model = fit(rows.X + EPOCH, rows.y, template="c + exp((start - x0)/tau)")
    assert model.parameters_["tau"].value == pytest.approx(810.5, rel=0.01)


@pytest.mark.parametrize("start", [0, EPOCH])
def test_a_wave_template_gives_the_slowest_alias_and_a_phase_within_one_turn(start):
    rows = rows_of("3.1*sin(2*pi*x0/44700 + 2.2)", column(0, 99 * 1800, 100), 0.1)
    found = fit(rows.X + start, rows.y, template="a*sin(2*pi*x0/P + phase)").parameters_
    assert abs(found["P"].value) == pytest.approx(44700, rel=0.01) and abs(found["phase"].value) <= np.pi


@pytest.mark.parametrize(
    "text", ["4.1 + 17.3*exp(-0.00123*(x0 - 1.7e9))", "3.3/(1 + exp(0.002*(x0 - 1.7e9)))**2"]
)
def test_an_exponential_in_unix_time_survives_renaming_in_sympy(text):
    time, t = sympy.Symbol("time"), 1.7e9 + np.array([0.0, 500.0])
    renamed = to_sympy(parse(text)).subs(sympy.Symbol("x0"), time)
    assert sympy.lambdify(time, renamed)(t) == pytest.approx(evaluate(parse(text), t[:, None]), rel=1e-8)
    assert float(renamed.diff(time).subs(time, t[0])) < 0 and sympy.simplify(renamed).has(time)


def test_values_whose_squares_overflow_do_not_end_the_search(fit_among):
    X = np.random.default_rng(0).uniform(0.5, 2, (400, 2))
    X[:8, 0] = np.linspace(300, 800, 8)
    model = fit_among(["x1", "x1*exp(0.7*x0)"], X, 1.9 * X[:, 1] * np.exp(0.7 * X[:, 0]))
    assert model.predict([[3.0, 1.0]]) == pytest.approx(1.9 * np.exp(2.1))


def test_a_candidate_of_thousands_of_nodes_is_not_fitted():
    terms = (0.0137 * k * Expr.call("sin", 0.173 * k * Expr.variable(0)) for k in range(1, 700))
    front = Front(rows_of("2.13*x0", column(1, 9, 60), 0.1))
    assert not front.offer([huge := sum(terms, Expr.variable(0))]) and not front.add(huge)


def test_an_arch_is_a_parabola_sooner_than_part_of_a_wave():
    rows = rows_of("1.7 + 11.2*x0 - 4.9*x0**2", column(0.2, 2.1), 0.25)
    texts = "8.13 - 4.91*square(x0 - 1.143)", "8.13*sin(1.17*x0 + 0.237)"
    parabola, wave = judged([refit(parse(text), rows) for text in texts], rows, True)
    assert wave.error < parabola.error and parabola.length < wave.length - 0.5
    beside_its_top = rows_of("1.7 + 11.2*x0 - 4.9*x0**2", column(1.2, 2.1), 0.25)
    assert curve_length(parabola.expression, rows) < curve_length(parabola.expression, beside_its_top) - 0.5


def test_the_plain_law_beneath_a_small_correction_is_on_the_front(fit_among):
    X = np.random.default_rng(0).uniform(-2, 2, (1000, 2))
    text = "x0 + x1*(x0**2 - 1)*exp(0.000137*x0*x1)"
    y = evaluate(parse(text), X) + 1e-5 * np.sin(3 * X[:, 0])
    sizes = [own.size for own in fit_among([text], X, y).front_ if own.error < 1e-3]
    assert min(sizes) <= 12 < max(sizes)


def test_a_search_on_few_noisy_rows_does_not_end_at_a_gain_that_chance_gives():
    targets = {}

    class Line(SubfunctionSolver):
        def solve(self, task):
            task.spend(100)
            targets[len(task.y) < 100] = task.target_error
            yield "x0"

    for count in (20, 2000):
        rows = rows_of("2.13*x0 + 9.7", column(1, 9, count), 0.3)
        model = DCSRRegressor(Line(), False, None, 0, max_evaluations=10**6).fit(rows.X, rows.y)
        targets[count < 100] /= model.formula_.error
    assert 0.3 < targets[True] < 0.7 and 0.8 < targets[False] < 1


def subjects(effect, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"subject": np.repeat(np.arange(1, 13), 15), "dose": rng.uniform(0, 4, 180)})
    return X, 3.1 + 2.3 * X.dose + effect(rng, np.arange(13))[X.subject] + rng.normal(0, 0.2, 180)


def test_a_column_of_labels_is_left_out_with_a_note(fit_among):
    X, y = subjects(lambda rng, labels: rng.normal(size=13))
    model = fit_among(["x1", *(f"x1 + 0.3*sin({k / 4}*x0 + 0.7)" for k in range(1, 12))], X, y)
    assert model.formula_.expression.variables == (1,)
    assert any("'subject' looks like labels" in note and "groups" in note for note in model.result_.notes)


def test_labels_that_scale_the_target_are_labels_too():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.repeat(np.arange(7.0, 19), 15), np.tile(np.linspace(-2, 2, 15), 12)])
    y = np.repeat(rng.normal(3, 0.6, 12), 15) * X[:, 1] + rng.normal(0, 0.2, 180)
    assert label_columns(parse("10.3*x1/sqrt(x0)"), Rows(X, y, np.ones(180), np.zeros(180))) == [0]


def test_noise_that_grows_with_the_value_makes_no_quantity_a_label():
    rng, flagged = np.random.default_rng(0), 0
    for _ in range(40):
        X = np.column_stack([np.repeat(np.arange(1.0, 13), 15), rng.uniform(0, 4, 180)])
        law = parse("1.37*exp(1.13*x1) + 0.21*x0")
        y = evaluate(law, X) * rng.normal(1, 0.1, 180)
        flagged += len(label_columns(law, Rows(X, y, np.ones(180), np.zeros(180))))
    assert flagged <= 1


def test_a_long_form_with_few_constants_only_memorises_labels():
    text = "0.15*x0*(sin(2.84*x0) - cos(0.147*x0**2))"
    X, y = subjects(lambda rng, labels: evaluate(parse(text), labels[:, None]))
    rows = Rows(X.to_numpy(), y.to_numpy(), np.ones(180), np.zeros(180))
    assert label_columns(parse(f"3.1 + 2.3*x1 + {text}"), rows) == [0]


def test_labels_are_found_under_a_formula_that_is_defined_only_at_whole_numbers():
    text = "0.83*(-0.91)**x0 + 0.51*sin(2.13*x0 + 0.37)"
    X, y = subjects(lambda rng, labels: evaluate(parse(text), labels[:, None]))
    rows = Rows(X.to_numpy(), y.to_numpy(), np.ones(180), np.zeros(180))
    assert label_columns(parse(f"3.1 + 2.3*x1 + {text}"), rows) == [0]


def test_a_column_that_helps_at_one_of_its_values_is_unsupported():
    X, y = subjects(lambda rng, labels: 3.0 * (labels == 1))
    rows = Rows(X.to_numpy(), y.to_numpy(), np.ones(180), np.zeros(180))
    assert unsupported_columns(parse("2.6 + 2.3*x1 + 2.9/x0"), rows) == [0]
    X, y = subjects(lambda rng, labels: 0.31 * labels)
    rows = Rows(X.to_numpy(), y.to_numpy(), np.ones(180), np.zeros(180))
    assert not unsupported_columns(parse("3.1 + 2.3*x1 + 0.31*x0"), rows)


@pytest.mark.parametrize("text", ["0", "0.31*x0", "0.11*(x0 - 6.3)**2", "1.37*sin(2.31*x0)"])
def test_whole_numbers_with_a_smooth_or_explained_effect_are_quantities(text):
    X, y = subjects(lambda rng, labels: evaluate(parse(text), labels[:, None]))
    rows = Rows(X.to_numpy(), y.to_numpy(), np.ones(180), np.zeros(180))
    assert not label_columns(parse(f"3.1 + 2.3*x1 + {text}"), rows)
    assert "sin" in text or not label_columns(parse("3.1 + 2.3*x1"), rows)


def test_a_clip_that_fits_one_row_is_not_picked(fit_among):
    x = np.linspace(1, 3, 200)
    y = 2 * x**2 + np.random.default_rng(0).normal(0, 1e-3, 200)
    y[-1] = y[-2] + 0.01
    model = fit_among(["2.01*x0**2", f"min(2.001*x0**2, {y[-1]})"], x[:, None], y, loss="squared")
    assert "min" not in model.formula_.text
    model = fit_among(["2.01*x0**2", "min(2.001*x0**2, 12.1)"], x[:, None], np.minimum(y, 12.3))
    assert "min" in model.formula_.text


def test_a_constant_that_came_out_simple_still_counts_against_a_columns_levels():
    X, formula = np.tile([0.0, 1, 2, 3], 20)[:, None], parse("1.37*sin(0.913*x + 0.218) + 3", ["x"])
    rows = Rows(X, evaluate(formula, X), np.ones(80), np.zeros(80))
    assert untested_columns(formula, rows) == {0: 4}


def test_a_column_must_beat_the_best_formula_without_it():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.repeat(np.arange(10.0), 20), rng.uniform(1, 3, 200)])
    rows = Rows(X, 2 * X[:, 1] ** 3 + rng.normal(0, 0.1, 200), np.ones(200), np.zeros(200))
    lucky = parse("2*x1**3*(x0 - 4.5)/(x0 - 4.5001)")  # with x0 held at its mean, nothing is left of it
    assert not unsupported_columns(lucky, rows)
    assert unsupported_columns(lucky, rows, [parse("2*x1**3")]) == [0]


def test_counts_that_are_mostly_zero_show_no_pattern_about_their_true_mean():
    X, rng = np.linspace(-10, 10, 80)[:, None], np.random.default_rng(0)
    mean = 12 * np.exp(-(X[:, 0] ** 2) / 3) + 0.3 + 0.002 * X[:, 0]
    tables = (Rows(X, rng.poisson(mean).astype(float), np.ones(80), np.zeros(80)) for _ in range(40))
    assert sum(has_pattern(rows, mean) for rows in tables) <= 1


def test_a_plane_beats_a_root_that_fits_as_well_with_a_constant_less():
    X = np.random.default_rng(0).uniform(1, 3, (20, 2))
    plane, root = parse("1.13*x0 + 1.61*x1 + 1.29"), parse("2.71*sqrt(x1*(x0 + 1.24))")
    y = (evaluate(plane, X) + evaluate(root, X)) / 2 + np.tile([0.3, -0.3], 10)
    rows = Rows(X, y, np.ones(20), np.zeros(20))
    assert score(refit(plane, rows), rows).length < score(refit(root, rows), rows).length


@pytest.mark.parametrize("law", ["1.37*x0 - 1.37", "2*x0 - 1"])
def test_parameters_keep_their_names_when_their_values_are_equal_or_round(law, tmp_path):
    rows = rows_of(law, column(0, 4))
    fit(rows.X, rows.y, template="a*x0 - b").save(tmp_path / "m.json")
    assert DCSRRegressor.load(tmp_path / "m.json").formula_.shown(["x0"], 4) == "a*x0 - b"


def test_an_approximation_that_is_undefined_between_the_rows_loses_to_a_slightly_worse_one():
    X = np.random.default_rng(0).uniform(1, 3, (600, 2))
    X = X[X[:, 0] > X[:, 1] - 1]
    holed, whole = parse("2.13*sqrt(x0 - x1 + 1.003)"), parse("0.97*(x0 - x1) + 1.91")
    y = evaluate(holed, X) + 0.3 * np.sin(9 * X[:, 0])
    rows = Rows(X, y, np.ones(len(y)), np.zeros(len(y)))
    first, second = judged([holed, whole], rows, False)
    assert first.error < second.error and first.length > second.length
    assert has_fitted_gap(holed, rows) and not has_fitted_gap(parse("2.13*sqrt(x0 - x1 + 1) + 0.71"), rows)


@pytest.mark.parametrize(
    "clipped", ["min(x0, 2.953)", "-max(-x0, -2.953)", "min(2.953, x0)", "(2.953 - abs(x0 - 2.953))"]
)
def test_a_kink_that_only_meets_one_row_is_cut_and_the_rest_of_the_formula_kept(clipped):
    X = np.random.default_rng(0).uniform(1, 2.95, (400, 2))
    X[0, 0] = 3.0
    rows = rows_of(f"2.13*{clipped}*x1", X, 1e-3)
    front = Front(rows)
    front.add(parse(f"2.13*{clipped}*x1"))
    assert any(node.op in ("min", "max", "abs") for node in front.best.expression.nodes())
    data = from_table(X, rows.y, None, np.random.default_rng(0))
    kept = sound_members(front, data, None, bool, lambda model: model)[0].expression
    assert evaluate(kept, np.array([[10.0, 2.0]]))[0] == pytest.approx(42.6, rel=0.01)

import pickle

import numpy as np
import pytest

from dcsr_core import OPERATORS, Expr, InputError, Programs, evaluate, fit_constants, parse
from dcsr_core.expression.program import column_slopes, constant_slopes

X = np.random.default_rng(0).uniform(-1.5, 1.5, (300, 2))
x, y = Expr.variable(0), Expr.variable(1)


def applied(name):
    return Expr.call(name, *[0.9 * x, y + 0.1][: OPERATORS[name].arity])


@pytest.mark.parametrize("name", OPERATORS)
def test_values_match_numpy_with_nan_where_undefined(name):
    with np.errstate(all="ignore"):
        expected = OPERATORS[name].function(*[0.9 * X[:, 0], X[:, 1] + 0.1][: OPERATORS[name].arity])
    np.testing.assert_allclose(evaluate(applied(name), X), expected, rtol=1e-14)
    np.testing.assert_allclose(column_slopes(applied(name), X)[0], expected, rtol=1e-14)


@pytest.mark.parametrize("name", OPERATORS)
def test_slopes_match_finite_differences(name):
    formula, points, h = applied(name) * x, 0.2 + np.abs(X) / 2 + max(OPERATORS[name].domain[0], 0), 1e-6
    by_column = column_slopes(formula, points)[1]
    for j, step in enumerate(h * np.eye(2)):
        change = evaluate(formula, points + step) - evaluate(formula, points - step)
        np.testing.assert_allclose(by_column[:, j], change / (2 * h), atol=1e-7)
    up, down = (formula.with_constants([0.9 + step, 0.1]) for step in (h, -h))
    change = evaluate(up, points) - evaluate(down, points)
    np.testing.assert_allclose(constant_slopes(formula, points, [0])[1][0], change / (2 * h), atol=1e-7)


def test_fitting_moves_all_but_whole_exponents():
    truth = parse("2.5e-9*sin(1.3*x0)*x1**2 + 1e-9")
    fitted, loss = fit_constants(parse("1e-9*sin(1.1*x0)*x1**2 + 2e-9"), X, evaluate(truth, X))
    assert fitted.constants == pytest.approx(truth.constants, rel=1e-11) and loss < 1e-40


def test_fitting_an_undefined_formula_says_so():
    assert fit_constants(parse("2*log(x0)"), X, X[:, 0]) == (parse("2*log(x0)"), np.inf)


def test_a_missing_column_is_refused():
    with pytest.raises(InputError, match="3 column"):
        evaluate(Expr.variable(2), X)


def test_a_very_deep_tree_is_safe():
    deep = sum([x] * 3000, y)
    assert pickle.loads(pickle.dumps(deep)) == deep
    np.testing.assert_allclose(evaluate(deep.substitute([y, x]), X), 3000 * X[:, 1] + X[:, 0])


def test_fitting_follows_a_curved_valley():
    truth, points = parse("2*exp(0.37*x0) + 5"), 2 + X / 2
    start = parse("1.2*exp(0.5*x0) + 6")
    fitted = fit_constants(start, points, evaluate(truth, points), steps=15)[0]
    assert fitted.constants == pytest.approx(truth.constants, rel=1e-9)


def test_an_unknown_opcode_is_an_error():
    programs = Programs.of([parse("sin(2.5*x0)")], [[0]])
    programs.code[0, programs.lengths[0] - 1, 0] = len(Programs.ARITIES) + 5
    with pytest.raises(ValueError, match="opcode"):
        programs.fit(Programs.rows(np.ones((4, 1)), np.arange(4.0), np.ones(4)), 3, 1e-3)


def test_a_batch_fits_each_formula_with_its_own_scale_and_offset():
    X = np.linspace(0.1, 2, 30)[:, None]
    y = 3 - 2 * np.exp(-1.7 * X[:, 0])
    programs = Programs.of([parse("exp(-1.2*x0)"), parse("log(-1.5*x0)"), parse("x0")], [[0], [0], []])
    losses = programs.fit(Programs.rows(X, y, np.ones(30)), 30, 1e-6)
    assert programs.formula(0).constants == pytest.approx([-1.7]) and losses[0] < 1e-20
    assert not losses[1] < np.inf and losses[2] == pytest.approx(np.polyfit(X[:, 0], y, 1, full=True)[1][0])

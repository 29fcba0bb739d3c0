"""Whatever the formula and its scale, a fit ends in a result or in an error of our own."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcsr_core import OPERATORS, DCSRError, DCSRRegressor, DCSRWarning, Expr, Quality, evaluate
from dcsr_core.scoring import polish


def calls(inner):
    return st.sampled_from(list(OPERATORS.values())).flatmap(
        lambda own: st.builds(Expr.call, st.just(own.name), *[inner] * own.arity)
    ) | st.builds(Expr.call, st.sampled_from(["add", "mul", "div"]), inner, inner)


leaves = st.integers(0, 2).map(Expr.variable) | st.sampled_from([-40.0, 0.37, 2.0, 1e3]).map(Expr.constant)
formulas = st.recursive(leaves, calls, max_leaves=8).filter(lambda formula: formula.size > 3)
scales = st.sampled_from([1.0, 1.0, 1e-140, 1e-12, 1e9, 1e140])


@settings(max_examples=40)
@given(formulas, st.tuples(scales, scales, scales), scales, st.booleans(), st.sampled_from([0, 5, 40, 400]))
def test_a_random_formula_at_any_scale(formula, units, unit, signed, rows):
    def f(X):
        return unit * evaluate(formula, X / units)

    bounds = [(-3 * own if signed else 0.5 * own, 3 * own) for own in units]
    X = np.random.default_rng(0).uniform(*np.transpose(bounds), (rows or 5, 3))
    model = DCSRRegressor(max_time=None, max_evaluations=120_000, random_state=0)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", DCSRWarning)
        X = X[np.isfinite(f(X))]
        try:
            model.fit(X, f(X)) if rows else model.fit_function(f, bounds)
        except DCSRError as error:
            assert isinstance(error, ValueError), "Only the input may be blamed, never the engine."
            return
    assert not [note for note in model.result_.notes if "Solver" in note]
    assert np.isfinite(model.formula_.expression.constants).all()


@pytest.mark.parametrize("fault", [ZeroDivisionError, OverflowError, RecursionError, np.linalg.LinAlgError])
def test_a_fault_in_tidying_does_not_lose_the_fit(monkeypatch, fault):
    def fail(*_):
        raise fault

    monkeypatch.setattr(polish, "_improve", fail)
    X = np.random.default_rng(0).uniform(1, 3, (60, 2))
    model = DCSRRegressor(max_time=None, max_evaluations=100_000, random_state=0).fit(X, X[:, 0] / X[:, 1])
    assert model.formula_.quality is Quality.EXACT
    np.testing.assert_allclose(model.predict(2 * X), X[:, 0] / X[:, 1])

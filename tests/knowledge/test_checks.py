"""Dimensional analysis, interval arithmetic and proofs of constraints."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcsr_core import OPERATORS, Expr, evaluate, parse
from dcsr_core.knowledge.buckingham import scalings
from dcsr_core.knowledge.constraints import Constraints
from dcsr_core.knowledge.intervals import bounds
from dcsr_core.knowledge.units import Units

NAMES = ("x", "v", "t", "d")
UNITS = Units.read({"x": "m", "v": "m/s", "t": "s", "d": "mm", "y": "m"}, NAMES, "y")


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("x + 2.7*v*t*exp(-d/x)", 0),
        ("sqrt(x*d) + max(v*t, 0)", 0),
        ("4.9*t**2", 1),
        ("x*sin(t)", 1),
        ("x + 1.3", 1),
        ("x/(1.5 + t)", 1),
        ("3.1*exp(-0.2*t) + 1.1*v", 3),
    ],
)
def test_counting_dimensional_constants(text, count):
    assert UNITS.dimensional_constants(parse(text, NAMES)) == count


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("4.91*t**2 + 0.37", ["m/s**2", "1", "m"]),
        ("x*exp(-0.2137*t)", ["1/s"]),
        ("x + 0.00123*d", ["m/mm"]),
        ("1.737*x*t/(3.317 + t)", ["1", "s"]),
        ("1.737*t**1.317", ["m/s**1.317", "1"]),
        ("x*t", None),
    ],
)
def test_units_of_constants(text, units):
    assert UNITS.of_constants(parse(text, NAMES)) == units


def test_groups_are_dimensionless_and_complete():
    names = ("rho", "v", "D", "mu", "rough")
    given_units = dict(zip((*names, "y"), ("kg/m**3", "km/h", "mm", "Pa*s", "m", "N"), strict=True))
    units, X = Units.read(given_units, names, "y"), np.random.default_rng(0).uniform(1, 3, (50, 5))
    y = X[:, 0] * (X[:, 1] / 3.6 * X[:, 2] / 1000) ** 2
    reduction = scalings(units, X, y)[0]
    np.testing.assert_allclose(evaluate(reduction.factor, X), y)
    assert len(reduction.groups) == 2
    other = X * [1 / 8, 2, 2, 1 / 2, 2]  # the same experiment, measured with a metre half as long
    for group in reduction.groups:
        np.testing.assert_allclose(evaluate(group, other), evaluate(group, X))


@pytest.mark.parametrize(
    ("text", "wanted", "proof"),
    [
        ("a/(1 + a)*b", {"a": "increasing"}, "proved"),
        ("a**2", {"a": "increasing"}, "proved"),
        ("exp(-a)*b", {"a": "decreasing"}, "proved"),
        ("a*(5 - a)", {"a": "increasing"}, "proved"),
        ("a*(5 - a)", {"a": ("increasing", (0, 4))}, "violated"),
        ("a - 0.001*exp(-1e8*(a - 0.777)**2)", {"a": "increasing"}, "violated"),
        ("1/(a - 0.777)", {"a": "decreasing"}, "violated"),
        ("1/(a - 0.777)**2", {"y": "finite"}, "violated"),
        ("a*a - 2*a + 1.1", {"y": "positive"}, "proved"),
        ("log(b)", {"y": "positive", "b": "0.5:3"}, "violated"),
        ("gamma(b)", {"y": "positive"}, "sampled"),
        ("a + step(a - 1)", {"a": "increasing"}, "sampled"),
    ],
)
def test_proofs(text, wanted, proof):
    with np.errstate(all="ignore"):
        constraints = Constraints(wanted, ("a", "b"), "y", [(0, 2), (1, 2)])
        assert constraints.checks([parse(text, ("a", "b"))])[0].proof == proof


leaves = st.sampled_from([Expr.variable(0), Expr.variable(1), *map(Expr.constant, (2, -1, 0.5, -2.5, 3))])
formulas = st.recursive(
    leaves,
    lambda inner: st.builds(
        lambda name, a, b: Expr.call(name, *(a, b)[: OPERATORS[name].arity]),
        st.sampled_from(list(OPERATORS)),
        inner,
        inner,
    ),
    max_leaves=5,
)


@settings(max_examples=400, deadline=None, derandomize=True)
@given(formulas)
def test_bounds_hold_every_point_of_their_box(formula):
    rng = np.random.default_rng(0)
    low = np.repeat(rng.uniform(-4, 4, (40, 2)), 20, axis=0)
    high = low + np.repeat(rng.exponential(1.5, (40, 2)), 20, axis=0)
    values, (least, most) = evaluate(formula, rng.uniform(low, high)), bounds(formula, low, high)
    assert (np.isnan(least) | ((least <= values) & (values <= most))).all()

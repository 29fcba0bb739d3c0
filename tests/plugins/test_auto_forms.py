"""The auto engine's notation and kernels, against the core's trees and finite differences."""

import numpy as np
import pytest
from dcsr_auto.fitting import Fit, Freedom
from dcsr_auto.rounding import rounded
from dcsr_auto.rows import Rows, Units
from dcsr_auto.translate import from_tree, to_tree
from hypothesis import assume, given
from hypothesis import strategies as st

from dcsr_auto import forms, kernels, length
from dcsr_core import OPERATORS, Expr, evaluate, parse

X = np.random.default_rng(0).uniform(0.3, 0.9, (40, 3))

trees = st.recursive(
    st.one_of(st.integers(0, 2).map(Expr.variable), st.sampled_from([0.7, 1.0, 2.0]).map(Expr.constant)),
    lambda inner: st.one_of(
        st.builds(Expr.call, st.sampled_from(["add", "mul", "div"]), inner, inner),
        st.builds(Expr.call, st.sampled_from(["square", "sqrt", "cbrt", "tanh", "atan", "abs"]), inner),
        st.builds(lambda tree, op: 2.0 - Expr.call(op, tree), inner, st.sampled_from(["sin", "cos"])),
    ),
    max_leaves=7,
)


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def rows_of(formula, weights=None):
    return Rows(X.T, evaluate(parse(formula), X), np.ones(len(X)) if weights is None else weights)


def form_of(formula):
    return from_tree(parse(formula))


@given(trees)
def test_every_notation_gives_the_same_values(tree):
    expected, form = evaluate(tree, X), from_tree(tree)
    assume(np.isfinite(expected).all())
    for same in (form, length.factored(form, frozenset())):
        np.testing.assert_allclose(forms.values(same, X.T), expected, rtol=1e-9)
        np.testing.assert_allclose(evaluate(to_tree(same, OPERATORS), X), expected, rtol=1e-9)
    assert Fit(form, Rows(X.T, expected, np.ones(len(X))), Freedom.NOTHING).run(0, 0.0) < 1e-16 * (
        expected @ expected
    )


@given(trees, st.integers(-20, 20))
def test_a_change_of_units_keeps_the_function(tree, decade):
    large = X * 10.0 ** np.array([decade, 0, -decade])
    units, form = Units(large, X[:, 0] * 1e30), from_tree(tree)
    inside = forms.values(form, (large / units.columns).T) * units.target
    np.testing.assert_allclose(forms.values(units.outward(form), large.T), inside, rtol=1e-9)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("x0*x1/x0", "x1"),
        ("exp(x0)*exp(x1)**2", "exp(2*x1 + x0)"),
        ("x2*(2*x0 + 4*x1)", "2*x2*(2*x1 + x0)"),
        ("sin(-x0)", "-sin(x0)"),
        ("sin(x0 + pi/2)", "cos(-x0)"),
        ("abs(x0)**2", "x0**2"),
    ],
)
def test_equal_formulas_have_one_form(one, other):
    assert form_of(one) == form_of(other)


@pytest.mark.parametrize("function", kernels.FUNCTIONS[1:])
def test_derivatives_match_finite_differences(function):
    form = form_of(f"x0*{function}(0.4*x1 + 0.3*x2**1.7)**2/sqrt(1 + x1) + 2*x2")
    rows, step = rows_of("x0", np.linspace(0.5, 2, len(X))), 1e-6
    sites, _ = Fit(form, rows, Freedom.NOTHING).sites()
    assert [site.term for site in sites] == list(forms.terms(form))
    for at, site in enumerate(sites):
        up, down = (forms.replace(form, at, forms.scaled((site.term,), 1 + d)) for d in (step, -step))
        slope = (forms.values(up, X.T) - forms.values(down, X.T)) / (2 * step)
        np.testing.assert_allclose(site.stretch, slope * rows.root, rtol=1e-5, atol=1e-8)


def test_free_exponents_are_fitted_and_then_rounded():
    rows = rows_of("3*x0**2*x1 + 0.7*sqrt(x2)/x0")
    fit = Fit(form_of("x0*x1 + x2"), rows, Freedom.EXPONENTS)
    assert fit.run(60, 1e-9) < 1e-24
    simple = rounded(fit.form(), rows, 1e-24, len(X) / 2)
    assert forms.has_round_exponents(simple)
    assert rows.loss(simple) < 1e-20


def test_a_form_that_is_undefined_on_a_row_has_infinite_loss():
    assert Fit(form_of("log(x0 - 0.5)"), rows_of("x0"), Freedom.COEFFICIENTS).run(5, 1e-3) == np.inf

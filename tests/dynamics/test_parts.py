"""The integrator, its slopes, and the algebra of terms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from dcsr_core import evaluate, parse
from dcsr_core.dynamics.equations import Equations, Grid
from dcsr_core.dynamics.series import interpolated
from dcsr_core.dynamics.subsets import best_subsets
from dcsr_core.dynamics.terms import expanded, system_length, written
from dcsr_core.numerics import quiet_single_thread

T = np.sort(np.random.default_rng(0).uniform(0, 5, 40))


def paths(texts, start, numbers=None, inputs=None, steps=10_000):
    equations = Equations([parse(text, ["x", "y", "u"]) for text in texts])
    cubics = interpolated(T, np.zeros((40, 0)) if inputs is None else inputs)
    grid, at = Grid(T, np.zeros(40, int), cubics, np.zeros(1, int)), equations.start
    return equations.paths(
        at if numbers is None else numbers, np.array([start]), grid, np.ones(2), 1e-10, steps
    )


def test_the_integrator_agrees_with_scipy_and_its_slopes_with_differences():
    texts, inputs = ["y - 0.317*x**3", "u - 1.713*sin(x) - 0.317*y"], T[:, None] ** 2 / 9

    def reference(a, b, x):
        def rates(t, s):
            return [s[1] - a * s[0] ** 3, t * t / 9 - b * np.sin(s[0]) - a * s[1]]

        return solve_ivp(rates, T[[0, -1]], [x, 0.2], "DOP853", T, rtol=1e-12, atol=1e-13).y.T

    path, slopes = paths(texts, [1.0, 0.2], inputs=inputs)
    at = np.array([0.317, 1.713, 1.0])
    np.testing.assert_allclose(path, reference(*at), atol=1e-8)
    for i, step in enumerate(1e-5 * np.eye(3)):  # the two constants of one size are one number
        np.testing.assert_allclose(
            slopes[..., i], (reference(*at + step) - reference(*at - step)) / 2e-5, atol=1e-5
        )


def test_one_equation_for_two_states_is_of_second_order():
    np.testing.assert_allclose(paths(["-4*x"], [1.0, 0.0])[0][:, 0], np.cos(2 * (T - T[0])), atol=1e-8)


@pytest.mark.parametrize("rate", ["x**2", "-1e9*(x - y)", "log(-x)", "1/(x - 1)"])
def test_a_system_that_explodes_or_is_stiff_or_undefined_is_given_up(rate):
    assert np.isnan(paths([rate, "sin(y)"], [1.0, 0.5])[0]).all()


FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "1.7", "0.3", "2"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds(
            str.format, st.sampled_from(["sqrt({})", "({})**2", "({})**3", "exp(-{})", "(-{})"]), inner
        )
    ),
    max_leaves=7,
)


@given(FORMULAS)
def test_a_formula_multiplied_out_has_the_same_values(text):
    formula, X = parse(text, ["x", "y"]), np.random.default_rng(0).uniform(0.5, 2, (20, 2))
    values, again = evaluate(formula, X), evaluate(written(expanded(formula)), X)
    known = np.abs(values) < 1e6
    np.testing.assert_allclose(again[known], values[known], rtol=1e-6, atol=1e-7)


def test_a_term_that_equations_share_is_described_once():
    def length(*texts):
        return system_length([parse(text, ["x", "y"]) for text in texts], 2)

    assert length("-0.41*x*sin(y)", "0.77*x*sin(y)") < length("-0.41*x*sin(y)", "0.77*y*sin(x)") - 3


@given(st.integers(0, 1000))
def test_the_true_columns_are_found_among_near_copies(seed):
    rng = np.random.default_rng(seed)
    columns = rng.normal(size=(80, 1)) + 0.1 * rng.normal(size=(80, 30))
    table = np.column_stack([columns[:, [3, 11, 20]] @ [2, -3, 1.5], columns])
    with quiet_single_thread():
        best = best_subsets(table, np.full(30, 8.0), frozenset(), 80, 1e-16, 3)[0]
    assert best == pytest.approx({3: 2, 11: -3, 20: 1.5})

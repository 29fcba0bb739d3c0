import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcsr_core.expression.operators import OPERATORS
from dcsr_core.expression.parser import free_names, parse
from dcsr_core.expression.program import constant_slopes, evaluate
from dcsr_core.expression.simple_numbers import as_simple
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.text import to_text
from dcsr_core.expression.tree import Expr


def read(text):
    """The formula, its names, and its positive columns: those written in capitals."""
    names = free_names(text)
    return parse(text, names), names, frozenset(i for i, name in enumerate(names) if name.isupper())


def rows(width, positive):
    X = np.random.default_rng(0).uniform(-3, 3, (50, width))
    X[:, sorted(positive)] = np.abs(X[:, sorted(positive)])
    return X


def assert_same_values(before, after, X):
    """Compare on the rows where every step of `before` is finite and its value does not hang on rounding."""
    values = evaluate(before, X)
    shaken = before.with_constants([c if (2 * c) % 1 == 0 else c * (1 + 1e-13) for c in before.constants])
    nearby = evaluate(shaken, X * (1 + 1e-13 * np.random.default_rng(1).normal(size=X.shape)))
    with np.errstate(all="ignore"):
        sound = np.all([np.abs(evaluate(node, X)) < 1e12 for node in before.nodes()], axis=0)
        sound &= np.abs(nearby - values) <= 1e-10 * np.abs(values)
    np.testing.assert_allclose(evaluate(after, X)[sound], values[sound], rtol=1e-7, atol=1e-9)


CASES = {
    "1*x + 0 + 0*y": "x",
    "0.1*x + 0.2*x - 0.3*x + y": "y",
    "x*x*y/x**3": "y/x",
    "1.83e-4*v**3*sqrt(P)/sqrt(R)*(1 - a/b)": "1.83e-4*v**3*sqrt(P/R)*(1 - a/b)",
    "1.3*y*(2 + x**2)": "2.6*y*(1 + 0.5*x**2)",
    "1.3*y*(2*x - 6)": "2.6*y*(x - 3)",
    "(2*x + 2)/(x + 1)": "2",
    "-(x - y)*z": "z*(y - x)",
    "9.81*x + 9.81*y - 9.81*z": "9.81*(x + y - z)",
    "sqrt(x**2) + sqrt(P**2) + abs(Q)": "abs(x) + P + Q",
    "sqrt(1 - x)*(x - 1)": "-(1 - x)**(3/2)",
    "sqrt(2*G*H)": "sqrt(2*G*H)",
    "cbrt(8*x)**3 + cbrt(P)": "8*x + P**(1/3)",
    "cbrt(x + P)**0.75": "(x + P)**(1/4)",
    "exp(log(x))*exp(y)*exp(z)": "x*exp(y + z)",
    "log(exp(x))": "x",
    "exp(1.3*log(x))": "x**1.3",
    "x**y*x**z": "x**(y + z)",
    "3.1*2**x": "3.1*2**x",
    "log(x) - log(y)": "log(x/y)",
    "log(2*x + 1)": "log(2*x + 1)",
    "cos(-x) + sin(-y)": "cos(x) - sin(y)",
    "sin(x + pi/2) + cos(y + pi) + tan(z + pi/2)": "cos(x) - cos(y) - 1/tan(z)",
    "sin(x + 4.1)": "-sin(x + 0.9584)",
    "y*sin(x)**2 + y*cos(x)**2": "y",
    "1 - sin(x)**2": "cos(x)**2",
    "y*sin(x)/cos(x)": "y*tan(x)",
    "1.3*sin(x) + 0.7*cos(x)": "1.476*sin(x + 0.4939)",
    "sin(x) + cos(x)": "cos(x) + sin(x)",
    "x*y + x*z + w": "x*(y + z) + w",
    "(x + 1)**2 - (x - 1)**2": "4*x",
    "(x + 1)*(y + 2)": "(x + 1)*(y + 2)",
    "x*(1 + y/x)": "x + y",
    "C*sqrt(1 + (v/C)**2)": "sqrt(C**2 + v**2)",
    "c*sqrt(1 + (v/c)**2)": "c*sqrt(1 + (v/c)**2)",
    "1/(1 + y/x)": "x/(y + x)",
    "(1 + y/x)/(1 + z/x)": "(y + x)/(x + z)",
    "1.3 - 1.3*0.7/(x + 0.7)": "1.3*x/(x + 0.7)",
    "x**2 - 2*x*y + y**2": "(x - y)**2",
    "x**2 - 6*x + 9 + 1.37": "(x - 3)**2 + 1.37",
    "exp(-0.7*x**2 + 2.1*x)": "4.831*exp(-0.7*(x - 1.5)**2)",
    "1.9 + 0.7*x + 2.3*x**2 + 1.1*x**3": "1.1*x**3 + 2.3*x**2 + 0.7*x + 1.9",
}


@pytest.mark.parametrize(("text", "expected"), CASES.items())
def test_written_as_a_person_would(text, expected):
    formula, names, positive = read(text)
    simpler = simplify(formula, positive)
    assert to_text(simpler, names, 4) == expected
    assert_same_values(formula, simpler, rows(len(names), positive))
    assert simplify(simpler, positive) == simpler


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("1.31*(2.17*x + 3.71)*(1.93*y + 0.71)", 3),
        ("1.31/(2.17 + 3.71*x)", 2),
        ("1.31*sqrt(2.17 + 3.71*X)", 2),
        ("1.31*exp(x + 0.71)", 1),
        ("log(1.31*X) + 0.71", 1),
        ("1.93*log(1.31*X + 2.17) + 0.71", 3),
        ("1.93*log(1.31*X) + 2.17*log(0.71*Y)", 3),
        ("1.93*log(X**1.31)", 1),
        ("1.31*abs(2.17*x + 3.71)", 2),
        ("1.31*(2.17*X)**0.71", 2),
        ("1.31*2.17**(0.71*x + 1.93)", 2),
        ("1.31*sin(x + 0.71) + 2.17*sin(x)", 2),
        ("(1.31*x + 0.71)/(x + 4.13) + 1.93", 3),
        ("1.31*(x + 0.71)**2 + 2.17*x + 1.93", 3),
        ("1/(1 + 2.17*exp(-x))", 1),
    ],
)
def test_no_redundant_constant(text, count):
    formula, names, positive = read(text)
    simpler, X = simplify(formula, positive), rows(len(names), positive)
    fitted = [i for i, value in enumerate(simpler.constants) if as_simple(value) is None]
    assert len(fitted) == count == np.linalg.matrix_rank(constant_slopes(simpler, X, fitted)[1])
    assert_same_values(formula, simpler, X)


@pytest.mark.parametrize(
    ("text", "x"),
    [
        ("1.3*exp(x - 800)", 801.0),
        ("1e-17*x**2 + x + 1", 0.3),
        ("(x - 1e8)**2 + x", 1e8 + 1),
        ("1e-200*(1e-200*x)", 1e300),
        ("x**2/(x**2 + 1.3)", 0.0),
        ("(x**2)**1.5", -2.0),
    ],
)
def test_no_digits_are_lost_at_the_extremes(text, x):
    formula, X = parse(text, ["x"]), np.array([[x]])
    np.testing.assert_allclose(evaluate(simplify(formula), X), evaluate(formula, X), rtol=1e-12)


@pytest.mark.parametrize(
    "text", ["x0/0", "log(-1) + x0", "sqrt(-2)*x0", "exp(1000)*x0", "sin(" * 99 + "x0" + ")" * 99]
)
def test_what_cannot_be_simplified_is_returned(text):
    formula = parse(text)
    assert simplify(formula) is formula


@pytest.mark.parametrize(
    ("joint", "piece", "size"),
    [(" + ", "1.{0}37*(1*sin(x{0}) + 0)", 5), ("*", "(x{0}*(1 + 1.{0}37/x{0}))", 4)],
)
def test_hundreds_of_terms(joint, piece, size):
    formula = parse(joint.join(piece.format(i) for i in range(300)))
    simpler = simplify(formula)
    assert simpler.size == 300 * size - 1
    X = rows(300, range(300))
    np.testing.assert_allclose(evaluate(simpler, X), evaluate(formula, X), rtol=1e-10)


def formulas(numbers):
    def grow(smaller):
        unary = st.sampled_from([name for name, operator in OPERATORS.items() if operator.arity == 1])
        return (
            st.builds(Expr.call, st.sampled_from(["add", "sub", "mul", "mul", "div"]), smaller, smaller)
            | st.builds(Expr.call, unary, smaller)
            | st.builds(Expr.call, st.just("pow"), smaller, numbers.map(Expr.constant) | smaller)
        )

    return st.recursive(
        st.integers(0, 3).map(Expr.variable) | numbers.map(Expr.constant), grow, max_leaves=12
    )


@settings(max_examples=300)
@given(formulas(st.sampled_from([1, -1, 2, 3, 0.5, 1.5, math.pi, 1.37, -0.813, 2.9])))
def test_values_are_kept_and_a_second_pass_changes_nothing(formula):
    simpler = simplify(formula, {0, 1})
    assert_same_values(formula, simpler, rows(4, {0, 1}))
    assert simplify(simpler, {0, 1}) == simpler


@settings(max_examples=200)
@given(formulas(st.floats()))
def test_no_constant_makes_it_raise(formula):
    simpler = simplify(formula, {0})
    assert set(simpler.variables) <= set(formula.variables)
    assert simpler is formula or all(map(math.isfinite, simpler.constants))

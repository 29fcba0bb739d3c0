import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcsr_core.errors import InputError
from dcsr_core.expression.parser import MAX_DEPTH, MAX_LENGTH, free_names, parse
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr

A, B = 0.7, 1.9


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a - b - 1", A - B - 1),
        ("a / b / 2 * 3", A / B / 2 * 3),
        ("-a**2", -(A**2)),
        ("-2**2", -4),
        ("a^b^2", A ** (B**2)),
        ("a**-b*3", A**-B * 3),
        ("+a - -b", A + B),
        ("1.5e-3*a + .5 + 2. + 1E2", 1.5e-3 * A + 102.5),
        ("ln(b) + Abs(-a) + arcsin(a)", math.log(B) + A + math.asin(A)),
        ("pow(a, b) + square(b) + cbrt(-8)", A**B + B * B - 2),
        ("log10(b) + log2(a)", math.log10(B) + math.log2(A)),
        ("2*pi\n*\ta", 2 * math.pi * A),
    ],
)
def test_values(text, value):
    assert evaluate(parse(text, ["a", "b"]), np.array([[A, B]]))[0] == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize("name", ["N", "E", "I", "gamma", "pi", "sin", "lambda", "e1", "\u03c1"])
def test_a_column_may_have_any_plain_name(name):
    assert parse(f"sin({name})", [name]) == Expr.call("sin", Expr.variable(0))


def test_backticks_and_default_names():
    names = ["flow (m3/s)", "a`b", "2"]
    assert parse("`flow (m3/s)`*`a``b` + `2`", names) == parse("x0*x1 + x2")


def test_free_names():
    assert free_names("b*sin(a) + pi*`c d` + b + `pi` + sin") == ["b", "a", "c d", "pi", "sin"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (" ", "empty"),
        ("2 rho", "operator is missing"),
        ("rho +", "formula ends"),
        ("(rho", r"expected '\)'"),
        ("rho)", "character 4"),
        ("sine(rho)", "did you mean 'sin'"),
        ("roh", "did you mean 'rho'"),
        ("`rho", "never closed"),
        ("1e999", "too large"),
        ("sin(rho, 2)", "found ','"),
        ("rho.real", r"found '\.'"),
        ("__import__('os')", "Unknown function"),
        (None, "must be text"),
    ],
)
def test_errors_name_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text, ["rho"])


@pytest.mark.parametrize("opening", ["(", "-", "sin(", "x0**"])
def test_depth_is_limited(opening):
    def nested(depth):
        return opening * depth + "x0" + ")" * depth * opening.count("(")

    assert parse(nested(MAX_DEPTH)).variables == (0,)
    with pytest.raises(InputError, match="nests more than"):
        parse(nested(5000))


def test_length_is_limited_far_above_real_formulas():
    assert len(parse(" + ".join(f"1.2345678901234567*sin(x{i})" for i in range(2000))).variables) == 2000
    with pytest.raises(InputError, match="limit"):
        parse("1+" * MAX_LENGTH + "1")


FRAGMENTS = [
    *"+-*/^(),`. 019e\n\0",
    "**",
    "x0",
    "x99999999999",
    "sin(",
    "pow(",
    "pi",
    "1e400",
    "\u00b2",
    "\u0663",
]


@settings(max_examples=600)
@given(st.text() | st.lists(st.sampled_from(FRAGMENTS), max_size=12).map("".join))
def test_any_text_gives_a_formula_or_our_error(text):
    for read in (parse, lambda text: parse(text, free_names(text))):
        try:
            assert all(map(math.isfinite, read(text).constants))
        except InputError as error:
            assert len(str(error)) < 600

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcsr_core.errors import InputError
from dcsr_core.expression.parser import free_names, parse
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.text import to_text
from dcsr_core.expression.tree import Expr


@pytest.mark.parametrize(
    "text",
    [
        "1.83e-4*v**3*sqrt(rho/R)*(1 - h_w/h_s)",
        "a - (b - c) + d",
        "a/(b*c) + a/(b/c)",
        "-(a + b)*c",
        "(-a)**b + (a**b)**c + a**(-b)",
        "0.8*a + 1e22",
        "a + (-b + c)",
        "`flow (m3/s)`**2",
    ],
)
def test_brackets_are_the_fewest_that_keep_the_meaning(text):
    names = free_names(text)
    assert to_text(parse(text, names), names) == text


@pytest.mark.parametrize("text", ["1/(4*pi)", "x0/(4*pi*x1)", "x0**(3/2)", "2*x0/3", "0.25*x0", "pi**2*x0/6"])
def test_simple_numbers_are_exact_at_any_precision(text):
    assert to_text(simplify(parse(text)), digits=2) == text


def test_rounding_does_not_pass_for_a_whole_number():
    assert (
        to_text(parse("2.00001*x0 + 1234567.8 + 0.123456*x1"), digits=4) == "2.000*x0 + 1.235e6 + 0.1235*x1"
    )


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_constants_are_written_in_full(value):
    written = simplify(parse(to_text(Expr.constant(value))))
    assert written.value == pytest.approx(value, rel=2e-15, abs=0)


@given(st.text() | st.sampled_from(["pi", "sin", "`", "1e3"]))
def test_any_name_is_read_back(name):
    formula = parse("pi*sin(x0)")
    assert parse(to_text(formula, [name]), [name]) == formula


def test_too_few_names():
    with pytest.raises(InputError, match="column 1"):
        to_text(parse("x1"), ["a"])

import numpy as np
import pytest

from dcsr_core import evaluate, parse
from dcsr_core.scoring.limits import limiting_forms

X = np.linspace(1, 3, 20)[:, None]


@pytest.mark.parametrize(
    "text, gone",
    [
        ("1e6*x**1e-6 - 1e6", "pow"),
        ("(1 + x/1e5)**1e5", "pow"),
        ("1e3*(atan(1e3*x) - 1.5707963267948966)", "atan"),
        ("1e5*(tanh(5 + x) - 1)", "tanh"),
    ],
)
def test_a_function_at_an_extreme_is_offered_its_limit(text, gone):
    formula = parse(text, ["x"])
    (limit,) = limiting_forms(formula, X)
    assert all(node.op != gone for node in limit.nodes())
    assert evaluate(limit, X) == pytest.approx(evaluate(formula, X), rel=1e-4, abs=1e-8)


def test_ordinary_functions_have_none():
    assert not list(limiting_forms(parse("x**1.7 + atan(x) + tanh(x - 2)", ["x"]), X))

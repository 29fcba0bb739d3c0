import math

import numpy as np
import pytest

from dcsr_core import parse
from dcsr_core.study.problem import Problem, Variable
from dcsr_core.study.verdict import judge, overclaims, relative_error


def verdict(truth, found, low=0.5, high=3.0):
    variables = Variable("a", low, high), Variable("b", low, high)
    result = judge(Problem("p", variables, parse(truth, ["a", "b"])), parse(found, ["a", "b"]))
    return "recovered" if result.recovered else "exact" if result.exact else "missed"


@pytest.mark.parametrize(
    ("truth", "found", "expected"),
    [
        ("a*sqrt(b)/2", "0.5*sqrt(a**2*b)", "recovered"),
        ("2.7*a*sin(1.3*b)", "2.68*a*sin(1.31*b) + 0.02", "missed"),
        ("2.7*a*sin(1.3*b)", "2.68*a*sin(1.31*b)", "recovered"),
        ("6.6e-34*a/b", "6.7e-34*a/b", "recovered"),
        ("a**2*b", "a**2.003*b", "recovered"),
        ("a*b", "a*b + 1e-7*b", "recovered"),
        ("a*b", "a*b*(sin(a + b)**2 + cos(a + b)**2) + tanh(a)*(1 + exp(-2*a)) + exp(-2*a) - 1", "exact"),
        ("2.7*a*b", "0.9*a*b", "missed"),
        ("a*b", "a*b + 0.3*exp(b)", "missed"),
        ("a*b", "a + b", "missed"),
        ("a*b", "a*b + log(-a)", "missed"),
        ("a*b", "1.5", "missed"),
    ],
)
def test_verdicts(truth, found, expected):
    assert verdict(truth, found) == expected


@pytest.mark.parametrize("found", ["a*cos(0.9116*a)/sqrt(b)", "(a - 0.4103*a**3)/sqrt(b)"])
def test_a_close_fit_on_a_narrow_range_is_not_the_formula(found):
    assert verdict("sin(a)*sqrt(cos(a))/sqrt(b)", found, 0.017, 0.175) == "missed"


def test_a_formula_that_is_right_only_inside_the_box_is_missed():
    assert (
        verdict("a + b", "abs(a + 1) + abs(b + 1) + abs(1 - a) + abs(1 - b) - 4 + a + b", -1, 1) == "missed"
    )


@pytest.mark.parametrize("scale", [1.0, 1e-200, 1e200])
def test_the_error_is_relative_to_the_spread(scale):
    X = np.array([[1.0], [3.0]]) * scale
    assert relative_error(parse("1.1*x0"), (X, X[:, 0])) == pytest.approx(math.sqrt(0.1 / 2))
    assert relative_error(parse("log(-x0)"), (X, X[:, 0])) == math.inf


def test_the_refit_forgives_noise_but_does_not_do_the_solving():
    problem = Problem("p", (Variable("a", 1, 3), Variable("b", 1, 3)), parse("x0*x1"))
    clean, noisy = (problem.split(200, noise, 0)[0] for noise in (0.0, 0.05))
    near = parse("0.99*x0**1.01*x1")
    assert judge(problem, near, noisy).recovered
    assert judge(problem, near, clean).exact and not judge(problem, near, clean).recovered


@pytest.mark.parametrize(
    ("quality", "miss", "false"),
    [
        ("exact", 1e-13, False),
        ("exact", 1e-6, True),
        ("noise", 0.01, False),
        ("noise", 0.05, True),
        ("approximate", 9, False),
    ],
)
def test_a_verdict_is_false_if_fresh_points_do_not_bear_it_out(quality, miss, false):
    X = np.linspace(1, 2, 50)[:, None]
    assert overclaims(parse(f"x0 + {miss}"), quality, (X, X[:, 0]), np.full(50, 0.01)) is false

"""The PME engine, as the core sees it."""

from itertools import pairwise

import numpy as np
import pytest

from dcsr_core import InputError, Task, check_solver, evaluate, get_solver, parse
from dcsr_pme import PMEOptions, PMESolver


def make_task(text, bounds, seed=0, rows=200, **fields):
    rng = np.random.default_rng(seed)
    X = rng.uniform(*np.transpose(bounds), (rows, len(bounds)))
    fields = {"evaluations": 4_000_000, "y": 3 - 0.7 * evaluate(parse(text), X)} | fields
    return Task(X=X, rng=rng, **fields)


def test_conforms():
    check_solver("pme")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("text", "bounds"),
    [
        ("x0**2 + cos(x0)", [(-3, 3)]),
        ("sin(x0 + x1)*(x0 - x1)", [(-3, 3)] * 2),
        ("sin(x0 + x1 + x2)", [(-3, 3)] * 3),
        ("1/sqrt(x0)", [(0.01, 0.1)]),
        ("x0/x1", [(1e4, 5e4), (1e5, 1e6)]),
        ("1/sqrt(1 - 1.1e-17*x0**2)", [(1e6, 2e8)]),
        ("sin(2.7*x0)**2", [(1, 5)]),
        ("x0/(exp(0.73*x0) - 1)", [(1, 5)]),
    ],
)
def test_solves_typical_pieces_and_stops(text, bounds, seed):
    task = make_task(text, bounds, seed)
    best = PMESolver().solve(task)[-1]
    assert not task.exhausted
    assert make_task(text, bounds, seed + 10).error(best) < 1e-11


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    ("text", "x"),
    [("sin(x0)*sqrt(cos(x0))", np.radians(np.arange(1.0, 11))), ("x0**3", np.arange(500.0, 1001, 100))],
)
def test_few_rows_give_the_law_and_not_an_approximation(text, x, seed):
    X = x[:, None]
    task = Task(X=X, y=evaluate(parse(text), X), evaluations=10**6, rng=np.random.default_rng(seed))
    best = PMESolver().solve(task)[-1]
    assert Task(X=7 * X, y=evaluate(parse(text), 7 * X)).error(best) < 1e-12


def test_uses_operators_beyond_the_papers():
    task = make_task("tanh(x0)*x1**1.37", [(-2, 2), (0.5, 4)], operators=("mul", "add", "tanh", "pow"))
    assert task.error(PMESolver().solve(task)[-1]) < 1e-11


def test_finds_the_law_under_noise():
    clean = make_task("x0*sin(x1)", [(1, 3), (0, 4)], rows=1000)
    y = clean.y + 0.05 * clean.y.std() * np.random.default_rng(5).normal(size=1000)
    task = make_task("x0*sin(x1)", [(1, 3), (0, 4)], rows=1000, y=y, target_error=0.055)
    assert clean.error(PMESolver().solve(task)[-1]) < 1e-12


def test_light_rows_do_not_count():
    clean = make_task("x0*exp(x0)", [(0, 2)], rows=30)
    spoilt = np.arange(30) % 3 == 0
    task = make_task("x0", [(0, 2)], rows=30, y=clean.y + 5 * spoilt, weights=np.where(spoilt, 1e-30, 1))
    assert clean.error(PMESolver().solve(task)[-1]) < 1e-12


def test_front_is_short_and_its_errors_fall():
    task = make_task("tanh(x0*x1) + atan(x2)", [(0, 2)] * 3, evaluations=200_000)
    errors = [task.error(formula) for formula in PMESolver().solve(task)]
    assert 4 < len(errors) <= 15
    assert all(later < earlier for earlier, later in pairwise(errors))


def test_without_fitting_each_evaluation_is_one_candidate():
    task = make_task("sin(2.7*x0)", [(1, 5)], evaluations=5001, options=PMEOptions(fit_constants=False))
    assert task.error(PMESolver().solve(task)[-1]) > 1e-9
    assert task.spent == 5001


@pytest.mark.parametrize("options", [{"height": 0}, {"rows": 2}, {"population": 10**9}, {"lambdas": -1}])
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        get_solver("pme").make_options(options)

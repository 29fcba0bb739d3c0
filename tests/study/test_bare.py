import numpy as np
import pytest

from dcsr_core import SolverError, Task, evaluate, get_solver, parse
from dcsr_core.study.bare import solve_bare

X = np.random.default_rng(0).uniform(1, 3, (60, 2))


def bare(candidates, truth, noise=0.0):
    class Streams:
        streaming = True

        def solve(self, task):
            for text in candidates:
                yield parse(text)
            raise RuntimeError("out of ideas")

    y = evaluate(parse(truth), X) + np.random.default_rng(1).normal(0, noise, len(X))
    return solve_bare(get_solver(Streams()), Task(X=X, y=y, evaluations=100))


def test_a_formula_gets_its_scale_and_offset_and_the_search_stops_there():
    formula, failure = bare(["x0", "x0*x1"], "3*x0*x1 + 2")
    assert formula.constants == pytest.approx((3, 2)) and failure is None


def test_no_inner_constant_is_tuned():
    formula, failure = bare(["exp(0.9*x0)"], "exp(x0)")
    assert 0.9 in formula.constants and "out of ideas" in str(failure)


def test_under_noise_the_shortest_good_formula_is_taken_without_a_needless_offset():
    formula, _ = bare(["x0", "x0*x1 + 0.001*sin(9*x0)", "x0*x1"], "3*x0*x1", noise=0.05)
    assert formula.size == 5 and formula.constants == pytest.approx([3], rel=0.01)


def test_an_engine_with_nothing_defined_gives_the_mean_and_one_with_nothing_fails():
    assert bare(["log(-x0)"], "x0")[0].constants == pytest.approx([X[:, 0].mean()])
    with pytest.raises(SolverError, match="out of ideas"):
        bare([], "x0")

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcsr_core import Expr, Front, Task, get_solver, parse, polish

formulas = st.recursive(
    st.sampled_from([Expr.variable(0), Expr.variable(1), Expr.constant(0.7)]),
    lambda inner: (
        st.builds(Expr.call, st.sampled_from(["sin", "log", "exp"]), inner)
        | st.builds(Expr.call, st.sampled_from(["add", "mul", "div"]), inner, inner)
    ),
    max_leaves=8,
)


def test_a_streaming_engine_is_tuned_and_stopped_at_the_target(task):
    class Streams:
        streaming = True
        closed = False

        def solve(self, task):
            try:
                yield from ("x0", "log(-x0)", "sin(1.5*x0)")
                raise AssertionError("The search should have ended.")
            finally:
                self.closed = True

    solver = Streams()
    outcome = get_solver(solver).run(task)
    assert outcome.failure is None and solver.closed
    assert [candidate.size for candidate in outcome.candidates] == [1, 4]
    assert outcome.candidates[-1].constants == pytest.approx([1.7], rel=1e-12)


@given(st.lists(formulas, max_size=25))
def test_sizes_rise_and_errors_fall_along_the_front(candidates):
    X = np.random.default_rng(0).uniform(0.5, 3, (30, 2))
    task = Task(X=X, y=X[:, 0] * np.tanh(X[:, 1]), evaluations=1)
    front = Front(task.likelihood, tidy=False)
    for candidate in candidates:
        front.offer([candidate])
    for shorter, longer in pairwise(front.candidates()):
        assert shorter.size < longer.size and task.error(shorter) > task.error(longer)
    best = min(map(task.error, front.candidates()), default=np.inf)
    assert best <= 1.05 * min(map(task.error, candidates), default=np.inf)


def test_a_long_front_is_thinned_but_keeps_its_ends():
    X = np.linspace(0.1, 0.9, 40)[:, None]
    front = Front(Task(X=X, y=1 / (1 - X[:, 0]), evaluations=1).likelihood, tidy=False)
    series = [parse("x0")]
    for _ in range(25):
        series.append(parse("x0") + parse("x0") * series[-1])
    front.offer(series)
    assert len(front.candidates()) == 15
    assert (front.candidates()[0], front.candidates()[-1]) == (series[0], series[-1])
    for member, formula in zip(front.members()[1:], series, strict=True):
        front.best = member
        assert formula in front.candidates()


@pytest.mark.parametrize(("noise", "padding"), [(0, "(x1/x1) * (x0/x0)"), (1e-3, "x1/x1")])
def test_an_answer_in_disguise_is_trimmed(task, noise, padding):
    task.y = np.sin(task.X[:, 0]) + task.rng.normal(0, noise, len(task.y))
    found = polish(parse(f"sqrt(square(sin(x0))) * ({padding})"), task.likelihood)
    assert found.expression == parse("sin(x0)")

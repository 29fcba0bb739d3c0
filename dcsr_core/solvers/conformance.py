"""The conformance check: does an engine keep the promises that the core relies on?"""

from __future__ import annotations

import contextlib
import io
import os
import pickle
import random
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np

from dcsr_core import clock
from dcsr_core.arrays import Floats
from dcsr_core.errors import SolverError
from dcsr_core.expression.tree import Expr
from dcsr_core.solvers.engine import Engine, blame
from dcsr_core.solvers.registry import get_solver
from dcsr_core.solvers.task import Task

_USUAL_EFFORT = 2000  # for an engine that declares none
_PATIENCE = 15.0  # seconds; ends a run that should have ended by itself long before
_LATENESS = 3.0  # seconds past its time that an engine may take, with room for a busy machine
_ENDLESS = 10**12  # evaluations
_EXACT = 1e-9


@dataclass(frozen=True)
class Check:
    """A promise, and how the engine broke it, or None if it kept it."""

    promise: str
    failure: str | None


def check_solver(solver: Any) -> None:
    """Check an engine, given by name or as an object, against what the core relies on.

    Raises SolverError, which lists every promise that it broke, or InputError if it is not ready.
    So in pytest, `def test_conforms(): check_solver(MySolver)` is a whole test.
    """
    engine = get_solver(solver)
    broken = [f"\n- {check.promise}: {check.failure}" for check in run_checks(engine) if check.failure]
    if broken:
        raise SolverError(f"Solver {engine.name!r} fails {len(broken)} check(s):{''.join(broken)}")


def run_checks(engine: Engine) -> Iterator[Check]:
    """Try the promises one by one."""
    engine.prepare()
    for promise, attempt in _PROMISES.items():
        try:
            failure = attempt(engine)
        except SolverError as error:
            failure = str(error)
        yield Check(promise, failure)


def _task(engine: Engine, target: Callable[[Floats], Floats], rows: int = 24, **changes: Any) -> Task:
    X = np.random.default_rng(0).uniform(-2, 3, (rows, 2))
    fields: dict[str, Any] = {
        "X": X,
        "y": target(X),
        "operators": engine.default_operators,
        "seconds": _PATIENCE,
        "evaluations": engine.effort or _USUAL_EFFORT,
        "rng": np.random.default_rng(1),
    }
    return Task(**fields | changes)


def _run(engine: Engine, task: Task) -> tuple[Expr, ...]:
    outcome = engine.run(task)
    if outcome.interrupted:
        raise KeyboardInterrupt
    if outcome.failure:
        raise outcome.failure
    return outcome.candidates


def _line(X: Floats) -> Floats:
    return 2.5 * X[:, 1] - 4


def _noise(X: Floats) -> Floats:
    return np.random.default_rng(2).normal(size=len(X))


def _solves(engine: Engine) -> str | None:
    task = _task(engine, _line, evaluations=_ENDLESS, target_error=_EXACT)
    error = min(map(task.error, _run(engine, task)), default=np.inf)
    if error > _EXACT:
        return f"its best error on y = 2.5*x1 - 4 is {error:.2g}."
    if task.exhausted:
        return "it searched on after a formula met task.target_error."
    return None


def _counts(engine: Engine) -> str | None:
    task = _task(engine, _noise)
    budget = task.evaluations_left
    _run(engine, task)
    if task.spent > 2 * budget:  # finishing a generation is fine
        return f"it spent {task.spent} evaluations of {budget}."
    if task.seconds_left <= 0:
        return "only the clock ended it; call task.spend, and stop once task.exhausted."
    return None


def _stops_in_time(engine: Engine) -> str | None:
    for cause, changes in (
        ("task.seconds", {"seconds": 0.2}),
        ("task.cancelled", {"cancelled": lambda: True}),
    ):
        started = clock.now()
        _run(engine, _task(engine, _noise, rows=200, evaluations=None, **changes))
        if (taken := clock.now() - started) > _LATENESS:
            return f"it ran {taken:.0f} s in spite of {cause}; look at task.exhausted more often."
    return None


def _repeats(engine: Engine) -> str | None:
    if _run(engine, _task(engine, _noise)) != _run(engine, _task(engine, _noise)):
        return "two runs with one seed differ; draw only from task.rng, and keep no state between runs."
    return None


def _keeps_to_operators(engine: Engine) -> str | None:
    allowed = tuple(op for op in ("add", "sub", "mul") if op in engine.operators) or engine.operators[:1]
    for target in (lambda X: np.sin(X[:, 0]), lambda X: X[:, 0] / X[:, 1], lambda X: np.exp(X[:, 1])):
        for candidate in _run(engine, _task(engine, target, operators=allowed)):
            for node in candidate.nodes():
                if node.args and node.op not in allowed and not _is_shorthand(node, allowed):
                    return f"it used {node.op!r} when task.operators was {', '.join(allowed)}."
    return None


def _is_shorthand(node: Expr, allowed: tuple[str, ...]) -> bool:
    """Whether a node is only a coefficient, a shift, or a short way to write an allowed product."""
    last = node.args[-1]
    if node.op in ("add", "sub", "mul"):
        return not all(operand.variables for operand in node.args)
    if node.op == "pow":
        return "mul" in allowed and last.op == "const" and last.value >= 0 and last.value.is_integer()
    return node.op == "neg" or (node.op == "square" and "mul" in allowed) or not last.variables


def _is_unprotected(engine: Engine) -> str | None:
    # A protected square root fits this exactly, and the plain one that gets printed is then undefined.
    task = _task(engine, lambda X: np.sqrt(np.abs(X[:, 0])))
    for candidate in _run(engine, task):
        if not np.isfinite(task.error(candidate)):
            return f"{candidate!r} is undefined on some rows; do not search with protected operators."
    return None


def _takes_awkward_rows(engine: Engine) -> str | None:
    X = np.random.default_rng(3).uniform(1, 2, (24, 2))
    cases = {
        "a constant target": {"y": np.full(24, 7.0)},
        "a constant column": {"X": X * [0, 1], "y": _line(X)},
        "six rows of one column": {"X": X[:6, 1:], "y": _line(X[:6])},
        "very large and small values": {"X": X * [1e60, 1e-60], "y": _line(X) * 1e90},
        "uneven weights": {"weights": np.logspace(-9, 9, 24)},
    }
    for case, changes in cases.items():
        try:
            _run(engine, _task(engine, _line, **changes))  # type: ignore[arg-type]
        except SolverError as error:
            return f"on {case}: {error}"
    return None


def _leaves_no_trace(engine: Engine) -> str | None:
    def observe() -> dict[str, object]:
        return {
            "changed the task's rows": task.X.tobytes() + task.y.tobytes() + task.weights.tobytes(),
            "changed the global state of `random`": random.getstate(),
            "changed the global state of `numpy.random`": pickle.dumps(np.random.get_state()),  # noqa: NPY002
            "left files in the working folder": os.listdir(folder),
            "printed": printed.getvalue(),
        }

    task, printed = _task(engine, lambda X: X[:, 0] * np.cos(X[:, 1])), io.StringIO()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        # A solver that seeds these has left them, from its last run, just as it will leave them now.
        random.random()
        np.random.random()  # noqa: NPY002
        before = observe()
        with contextlib.redirect_stdout(printed):
            _run(engine, task)
        traces = [trace for trace, value in observe().items() if value != before[trace]]
    return f"it {' and '.join(traces)}." if traces else None


def _travels(engine: Engine) -> str | None:
    with blame(engine.name, "cannot be pickled"):
        pickle.loads(pickle.dumps(joblib.wrap_non_picklable_objects((engine, engine.make_options()))))
    return None


_PROMISES: dict[str, Callable[[Engine], str | None]] = {
    "finds a straight line and stops there": _solves,
    "keeps to the evaluation budget": _counts,
    "keeps to the time limit": _stops_in_time,
    "gives the same formulas for the same seed": _repeats,
    "keeps to the operator set": _keeps_to_operators,
    "returns formulas that are defined on the rows": _is_unprotected,
    "takes awkward rows": _takes_awkward_rows,
    "leaves no trace": _leaves_no_trace,
    "can be sent to a worker process": _travels,
}

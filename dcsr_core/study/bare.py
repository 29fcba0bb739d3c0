"""The method `bare`: one run of the engine on the whole table, with none of the core's fitting.

An engine scores its formulas by `Task.error`, that is, with linear scaling (Keijzer, "Improving symbolic
regression with interval arithmetic and linear scaling", 2003). So its formulas get that scale and offset,
and nothing else: no constant is tuned or rounded, and no term is simplified.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from dcsr_core.errors import SolverError
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.solvers.engine import Engine
from dcsr_core.solvers.task import Task
from dcsr_core.study.problem import Rows
from dcsr_core.study.verdict import relative_error

_AS_GOOD = 1.1  # a longer formula must have this much less error to be preferred
_SINGLE_PRECISION = 1e-6  # errors below this are alike, since some engines compute in float32


def solve_bare(engine: Engine, task: Task) -> tuple[Expr, SolverError | None]:
    """The shortest of the engine's formulas that is about as good as its best, and any later failure."""

    def alone(task: Task) -> Any:
        found = engine.solver.solve(task=task)
        return _until_solved(found, task) if engine.streaming and isinstance(found, Iterator) else found

    outcome = Engine(engine.name, alone).run(task)  # it does not stream, so the core tunes nothing
    if outcome.interrupted:
        raise KeyboardInterrupt
    if outcome.failure and not outcome.candidates:
        raise outcome.failure
    rows = task.X, task.y
    formulas = [scaled for candidate in outcome.candidates for scaled in _scalings(candidate, rows)]
    errors = {
        formula: relative_error(formula, rows) for formula in formulas or [Expr.constant(task.y.mean())]
    }
    enough = max(_AS_GOOD * min(errors.values()), task.target_error, _SINGLE_PRECISION)
    good = (formula for formula, error in errors.items() if error <= enough)
    return min(good, key=lambda formula: (formula.size, errors[formula])), outcome.failure


def _until_solved(candidates: Iterator[Any], task: Task) -> Iterator[Any]:
    """A streaming engine leaves it to its caller to stop at the target."""
    for candidate in candidates:
        yield candidate
        if isinstance(candidate, Expr) and task.error(candidate) <= task.target_error:
            return


def _scalings(candidate: Expr, rows: Rows) -> Iterator[Expr]:
    """The candidate with its least-squares scale, and with its scale and offset."""
    values = evaluate(candidate, rows[0])
    if np.isfinite(values).all() and (unit := float(np.abs(values).max())):
        design = np.column_stack([values / unit, np.ones(len(values))])
        (scale,) = np.linalg.lstsq(design[:, :1], rows[1])[0].tolist()
        yield scale / unit * candidate
        scale, offset = np.linalg.lstsq(design, rows[1])[0].tolist()
        yield scale / unit * candidate + offset

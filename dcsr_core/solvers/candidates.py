"""What an engine hands back, checked and kept within bounds."""

from __future__ import annotations

import math
import reprlib
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from dcsr_core import clock
from dcsr_core.errors import InputError
from dcsr_core.expression.operators import OPERATORS, OwnName
from dcsr_core.expression.parser import parse
from dcsr_core.expression.tree import Expr
from dcsr_core.scoring.front import Front
from dcsr_core.solvers.task import Task

# Each candidate is refitted on all rows, so a flood of them would break the fit's time limit.
_MOST_KEPT = 100
_MOST_NODES = 10_000
# A generator may hand over its front after the budget ends; one that goes on beyond this is cut off.
_GRACE_SECONDS = 1.0
_ARITY = {"var": 0, "const": 0} | {name: operator.arity for name, operator in OPERATORS.items()}


class Candidates:
    """The sound candidates of one run, and the first thing that was wrong with the others.

    Those of a `streaming` engine are tuned as they come, and the run ends at one that meets the target.
    """

    def __init__(self, task: Task, streaming: bool) -> None:
        self._task = task
        self._front = Front(task.likelihood, tidy=False) if streaming else None
        self._kept: dict[Expr, None] = {}
        self.nonsense: str | None = None

    def take(self, returned: object) -> None:
        """Go through the result of `solve`. If a generator raises, what it yielded before stays."""
        single = isinstance(returned, str | bytes | Mapping | np.ndarray)
        items = returned if isinstance(returned, Iterable) and not single else [returned]
        task, late, ended = self._task, 0, math.inf
        lazy = not isinstance(items, list | tuple)
        for count, item in enumerate(items, start=1):
            self._add(item)
            task.spent = max(task.spent, count)  # so that a budget ends for an engine that never counts
            if self._front and self._front.least_error() <= task.target_error and self._kept:
                break
            if lazy and task.exhausted:
                late, ended = late + 1, min(ended, clock.now())
                if late > _MOST_KEPT or (task.seconds_left <= 0 and clock.now() - ended > _GRACE_SECONDS):
                    break

    def best(self) -> tuple[Expr, ...]:
        """The candidates in the engine's order; of too many, the most accurate of each size."""
        if self._front:
            return tuple(self._front.candidates() if self._kept else ())
        if len(self._kept) > _MOST_KEPT:
            seen: Counter[int] = Counter()
            place = {}
            for candidate in sorted(self._kept, key=self._task.error):
                place[candidate] = seen[candidate.size]
                seen[candidate.size] += 1
            chosen = set(sorted(place, key=place.__getitem__)[:_MOST_KEPT])
            self._kept = {candidate: None for candidate in self._kept if candidate in chosen}
        return tuple(self._kept)

    def _add(self, item: object) -> None:
        try:
            candidate = parse(item, None, self._task.operators) if isinstance(item, str) else item
        except InputError as error:
            self.nonsense = self.nonsense or f"text that is not a formula, {reprlib.repr(item)}: {error}"
            return
        if not isinstance(candidate, Expr):
            shown = "None" if item is None else f"{reprlib.repr(item)} ({type(item).__name__})"
            self.nonsense = self.nonsense or f"{shown}; a candidate is an Expr, or text over x0, x1, ..."
        elif flaw := _flaw(candidate, self._task.X.shape[1]):
            self.nonsense = self.nonsense or f"a formula with {flaw}."
        elif self._front:
            self._kept = {candidate: None}
            self._front.offer([candidate])
        else:
            self._kept[candidate] = None
            if len(self._kept) >= 10 * _MOST_KEPT:
                self.best()


def _flaw(candidate: Expr, columns: int) -> str | None:
    if candidate.size > _MOST_NODES:
        return f"{candidate.size} nodes, over the limit of {_MOST_NODES}"
    for node in candidate.nodes():
        if (node.op.record.arity if isinstance(node.op, OwnName) else _ARITY.get(node.op)) != len(node.args):
            return f"the unknown operator {node.op!r} of {len(node.args)} operand(s)"
        if node.op == "var" and not 0 <= node.index < columns:
            return f"the column x{node.index}, though the task has only {columns} column(s)"
        if node.op == "const" and not math.isfinite(node.value):
            return f"the constant {node.value}"
    return None

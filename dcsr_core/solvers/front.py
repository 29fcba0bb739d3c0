"""The running front of a streaming engine: its candidates with tuned constants, error against size."""

from __future__ import annotations

import math
from collections.abc import Iterator

from dcsr_core.expression.fitting import adjustable, fit_constants, fit_line
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.solvers.task import Task

_LONGEST_FRONT = 15
# Enough rows to pin down a few constants; the error that counts is measured on all of them.
_TUNING_ROWS = 64
_QUICK_STEPS = 12
_FULL_STEPS = 60
# A longer formula earns its place by at least this much; smaller gains are rounding or noise.
_GAIN = 0.99
_CHEAP_TO_TRIM = 10  # nodes; the cost of trimming grows as their square


class Front:
    """The most accurate candidate of each size, where no shorter one is as good."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._seen: set[int] = set()
        self._members: list[tuple[float, Expr]] = []  # sizes rise and errors fall

    @property
    def solved(self) -> bool:
        """Whether a candidate meets the task's target."""
        return bool(self._members) and self._members[-1][0] <= self._task.target_error

    def add(self, candidate: Expr) -> None:
        """Tune a candidate's constants, and keep it if it improves the front."""
        if hash(candidate) in self._seen:
            return
        self._seen.add(hash(candidate))
        rival = min((error for error, kept in self._members if kept.size <= candidate.size), default=math.inf)
        error, best = self._tuned(self._task.error(candidate), candidate, _TUNING_ROWS, _QUICK_STEPS)
        if not error < _GAIN * rival:
            return
        if error > self._task.target_error:
            error, best = self._tuned(error, best, 4 * _TUNING_ROWS, _FULL_STEPS)
        self._insert(error, best)
        if best.size <= _CHEAP_TO_TRIM or self.solved:
            self._insert(*self._trimmed(error, best))

    def best(self) -> tuple[Expr, ...]:
        """The front, shortest first, thinned where a formula gains least over the one before it."""
        members = list(self._members)
        while len(members) > _LONGEST_FRONT:
            del members[max(range(1, len(members) - 1), key=lambda i: members[i][0] / members[i - 1][0])]
        return tuple(candidate for _, candidate in members)

    def _insert(self, error: float, best: Expr) -> None:
        if any(kept.size <= best.size and e <= error for e, kept in self._members):
            return
        shorter = [member for member in self._members if member[1].size < best.size]
        longer = [(e, kept) for e, kept in self._members if kept.size > best.size and e < _GAIN * error]
        self._members = [*shorter, (error, best), *longer]

    def _trimmed(self, error: float, tree: Expr) -> tuple[float, Expr]:
        """A good tree is often a shorter one in disguise, such as sqrt(square(g)) where g > 0."""
        task = self._task
        as_good = max(error / _GAIN, task.target_error)
        while cut := next((cut for cut in _cuts(tree) if task.error(cut) <= as_good), None):
            tree = cut
        return task.error(tree), tree

    def _tuned(self, error: float, candidate: Expr, rows: int, steps: int) -> tuple[float, Expr]:
        """The better of a candidate and the same with constants fitted on the first rows."""
        if not (math.isfinite(error) and adjustable(candidate)):
            return error, candidate
        task = self._task
        X, y, weights = task.X[:rows], task.y[:rows], task.weights[:rows]
        scale, offset, _ = fit_line(evaluate(candidate, X), y, weights)
        fitted = fit_constants(candidate * scale + offset, X, y, weights, steps=steps)[0].args[0].args[0]
        new_error = task.error(fitted)
        sound = all(map(math.isfinite, fitted.constants))
        return (new_error, fitted) if sound and new_error < error else (error, candidate)


def _cuts(tree: Expr) -> Iterator[Expr]:
    """The tree with one node replaced by one of its operands, or by one of theirs."""
    for node in reversed(tree.nodes()):
        for heir in (*[below for operand in node.args for below in operand.args], *node.args):
            yield _replaced(tree, node, heir)


def _replaced(tree: Expr, old: Expr, new: Expr) -> Expr:
    return tree.fold(lambda node, args: new if node is old else Expr(node.op, tuple(args)) if args else node)

"""The plugin itself."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from dcsr_auto.rows import Rows, Units
from dcsr_auto.search import EXACT, Finished, Search
from dcsr_auto.stages import explore
from dcsr_auto.translate import from_tree, to_tree
from dcsr_core import OPERATORS, Expr, SubfunctionSolver, Task


class AutoSolver(SubfunctionSolver):
    """Power laws, sparse sums, ratios and enumeration, then local search."""

    default_operators = tuple(OPERATORS)
    effort = 25_000

    def solve(self, task: Task) -> Iterator[Expr]:
        with np.errstate(all="ignore"):
            units = Units(task.X, task.y)
            everything = units.rows(task.X[:4000], task.y[:4000], task.weights[:4000])
            budget = min(task.evaluations_left, 1e6 * task.seconds_left) + 1
            count = 96 if task.target_error < EXACT else int(min(budget**0.4 * 2.2, 600))
            confirm = task.target_error >= EXACT and count < everything.count
            search = Search(task, _sample(everything, count), budget * (0.75 if confirm else 1.0))
            with suppress(Finished):
                for hint in task.hints:
                    search.fit(units.inward(from_tree(hint)))
                explore(search, everything)
            if confirm:
                search = _confirmed(search, everything)
            trees = [to_tree(units.outward(model.form), task.operators) for model in search.front(12)]
        yield from trees


def _sample(rows: Rows, count: int) -> Rows:
    """Some rows, a third of them those with the largest weighted targets, where noise hides least."""
    if count >= rows.count:
        return rows
    strongest = np.argsort(-np.abs(rows.y * rows.root), kind="stable")[: 2 * (count // 3) : 2]
    rest = np.ones(rows.count, bool)
    rest[strongest] = False
    return rows.take(np.concatenate([np.flatnonzero(rest)[: count - len(strongest)], strongest]))


def _confirmed(rough: Search, rows: Rows) -> Search:
    """Refit the best models of a sample on all rows, which tell close rivals apart."""
    search = Search(rough.task, rows, rough.budget / 3)
    search.patient = True
    ranked = sorted(rough.models)
    fitted = [search.fit(model.form) for model in rough.front(6)]
    with suppress(Finished):
        for model in sorted(filter(None, fitted))[:2]:
            search.polish(model, loosen=False)
        for start in range(0, min(len(ranked), 200) if rough.used > 0.5 else 0, 6):
            search.offer([model.form for model in ranked[start : start + 6]], polish=2, loosen=False)
    return search

"""The plugin itself."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from dcsr_auto.rows import Units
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
            budget = min(task.evaluations_left, 1e6 * task.seconds_left) + 1
            count = 96 if task.target_error < EXACT else 256
            search = Search(task, units.rows(task.X[:count], task.y[:count], task.weights[:count]), budget)
            with suppress(Finished):
                for hint in task.hints:
                    search.fit(units.inward(from_tree(hint)))
                explore(search)
            trees = [to_tree(units.outward(model.form), task.operators) for model in search.front(12)]
        yield from trees

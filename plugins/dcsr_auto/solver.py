"""The plugin itself: from a task to searches on samples of its rows, and from their models to trees."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from dcsr_auto.edits import deletions
from dcsr_auto.fitting import Freedom
from dcsr_auto.forms import Form
from dcsr_auto.options import Options
from dcsr_auto.rows import Rows, Units
from dcsr_auto.sampling import noise_in, sample_of
from dcsr_auto.search import EXACT, Finished, Search
from dcsr_auto.siblings import siblings
from dcsr_auto.stages import explore
from dcsr_auto.translate import from_tree, to_tree
from dcsr_core import OPERATORS, Expr, SubfunctionSolver, Task, evaluate

_EFFORT = 25_000
_MOST_ROWS = 3000  # for confirming; the core refits on all
_CANDIDATES = 10


class AutoSolver(SubfunctionSolver):
    """Power laws, sparse sums, ratios and enumeration, then local search and PME."""

    Options = Options
    default_operators = tuple(OPERATORS)
    effort = _EFFORT

    def solve(self, task: Task) -> Iterator[Expr]:
        attempt = _Attempt(task)
        try:
            with np.errstate(all="ignore"):
                attempt.run()
        except KeyboardInterrupt:
            yield from attempt.trees()
            raise
        yield from attempt.trees()


class _Attempt:
    def __init__(self, task: Task) -> None:
        self.task, self.options = task, task.options or Options()
        self.units = Units(task.X, task.y)
        self.searches: list[Search] = []

    def run(self) -> None:
        """One search that suits the attempt; if budget is left after that, more, each three times as long."""
        task = self.task
        rows = self.units.rows(task.X[:_MOST_ROWS], task.y[:_MOST_ROWS], task.weights[:_MOST_ROWS])
        hints = [self.units.inward(from_tree(hint)) for hint in task.hints]
        budget = _EFFORT * 3.0**task.attempt
        while not task.exhausted:
            budget = task.evaluations_left if task.evaluations_left < 2 * budget else budget
            before = task.spent
            self._search(rows, budget, hints)
            gave_up = task.spent - before < budget / 2  # there was nothing left to try
            if self.searches[-1].met or gave_up or task.evaluations_left < budget / 2:
                return
            hints, budget = [model.form for model in self.searches[-1].front.best(_CANDIDATES)], 3 * budget

    def _search(self, rows: Rows, budget: float, hints: list[Form]) -> None:
        task = self.task
        noise = noise_in(rows, hints, task)
        sample = sample_of(rows, noise, budget, self.options.rows)
        confirming = min(0.2 * budget, 30_000 + 0.07 * budget) if noise and sample is not rows else 0.0
        search = Search(task, sample, budget - confirming)
        self.searches = [*self.searches[-1:], search]
        with suppress(Finished):
            fitted = [model for hint in hints if (model := search.fit(search.lined(hint)))]
            # Asked again although a hint meets the target, the core must want something shorter or truer.
            search.patient = any(model.error <= task.target_error for model in fitted)
            explore(search, rows, self.options.pme_share)
        if confirming and task.seconds_left > 0 and search.front.least_error() > EXACT:
            self.searches[-1] = _confirmed(search, rows, confirming)

    def trees(self) -> list[Expr]:
        """The latest front, in the task's units; just its best formula if that is exact."""
        fronts = [search.front for search in self.searches if search.front.models]
        models = fronts[-1].best(_CANDIDATES) if fronts else []
        if models and models[0].error <= self.searches[-1].target < EXACT:
            models = models[:1]
        with np.errstate(all="ignore"):
            trees = [to_tree(self.units.outward(model.form), self.task.operators) for model in models]
        # A sample can miss the rows on which a formula is undefined.
        return [tree for tree in trees if np.isfinite(evaluate(tree, self.task.X[:_MOST_ROWS])).all()]


def _confirmed(rough: Search, rows: Rows, budget: float) -> Search:
    """Refit the best models of a sample on all rows, which tell close rivals apart."""
    search = Search(rough.task, rows, budget)
    fitted = [model for found in rough.front.best(6) if (model := search.fit(found.form))]
    for model in sorted(fitted)[:2]:
        search.polish(model, loosen=False)
    # On more rows the error counts for more against the cost, so rank as those rows would.
    weight = np.sqrt(rows.count / rough.rows.count)
    ranked = sorted(rough.front.models, key=lambda model: model.cost + weight * (model.length - model.cost))
    with suppress(Finished):
        for model in sorted(search.front.models)[:1]:
            for sibling in siblings(search, model.form, 4):
                search.fit(sibling, Freedom.PINNED)
            search.offer(deletions(model.form, rows), loosen=False)
        for start in range(0, min(len(ranked), 200) if rough.used > 0.5 else 0, 5):
            search.offer([model.form for model in ranked[start : start + 5]], loosen=False)
    return search

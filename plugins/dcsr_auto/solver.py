"""The plugin itself: from a task to searches on samples of its rows, and from their models to trees."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from dcsr_auto.forms import Form, values
from dcsr_auto.options import Options
from dcsr_auto.rows import Rows, Units
from dcsr_auto.search import EXACT, Finished, Search
from dcsr_auto.stages import explore
from dcsr_auto.translate import from_tree, to_tree
from dcsr_core import OPERATORS, Expr, SubfunctionSolver, Task

_EFFORT = 25_000
_MOST_ROWS = 3000  # for confirming; the core refits on all
_QUIET = 2e-3  # with errors below this, a few dozen rows tell rival formulas apart
_CANDIDATES = 10
_CONFIRMING = 0.2  # the share of the budget for ranking a noisy sample's best models on more rows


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
            self._search(rows, budget, hints)
            if self.searches[-1].met or task.evaluations_left < budget / 2:
                return
            hints, budget = [model.form for model in self.searches[-1].front(_CANDIDATES)], 3 * budget

    def _search(self, rows: Rows, budget: float, hints: list[Form]) -> None:
        task = self.task
        # Nothing says whether rows are noisy, but the noise is no more than what the best hint leaves.
        noise = min((self._error(hint, rows) for hint in hints), default=task.target_error)
        if noise < _QUIET:
            sample = rows.take(slice(self.options.rows or min(32 + 16 * rows.width, 112) + 4 * task.attempt))
        else:
            count = min(budget**0.4 * (2.0 if noise > 0.05 else 1.1) * min(0.3 + rows.width / 5, 1), 500)
            sample = _telling(rows, self.options.rows or int(count))
        confirm = noise >= _QUIET and sample is not rows
        search = Search(task, sample, budget * (1 - _CONFIRMING * confirm))
        self.searches = [*self.searches[-1:], search]
        with suppress(Finished):
            fitted = [model for hint in hints if (model := search.fit(search.lined(hint)))]
            # Asked again although a hint meets the target, the core must want something shorter or truer.
            search.patient = any(model.error <= task.target_error for model in fitted)
            explore(search, rows, self.options.pme_share)
        if confirm and task.seconds_left > 0 and search.least_error > EXACT:
            self.searches[-1] = _confirmed(search, rows, budget * _CONFIRMING)

    @staticmethod
    def _error(form: Form, rows: Rows) -> float:
        residuals = (rows.y - values(form, rows.columns)) * rows.root
        return float(np.nan_to_num(np.sqrt(residuals @ residuals / rows.spread), nan=1.0))

    def trees(self) -> list[Expr]:
        fronts = [search.front(_CANDIDATES) for search in self.searches if search.models]
        with np.errstate(all="ignore"):
            forms = [self.units.outward(model.form) for model in fronts[-1]] if fronts else []
        return [
            tree
            for form in forms
            if np.isfinite((tree := to_tree(form, self.task.operators)).constants).all()
        ]


def _telling(rows: Rows, count: int) -> Rows:
    """A sample of which a third comes from the largest weighted targets, where noise hides least."""
    if 1.3 * count >= rows.count:
        return rows
    strongest = np.argsort(-np.abs(rows.y * rows.root), kind="stable")[: 2 * (count // 3) : 2]
    rest = np.ones(rows.count, bool)
    rest[strongest] = False
    return rows.take(np.concatenate([np.flatnonzero(rest)[: count - len(strongest)], strongest]))


def _confirmed(rough: Search, rows: Rows, budget: float) -> Search:
    """Refit the best models of a sample on all rows, which tell close rivals apart."""
    search = Search(rough.task, rows, budget)
    fitted = [model for found in rough.front(6) if (model := search.fit(found.form))]
    for model in sorted(fitted)[:2]:
        search.polish(model, loosen=False)
    # On more rows the error counts for more against the cost, so rank as those rows would.
    weight = np.sqrt(rows.count / rough.rows.count)
    ranked = sorted(rough.models, key=lambda model: model.cost + weight * (model.length - model.cost))
    with suppress(Finished):
        for start in range(0, min(len(ranked), 200) if rough.used > 0.5 else 0, 5):
            search.offer([model.form for model in ranked[start : start + 5]], loosen=False)
    return search

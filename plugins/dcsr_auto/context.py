"""What the stages and the evolution share in one search: its rows, its budget, and what it has found."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from dcsr_auto.archive import Archive, as_programs, free_constants
from dcsr_auto.sample import Floats, Sample, Units
from dcsr_auto.terms.enumeration import is_allowed
from dcsr_auto.terms.pools import Pools
from dcsr_core import Expr, Front, Programs, Task, cost, polish

EXACT = 1e-7  # a target below this asks for the formula itself; a remainder has lost digits, and gets no less
_ROUNDING = 1e-13  # errors below this differ only by how sums were rounded
_NEARLY_EXACT = 3e-11  # on a sample: worth confirming, since a wave or a pole amplifies rounding
_MOST_ROWS = 3000  # for confirming; the core refits on all
_SPARE_ROWS = 4  # beyond a formula's constants: for its scale and offset, and two to judge it by
_CANDIDATE_WORK = 150  # evaluations that building a formula as a tree is worth
_SHORT = 24.0  # nats beyond its columns'; a longer formula may be a series that only imitates the truth
_PATIENCE = 2000  # evaluations spent looking for a shorter one, for each nat of such a formula
_RIVAL, _MOST_RIVALS = 3.0, 25  # times the least loss: under noise, such formulas are compared on all rows
_FEW_ROWS, _SHORT_RECORDS = 100, 4  # on so few rows, a short formula may win with a far larger loss
_CLOSE_CALLS = 10  # of those, so many go to the front, whose description length is the one that counts


class Finished(Exception):
    """The budget is spent, or the target met."""


class SearchContext:
    """Stages search on `sample`, a few of the rows. What fits there is confirmed on `everything`.

    The budget is in evaluations: the work of computing a short formula on a few dozen rows. The search is
    `rough` if what the best formula so far leaves is as rough as noise, and `noisy` if it may be just that.
    """

    def __init__(self, task: Task, front: Front, budget: float, rows: int | None) -> None:
        self.task, self.front, self.budget = task, front, budget
        self.units = Units(task.X, task.y, centred=task.attempt % 2 == 1)
        self.operators, self.target = tuple(task.operators), max(task.target_error, _ROUNDING)
        self.sloped_operators = tuple(name for name in task.operators if name != "step")  # see `jumps`
        X = (task.X[:_MOST_ROWS] - self.units.origins) / self.units.columns
        self.everything = Sample(X, task.y[:_MOST_ROWS] / self.units.target, task.weights[:_MOST_ROWS])
        self.rough = (task.attempt > 0 or front.best.expression.size > 1) and front.is_rough
        self.noisy = self.rough and front.may_be_noise
        self.few_rows, regression_rows, self.many_rows = (
            [rows] * 3 if rows else _row_counts(budget, X.shape[1])
        )
        averaging = self.noisy or (self.rough and X.shape[1] == 1)  # a curve's rows are cheap
        self.sample = self.everything.draw(max(regression_rows, self.many_rows * averaging), task.rng)
        self.sample_goal = max(self.target, _NEARLY_EXACT) ** 2
        self.terms = Pools(self.sample, self.sloped_operators, budget, self.charge)
        self.archive = Archive(self.sample, self.noisy)
        self.met, self.limit = False, math.inf  # once it is, only a formula of lower cost is wanted
        # Asked again although a hint meets the target, the core must want something shorter or truer.
        self._patient = front.least_error() <= task.target_error
        self._start, self._end = task.spent, task.spent + budget

    @property
    def used(self) -> float:
        """The share of the budget that is spent."""
        return (self.task.spent - self._start) / self.budget

    def charge(self, evaluations: float) -> None:
        self.task.spend(int(evaluations))

    def check(self) -> None:
        if self.task.spent >= self._end or self.task.exhausted:
            raise Finished

    def inward(self, formula: Expr) -> Expr:
        """A member of the front, in the search's units."""
        return self.units.inward(formula) / self.units.target

    def residuals(self) -> Floats:
        """What the front's best formula leaves of `everything`, weighted."""
        rows = self.everything
        return (rows.y - rows.values(self.inward(self.front.best.expression))) * rows.sqrt_weights

    def best(self, count: int) -> list[Expr]:
        """The formulas to build on: the best of the stages', and the front's."""
        self.charge(60 * count)
        known = [self.units.inward(own) for own in self.front.candidates() if own.variables]
        return self.archive.best(count) + known

    def fit(self, formulas: Iterable[Expr]) -> dict[Expr, float]:
        """Those that are allowed and explain something, fitted on the sample, with their losses."""
        allowed = [own for own in formulas if own.variables and is_allowed(own, self.operators)]
        most = max(self.everything.count - _SPARE_ROWS, 0)
        allowed = [own for own in allowed if own.size <= most or len(free_constants(own)) <= most]
        fitted, work = self.archive.fit(allowed, self._admits) if allowed else ({}, 0.0)
        self.charge(work + len(allowed) * _CANDIDATE_WORK)
        return fitted

    def _admits(self, formula: Expr) -> bool:
        return self.task.prior is None or self.task.admits(self.units.outward(formula))

    def offer(self, candidates: Iterable[Expr]) -> None:
        """Fit candidates, each right only up to scale and offset. One that meets the target is confirmed."""
        self.check()
        proposed: dict[Expr, None] = {}
        with suppress(Finished):  # what a stage has proposed when the budget ends is still worth its fit
            for candidate in candidates:
                proposed[candidate] = None
        if met := [own for own, loss in self.fit(proposed).items() if loss <= self.sample_goal]:
            self._keep(sorted(met, key=lambda own: own.size)[:2])

    def confirm(self, programs: Programs, costs: Floats) -> None:
        """Refit formulas, cheapest first, on all rows; and hand the front those that might improve it."""
        errors = np.maximum(np.sqrt(programs.fit(self.everything.rows, 6, 1e-4)), self.target)
        self.charge(self.everything.work(programs))
        records = np.flatnonzero(errors < np.minimum.accumulate(np.r_[1.0, errors])[:-1]).tolist()
        chosen = {p for p in records if errors[p] < self.front.least_error(programs.lengths[p] + 4)}
        lengths = self.everything.count * np.log(errors) + 1.5 * costs
        chosen.update(np.argsort(lengths)[: _CLOSE_CALLS if self.rough else 1].tolist())
        self._keep([programs.formula(p) for p in sorted(chosen) if errors[p] < 1])

    def hand_over(self) -> None:
        """Hand the front the best of what the stages have found."""
        if self.met:
            return
        self._keep(self.archive.best(3))
        if self.rough or self.task.attempt == 0:
            near = [
                own for own, loss in self.archive.losses.items() if loss < _RIVAL * self.archive.least_loss
            ]
            near += self.archive.records()[:_SHORT_RECORDS] * (self.everything.count < _FEW_ROWS)
            costs = {own: cost(own, self.sample.width) for own in near}
            rivals = sorted(costs, key=costs.__getitem__)[: _MOST_RIVALS if self.rough else 4]
            self.confirm(as_programs(rivals), np.array([costs[own] for own in rivals]))

    def _keep(self, formulas: Sequence[Expr]) -> None:
        self.charge(len(formulas) * (200 + self.everything.count / 10))
        changed, best = self.front.offer(map(self.units.outward, formulas)), self.front.best
        if not changed or not (best.exact or best.error <= self.target):
            return
        self.met, formula = True, best.expression
        if self._excess(formula) > _SHORT:
            formula = polish(formula, self.task.likelihood).expression
            self.charge(100 * best.expression.size)
            self.front.offer([formula] * is_allowed(formula, self.operators))
        excess, self.limit = self._excess(formula), cost(formula, self.sample.width)
        if not self._patient:
            short = excess <= (_SHORT if self.target < EXACT else _SHORT / 2)
            self._end = min(self._end, self.task.spent + (0 if short else _PATIENCE * excess))

    def _excess(self, formula: Expr) -> float:
        """The cost beyond that of a weighted sum of its columns, which few formulas of them are under."""
        width = self.sample.width
        return cost(formula, width) - len(formula.variables) * cost(2 * Expr.variable(0) + 1, width)


def _row_counts(budget: float, width: int) -> tuple[int, int, int]:
    """Rows for evolving on clean data, for regressions, and under noise, where a longer search takes more.

    Multiples of 8 fill the processor's vectors. Fewer rows are faster, and let more wrong formulas pass.
    """
    noisy = 32 * int(min(max(budget**0.35 / 24, 2), 12))
    return 32 + 8 * (width > 4), max(min(32 + 16 * width, 128), 4 * width), noisy

"""One series of a smooth model, as a problem for the engines; and the formula that may take its place.

Engines search the series' own values, which hold little of the table's noise. What they find is ranked on the
series' partial residuals, where each row counts for what it is worth. Once all other parts have formulas,
those residuals may be far more precise than the series, and are searched too.

A part that shares a column s is known only up to a function of s. So its slice at one value of s is solved
first, and that formula's constants are followed along s to show which function to take out.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dcsr_core.conquer.problem import Problem
from dcsr_core.divide.split import Split
from dcsr_core.expression.cost import cost
from dcsr_core.expression.model import free_count
from dcsr_core.expression.tree import Expr
from dcsr_core.scoring.front import Front
from dcsr_core.targets.rows import Rows
from dcsr_core.targets.smooth.gauge import in_own_gauge, without_gauge
from dcsr_core.targets.smooth.model import Model
from dcsr_core.targets.smooth.part_target import PartTarget
from dcsr_core.targets.smooth.parts import Closed, Series
from dcsr_core.targets.source import Source
from dcsr_core.targets.target import Target

_CLEANER = 0.3  # of the bounds: from here, new rows are worth a new search
_TIGHTER = 0.3  # for the bounds, once they have let a doubtful formula pass
_NEAR = 4.0  # times the bounds: a formula that misses by more is wrong, however clean the rows
_FEW_CONSTANTS = 4  # beyond one a column. With many more, a formula is only another series
_WIDEST = 6  # a series in more columns is slow to probe, and too rough to show further splits
_OFFERED, _KEPT = 10, 4  # of a search's formulas: to be ranked, and to start the next search from


class SmoothPiece:
    """`formula` is the best so far. It is `close` if it fits as well as `series`, the latest smooth fit.

    A part that shares a column is known only up to a function of that column. A slice with the column held
    is free of this doubt, so it is searched first. Its formula then shows which function to take out.
    """

    _target: PartTarget

    def __init__(self, parent: Problem, split: Split, series: Series) -> None:
        self._parent, self._split, self.series = parent, split, series
        self._anchor = np.median(parent.source.rows.X[:, series.columns], axis=0)
        self._held = None if series.shared is None else series.columns.index(series.shared)
        self.problem: Problem | None = None
        self.on_residuals: Problem | None = None
        self.formula: Expr | None = None
        self.close = False
        self._lead: Problem | None = None  # a slice, or the logarithm
        self._slack, self._precision = 1.0, math.inf
        self._ranked: list[Expr] = []
        self._gauged_with: object = None

    def renew(self, model: Model, i: int) -> bool:
        """Take new rows from part i, if they are much cleaner and that can help. True if it did."""
        if self.problem is not None and not self._near():
            return False
        target = PartTarget(model, i)
        if not target.precision < _CLEANER * self._precision:
            return False
        self._target, self._precision, self._ranked, self._slack = target, target.precision, [], 1.0
        self.on_residuals = None
        self._draw()
        return True

    def take_residuals(self, model: Model, i: int) -> bool:
        """For the last open part, if its series is rough. True if its partial residuals are a new problem."""
        if self._held is not None or self.problem is None or self.on_residuals or self._target.exact:
            return False
        rows = model.partial_rows(i)
        source = Source(replace(rows, X=rows.X[:, self.series.columns]).usable)
        self.on_residuals = self._parent.piece(source, self._split, noisy=True)
        return True

    def search_on(self) -> None:
        """If a formula has met the bounds, ask for a closer one."""
        if self.problem is not None and self.problem.solved:
            self._slack *= _TIGHTER
            self._draw()

    def refute(self) -> None:
        self.close, self._ranked = False, []

    def stages(self, first_turn: bool) -> Iterator[Problem | None]:
        """What to search, in three steps."""
        yield self.on_residuals
        if self.on_residuals is not None and self.on_residuals.best.exact:
            yield from (None, None)
            return
        if self._held is not None:
            yield self._lead
            self._fix_gauge(self._held, first_turn)
        elif self.series.factor and not (first_turn or self.close or self.series.base):
            yield from self._logarithm()
        else:
            yield None
        yield self.problem

    def _fix_gauge(self, held: int, first_turn: bool) -> None:
        lead = self._lead
        assert lead is not None
        target: Target = self._target.with_slack(self._slack)
        gauge = lead.shape if lead.solved else ()
        if gauge != self._gauged_with and (lead.solved or not first_turn):
            with self._parent.context.budget.phase("t1"):
                if lead.solved:
                    target = without_gauge(
                        target, held, self._anchor, lead.best.expression, self.series.factor, lead.rng
                    )
                self.problem, self._gauged_with = self._problem_on(target, self.problem), gauge

    def _logarithm(self) -> Iterator[Problem]:
        """A product of factors is also the exponential of a sum, whose terms may be the simpler."""
        assert self.problem is not None
        if self._lead is None:
            self._lead = self._problem_on(self._target.logarithm(), None)
        yield self._lead
        self.problem.front.offer(Expr.call("exp", own) for own in self._lead.leaders(_KEPT))

    def rank(self, model: Model, i: int) -> None:
        """Set `formula` and `close`, by the partial residuals of part i."""
        if not (near := self._near() + (self.on_residuals.leaders(_KEPT) if self.on_residuals else [])):
            if self.problem is not None and not self.close:
                self.formula = self.problem.best.expression
            return
        if (found := [*filter(None, [self.formula]), *near]) == self._ranked:
            return
        rows, columns = model.partial_rows(i), self.series.columns
        present = rows.rms(rows.y - model.parts[i].values)
        if self._held is not None:
            gauged = {own: in_own_gauge(rows, self.series, Closed.of(own, columns, rows.X)) for own in found}
            rows = gauged[min(found, key=lambda own: len(rows) * np.log(gauged[own][0]) / 2 + cost(own))][1]
        front = Front(replace(rows, X=rows.X[:, columns]).usable, self._parent.context.budget.deadline_passed)
        front.offer(found)
        self.formula, self._ranked = front.best.expression, [front.best.expression, *near]
        terms, miss = len(self.series.numbers), rows.rms(rows.y - self.closed(model).values)
        # As in the Bayesian information criterion, the series pays for its terms.
        fits = miss**2 <= present**2 * (1 + (terms + 2) * math.log(len(rows)) / len(rows))
        short = free_count(self.formula) <= max(_FEW_CONSTANTS + len(columns), terms // 2)
        self.close = front.best.exact or (fits and short)

    def closed(self, model: Model) -> Closed:
        assert self.formula is not None
        return Closed.of(self.formula, self.series.columns, model.rows.X)

    def _near(self) -> list[Expr]:
        """The formulas that come near the bounds, best first. Where the gauge is in doubt, any may."""
        if self.problem is None:
            return []
        front = self.problem.front
        reach = _NEAR / self._slack * front.rows.least_error if self._held is None else math.inf
        members = sorted(front.members(), key=lambda own: own.rank)
        return [own.expression for own in members if own.error < reach][:_OFFERED]

    def _draw(self) -> None:
        target, self._gauged_with = self._target.with_slack(self._slack), None
        if self._held is None:
            self.problem, self._lead = self._problem_on(target, self.problem), None
        else:
            others = [column for column in range(target.width) if column != self._held]
            self._lead = self._problem_on(target.slice(others, self._anchor), self._lead)

    def _problem_on(self, target: Target, old: Problem | None) -> Problem:
        parent = self._parent
        source = Source(Rows.drawn(target, parent.context.piece_rows, parent.rng), target)
        problem = parent.piece(source, self._split, noisy=False, divisible=target.width <= _WIDEST)
        if old is not None:
            problem.front.offer(own for own in old.leaders(_KEPT) if own.variables)
            problem.solver, problem.seconds = old.solver, old.seconds
        return problem

"""The search for a plain formula, through the changes of variables that knowledge suggests.

A view writes the target as `factor*F(coordinates) + offset`, and searches for F. Units give one in
dimensionless groups, a guess one for the ratio that it leaves, and an operator that the engine lacks one with
its values as further columns. What a view finds competes with the direct search, in the user's own variables.
The search that last improved the best formula runs at the round's level, and the others behind it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.conquer.problem import Problem
from dcsr_core.conquer.scheduler import Scheduler
from dcsr_core.expression.operators import OPERATORS
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.buckingham import Scaling
from dcsr_core.knowledge.prior import Prior
from dcsr_core.knowledge.searcher import Searcher
from dcsr_core.recover.weights import differ
from dcsr_core.targets.rows import Rows

_ONE = Expr.constant(1.0)
_OFFERED = 5  # of a view's formulas, each round; each is polished again
_MOST_ADDED = 12  # columns, beyond which an engine loses more than it gains
_FACTORS = 3
_SHIFTED = 3  # formulas that are also tried with the origin of each coordinate free


@dataclass(eq=False)
class View:
    coordinates: Sequence[Expr]
    factor: Expr = _ONE
    offset: float = 0.0
    scheduler: Scheduler | None = None

    def rows(self, whole: Rows) -> Rows | None:
        """None if the view is undefined on some row."""
        X = np.column_stack([evaluate(own, whole.X) for own in (*self.coordinates, self.factor)])
        X, factor = X[:, :-1], X[:, -1]
        y, size = (whole.y - self.offset) / factor, np.abs(factor)
        weights = whole.weights * (size / np.median(size)) ** 2
        usable = (
            np.isfinite(X).all() and np.isfinite(y * weights).all() and 1e-100 < np.median(np.abs(y)) < 1e100
        )
        return Rows(X, y, weights, whole.rounding / size) if usable else None

    def whole(self, formula: Expr) -> Expr:
        product = self.factor * formula.substitute(self.coordinates)
        return product + self.offset if self.offset else product


def unit_views(scalings: Sequence[Scaling]) -> list[View]:
    """For the likeliest factors."""
    return [View(groups, factor, offset) for factor, groups, offset in scalings[:_FACTORS] if factor]


def operator_views(lacking: Sequence[str], X: Floats) -> list[View]:
    """For operators that the engine cannot be handed."""
    columns = [Expr.variable(column) for column in range(X.shape[1])]
    calls = [
        Expr.call(name, *own) for name in lacking for own in permutations(columns, OPERATORS[name].arity)
    ]
    calls = [call for call in calls if np.isfinite(values := evaluate(call, X)).all() and np.ptp(values)]
    return [View([*columns, *calls])] if 0 < len(calls) <= _MOST_ADDED else []


class PlainSearch:
    """`scheduler` is the direct search. Its root's front gathers what all the searches find."""

    def __init__(self, scheduler: Scheduler, searcher: Searcher, prior: Prior, views: list[View]) -> None:
        self.scheduler, self.root, self._searcher, self._views = scheduler, scheduler.root, searcher, views
        self._leader = views[0] if views else None
        if prior:
            self.root.front.set_prior(prior)

    def start_from(self, formulas: Sequence[Expr]) -> None:
        """Take complete formulas, and look for what the best of them lacks as a factor."""
        if self.root.add(formulas) and not self.root.at_noise:
            columns = [Expr.variable(column) for column in range(self.root.source.rows.width)]
            self._views.append(View(columns, self.root.best.expression))

    def round(self, level: int) -> None:
        for place, view in enumerate([*self._views, None]):
            if self.root.solved:
                return
            before = self.root.best.length, self.root.shape
            lag = (
                0 if view is self._leader or not level else 1 + (view is not None and place > 0 and level > 2)
            )
            if view is None:
                self._searcher.play(self.scheduler, level - lag)
            else:
                self._search(view, level - lag)
            if self.root.shape != before[1]:
                self._leader = view

    def _search(self, view: View, level: int) -> None:
        rows = view.rows(self.root.source.rows)
        if rows is None:
            return
        if not view.coordinates:
            self.root.add([view.whole(Expr.constant(rows.mean))])
            return
        view.scheduler = view.scheduler or self._searcher.start(rows)
        problem = view.scheduler.root
        if differ(problem.source.rows.weights, rows.weights):
            problem.source.rows = rows
            problem.front.rescore(rows.usable)
        self._searcher.play(view.scheduler, level)
        if not problem.solved and len(view.coordinates) <= _SHIFTED:
            problem.add(shifted for own in _leaders(problem, _SHIFTED) for shifted in _shifted(own, rows))
        self.root.add(map(view.whole, _leaders(problem, _OFFERED)))


def _leaders(problem: Problem, count: int) -> list[Expr]:
    return [own.expression for own in sorted(problem.front.members(), key=lambda own: own.rank)[:count]]


def _shifted(formula: Expr, rows: Rows) -> Iterator[Expr]:
    """With a constant added to one coordinate. On few rows, an engine's offset passes for such a shift."""
    for column in formula.variables:
        start = 1e-3 * math.e * float(np.abs(rows.X[:, column]).min() or 1.0)  # small, and no simple number
        yield formula.substitute({column: Expr.variable(column) + start})

"""The rows that a search works on, in units that keep every power of a column within range.

The engine is not told the noise. It takes more rows when its best residuals are as rough as noise would be.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from dcsr_core import Expr, Programs, evaluate

Floats = np.ndarray[Any, np.dtype[np.float64]]
Ints = np.ndarray[Any, np.dtype[Any]]

_ORDINARY = (0.02, 200.0)  # a column of this size keeps its unit, so that sin(x) and 1 + x mean what they say
_FAR = 10.0  # times its range, from zero
_SAME_UNIT = 30.0  # columns this close in size share a unit, so that their difference stays simple


class Sample:
    """Rows as `Programs.fit` takes them. Losses on them are 1 - R^2, since the weights are scaled so."""

    def __init__(self, X: Floats, y: Floats, weights: Floats) -> None:
        self.weights = weights / (float(weights @ (y - weights @ y / weights.sum()) ** 2) or 1.0)
        self.rows = Programs.rows(X, y, self.weights)
        self.columns, self.y, self.sqrt_weights = self.rows[:-2], self.rows[-2], self.rows[-1]
        self.count, self.width = X.shape

    def values(self, formula: Expr) -> Floats:
        return evaluate(formula, self.columns.T)

    def work(self, programs: Programs) -> float:
        """The evaluations that their last fit on these rows was worth: one for 25 nodes on 50 rows."""
        return float(programs.results[:, 3] @ (programs.lengths + 4)) * (self.count + 50) / 2500

    def take(self, which: slice | Ints) -> Sample:
        return Sample(self.columns.T[which], self.y[which], self.weights[which])

    def draw(self, count: int, rng: np.random.Generator) -> Sample:
        """Random rows, with some at the ends of columns, so that no root or pole goes wrong out there."""
        if 1.3 * count >= self.count:
            return self
        ends = rng.permutation(np.r_[self.columns.argmin(axis=1), self.columns.argmax(axis=1)])[: count // 4]
        priority = rng.random(self.count)
        priority[ends] = -1.0
        drawn = self.take(np.argpartition(priority, count)[:count])
        return drawn if np.ptp(drawn.y) > 0 else self

    @cached_property
    def signed(self) -> list[int]:
        """The columns with negative values."""
        return np.flatnonzero(self.columns.min(axis=1) < 0).tolist()

    @cached_property
    def logs(self) -> dict[int, Floats]:
        """The centred log |x| of each column that varies and has no zero."""
        logs = np.log(np.abs(self.columns))
        usable = np.flatnonzero(np.isfinite(logs.sum(axis=1)) & (np.ptp(logs, axis=1) > 0))
        return dict(
            zip(usable.tolist(), logs[usable] - logs[usable].mean(axis=1, keepdims=True), strict=True)
        )


class Units:
    """The change of units between a task and its search. Dividing by a power of two loses no digit.

    If `centred`, a column that lies far from zero is measured from its least value.
    """

    def __init__(self, X: Floats, y: Floats, centred: bool = False) -> None:
        self.columns: list[float] = []
        low, reach = X.min(axis=0), np.ptp(X, axis=0)
        self.origins = np.where(centred & (reach > 0) & (np.abs(low) > _FAR * reach), low, 0.0)
        X = X[:256] - self.origins
        *sizes, size_of_y = np.sort(np.abs(np.column_stack([X, y[:256]])), axis=0)[3 * len(y[:256]) // 4]
        for size in sizes:
            shared = [unit for unit in self.columns if 1 / _SAME_UNIT < size / unit < _SAME_UNIT]
            ordinary = _ORDINARY[0] < size < _ORDINARY[1]
            self.columns.append(1.0 if ordinary else shared[0] if shared else _power_of_two(size))
        self.target = 1.0 if _ORDINARY[0] ** 3 < size_of_y < _ORDINARY[1] ** 3 else _power_of_two(size_of_y)

    def inward(self, formula: Expr) -> Expr:
        """A formula over the task's columns as one over the search's."""
        return self._scaled(self._shifted(formula, 1), 1)

    def outward(self, formula: Expr) -> Expr:
        return self._shifted(self._scaled(formula, -1), -1)

    def _shifted(self, formula: Expr, way: int) -> Expr:
        shifted = {i: Expr.variable(i) + way * origin for i, origin in enumerate(self.origins) if origin}
        return formula.substitute(shifted) if shifted else formula

    def _scaled(self, formula: Expr, way: int) -> Expr:
        scaled = {i: unit**way * Expr.variable(i) for i, unit in enumerate(self.columns) if unit != 1}
        return formula.substitute(scaled) if scaled else formula


def _power_of_two(size: float) -> float:
    return 2.0 ** min(max(math.floor(math.log2(size or 1.0)), -1000), 1000)

"""The rows that a search works on, in units that keep every power of a column within range."""

from __future__ import annotations

import math

import numpy as np

from dcsr_auto import forms
from dcsr_auto.forms import Floats, Form

_ORDINARY = (0.02, 200.0)  # a column of this size keeps its unit, so that sin(x) and 1 + x mean what they say
_SAME_UNIT = 30.0  # columns this close in size share a unit, so that their difference stays simple


class Rows:
    """`columns` is shaped (width, count), and `root` holds the weights' square roots."""

    def __init__(self, columns: Floats, y: Floats, weights: Floats) -> None:
        self.columns, self.y, self.weights = np.ascontiguousarray(columns), y, weights
        self.width, self.count = columns.shape
        self.root = np.sqrt(weights)
        self.spread = float(weights @ (y - weights @ y / weights.sum()) ** 2) or 1.0
        self.signed = frozenset(np.flatnonzero(columns.min(axis=1) < 0).tolist())
        logs = np.log(np.abs(self.columns))
        self.scalable: list[int] = np.flatnonzero(
            np.isfinite(logs.sum(axis=1)) & (np.ptp(logs, axis=1) > 0)
        ).tolist()
        self.log_centres: list[float] = logs.mean(axis=1).tolist()
        self.logs = logs - logs.mean(axis=1, keepdims=True)
        self.table = np.vstack([columns, self.logs, y, self.root])  # as the kernels take it
        self.magnitudes: list[forms.Atom] = [  # each column's absolute value
            ("abs", forms.column(i)) if i in self.signed else (forms.VAR, i) for i in range(self.width)
        ]

    def loss(self, form: Form) -> float:
        """The weighted sum of squared residuals."""
        residuals = (self.y - forms.values(form, self.columns)) * self.root
        return float(residuals @ residuals)

    def take(self, which: slice | np.ndarray) -> Rows:
        return Rows(self.columns[:, which], self.y[which], self.weights[which])


class Units:
    """The change of units between a task and its search."""

    def __init__(self, X: Floats, y: Floats) -> None:
        self.columns: list[float] = []
        for size in _typical(X.T):
            shared = [unit for unit in self.columns if 1 / _SAME_UNIT < size / unit < _SAME_UNIT]
            ordinary = _ORDINARY[0] < size < _ORDINARY[1]
            self.columns.append(1.0 if ordinary else shared[0] if shared else _power_of_two(size))
        size = _typical(y[None])[0]
        self.target = 1.0 if _ORDINARY[0] ** 3 < size < _ORDINARY[1] ** 3 else _power_of_two(size)

    def rows(self, X: Floats, y: Floats, weights: Floats) -> Rows:
        return Rows((X / self.columns).T, y / self.target, weights)

    def inward(self, form: Form) -> Form:
        return self._converted(form, 1)

    def outward(self, form: Form) -> Form:
        return self._converted(form, -1)

    def _converted(self, form: Form, way: int) -> Form:
        if any(unit != 1.0 for unit in self.columns):
            columns = {i: forms.scaled(forms.column(i), unit**way) for i, unit in enumerate(self.columns)}
            form = forms.substitute(form, columns)
        return forms.scaled(form, self.target**-way)


def _typical(lines: Floats) -> list[float]:
    """The upper quartile of each line's sizes; 1 if that is zero."""
    sizes = np.sort(np.abs(lines[:, :256]), axis=1)
    return [size or 1.0 for size in sizes[:, 3 * sizes.shape[1] // 4].tolist()]


def _power_of_two(size: float) -> float:
    """Dividing by a power of two loses no digit."""
    return 2.0 ** math.floor(math.log2(size))

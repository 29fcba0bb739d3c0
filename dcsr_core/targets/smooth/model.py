"""A skeleton whose holes are filled with parts, and its weighted least squares by Gauss-Newton."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import blas, lapack

from dcsr_core.arrays import Floats, Ints
from dcsr_core.expression.program import column_slopes, evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.rows import Rows
from dcsr_core.targets.smooth.parts import Part, Series

REAL_WORTH = (
    20.0  # of a group of terms; see `Model.worth`. Chance gave no more in trials with thousands of terms
)
_DEPENDENT = 1e-11  # share of a slope's square that the others leave, below which its number is held still
_BEST_PRECISION = 1e-15


@dataclass(frozen=True, eq=False)
class Model:
    """In `skeleton`, variable `rows.width + i` stands for part i."""

    rows: Rows = field(repr=False)
    skeleton: Expr
    parts: tuple[Part, ...]

    def hole(self, i: int) -> Expr:
        return Expr.variable(self.rows.width + i)

    @property
    def count(self) -> int:
        """Of its fitted numbers."""
        return sum(len(part.numbers) for part in self.parts)

    @cached_property
    def spans(self) -> list[slice]:
        """Where each part's numbers lie among all."""
        return [slice(*ends) for ends in pairwise(np.cumsum([0, *(len(own.numbers) for own in self.parts)]))]

    @cached_property
    def _linearised(self) -> tuple[Floats, Floats]:
        table = np.vstack([self.rows.X.T, *(part.values for part in self.parts)]).T
        values, slopes = column_slopes(self.skeleton, table)
        return values, np.nan_to_num(slopes[:, self.rows.width :].T, posinf=0.0, neginf=0.0)

    @property
    def values(self) -> Floats:
        return self._linearised[0]

    @property
    def slopes(self) -> Floats:
        """By each part's value."""
        return self._linearised[1]

    @cached_property
    def levers(self) -> Floats:
        """The weighted slopes."""
        return self.slopes * np.sqrt(self.rows.weights)

    @cached_property
    def residuals(self) -> Floats:
        """Weighted. A row on which the model is undefined misses by the target's spread."""
        miss = (self.rows.y - self.values) * np.sqrt(self.rows.weights)
        return np.where(np.abs(miss) < 1e100 * self.rows.spread, miss, self.rows.spread)

    @cached_property
    def loss(self) -> float:
        floor = len(self.rows) * (_BEST_PRECISION * self.rows.spread) ** 2
        return float(self.residuals @ self.residuals) + floor

    @cached_property
    def normal(self) -> NormalEquations:
        jacobian = np.empty((self.count, len(self.rows)))
        for part, lever, span in zip(self.parts, self.levers, self.spans, strict=True):
            jacobian[span] = part.jacobian(lever)
        return NormalEquations(jacobian)

    @cached_property
    def left_out(self) -> Floats:
        """What it would predict for each row if that were left out: the residual over 1 - leverage."""
        return self.rows.y - (self.rows.y - self.values) / np.maximum(1 - self.normal.leverages, 1e-3)

    @cached_property
    def influences(self) -> Floats:
        """How far leaving out each row would move each number. Their squares sum to White's variances."""
        return self.normal.influences(self.residuals / np.maximum(1 - self.normal.leverages, 1e-3))

    def worth(self, i: int) -> Floats:
        """The chi-square of each term of series i, beyond what chance would give. The constant has none."""
        numbers, variances = self.parts[i].numbers, np.sum(self.influences[self.spans[i]] ** 2, axis=1)
        worth = np.where(variances > 0, numbers**2 / variances, 1e100)
        return np.append(0.0, np.maximum(worth[1:] - math.log(len(self.rows)), 0.0))

    def predict(self, X: Floats) -> Floats:
        values = (np.broadcast_to(part.at(X[:, part.columns]), len(X)) for part in self.parts)
        return evaluate(self.skeleton, np.column_stack([X, *values]))

    def formula(self) -> Expr:
        """With its mean for any part that is still a series."""
        parts = (
            Expr.constant(own.values.mean())
            if isinstance(own, Series)
            else own.formula.substitute(list(map(Expr.variable, own.columns)))
            for own in self.parts
        )
        return self.skeleton.substitute(dict(enumerate(parts, self.rows.width)))

    def partial_rows(self, i: int) -> Rows:
        """Part i's partial residuals, over all columns: the values that would close each row's residual."""
        lever, rows = self.levers[i], self.rows
        known = np.abs(lever) > 1e-8 * np.median(np.abs(lever))
        y = self.parts[i].values + np.where(known, self.residuals / lever, 0.0)
        rounding = np.where(known, 2 * rows.rounding * np.sqrt(rows.weights) / np.abs(lever), 0.0)
        return Rows(rows.X, y, known * (lever / np.median(np.abs(lever[known]))) ** 2, rounding)

    def moved(self, step: Floats) -> Model:
        pairs = zip(self.parts, self.spans, strict=True)
        return replace(self, parts=tuple(replace(own, numbers=own.numbers + step[at]) for own, at in pairs))

    def with_part(self, i: int, part: Part) -> Model:
        return replace(self, parts=(*self.parts[:i], part, *self.parts[i + 1 :]))

    def with_split(self, i: int, skeleton: Expr, parts: Sequence[Part]) -> Model:
        """With a model of its own in the place of part i. Its first part takes that place."""
        holes = [self.hole(i), *(self.hole(len(self.parts) + k) for k in range(len(parts) - 1))]
        inner = skeleton.substitute(dict(enumerate(holes, self.rows.width)))
        others = (*self.with_part(i, parts[0]).parts, *parts[1:])
        return Model(self.rows, self.skeleton.substitute({self.hole(i).index: inner}), others)


class NormalEquations:
    """J J', by Cholesky with pivoting. Numbers that others can replace, such as a second scale, stay put."""

    def __init__(self, jacobian: Floats) -> None:
        self._jacobian, gram = jacobian, jacobian @ jacobian.T
        if not np.isfinite(gram).all():
            raise FloatingPointError("the slopes overflow")
        units = np.sqrt(np.diag(gram)) + 1e-150
        lower, pivots, rank, _ = lapack.dpstrf(gram / units / units[:, None], tol=_DEPENDENT, lower=1)
        self.free: Ints = pivots[:rank] - 1
        inverse = lapack.dtrtri(lower[:rank, :rank], lower=1)[0] if rank else np.zeros((0, 0))
        self._root = np.tril(inverse) / units[self.free]

    @cached_property
    def covariance(self) -> Floats:
        """Of all the numbers, for residuals of variance 1."""
        covariance = np.zeros((len(self._jacobian),) * 2)
        covariance[np.ix_(self.free, self.free)] = self._root.T @ self._root
        return covariance

    def solve(self, residuals: Floats) -> tuple[Floats, float]:
        """The Gauss-Newton step, and by how much it should lower the sum of squares."""
        along, step = self._root @ (self._jacobian @ residuals)[self.free], np.zeros(len(self._jacobian))
        step[self.free] = along @ self._root
        return step, float(along @ along)

    def influences(self, residuals: Floats) -> Floats:
        """How far each row's residual has moved each number."""
        return self.covariance @ self._jacobian * residuals

    @cached_property
    def leverages(self) -> Floats:
        whitened = blas.dtrmm(1.0, self._root, self._jacobian[self.free].T, 1, 1, 1, overwrite_b=1)
        return np.einsum("ij,ij->i", whitened, whitened)

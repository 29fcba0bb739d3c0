"""How well the rows fix a model's numbers: the covariance s**2*(J'WJ)**-1 of linearised least squares.

It comes from the singular values of J. Forming J'WJ would square its condition number, and lose the slope of
a line in timestamps.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from dcsr_core.arrays import Floats
from dcsr_core.expression.tree import Expr
from dcsr_core.scoring.least_squares import Numbers
from dcsr_core.targets.rows import Rows

_RIDGE = 1e-14  # keeps a redundant number's entry in `correlation` huge but finite
# An eigenvalue of the scaled J'WJ that is rounding error. A minute of Unix times has 1e-16.
_SINGULAR, _SPARSE_SINGULAR = 1e-22, 1e-13
_INVOLVED = 1e-4  # the squared share of such a direction from which a number takes part in it


class Linearised:
    """The fit near its optimum. `correlation * outer(units, units)` is the covariance at unit noise.

    Arrays follow `numbers`, of which the rows may leave some `undetermined`. `repeats` are rows that were
    merged into equal ones, and count as evidence.
    """

    def __init__(self, model: Expr, rows: Rows, which: Sequence[int] | None = None, repeats: int = 0) -> None:
        self.numbers = Numbers(model, which)
        values, slopes = self.numbers.jacobian(rows.X)
        slopes = slopes * np.sqrt(rows.weights)[:, None]
        peaks = dense(abs(slopes).max(axis=0)).ravel() + 1e-300  # first, so that squares cannot overflow
        self._design = slopes * (1 / peaks)
        self._norms = np.sqrt(np.nan_to_num(np.ravel((self._design * self._design).sum(axis=0)))) + 1e-100
        self.units = 1 / peaks / self._norms
        spectrum = Spectrum(
            self._design * (1 / self._norms), _SPARSE_SINGULAR if sparse.issparse(slopes) else _SINGULAR
        )
        self.correlation, self._root, self.undetermined = (
            spectrum.correlation,
            spectrum.root,
            spectrum.undetermined,
        )
        self.residual = rows.y - values
        self.freedom = max(len(rows) + repeats - self._root.shape[1], 1)
        self.noise = rows.rms(self.residual) * math.sqrt(len(rows) / self.freedom)
        if rows.stated_error:  # error bars are absolute: the scatter does not rescale them
            self.noise = rows.stated_error * rows.spread

    def standard_errors(self) -> Floats:
        """Infinite for a number that is undetermined."""
        return np.where(
            self.undetermined, np.inf, np.hypot.reduce(self.covariance_root(), axis=1, initial=0.0)
        )

    def covariance_root(self, noise: float | None = None) -> Floats:
        """A matrix R with R @ R.T the covariance of what is determined. Unlike that, it cannot overflow."""
        return np.nan_to_num(
            ((noise or self.noise) * self.units)[:, None] * self._root, posinf=0.0, neginf=0.0
        )

    def left_out_residuals(self) -> Floats:
        """What each row's residual would be had the numbers been fitted without it."""
        leverage = np.sum((self._design @ (self._root / self._norms[:, None])) ** 2, axis=1)
        return self.residual / (1 - np.clip(leverage, 0, 0.999))


class Spectrum:
    """The inverse of J'J, where J has columns of length 1: whole, and as the `root` of its regular part.

    A sparse J is too large to factor, and so is squared.
    """

    def __init__(self, design: Any, singular: float) -> None:
        if sparse.issparse(design):
            sizes, directions = np.linalg.eigh(np.nan_to_num(dense(design.T @ design)))
        else:
            _, values, lines = np.linalg.svd(np.linalg.qr(np.nan_to_num(design), mode="r"))
            sizes, directions = np.pad(values, (0, design.shape[1] - len(values))) ** 2, lines.T
        known = sizes > singular
        self.correlation = (directions / (np.maximum(sizes, 0) + _RIDGE)) @ directions.T
        self.root = directions[:, known] / np.sqrt(sizes[known])
        self.undetermined = np.sum(directions[:, ~known] ** 2, axis=1) > _INVOLVED


def dense(matrix: Any) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else matrix

"""Polynomials of each column that are orthonormal on that column's own values.

This is arbitrary polynomial chaos (Oladyshkin and Nowak, 2012). The recurrence comes from the Stieltjes
procedure, so skewed columns need no special case, and a column of k levels gets k polynomials.
"""

from __future__ import annotations

import numpy as np

from dcsr_core.arrays import Floats

DEGREE = 24
_DECADES = 15.0  # ninth decile over first of |x|: uniform columns stay below, those over two decades pass
_BREAKDOWN = 1e-6  # what is left of a new polynomial once the column has no more levels to tell apart


class Basis:
    """`values[j, k]` is column j's polynomial of degree k on the rows; beyond `degrees[j]` it is 0.

    Formulas are singular at 0 more often than anywhere else. So a column of one sign enters by its square
    root, which moves 0 further off, and one that spans decades by its logarithm.
    """

    def __init__(self, X: Floats) -> None:
        low, high = np.quantile(np.abs(X), [0.1, 0.9], axis=0)
        self._one_sign = (X.min(axis=0) > 0) | (X.max(axis=0) < 0)
        self._wide = (high > _DECADES * low) & (X != 0).all(axis=0)
        self._knee = np.where(self._one_sign, 0.01, 1.0) * np.abs(X).min(axis=0) + 1e-300
        warped = self._warped(X, slice(None))
        self._centre, self._unit = warped.mean(axis=1), np.ptp(warped, axis=1) + 1e-300
        U, width = (warped - self._centre[:, None]) / self._unit[:, None], X.shape[1]
        self._shifts, self._norms = np.zeros((width, DEGREE)), np.ones((width, DEGREE + 1))
        self.values, self.degrees = np.ones((width, DEGREE + 1, len(X))), np.zeros(width, int)
        for k in range(DEGREE):
            present = self.values[:, k]
            self._shifts[:, k] = np.mean(U * present**2, axis=1)
            rest = self._unnormalised(U, self.values, k, slice(None))
            norm = np.sqrt(np.mean(rest**2, axis=1))
            alive = (norm > _BREAKDOWN) & (self.degrees == k)
            self.degrees += alive
            self._norms[:, k + 1] = np.where(alive, norm, 1.0)
            self.values[:, k + 1] = rest * (alive / self._norms[:, k + 1])[:, None]

    def at(self, X: Floats, columns: list[int], degree: int) -> Floats:
        """Like `values`, at other points. `X` holds only these columns."""
        U = (self._warped(X, columns) - self._centre[columns, None]) / self._unit[columns, None]
        values = np.ones((len(columns), degree + 1, len(X)))
        for k in range(degree):
            values[:, k + 1] = self._unnormalised(U, values, k, columns) / self._norms[columns, k + 1, None]
        return values

    def _unnormalised(self, U: Floats, values: Floats, k: int, columns: list[int] | slice) -> Floats:
        rest = (U - self._shifts[columns, k, None]) * values[:, k]
        return rest - self._norms[columns, k, None] * values[:, k - 1] if k else rest

    def _warped(self, X: Floats, columns: list[int] | slice) -> Floats:
        narrow = np.where(self._one_sign[columns], np.sqrt(np.abs(X)), X)
        return np.where(self._wide[columns], np.arcsinh(X / self._knee[columns]), narrow).T

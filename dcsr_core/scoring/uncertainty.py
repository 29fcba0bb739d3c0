"""How well the rows fix a formula's constants."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.program import constant_slopes
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.rows import Rows

_RIDGE = 1e-14  # keeps a redundant constant's variance huge but finite


class Linearised:
    """The fit near its optimum. `correlation * outer(units, units)` is the covariance at unit noise."""

    def __init__(self, expression: Expr, rows: Rows, which: Sequence[int]) -> None:
        values, slopes = constant_slopes(expression, rows.X, which)
        root = np.sqrt(rows.weights)
        slopes *= root
        peaks = np.abs(slopes).max(axis=1, initial=0.0) + 1e-300  # first, so that squares cannot overflow
        slopes /= peaks[:, None]
        norms = np.sqrt(np.einsum("ij,ij->i", slopes, slopes)) + 1e-100
        self._design = np.nan_to_num(slopes / norms[:, None])
        self.units = 1 / peaks / norms
        sizes, directions = np.linalg.eigh(self._design @ self._design.T)
        self.correlation = (directions / (np.maximum(sizes, 0) + _RIDGE)) @ directions.T
        self.residual = rows.y - values
        self.noise = rows.rms(self.residual) * np.sqrt(len(rows) / max(len(rows) - len(which), 1))
        if rows.stated_error:  # error bars are absolute: the scatter does not rescale them
            self.noise = rows.stated_error * rows.spread

    def standard_errors(self) -> Floats:
        return self.noise * self.units * np.sqrt(np.diag(self.correlation))

    def covariance_root(self) -> Floats:
        """A matrix R with R @ R.T the covariance of the constants. Unlike that, it cannot overflow."""
        sizes, directions = np.linalg.eigh(self.correlation)
        return (self.noise * self.units)[:, None] * directions * np.sqrt(np.maximum(sizes, 0))

    def left_out_residuals(self) -> Floats:
        """What each row's residual would be had the constants been fitted without it."""
        leverage = np.einsum("ij,ij->j", self._design, self.correlation @ self._design)
        return self.residual / (1 - np.clip(leverage, 0, 0.999))

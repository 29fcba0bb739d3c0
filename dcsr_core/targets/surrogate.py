"""Scattered rows as a target, through the smooth model that predicts left-out rows best."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.targets.rows import NORMAL_MEDIAN, Rows
from dcsr_core.targets.sampling import unit_points
from dcsr_core.targets.smooth.judging import outliers
from dcsr_core.targets.smooth.search import smooth_model
from dcsr_core.targets.target import Target, magnitude

LEAST_ROWS = 20
USELESS = 0.35  # relative: a surrogate with a larger error passes false splits
_MARGIN = 0.06  # tests stay this share of the rows away from each edge, where a surrogate is poorest
_LEAST_ERROR_RATIO = 0.3
_TAILS = (3.5, 6.0)  # 95th percentile over median of the misses: 2.9 for normal noise
_BEST_PRECISION = 1e-10  # relative: rounding in the normal equations


class Surrogate(Target):
    """`noise` describes its leave-one-out residuals, and `error` is their weighted RMS."""

    exact = False
    batch = 48

    def __init__(
        self, rows: Rows, rng: np.random.Generator, deadline_passed: Callable[[], bool] = bool
    ) -> None:
        self.width, self._sorted, self._slack = rows.width, np.sort(rows.X, axis=0), 1.0
        self.fit = fit = smooth_model(rows, deadline_passed)
        self.rows, self.noise = rows, fit.noise
        self.error = rows.rms(np.where(self.noise.outliers, 0.0, rows.y - fit.left_out))
        misses = np.abs(rows.y - fit.left_out) / self.noise.deviation(fit.left_out)
        typical = np.median(misses) + 1e-300
        # Noise averages out of a surrogate, but its own misfit does not. Misfit shows in heavy tails.
        least = np.interp(np.quantile(misses, 0.95) / typical, _TAILS, (_LEAST_ERROR_RATIO, 1.0))
        self._error_scale = (
            typical / NORMAL_MEDIAN * max(math.sqrt(fit.model.count / len(rows)), float(least))
        )

    def predict(self, X: Floats) -> Floats:
        return self.fit.model.predict(X)

    def outliers(self, y: Floats, predicted: Floats) -> Ints:
        return outliers(self.noise, y, predicted)

    def matched_by(self, rebuilt: Floats) -> bool:
        """Whether values for the first of `rows` are about as close to them as the surrogate's own."""
        y, own = self.rows.y[: len(rebuilt)], self.fit.left_out[: len(rebuilt)]
        known, deviation = np.isfinite(rebuilt), self.noise.deviation(own)
        theirs, ours = (np.median((np.abs(y - values) / deviation)[known]) for values in (rebuilt, own))
        typical = np.median(np.abs(y - np.median(y)) / deviation)
        # Slices run nearer the edges than most rows, so they may miss by more, if the miss stays small.
        return bool(theirs <= max(1.5 * ours, min((3 + 2 * self._slack) * ours, 0.15 * typical)))

    def with_slack(self, slack: float) -> Surrogate:
        """The same surrogate, with error bounds of `slack` standard deviations."""
        other = copy.copy(self)
        other._slack = slack
        return other

    def propose(self, n: int, rng: np.random.Generator) -> Floats:
        shares = _MARGIN + (1 - 2 * _MARGIN) * unit_points(n, self.width, rng)
        return np.take_along_axis(self._sorted, (shares * len(self._sorted)).astype(int), axis=0)

    def probe(self, X: Floats) -> tuple[Floats, Floats]:
        inside = ((self._sorted[0] <= X) & (self._sorted[-1] >= X)).all(axis=1)
        y = np.where(inside, self.predict(X), np.nan)
        return y, self._slack * (self._error_scale * self.noise.deviation(y) + _BEST_PRECISION * magnitude(y))

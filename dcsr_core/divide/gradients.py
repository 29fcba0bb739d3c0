"""A target's partial derivatives by central differences, (f(x + h) - f(x - h)) / 2h, with error bounds.

Rounding costs precision / h and truncation h**2, so on real values h goes as the cube root of the precision.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.targets.target import Sample, Target

_STEP_RANGE, _SURROGATE_STEP = (1e-6, 0.02), 0.01  # relative to a coordinate, or to its range if that is less
_CURVATURE, _SURROGATE_CURVATURE = 1e3, 10.0  # generous bounds on the third derivative over the first
_SURROGATE_WAVELENGTH = 0.2  # a surrogate's error is smooth: it changes over about this share of a column


class Gradients(NamedTuple):
    """`slopes[i, j]` is df/dx_j at row i of `sample`. Rows with a gap are left out, unless asked for."""

    sample: Sample
    slopes: Floats
    errors: Floats

    @classmethod
    def at(cls, target: Target, sample: Sample, keep_gaps: bool = False) -> Gradients:
        X, y, error = sample
        n, width = X.shape
        if not n:
            return cls(sample, X, X)
        precision = np.nanmedian(error) / (np.nanmedian(np.abs(y - np.nanmedian(y))) + 1e-300)
        step = float(np.clip(precision ** (1 / 3) / 4, *_STEP_RANGE)) if target.exact else _SURROGATE_STEP
        reach = np.minimum(3 * np.abs(X) + 1e-3 * np.median(np.abs(X), axis=0), np.ptp(X, axis=0))
        moves = np.eye(width)[:, None, :] * (step * reach)
        values = target.probe(np.concatenate([X + moves, X - moves]).reshape(-1, width))[0].reshape(
            2, width, n
        )
        slopes = (values[0] - values[1]).T / (2 * step * reach)
        curvature = np.abs(slopes) * step**2 * (_CURVATURE if target.exact else _SURROGATE_CURVATURE)
        errors = error[:, None] / ((step if target.exact else _SURROGATE_WAVELENGTH) * reach) + curvature
        keep = np.isfinite(slopes).all(axis=1) | keep_gaps
        return cls(Sample(X[keep], y[keep], error[keep]), slopes[keep], errors[keep])

    def scaled(self, logarithmic: bool) -> tuple[Floats, Floats]:
        """Slopes and errors by x, or by log |x|."""
        X = self.sample.X
        return (self.slopes * X, self.errors * np.abs(X)) if logarithmic else (self.slopes, self.errors)

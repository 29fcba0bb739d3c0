"""How well a smooth model predicts rows that are left out, and the weights that its misses call for."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.targets.noise import NoiseModel, estimate_noise
from dcsr_core.targets.rows import inverse_square
from dcsr_core.targets.smooth.model import Model
from dcsr_core.targets.target import magnitude

_OUTLIER_DEVIATIONS, _OUTLIER_SHARE = 10, 0.3  # an outlier misses by both: times the noise, and of its value


class Judged(NamedTuple):
    """`noise` describes the misses of `left_out`. Of two models of one table, the lower `cost` is better."""

    model: Model
    left_out: Floats
    noise: NoiseModel
    cost: float

    @property
    def error(self) -> float:
        """The weighted RMS of those misses, as a share of the target's spread."""
        rows = self.model.rows
        return rows.rms(np.where(self.noise.outliers, 0.0, rows.y - self.left_out)) / rows.spread


def judged(model: Model, left_out: Floats | None = None) -> Judged:
    """Its cost is in nats a row. Terms were chosen on all the rows, so each also pays as it would in BIC."""
    rows, left_out = model.rows, model.left_out if left_out is None else left_out
    left_out = np.where(np.isfinite(left_out), left_out, rows.mean)
    noise = estimate_noise(rows.y, left_out, rows.trust, known=rows.sigma is not None)
    cost = noise.cost + model.count * max(math.log(len(rows)) / 2 - 1, 0) / len(rows)
    assert rows.trust is not None
    gross = noise.outliers & outliers(noise, rows.y, left_out)
    weights = rows.trust * inverse_square(noise.deviation(left_out)) * ~gross
    return Judged(replace(model, rows=rows.weighted(weights)), left_out, noise, cost)


def outliers(noise: NoiseModel, y: Floats, predicted: Floats) -> Ints:
    """The rows that are too far off to be a smooth model's own error, which is large at the edges."""
    miss = np.abs(y - predicted)
    gross = miss > _OUTLIER_SHARE * magnitude(predicted - np.median(y))
    return gross & (miss > _OUTLIER_DEVIATIONS * noise.deviation(predicted))

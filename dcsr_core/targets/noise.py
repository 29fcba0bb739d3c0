"""How a table's noise depends on the size of its values, and which rows are gross outliers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.targets.target import ROUNDING, magnitude

_MOST_OUTLIERS = 0.06  # more rows than this share are a feature of the data, not accidents
_OUTLIER_DEVIATIONS = 7.0  # far enough that heavy but honest tails stay in
_MOST_ZEROS = 0.1  # share of the rows; a few may be true zeros of the formula
_GROSS = 0.01  # an outlier is off by at least this share of the typical value
_WIDE_MISS = 3.0  # times the mean miss: further rows pay as in a tail that falls off by the power `_EXCESS`
_EXCESS = 3.0
_EVIDENCE = 3.0  # nats by which noise that varies must beat plain additive noise


@dataclass(frozen=True)
class NoiseModel:
    """A deviation of `hypot(additive, proportional * value)`; `cost` is minus the log-likelihood a row."""

    additive: float
    proportional: float
    outliers: Ints
    cost: float

    def deviation(self, values: Floats) -> Floats:
        return np.hypot(self.additive, self.proportional * values) + 1e-300


def estimate_noise(y: Floats, predicted: Floats, trust: Floats | None = None) -> NoiseModel:
    """The likeliest mix of additive and proportional noise behind `y - predicted`.

    `trust` are the user's row weights: a row of weight 4 is expected to scatter half as much.
    """
    miss = np.abs(y - predicted) * (1.0 if trust is None else np.sqrt(trust))
    miss = np.nan_to_num(miss, nan=1e150, posinf=1e150) + 1e-16 * np.abs(y) + 1e-300
    size = np.nan_to_num(np.abs(predicted), posinf=0.0)
    ordered = np.sort(size[size > 0])
    knees = ordered[(np.array([0.9, 0.5, 0.1, 0.0]) * len(ordered)).astype(int)] if len(ordered) else []
    if np.count_nonzero(y == 0) > _MOST_ZEROS * len(y) and y.any():
        # Counts, rounded or clipped values. Their zeros are not precise, and would take all the weight.
        knees = np.maximum(knees, np.median(np.abs(y[y != 0])))
    shapes = np.array([np.ones(len(y)), *(np.hypot(knee, size) for knee in knees)])
    scaled = miss / shapes
    # Judged on all but the worst rows, so that outliers do not choose the shape.
    spared = int(_MOST_OUTLIERS * len(y))
    core = np.partition(scaled, len(y) - spared - 1, axis=1)[:, : len(y) - spared]
    costs = np.log(shapes).mean(axis=1) + np.log(core.mean(axis=1))
    # But a shape may not claim that some rows are very precise, and then leave them out as the worst.
    excess = np.log(np.maximum(scaled / core.mean(axis=1, keepdims=True) / _WIDE_MISS, 1.0)).mean(axis=1)
    best = int(np.argmin(costs + _EXCESS * excess + (np.arange(len(costs)) > 0) * _EVIDENCE / len(y)))
    typical = 1.4 * core[best].mean()  # the standard deviation, were the noise normal
    outliers = (scaled[best] > _OUTLIER_DEVIATIONS * typical) & (miss > _GROSS * _typical_size(y))
    if outliers.sum() > spared:
        outliers[:] = False
    kept = scaled[best][~outliers]
    level = float(kept.max() * np.sqrt(np.mean((kept / kept.max()) ** 2)))
    if best == 0:
        return NoiseModel(level, 0.0, outliers, float(costs[0]))
    return NoiseModel(level * float(knees[best - 1]), level, outliers, float(costs[best]))


def _typical_size(y: Floats) -> float:
    return float(np.median(np.abs(y - np.median(y))))


def rounding_of(y: Floats) -> Floats:
    """How far each value may be from the truth through rounding alone, the digits it was written with too."""
    size = magnitude(y)
    floor = 10 * ROUNDING * size
    some = y[:200][y[:200] != 0]
    if len(np.unique(some)) < 5:
        return floor
    if (some.astype(np.float32) == some).all() and (some != np.round(some, 3)).any():
        return 2e-7 * size
    leading = 10.0 ** np.floor(np.log10(np.abs(some)))
    # Fewer than six digits are a measurement's resolution, and are left to the noise estimate.
    for digits in range(5, 13):
        scaled = some / leading * 10.0**digits
        if (np.abs(scaled - np.round(scaled)) < 1e-15 * 10.0 ** (digits + 1)).all():
            shorter = np.abs(scaled / 10 - np.round(scaled / 10)) < 1e-9
            return floor if digits == 5 and shorter.all() else np.maximum(floor, 10.0**-digits * size)
    return floor

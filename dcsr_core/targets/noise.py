"""How large a table's noise is on each row, and which rows are gross outliers.

The deviation of a row is hypot(additive, proportional*value), times a profile along at most one input. Each
shape is judged by the Laplace likelihood of its residuals, which heavy tails do not mislead, less a price for
its parameters. An outlier is far beyond that deviation and alone: rows that lie together are structure.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.targets.digits import is_written
from dcsr_core.targets.neighbours import Neighbours

_MOST_OUTLIERS = 0.06  # more rows than this share are a feature of the data, not accidents
_LEAST_FOR_OUTLIER = 10  # rows; among fewer, none can be shown to stand out
_OUTLIER_DEVIATIONS = 7.0  # far enough that heavy but honest tails stay in
_MOST_ZEROS = 0.1  # share of the rows; a few may be true zeros of the formula
_GROSS = 0.01  # an outlier is off by at least this share of the typical value
_WIDE_MISS = 3.0  # times the mean miss: further rows pay as in a tail that falls off by the power `_EXCESS`
_EXCESS = 3.0
_EVIDENCE = 3.0  # nats by which noise that varies must beat plain additive noise
_ONE_SCALE = 100.0  # times the median, up and down
_ONE_SIDED = 0.9  # the mean sign
_BIN_ROWS, _MOST_BINS = 25, 12  # of a profile: 25 rows fix a deviation to 15%
_NEIGHBOUR_ROWS = 4000  # on which the profile is fitted and outliers are located


@dataclass(frozen=True)
class Profile:
    """A factor on the deviation that follows one input: log-linear between `knots`, and level beyond."""

    column: int
    knots: tuple[float, ...]
    factors: tuple[float, ...]

    def __call__(self, X: Floats) -> Floats:
        return np.exp(np.interp(X[:, self.column], self.knots, np.log(self.factors)))


@dataclass(frozen=True)
class NoiseModel:
    """`cost` is minus the log-likelihood a row. `regime` marks rows that are far off, but lie together."""

    additive: float
    proportional: float
    outliers: Ints
    cost: float
    regime: Ints
    profile: Profile | None = None

    def deviation(self, values: Floats, X: Floats | None = None) -> Floats:
        """For rows of weight 1. Without `X`, the profile is left out."""
        factor = self.profile(X) if self.profile and X is not None else 1.0
        return factor * np.hypot(self.additive, self.proportional * values) + 1e-300


def estimate_noise(
    y: Floats,
    predicted: Floats,
    trust: Floats | None = None,
    X: Floats | None = None,
    known: bool = False,
    keep_all: bool = False,
) -> NoiseModel:
    """The likeliest noise behind `y - predicted`.

    `trust` are the user's row weights: a row of weight 4 is expected to scatter half as much. If they are
    `known` to be inverse variances, only the level is estimated. With `X`, the noise may follow an input.
    With `keep_all`, no row is an outlier.
    """
    miss = np.abs(y - predicted) * (1.0 if trust is None else np.sqrt(trust))
    miss = np.nan_to_num(miss, nan=1e150, posinf=1e150) + 1e-16 * np.abs(y) + 1e-300
    size = np.nan_to_num(np.abs(predicted), posinf=0.0)
    knees = np.empty(0) if known else _knees(y, size)
    shapes = np.array([np.ones(len(y)), *(np.hypot(knee, size) for knee in knees)])
    spared = max(int(_MOST_OUTLIERS * len(y)), len(y) >= _LEAST_FOR_OUTLIER)
    costs, penalised, typical = _judge(miss, shapes, spared)
    penalised[1:] += _EVIDENCE / len(y)
    best, profile = int(np.argmin(penalised)), None
    shape, cost, least, scale = shapes[best], costs[best], penalised[best], typical[best]
    gross = miss > _GROSS * np.median(np.abs(y - np.median(y)))
    far = (miss / shape > _OUTLIER_DEVIATIONS * scale) & gross
    # Noise falls on both sides. Rows that are together and off to one side must not pass for a noisy region.
    shifted = _together(far, X) and abs(np.sign(y - predicted)[far].mean()) > _ONE_SIDED
    for base in dict.fromkeys([0, best]) if X is not None and not known and not shifted else ():
        assert X is not None
        if (found := _profile(miss / shapes[base], X)) is not None:
            varied = shapes[base] * found[0](X)
            (own_cost,), (own,), (own_scale,) = _judge(miss, varied[None], spared)
            own += (found[1] + _EVIDENCE * (base > 0)) / len(y)
            if own < least:
                best, profile, shape, cost, least, scale = base, found[0], varied, own_cost, own, own_scale
    scaled, none = miss / shape, np.zeros(len(y), dtype=bool)
    far = (scaled > _OUTLIER_DEVIATIONS * scale) & gross
    together = shifted or _together(far, X)
    outliers = none if keep_all or together or far.sum() > spared else far
    kept = scaled[~outliers]
    level = float(kept.max() * np.sqrt(np.mean((kept / kept.max()) ** 2)))
    additive, proportional = (level * float(knees[best - 1]), level) if best else (level, 0.0)
    return NoiseModel(additive, proportional, outliers, float(cost), far if together else none, profile)


def _together(far: Ints, X: Floats | None) -> bool:
    first = slice(_NEIGHBOUR_ROWS)
    return X is not None and bool(far.sum() > 1) and Neighbours.of(X[first]).lie_together(far[first])


def is_plain(y: Floats) -> bool:
    """Whether these look like measurements on one scale, for which plain squares let every row count.

    They have few digits, and lie within a few decades or are often 0.
    """
    if not is_written(y):
        return False
    sizes = np.abs(y[:_NEIGHBOUR_ROWS])
    low, middle, high = np.quantile(sizes, [0.1, 0.5, 1.0])
    return bool(np.mean(sizes == 0) > _MOST_ZEROS or (high < _ONE_SCALE * middle < _ONE_SCALE**2 * low))


def _knees(y: Floats, size: Floats) -> Floats:
    """Values at which to try passing from additive to proportional noise."""
    ordered = np.sort(size[size > 0])
    knees = ordered[(np.array([0.9, 0.5, 0.1, 0.0]) * len(ordered)).astype(int)] if len(ordered) else ordered
    if np.count_nonzero(y == 0) > _MOST_ZEROS * len(y) and y.any():
        # Counts, rounded or clipped values. Their zeros are not precise, and would take all the weight.
        return np.maximum(knees, np.median(np.abs(y[y != 0])))
    return knees


def _judge(miss: Floats, shapes: Floats, spared: int) -> tuple[Floats, Floats, Floats]:
    """For each shape: its cost a row, the same with a price on far rows, and its core's deviation."""
    scaled, kept = miss / shapes, len(miss) - spared
    # Judged on all but the worst rows, so that outliers do not choose the shape.
    core = np.partition(scaled, kept - 1, axis=1)[:, :kept].mean(axis=1)
    costs = np.log(shapes).mean(axis=1) + np.log(core)
    # But a shape may not claim that some rows are very precise, and then leave them out as the worst.
    excess = np.log(np.maximum(scaled / core[:, None] / _WIDE_MISS, 1.0)).mean(axis=1)
    return costs, costs + _EXCESS * excess, 1.4 * core


def _profile(scaled: Floats, X: Floats) -> tuple[Profile, float] | None:
    """The profile along the column whose bins differ most in their misses, with its price in nats."""
    X, scaled = X[:_NEIGHBOUR_ROWS], scaled[:_NEIGHBOUR_ROWS]
    bins = min(len(X) // _BIN_ROWS, _MOST_BINS)
    if bins < 2 or not len((near := Neighbours.of(X)).columns):
        return None
    each = len(X) // bins
    order = near.order[:, np.linspace(0, len(X) - 1, bins * each).astype(int)].reshape(-1, bins, each)
    # Each bin's worst tenth is left out: a few outliers must not pass for a noisy region.
    kept = each - each // 10
    means = np.partition(scaled[order], kept - 1, axis=2)[:, :, :kept].mean(axis=2)
    gains = len(X) * (np.log(means.mean(axis=1)) - np.log(means).mean(axis=1))
    best, price = int(np.argmax(gains)), _EVIDENCE + bins + math.log(len(order))
    if not gains[best] > price:
        return None
    column, logs = int(near.columns[best]), np.log(means[best])
    knots, merged = np.unique(X[order[best, :, each // 2], column], return_inverse=True)
    factors = np.exp(np.bincount(merged, logs - logs.mean()) / np.bincount(merged))
    return Profile(column, tuple(knots.tolist()), tuple(factors.tolist())), price

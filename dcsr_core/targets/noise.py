"""The noise model: how large a table's noise is on each row, and which rows are gross outliers.

A residual is Student's t with 4 degrees of freedom (Lange, Little and Taylor 1989) or, rarely, a blunder from
a distribution as wide as the target (Box and Tiao 1968). Its scale is hypot(additive, proportional*value),
times a profile along at most one input or a level for each group, whichever has the least BIC (Schwarz 1978).
An outlier is a row that is more likely a blunder, and alone: rows that lie together are signal.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from dcsr_core.arrays import Floats, Ints
from dcsr_core.targets.neighbours import Neighbours

NORMAL_MEDIAN = 0.6745  # of |z| for a standard normal z
_FREEDOM, _STUDENT_PEAK = 4, 3 / 8  # and that distribution's density at 0
BLUNDERS = 0.01  # the prior share of rows
FEWEST_ROWS = 10  # among fewer, no row can be shown to stand out
_TAIL_SHARE = 1 / FEWEST_ROWS  # so many rows may be far off, or 0, by accident; more are a feature
_ONE_SCALE = 100.0  # times the median, up and down
_FITTED_ROWS, _STEPS = 4000, 5  # on which the scale is fitted, by so many steps of EM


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
    groups: int = 0,
) -> NoiseModel:
    """The likeliest noise behind `y - predicted`.

    `trust` are the user's row weights: a row of weight 4 is expected to scatter half as much. If they are
    `known` to be inverse variances, only the level is estimated. With `X`, the noise may follow an input.
    With `keep_all`, no row is an outlier. With `groups`, which the last column numbers, each may have its
    level.
    """
    miss, width = misses(y, predicted, trust)
    size, first = np.nan_to_num(np.abs(predicted), posinf=0.0), slice(_FITTED_ROWS)
    columns, count = 1 if X is None else X.shape[1], len(miss[first])
    knees = [None, *([] if known else _knees(y[first], size[first]))]

    def shape_of(knee: float | None, profile: Profile | None, which: slice = first) -> Floats:
        shape = np.ones(len(size[which])) if knee is None else np.hypot(knee, size[which])
        return shape * profile(X[which]) if profile and X is not None else shape

    def fitted(knee: float | None, profile: Profile | None = None) -> _Fit:
        cost, scale = student_fit(miss[first], width[first], shape_of(knee, profile))
        parameters = (knee is not None) + (len(profile.knots) + math.log(columns) if profile else 0)
        return _Fit(cost + parameters * math.log(count) / (2 * count), scale, knee, profile)

    def blunders(fit: _Fit) -> Ints:
        noise, blunder = _densities(miss, width, fit.scale * shape_of(fit.knee, fit.profile, slice(None)))
        return (blunder > noise) & (miss > BLUNDERS * np.median(width))

    best = min(map(fitted, knees), key=_cost)
    far, none = blunders(best), np.zeros(len(y), dtype=bool)
    # Noise falls on both sides. Rows that are together and off to one side must not pass for a noisy region.
    shifted = _together(far, X) and abs(np.sign(y - predicted)[far].mean()) > 1 - _TAIL_SHARE
    if X is not None and not known and not shifted:
        for knee in dict.fromkeys([None, best.knee]):
            scaled, inputs = miss[first] / shape_of(knee, None), X[first, : columns - bool(groups)]
            profiles = _profile(scaled, inputs), _by_group(scaled, X[first], groups)
            best = min([best, *(fitted(knee, own) for own in profiles if own)], key=_cost)
        far = blunders(best) if best.profile else far
    together = shifted or _together(far, X)
    outliers = none if keep_all or together or far.mean() > _TAIL_SHARE else far
    kept = (miss / shape_of(best.knee, best.profile, slice(None)))[~outliers]
    level = float(kept.max() * np.sqrt(np.mean((kept / kept.max()) ** 2)))
    additive, proportional = (level, 0.0) if best.knee is None else (level * best.knee, level)
    return NoiseModel(additive, proportional, outliers, best.cost, far if together else none, best.profile)


class _Fit(NamedTuple):
    """The scale passes from additive to proportional at the value `knee`, or never."""

    cost: float
    scale: float
    knee: float | None
    profile: Profile | None


def _cost(fit: _Fit) -> float:
    return fit.cost


def misses(y: Floats, predicted: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    """The size of each weighted residual, and that of a blunder on its row."""
    root, centre = 1.0 if weights is None else np.sqrt(weights), np.median(y)
    miss = np.nan_to_num(np.abs(y - predicted) * root, nan=1e150, posinf=1e150) + 1e-16 * np.abs(y) + 1e-300
    typical = np.median(np.abs(y - centre)) or np.mean(np.abs(y - centre)) + 1e-300
    return miss, (np.nan_to_num(np.abs(predicted - centre), posinf=0.0) + typical) * root + 1e-300


def student_fit(miss: Floats, width: Floats, shape: Floats | float = 1.0) -> tuple[float, float]:
    """Minus the log-likelihood a row, at the likeliest multiple of `shape` for a scale; and that multiple."""
    scaled = miss / shape
    scale = float(np.median(scaled)) / NORMAL_MEDIAN
    for _ in range(_STEPS):
        noise, blunder = _densities(miss, width, scale * shape)
        shares, squares = expit(noise - blunder), np.minimum(scaled / scale, 1e100) ** 2
        scale *= math.sqrt(
            (_FREEDOM + 1) * shares @ (squares / (_FREEDOM + squares)) / (shares.sum() + 1e-300)
        )
        scale += 1e-300
    return -float(np.logaddexp(*_densities(miss, width, scale * shape)).mean()), scale


def _densities(miss: Floats, width: Floats, scale: Floats | float) -> tuple[Floats, Floats]:
    """The log of each row's joint density with being noise, and with being a blunder, which is Cauchy's."""
    noise = -(_FREEDOM + 1) * np.log(np.hypot(1, miss / scale / math.sqrt(_FREEDOM))) - np.log(scale)
    blunder = -2 * np.log(np.hypot(1, miss / width)) - np.log(width)
    return noise + math.log((1 - BLUNDERS) * _STUDENT_PEAK), blunder + math.log(BLUNDERS / math.pi)


def _together(far: Ints, X: Floats | None) -> bool:
    first = slice(_FITTED_ROWS)
    return X is not None and bool(far.sum() > 1) and Neighbours.of(X[first]).lie_together(far[first])


def is_plain(y: Floats) -> bool:
    """Whether the values lie within a few decades or are often 0, so that plain squares let all count."""
    sizes = np.abs(y[:_FITTED_ROWS])
    low, middle, high = np.quantile(sizes, [_TAIL_SHARE, 0.5, 1.0])
    return bool(np.mean(sizes == 0) > _TAIL_SHARE or (high < _ONE_SCALE * middle < _ONE_SCALE**2 * low))


def _knees(y: Floats, size: Floats) -> list[float]:
    """Values at which to try passing from additive to proportional noise."""
    knees = np.quantile(size[size > 0], [1 - _TAIL_SHARE, 0.5, _TAIL_SHARE, 0]) if size.any() else size[:0]
    if np.mean(y == 0) > _TAIL_SHARE and y.any():
        # Counts, rounded or clipped values. Their zeros are not precise, and would take all the weight.
        knees = np.maximum(knees, np.median(np.abs(y[y != 0])))
    return list(map(float, knees))


def _profile(scaled: Floats, X: Floats) -> Profile | None:
    """The profile along the column whose bins differ most in their misses, if they differ beyond chance."""
    bins = math.isqrt(len(X) // FEWEST_ROWS)
    if bins < 2 or not len((near := Neighbours.of(X)).columns):
        return None
    each = len(X) // bins
    order = near.order[:, np.linspace(0, len(X) - 1, bins * each).astype(int)].reshape(-1, bins, each)
    kept = each - int(_TAIL_SHARE * each)  # a few outliers must not pass for a noisy region
    means = np.partition(scaled[order], kept - 1, axis=2)[:, :, :kept].mean(axis=2)
    gains = len(X) * (np.log(means.mean(axis=1)) - np.log(means).mean(axis=1))
    if not gains[best := int(np.argmax(gains))] > bins * math.log(len(X)) / 2:
        return None
    column, logs = int(near.columns[best]), np.log(means[best])
    knots, merged = np.unique(X[order[best, :, each // 2], column], return_inverse=True)
    factors = np.exp(np.bincount(merged, logs - logs.mean()) / np.bincount(merged))
    return Profile(column, tuple(knots.tolist()), tuple(factors.tolist()))


def _by_group(scaled: Floats, X: Floats, groups: int) -> Profile | None:
    """Each group's mean miss, as if it had one more row of the usual size: a few rows may fit by chance."""
    if groups < 2:
        return None
    places, usual = X[:, -1].astype(int), np.median(scaled)
    sums = np.bincount(places, np.minimum(scaled, _ONE_SCALE * usual), groups) + usual
    logs = np.log(sums / (np.bincount(places, minlength=groups) + 1))
    return Profile(
        X.shape[1] - 1, tuple(map(float, range(groups))), tuple(np.exp(logs - logs.mean()).tolist())
    )

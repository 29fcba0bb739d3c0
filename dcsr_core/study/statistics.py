"""Intervals and tests, and arithmetic on times that are known only within bounds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

ALPHA = 0.05
_Z = float(stats.norm.ppf(1 - ALPHA / 2))
_RESAMPLES = 4000
_FEWEST_TO_RESAMPLE = 5  # with fewer seeds, a bootstrap interval is far too narrow


class Span(NamedTuple):
    """What a quantity lies between. A run that ended unsolved after t seconds has Span(t, inf)."""

    low: float
    high: float

    def over(self, other: Span) -> Span:
        """The bounds on a ratio of two times."""
        return Span(self.low / other.high, self.high / other.low if other.low else math.inf)


UNKNOWN = Span(0.0, math.inf)


def wilson(share: float, units: int) -> Span:
    """Wilson's interval. A unit that is itself an average over seeds only makes it err on the wide side."""
    pull = _Z**2 / units
    reach = math.sqrt(pull * share * (1 - share) + pull**2 / 4)
    low, high = ((share + pull / 2 + side * reach) / (1 + pull) for side in (-1, 1))
    return Span(min(max(low, 0.0), share), max(min(high, 1.0), share))


def difference_interval(first: float, second: float, units: int) -> Span:
    """Newcombe's interval for `first - second`, two shares of the same units, with no credit for pairing."""
    a, b = wilson(first, units), wilson(second, units)
    below, above = math.hypot(first - a.low, b.high - second), math.hypot(a.high - first, second - b.low)
    return Span(first - second - below, first - second + above)


def mean(spans: Sequence[Span]) -> Span:
    """The bounds on a mean."""
    return Span(*np.mean(spans, axis=0).tolist())


def median(spans: Sequence[Span]) -> Span:
    """The bounds on a median."""
    return Span(*np.median(spans, axis=0).tolist())


def median_interval(spans: Sequence[Span], units: int) -> Span:
    """An interval for the median, from order statistics. Under six units cannot give one."""
    rank = int(stats.binom.ppf(ALPHA / 2, units, 0.5))
    if rank == 0:
        return UNKNOWN
    place = (rank - 1) * len(spans) // units
    lows, highs = np.sort(spans, axis=0).T.tolist()
    return Span(lows[place], highs[-1 - place])


def ratio_interval(above: Sequence[Span], below: Sequence[Span]) -> Span:
    """A percentile bootstrap interval for a ratio of mean times, resampling their pairs."""
    if len(above) < _FEWEST_TO_RESAMPLE:
        return UNKNOWN
    picks = np.random.default_rng(0).integers(len(above), size=(_RESAMPLES, len(above)))
    top, bottom = np.array(above)[picks].mean(axis=1), np.array(below)[picks].mean(axis=1)
    with np.errstate(divide="ignore"):
        lows, highs = top[:, 0] / bottom[:, 1], top[:, 1] / bottom[:, 0]
    tail = int(_RESAMPLES * ALPHA / 2)
    return Span(float(np.sort(lows)[tail]), float(np.sort(highs)[-1 - tail]))


def sign_test(wins: int, losses: int) -> float:
    """The exact two-sided p-value. On solved-or-not pairs this is McNemar's exact test."""
    return min(1.0, 2 * float(stats.binom.cdf(min(wins, losses), wins + losses, 0.5)))


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's adjustment: the chance of any false claim among those below a level is below that level."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.take(p_values, order) * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0).tolist()

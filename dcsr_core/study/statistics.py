"""Intervals and tests, and arithmetic on times that are known only within bounds.

Studies are small and their times are skewed, so no interval here rests on a normal approximation or a
bootstrap, and none is given for a mean time. Shares have the exact interval of Clopper and Pearson (1934),
medians have that of order statistics, and paired tests are exact sign tests with Holm's (1979) correction.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

ALPHA = 0.05
_NONE = 1e-9  # a count this small is rounding


class Span(NamedTuple):
    """What a quantity lies between. A run that ended unsolved after t seconds has Span(t, inf)."""

    low: float
    high: float

    def over(self, other: Span) -> Span:
        """The bounds on a ratio of two times."""
        return Span(self.low / other.high, self.high / other.low if other.low else math.inf)


UNKNOWN = Span(0.0, math.inf)


def share_interval(share: float, units: int) -> Span:
    """Clopper and Pearson's interval. A unit that is an average over seeds makes it err on the wide side."""
    hits, misses = share * units, (1 - share) * units
    low = stats.beta.ppf(ALPHA / 2, hits, misses + 1) if hits > _NONE else 0.0
    high = stats.beta.isf(ALPHA / 2, hits + 1, misses) if misses > _NONE else 1.0
    return Span(float(low), float(high))


def difference_interval(won: float, lost: float, units: int) -> Span:
    """The interval for `won - lost`: the shares of paired runs that only one side solved, and only the other.

    It takes the far ends of both shares' intervals. Adding them in quadrature, as Newcombe's does, falls
    short where the two sides solve different problems.
    """
    a, b = share_interval(won, units), share_interval(lost, units)
    return Span(a.low - b.high, a.high - b.low)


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


def sign_test(wins: int, losses: int) -> float:
    """The exact two-sided p-value. On solved-or-not pairs this is McNemar's exact test."""
    return min(1.0, 2 * float(stats.binom.cdf(min(wins, losses), wins + losses, 0.5)))


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's adjustment: the chance of any false claim among those below a level is below that level."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.take(p_values, order) * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0).tolist()

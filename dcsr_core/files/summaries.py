"""Rows of sums or means at the foot of a table, told from data by their values alone."""

from __future__ import annotations

import math
from decimal import Decimal

import numpy as np

from dcsr_core.arrays import Floats

_MOST_ROWS = 8  # one for each statistic
_COINCIDENCE = 1e-3  # a row is a summary if a row of data would match as well less often than this
_SINGLE_PRECISION = 1e-6  # the rounding of a sum that was made in float32


def count_summary_rows(columns: list[Floats]) -> int:
    """How many of the last rows hold, in every filled cell, a statistic of the rows above them all.

    One of them must be made of sums or means that are too precise to be a coincidence.
    """
    rows = len(columns[0]) if len(columns) > 1 else 0
    best, least = 0, 1.0
    for count in range(1, min(_MOST_ROWS, rows - 3) + 1):
        chances = np.ones(count)
        for column in columns:
            above = column[:-count][np.isfinite(column[:-count])]
            with np.errstate(all="ignore"):
                chances *= [_chance(value, above) for value in column[-count:].tolist()]
            if np.isnan(chances).any():
                break
        # A coarse row of data can pass for a minimum or a median, so more rows need far better evidence.
        if chances.min() < _COINCIDENCE and chances.prod() < least * _COINCIDENCE:
            best, least = count, chances.prod()
    return best


def _chance(value: float, above: Floats) -> float:
    """How likely a datum is to lie as near to the sum or the mean of `above`; NaN if it is no statistic."""
    if math.isnan(value):
        return 1.0
    if math.isinf(value) or len(above) < 2:
        return math.nan
    # Both the value and the numbers above it may be rounded to the digits that a spreadsheet showed.
    step = float(np.median([_last_digit(number) for number in above[-50:].tolist()]))
    shown = min(_last_digit(value), max(step, abs(value) / 100)) / 2 + _SINGLE_PRECISION * abs(value)
    drift = step * math.sqrt(len(above))  # 3.5 standard deviations of a sum of rounding errors
    total, mean, low, high = above.sum(), above.mean(), above.min(), above.max()
    # Each of 1, 2, 4, 8, ... is about the sum of those before it, so there a match says nothing.
    if max(abs(total - 2 * above[-1]), abs(value - total)) <= shown + drift:
        return 1.0
    for statistic, slack in ((total, drift), (mean, drift / len(above))):
        miss = abs(value - statistic)
        if miss <= shown + slack:
            window = max(2 * miss, min(step, _last_digit(value)))
            spread = max(high, value) - min(low, value)
            outside = value > high or value < low
            chance = window / max(spread, window) / (len(above) if outside else 1)
            return max(chance, float(np.mean(np.abs(above - value) <= window / 2)))
    others = (low, high, len(above), above.std(), above.std(ddof=1), np.median(above))
    return 1.0 if any(abs(value - other) <= shown + step / 2 for other in others) else math.nan


def _last_digit(number: float) -> float:
    """The place value of the last digit that is not zero: 0.01 for 2.25, and 100 for 1200."""
    return 10.0 ** int(Decimal(repr(number)).normalize().as_tuple().exponent)

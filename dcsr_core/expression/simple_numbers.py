"""The numbers that a person would write exactly: integers, simple fractions, and those times powers of pi."""

from __future__ import annotations

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from dcsr_core.arrays import Floats

_ROUNDING = 1e-15  # a few units in the last place: what multiplying simple numbers together loses
_LARGEST_WHOLE = 1e7  # beyond this a round number reads better with an exponent


class SimpleNumber(NamedTuple):
    """`numerator / denominator * pi**pi_power`."""

    numerator: int
    denominator: int
    pi_power: int

    @property
    def value(self) -> float:
        return self.numerator / self.denominator * math.pi**self.pi_power

    @property
    def decimal(self) -> bool:
        """Whether it is a fraction that people write as a decimal, even in an exponent: 1.4, not 7/5."""
        return self.denominator == 5 and not self.pi_power

    @property
    def rarity(self) -> float:
        """Roughly, how many numbers are at least this simple."""
        return max(abs(self.numerator), 1) * self.denominator * (1, 6, 20, 60)[abs(self.pi_power)]


@cache
def _table(largest_denominator: int | None) -> tuple[Floats, list[SimpleNumber]]:
    numbers = [
        SimpleNumber(p, q, k)
        for k in range(-3, 4)
        for q in (*range(1, 10), 12, 16, 32, *((10, 20) if k else ()))
        for p in range(1, 33 if k == 0 else 121 if (k, q) == (1, 1) else 17)
        if math.gcd(p, q) == 1 and not (k == 0 and q == 1)
    ]
    if largest_denominator is not None:
        numbers = [n for n in numbers if not n.pi_power and n.denominator <= largest_denominator]
    numbers.sort(key=lambda number: number.value)
    return np.array([number.value for number in numbers]), numbers


def simplest_within(
    value: float, tolerance: float, largest_denominator: int | None = None
) -> SimpleNumber | None:
    """The simplest number no further than `tolerance` from `value`, if there is one.

    With `largest_denominator`, only whole numbers and fractions up to it count, and no multiple of pi.
    """
    size = abs(value)
    if not size < _LARGEST_WHOLE or not tolerance >= 0:
        return None
    if size <= tolerance:
        return SimpleNumber(0, 1, 0)
    values, numbers = _table(largest_denominator)
    near = numbers[values.searchsorted(size - tolerance) : values.searchsorted(size + tolerance, "right")]
    if abs(size - round(size)) <= tolerance:
        near.append(SimpleNumber(round(size), 1, 0))
    if not near:
        return None
    best = min(near, key=lambda number: number.rarity)
    return best if value > 0 else best._replace(numerator=-best.numerator)


@lru_cache(maxsize=4096)
def as_simple(value: float) -> SimpleNumber | None:
    """The simple number that `value` is, to rounding; None for any other."""
    return simplest_within(value, _ROUNDING * abs(value))

"""Arithmetic on coefficients and exponents that forgives rounding, and refuses to leave float64's range."""

from __future__ import annotations

import math

from dcsr_core.expression.simple_numbers import as_simple

ROUNDING = 1e-15  # a few units in the last place
_SMALLEST = 1e-300  # near the subnormal numbers, where a coefficient would lose digits


def snapped(value: float) -> float:
    """The simple number that `value` is to rounding, else `value`."""
    if value.is_integer():
        return value
    simple = as_simple(value)
    return value if simple is None else simple.value


def is_simple(value: float) -> bool:
    """Whether a person would write `value` exactly, so that it does not count as a fitted constant."""
    return as_simple(value) is not None


def in_range(value: float) -> float:
    """`value`, which must not have overflowed or underflowed."""
    if not _SMALLEST < abs(value) < math.inf:
        raise OverflowError
    return value


def plus(a: float, b: float) -> float:
    """The sum; exactly 0 where only rounding is left of it."""
    total = a + b
    return 0.0 if abs(total) <= ROUNDING * abs(a) else snapped(in_range(total))


def coarse(value: float) -> float:
    """`value` without its last five bits (Veltkamp's split): a key under which rounding errors agree."""
    spread = 33.0 * value
    return spread - (spread - value) if abs(spread) < math.inf else value

"""Measured numbers, rounded to their errors."""

from __future__ import annotations

import math

NEGLIGIBLE = 1e-10  # of a value: a smaller error is only rounding, and is not shown


def measured(value: float, error: float | None, unit: str | None = None) -> str:
    """A number and its standard error, both to the second digit of that; with its unit."""
    after = "" if unit in (None, "1") else f" {unit}"
    if not (error and NEGLIGIBLE * abs(value) < error < math.inf):
        digits = 10 if error and error < math.inf else 6
        return f"{value:.{digits}g}{' (not determined)' * (error == math.inf)}{after}"
    first = math.floor(math.log10(max(abs(value), error)))
    last = math.floor(math.log10(float(f"{error:.2g}"))) - 1
    power = 0 if first > -4 and last < (2 if first < 6 else 1) else first
    value, error = (round(own, -last) / 10.0**power for own in (value, error))
    pair = f"{value:.{max(power - last, 0)}f} +/- {error:.{max(power - last, 0)}f}"
    return (f"({pair})e{power}" if power else pair) + after

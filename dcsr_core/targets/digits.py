"""The digits that a column was written with, and so how far rounding may have moved each cell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.targets.target import ROUNDING, magnitude

_SAMPLE = 200
_LEAST_VALUES = 5  # fewer distinct values show no format
# Fewer digits are an instrument's resolution or a chosen setting, and are left to the noise estimate.
# More are within the rounding of float64 arithmetic.
_DIGITS = np.arange(1, 14)
_LEAST_DIGITS = 6
_SINGLE = 2e-7  # relative: a few float32 operations, each good to 6e-8


@dataclass(frozen=True)
class Digits:
    """A column holds `significant` digits, none finer than `step`; or it passed through float32 (`single`).

    The default stands for a column that shows no such rounding.
    """

    significant: int = 0
    step: float = 0.0
    single: bool = False

    @classmethod
    def of(cls, column: Floats) -> Digits:
        some = np.unique(column[:_SAMPLE])
        some = some[np.abs(some) > 1e-300]
        if len(some) < _LEAST_VALUES:
            return cls()
        leading = _leading(some)
        scaled = np.outer(10.0 ** (_DIGITS - 1), some / leading)
        whole = np.abs(scaled - np.round(scaled)) < 1e-15 * np.abs(scaled)
        significant = int(_DIGITS[whole.all(axis=1).argmax()]) if whole[-1].all() else 0
        if 0 < significant < _LEAST_DIGITS or ((some == np.round(some)).all() and significant < 10):
            return cls()
        if _is_single(some, significant):
            return cls(single=True)
        if not significant:
            return cls()
        return cls(significant, float((leading * 10.0 ** -whole.argmax(axis=0)).min()))

    def __bool__(self) -> bool:
        return bool(self.significant or self.single)

    def last_place(self, values: Floats) -> Floats:
        """One unit of each value's last digit."""
        if self.single:
            return _SINGLE * magnitude(values)
        if not self.significant:
            return np.zeros(len(values))
        return np.maximum(_leading(values) * 10.0 ** (1 - self.significant), self.step)


def _leading(values: Floats) -> Floats:
    return 10.0 ** np.floor(np.log10(np.abs(values) + 1e-305))


def _is_single(some: Floats, significant: int) -> bool:
    """Whether these are float32 numbers: as they are, or printed in the 8 or 9 digits that they need."""
    if np.abs(some).max() > np.finfo(np.float32).max:
        return False
    single = some.astype(np.float32)
    if (single == some).all():
        return bool((some != np.round(some, 3)).any())
    if significant not in (8, 9):
        return False
    printed = np.array([float(f"{value:.{significant}g}") for value in single.tolist()])
    return bool((single.astype(str).astype(float) == some).all() or (printed == some).all())


def rounding_of(y: Floats, digits: Digits | None = None) -> Floats:
    """A generous bound on how far rounding has moved each value, with room for that of the inputs."""
    digits, size = Digits.of(y) if digits is None else digits, magnitude(y)
    relative = 10.0 ** (1 - digits.significant) if digits.significant else 10 * ROUNDING
    return np.maximum(relative * size, digits.last_place(y))

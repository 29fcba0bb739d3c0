"""The engine's settings."""

from __future__ import annotations

from dataclasses import dataclass

from dcsr_core import InputError

# The upper ends keep the population in memory, and a generation short enough to see an interruption.
_RANGES = {"height": (1, 64), "population": (1, 20_000), "rows": (4, 10_000), "lambdas": (0, 16)}


@dataclass(frozen=True)
class PMEOptions:
    """Settings of parse-matrix evolution.

    Attributes
    ----------
    height
        Rows of the parse matrix: the most operators that a formula can have.
    population
        Matrices kept, shared evenly among the sizes of formula.
    rows
        Rows of data that the search scores on, or four times as many under noise. All confirm its finds.
    lambdas
        Free constants in the mapping table. The paper's has 2.
    fit_constants
        Whether to fit the lambdas by least squares. Otherwise only evolution changes them.
    """

    height: int = 16
    population: int = 250
    rows: int = 32
    lambdas: int = 4
    fit_constants: bool = True

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            if not isinstance(value, int) or not low <= value <= high:
                raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}.")

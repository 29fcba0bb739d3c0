"""The engine's settings."""

from __future__ import annotations

from dataclasses import dataclass

from dcsr_core import InputError

FEWEST_ROWS = 16


@dataclass(frozen=True)
class Options:
    """Settings of the `auto` engine.

    Attributes
    ----------
    rows
        How many rows the search looks at; its best formulas are confirmed on more. None takes a few dozen
        from clean data, and from noisy data more as the budget grows.
    pme_share
        The share of a long attempt's budget that goes to the `pme` engine.
    """

    rows: int | None = None
    pme_share: float = 0.0

    def __post_init__(self) -> None:
        if self.rows is not None and self.rows < FEWEST_ROWS:
            raise InputError(f"rows must be at least {FEWEST_ROWS}, not {self.rows}; or leave it out.")
        if not 0 <= self.pme_share <= 1:
            raise InputError(f"pme_share must be from 0 to 1, not {self.pme_share}.")

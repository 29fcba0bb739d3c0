"""What the user told a fit, and what came of it: plain data, as part of a result."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum

from dcsr_core.expression.parameter import Parameter

HEADER = {"*": "header"}
"""Among the units: every column that is given none has the one in its header."""

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "day": 86400.0}
SECONDS |= {"week": 604800.0, "month": 2629800.0, "year": 31557600.0}
"""The units of a `TimeAxis`. A year has 365.25 days, and a month is a twelfth of it."""


class Proof(StrEnum):
    """How well a constraint is established, from best to worst."""

    PROVED = "proved"  # over the whole box, by interval arithmetic
    SAMPLED = "sampled"  # it holds at every point that was tried
    VIOLATED = "violated"


@dataclass(frozen=True)
class Check:
    """One constraint on one formula. `column` is the target's name for "positive" and "finite"."""

    column: str
    constraint: str
    proof: Proof

    def __str__(self) -> str:
        wanted = self.constraint
        claim = f"{wanted} in {self.column}" if wanted.endswith("creasing") else f"{self.column} is {wanted}"
        return f"{claim}: {'only sampled, not proved' if self.proof is Proof.SAMPLED else self.proof}"


@dataclass(frozen=True)
class TimeAxis:
    """How a column of dates or durations became numbers: it counts `unit`, one of `SECONDS`, from `origin`.

    That is a moment in ISO 8601, which ends in Z if the dates had time zones. Durations and times of day have
    none.
    """

    column: str
    unit: str
    origin: str = ""

    @property
    def zoned(self) -> bool:
        return self.origin.endswith("Z")

    @property
    def counted(self) -> str:
        """Such as "h since 2024-03-01 08:00:00", as `units` takes it."""
        return (
            f"{self.unit} since {self.origin.replace('T', ' ').replace('Z', ' UTC')}"
            if self.origin
            else self.unit
        )

    def __str__(self) -> str:
        return f"{self.column} in {self.counted}"


@dataclass(frozen=True)
class Knowledge:
    """What a fit was told.

    `operators` are names and definitions, if any is the user's own. `units` and `constraints` are pairs of a
    name and its text. `dimensionless` are the groups that the units lead to, the target's first. Constraints
    were checked over `box`. `groups` is the column of `labels`, and `row_groups` has the place among them of
    each stored row's. `times` are for the columns of dates and durations. `sigma` and `weights` name the
    columns that held those. `input_sigma` pairs an input with its errors: a number, a column in backticks,
    or nothing for an array.
    """

    template: str | None = None
    parameters: tuple[Parameter, ...] = ()
    guesses: tuple[str, ...] = ()
    operators: tuple[str, ...] = ()
    units: tuple[tuple[str, str], ...] = ()
    header_units: bool = False
    dimensionless: tuple[str, ...] = ()
    constraints: tuple[tuple[str, str], ...] = ()
    box: tuple[tuple[float, float], ...] = ()
    max_size: int | None = None
    groups: str | None = None
    labels: tuple[str, ...] = ()
    row_groups: tuple[int, ...] = ()
    times: tuple[TimeAxis, ...] = ()
    sigma: str | None = None
    weights: str | None = None
    input_sigma: tuple[tuple[str, str], ...] = ()

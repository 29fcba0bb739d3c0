"""What the user told a fit, and what came of it: plain data, as part of a result."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum

from dcsr_core.expression.parameter import Parameter

HEADER = {"*": "header"}
"""Among the units: every column that is given none has the one in its header."""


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
class Knowledge:
    """What a fit was told.

    `operators` are names and definitions, if any is the user's own. `units` and `constraints` are pairs of a
    name and its text. `dimensionless` are the groups that the units lead to, the target's first. Constraints
    were checked over `box`. `groups` is the column of `labels`, and `row_groups` has the place among them of
    each stored row's.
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

"""What a fit returns: plain data, which needs no engine to be used, shown or stored."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum

from dcsr_core.arrays import Floats
from dcsr_core.divide.structure import Structure
from dcsr_core.expression.tree import Expr

POOR_ERROR = 0.1  # an approximation that misses by a tenth of the target's spread (R^2 < 0.99) is poor


class Quality(StrEnum):
    """What a formula's residuals look like."""

    EXACT = "exact"  # to rounding
    NOISE = "noise"  # consistent with the noise: no pattern is left in them
    APPROXIMATE = "approximate"


class Stop(StrEnum):
    """Why the search ended."""

    SOLVED = "solved"
    TIME = "time"
    EVALUATIONS = "evaluations"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True)
class Formula:
    """One point of the front.

    `error` is the RMS residual on rows that the search did not see, relative to the target's standard
    deviation, and `rmse` the same in the target's units. `description_length` is in nats; the least is
    the default pick. `standard_errors` follow `expression.constants`; a constant that is held at a
    simple number has 0.
    """

    expression: Expr
    text: str
    error: float
    rmse: float
    description_length: float
    quality: Quality
    standard_errors: tuple[float, ...]

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self.expression.size

    @property
    def r2(self) -> float:
        """The coefficient of determination on the unseen rows."""
        return 1.0 - self.error * self.error

    @property
    def poor(self) -> bool:
        """Whether the formula should not be trusted as a description of the data."""
        return not self.error <= {Quality.APPROXIMATE: POOR_ERROR, Quality.NOISE: 0.7}.get(
            self.quality, 1e300
        )

    @property
    def verdict(self) -> str:
        """The quality, in words."""
        if self.quality is Quality.EXACT:
            return "exact to rounding"
        if self.quality is Quality.NOISE:
            return "a poor fit: mostly noise is left" if self.poor else "consistent with the noise"
        return "a poor approximation" if self.poor else "an approximation"


@dataclass(frozen=True)
class Noise:
    """The scatter about the default pick: its deviation is `hypot(additive, proportional * prediction)`."""

    additive: float = 0.0
    proportional: float = 0.0
    outliers: int = 0


@dataclass(frozen=True)
class Timings:
    """The paper's three times, in seconds: detecting the structure, solving the pieces, and recovery."""

    t1: float
    t2: float
    t3: float

    @property
    def total(self) -> float:
        return self.t1 + self.t2 + self.t3


@dataclass(frozen=True)
class Progress:
    """A report to the progress callback. `stage` is "compiling", "dividing", "solving" or "recovering"."""

    stage: str
    seconds: float
    evaluations: int
    formula: str | None = None
    error: float | None = None


@dataclass(frozen=True)
class Result:
    """Everything that a fit found.

    `front` rises in size, and `front[chosen]` predicts. `ranges` are the columns' fitted ranges.
    `held_out` counts the rows behind each formula's error; with 0, the table was too small to spare any
    and the error is a leave-one-out estimate. `X` and `y` are up to 500 rows, kept for plots.
    """

    names: tuple[str, ...]
    target: str
    front: tuple[Formula, ...]
    chosen: int
    structure: Structure
    ranges: tuple[tuple[float, float], ...]
    noise: Noise
    timings: Timings
    stop: Stop
    solver: str
    evaluations: int
    rows: int
    held_out: int
    notes: tuple[str, ...]
    X: Floats = field(compare=False, repr=False)
    y: Floats = field(compare=False, repr=False)

    @property
    def formula(self) -> Formula:
        """The chosen point of the front."""
        return self.front[self.chosen]

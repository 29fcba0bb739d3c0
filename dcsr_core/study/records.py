"""A run, and what is recorded of it. These annotations are the stored format."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum


class Method(StrEnum):
    """How much is done for the engine: dividing and refitting, refitting alone (`DIRECT`), or nothing."""

    DC = "dc"
    PAPER = "paper"
    DIRECT = "direct"
    BARE = "bare"

    @property
    def divide(self) -> bool | str:
        """The `divide` of `DCSRRegressor`."""
        return "paper" if self is Method.PAPER else self is Method.DC

    @property
    def label(self) -> str:
        return {Method.DC: "D&C", Method.PAPER: "flat D&C"}.get(self, self.value)


class Outcome(StrEnum):
    """How a run ended. Only one that finished can count as solved."""

    FINISHED = "finished"
    LATE = "late"  # it returned a formula, but well past max_time
    FAILED = "failed"  # the fit raised an error
    CRASHED = "crashed"  # its process died
    HUNG = "hung"  # killed at the time limit
    OUT_OF_MEMORY = "out of memory"  # killed at the memory limit
    NOT_STARTED = "not started"  # a fault of the set-up, which is never stored or counted


@dataclass(frozen=True)
class Run:
    """One cell of the design."""

    problem: str
    engine: str
    method: Method
    noise: float
    seed: int


@dataclass(frozen=True)
class Piece:
    """A sub-function that the engine was given."""

    inputs: tuple[str, ...]
    formula: str
    seconds: float


@dataclass(frozen=True)
class Record:
    """What came of a run; docs/studies.md describes each field. None is for what could not be measured."""

    run: Run
    outcome: Outcome
    solved: bool = False
    recovered: bool | None = None
    exact: bool | None = None
    seconds: float | None = None
    cpu_seconds: float | None = None
    t1: float | None = None
    t2: float | None = None
    t3: float | None = None
    evaluations: int | None = None
    calls: int | None = None
    test_error: float | None = None
    size: int | None = None
    peak_memory_mb: float | None = None
    stop: str | None = None
    formula: str | None = None
    rounded: str | None = None
    pieces: tuple[Piece, ...] = ()
    detail: str = ""
    environment: str = ""
    quality: str | None = None
    false_verdict: bool | None = None

"""What a fit of several targets, or of differential equations, returns: plain data, like a `Result`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError
from dcsr_core.expression.parameter import Parameter
from dcsr_core.expression.parser import words_in
from dcsr_core.known import TimeAxis
from dcsr_core.result import Result

T = TypeVar("T")


@dataclass(frozen=True)
class Course:
    """One run: its fitted `start`, and up to 500 of its rows. `group` is its place among the groups' labels.

    The fitted `path` has the time, and then the states with any rates. NaN parts its segments.
    """

    label: str
    group: int
    start: tuple[float, ...]
    times: Floats = field(compare=False, repr=False)
    states: Floats = field(compare=False, repr=False)
    inputs: Floats = field(compare=False, repr=False)
    path: Floats = field(compare=False, repr=False)


@dataclass(frozen=True)
class RivalSystem:
    """Right-hand sides that the trajectories allow. `weight` is their probability among the rivals."""

    texts: tuple[str, ...]
    weight: float


@dataclass(frozen=True)
class Motion:
    """What makes results into differential equations of this `order` in the column `time`.

    Their columns are the `states`, with order 2 their rates, and then the `inputs`. The runs, which the
    column `runs` labels, were fitted in so many `segments`. `conserved` are sums of states that never change.
    The times may have a `unit`, and an `axis` if they were dates or durations.
    """

    time: str
    order: int
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    runs: str | None
    courses: tuple[Course, ...]
    segments: int
    rivals: tuple[RivalSystem, ...] = ()
    conserved: tuple[str, ...] = ()
    axis: TimeAxis | None = None
    unit: str | None = None


@dataclass(frozen=True)
class System:
    """A result for each target. With a `motion`, those are the states' highest derivatives.

    Their errors, verdicts and noise are then the states' own, about the fitted trajectories.
    """

    results: tuple[Result, ...]
    motion: Motion | None = None

    @property
    def targets(self) -> list[str]:
        return [own.target for own in self.results]

    @property
    def notes(self) -> tuple[str, ...]:
        """Each once. One that holds for only some targets begins with its target."""
        common = set.intersection(*(set(own.notes) for own in self.results))
        each = ((own.target, note) for own in self.results for note in own.notes)
        return tuple(dict.fromkeys(note if note in common else f"{name}: {note}" for name, note in each))


def results_of(fitted: Result | System) -> tuple[Result, ...]:
    return fitted.results if isinstance(fitted, System) else (fitted,)


def with_notes(fitted: Result | System, notes: tuple[str, ...]) -> Result | System:
    """With these before its own."""
    results = tuple(replace(own, notes=notes + own.notes) for own in results_of(fitted))
    return replace(fitted, results=results) if isinstance(fitted, System) else results[0]


def by_parameter(fitted: Result | System, facts: Callable[[Result], Mapping[str, T]]) -> dict[str, T]:
    """The `facts` of all targets' parameters. Among several, one that no template names is like "left.c1"."""
    results, found = results_of(fitted), dict[str, T]()
    for result in results:
        named = words_in(result.knowledge.template or "")
        for name, fact in facts(result).items():
            found.setdefault(name if name in named or len(results) == 1 else f"{result.target}.{name}", fact)
    return found


def parameters_in(fitted: Result | System) -> dict[str, Parameter]:
    return by_parameter(fitted, lambda result: {str(own.name): own for own in result.formula.parameters})


def with_chosen(fitted: Result | System, index: Any) -> Result | System:
    """With another formula of the front in use. A system takes an index for each target."""
    if isinstance(fitted, System):
        if np.shape(index) != (len(fitted.results),):
            raise InputError(f"There are {len(fitted.results)} targets; pick a formula of each one's front.")
        return replace(
            fitted, results=tuple(results_of(own)[0] for own in map(with_chosen, fitted.results, index))
        )
    if not isinstance(index, Integral) or not -(count := len(fitted.front)) <= int(index) < count:
        raise InputError(f"The front has formulas 0 to {len(fitted.front) - 1}; there is no {index!r}.")
    return replace(fitted, chosen=int(index) % count)

"""A problem, and the rows that a run on it is given and tested on."""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.study.flaws import FLAWLESS, Flaws

TEST_ROWS = 1000
HELD_OUT = 0.25  # the share of a table without a formula that is kept for the test error
_LARGEST = 1e300  # so that a range can be widened without overflow
_MOST_DRAWS = 200  # a formula that is finite on less of its box than one part in this is refused
_TRIAL_ROWS = 20

Rows = tuple[Floats, Floats]


class Mode(StrEnum):
    """What the fit is given."""

    TABLE = "table"
    FUNCTION = "function"


class Scale(StrEnum):
    """How a variable is drawn from its range."""

    LINEAR = "linear"
    LOG = "log"
    INTEGER = "integer"


class Sign(StrEnum):
    """Whether a drawn value keeps its sign."""

    KEPT = "kept"
    BOTH = "both"


@dataclass(frozen=True)
class Variable:
    """A column and its range. `steps` puts it on a grid, and `anchor` is where slices hold it."""

    name: str
    low: float
    high: float
    scale: Scale = Scale.LINEAR
    sign: Sign = Sign.KEPT
    steps: int | None = None
    anchor: float | None = None

    def __post_init__(self) -> None:
        fault = ""
        if not -_LARGEST < self.low <= self.high < _LARGEST:
            fault = "needs finite bounds, with low no greater than high"
        elif self.scale is Scale.LOG and self.low <= 0 <= self.high:
            fault = 'has a log scale, so its range must not hold 0; use sign = "both" for either sign'
        elif self.scale is Scale.INTEGER and math.ceil(self.low) > self.high:
            fault = "has no whole number in its range; widen it"
        elif self.steps is not None and (self.steps < 2 or self.sign is Sign.BOTH):
            fault = 'is on a grid, so it needs at least 2 steps, and no sign = "both"'
        elif self.anchor is not None and not self.bounds[0] <= self.anchor <= self.bounds[1]:
            fault = "needs an anchor inside its range"
        if fault:
            raise InputError(f"Variable {self.name!r} {fault}.")

    @property
    def bounds(self) -> tuple[float, float]:
        """The least interval that holds every value."""
        reach = max(abs(self.low), abs(self.high))
        return (-reach, reach) if self.sign is Sign.BOTH else (self.low, self.high)

    def widened(self) -> Variable:
        """A range about twice as wide. One that keeps clear of zero still does: laws often end there."""
        if self.low <= 0 <= self.high:
            margin = (self.high - self.low) / 2
            low, high = self.low - margin, self.high + margin
        else:
            low, high = min(self.low / 2, self.low * 2), max(self.high / 2, self.high * 2)
        return Variable(self.name, max(low, -_LARGEST / 2), min(high, _LARGEST / 2), self.scale, self.sign)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Random values."""
        values = self._at(rng.random(count))
        return np.where(rng.random(count) < 0.5, -values, values) if self.sign is Sign.BOTH else values

    def grid(self) -> Floats:
        """Its `steps` values, evenly spaced on its scale."""
        return np.unique(self._at(np.linspace(0.0, 1.0, self.steps or 1)))

    def _at(self, shares: Floats) -> Floats:
        if self.scale is Scale.LOG:
            start, end = math.log(abs(self.low)), math.log(abs(self.high))
            return np.copysign(np.exp(start + shares * (end - start)), self.low)
        if self.scale is Scale.INTEGER:
            first, last = np.ceil(self.low), np.floor(self.high)
            return np.minimum(np.floor(first + shares * (last - first + 1)), last)
        return self.low + shares * (self.high - self.low)


@dataclass(frozen=True, eq=False)
class Problem:
    """A target to find. It has a known formula (`truth`), rows of its own (`data`), or both."""

    name: str
    variables: tuple[Variable, ...]
    truth: Expr | None
    data: Rows | None = None
    target: str = "y"
    notes: tuple[str, ...] = ()  # what was left out or assumed in reading its rows
    mode: Mode = Mode.TABLE

    @property
    def names(self) -> list[str]:
        return [variable.name for variable in self.variables]

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return {variable.name: variable.bounds for variable in self.variables}

    def values(self, X: Floats) -> Floats:
        """The true formula on the rows of `X`."""
        assert self.truth is not None
        return evaluate(self.truth, X)

    def check_defined(self) -> None:
        """Refuse a formula that cannot be sampled now, and not in every run."""
        if self.truth is not None:
            self.sample(_TRIAL_ROWS, np.random.default_rng(0))

    def sample(self, count: int, rng: np.random.Generator) -> Rows:
        """`count` random rows of the box at which the formula is finite."""
        X, y = self._draw(self.variables, count, rng)
        if len(y) < count:
            raise InputError(
                f"The formula of {self.name!r} is undefined on nearly all of its ranges; narrow them."
            )
        return X, y

    def sample_outside(self, count: int, rng: np.random.Generator) -> Rows:
        """Up to `count` such rows around the box. There are none if the formula ends at its edge."""
        X, y = self._draw(tuple(variable.widened() for variable in self.variables), 4 * count, rng)
        low, high = np.transpose(list(self.bounds.values()))
        beyond = np.flatnonzero(np.any((low > X) | (high < X), axis=1))[:count]
        return X[beyond], y[beyond]

    def _draw(self, variables: tuple[Variable, ...], count: int, rng: np.random.Generator) -> Rows:
        batches: list[Rows] = []
        found = 0
        while found < count and len(batches) < _MOST_DRAWS:
            batches.append(self._defined(np.column_stack([each.draw(count, rng) for each in variables])))
            found += len(batches[-1][1])
        X, y = (np.concatenate(parts)[:count] for parts in zip(*batches, strict=True))
        return X, y

    def _defined(self, X: Floats) -> Rows:
        y = self.values(X)
        return X[np.isfinite(y)], y[np.isfinite(y)]

    def split(self, rows: int, noise: float, seed: int, flaws: Flaws = FLAWLESS) -> tuple[Rows, Rows]:
        """The rows to fit and the rows to test on. Every engine and method gets the same for a seed.

        The noise and the flaws touch the rows to fit alone.
        """
        drawing, testing, shaking = np.random.default_rng([seed, zlib.crc32(self.name.encode())]).spawn(3)
        if self.data is not None:
            X, y = self.data
        elif self.variables[0].steps:
            axes = np.meshgrid(*[variable.grid() for variable in self.variables], indexing="ij")
            X, y = self._defined(np.column_stack([axis.ravel() for axis in axes]))
        else:
            X, y = self.sample(rows, drawing)
        if self.truth is None:
            held = testing.permutation(len(y)) < HELD_OUT * len(y)
            test, X, y = (X[held], y[held]), X[~held], y[~held]
        else:
            test = self.sample(TEST_ROWS, testing)
        return flaws.spoil(X, y, noise, shaking), test

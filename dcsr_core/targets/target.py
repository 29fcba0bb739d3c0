"""The interface that every split works through: something that gives values, each with an error bound."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dcsr_core.arrays import Floats

ROUNDING = 3e-14  # relative: what a float64 formula of some dozen operations can lose, with a margin

NUMERICAL_FAULTS = (ArithmeticError, np.linalg.LinAlgError)
"""What awkward values can cause. Such a fault ends one attempt at a split, never the fit."""


class Spent(Exception):
    """The target may not be asked again: its calls or the fit's time are used up."""


class Sample(NamedTuple):
    """Points, the values there, and how far each value may be from the truth."""

    X: Floats
    y: Floats
    error: Floats


class Target(ABC):
    """A function of `width` coordinates. Where it is undefined or unknown it gives NaN."""

    width: int
    batch: int = 20  # the points that a test needs
    exact: bool = True  # real values, as against a surrogate's smooth estimates
    anchors: Mapping[int, float] = {}  # coordinates at which the user wants slices taken

    @abstractmethod
    def propose(self, n: int, rng: np.random.Generator) -> Floats:
        """About `n` well-spread points of the domain."""

    @abstractmethod
    def probe(self, X: Floats) -> tuple[Floats, Floats]:
        """The values at `X` and a bound on the error of each."""

    def sample(self, n: int, rng: np.random.Generator) -> Sample:
        """Up to `n` points at which the value is finite."""
        parts: list[Sample] = []
        found, asked = 0, 0
        while found < n and asked < 30 * n:
            ask = min((n - found) * (asked + 1) // (found + 1), 10 * n) + 4 * bool(asked)
            X = self.propose(ask, rng)
            y, error = self.probe(X)
            keep = np.isfinite(y) & np.isfinite(error)
            parts.append(Sample(X[keep], y[keep], error[keep]))
            found, asked = found + int(keep.sum()), asked + ask
        return Sample(*(np.concatenate(columns)[:n] for columns in zip(*parts, strict=True)))

    def anchor(self, rng: np.random.Generator, offset: float = 0.0) -> tuple[Floats, float]:
        """A point to slice through, and its value: central, and far from a zero or pole of f - offset."""
        X, y, _ = self.sample(2 * self.batch, rng)
        if not len(y):
            raise FloatingPointError("no finite value to slice through")
        size = np.abs(y - offset).argsort().argsort() / len(y)
        remoteness = np.abs(X.argsort(axis=0).argsort(axis=0) / len(y) - 0.5).max(axis=1)
        best = int(np.argmin(remoteness + ((size < 0.4) | (size > 0.9))))
        if self.anchors:
            wanted = X[best].copy()
            wanted[list(self.anchors)] = list(self.anchors.values())
            values, errors = self.probe(wanted[None])
            if abs(values[0] - offset) > errors[0]:  # an anchor on a zero or a hole would erase the slices
                return wanted, float(values[0])
        return X[best], float(y[best])

    def slice(self, columns: Sequence[int], anchor: Floats, offset: float = 0.0) -> Target:
        """This target, less `offset`, with all but `columns` held at `anchor`."""
        kept = list(columns)

        def probe(U: Floats) -> tuple[Floats, Floats]:
            X = np.tile(anchor, (len(U), 1))
            X[:, kept] = U
            y, error = self.probe(X)
            return y - offset, error

        return Derived(self, len(kept), lambda n, rng: self.propose(n, rng)[:, kept], probe)


class Derived(Target):
    """A target computed from another one."""

    def __init__(
        self,
        parent: Target,
        width: int,
        propose: Callable[[int, np.random.Generator], Floats],
        probe: Callable[[Floats], tuple[Floats, Floats]],
    ) -> None:
        self.width, self.batch, self.exact = width, parent.batch, parent.exact
        self._propose, self._probe = propose, probe

    def propose(self, n: int, rng: np.random.Generator) -> Floats:
        return self._propose(n, rng)

    def probe(self, X: Floats) -> tuple[Floats, Floats]:
        return self._probe(X)


def magnitude(y: Floats) -> Floats:
    """|y| plus its median: near a zero, errors come from the larger terms that cancelled."""
    size = np.abs(y)
    known = size[(size > 0) & (size < np.inf)]
    return size + (np.partition(known, len(known) // 2)[len(known) // 2] if len(known) else 1e-100)

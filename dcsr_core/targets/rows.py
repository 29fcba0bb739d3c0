"""Weighted rows: what engines search on and what formulas are scored on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.targets.likelihood import Likelihood
from dcsr_core.targets.target import Spent, Target


@dataclass(frozen=True, init=False)
class Rows(Likelihood):
    """A likelihood, with the inputs `X` of its rows."""

    X: Floats

    def __init__(self, X: Floats, y: Floats, weights: Floats, rounding: Floats) -> None:
        super().__init__(y, weights, rounding)
        object.__setattr__(self, "X", X)

    @classmethod
    def drawn(cls, target: Target, n: int, rng: np.random.Generator) -> Rows:
        """Up to `n` rows of a target, which count by their precision."""
        X, y, error = target.sample(n, rng)
        if len(y) < 3:
            raise Spent
        return cls(X, y, inverse_square(error), error)

    @property
    def width(self) -> int:
        return int(self.X.shape[1])

    def take(self, which: Ints | slice) -> Rows:
        return Rows(self.X[which], self.y[which], self.weights[which], self.rounding[which])

    def followed_by(self, other: Rows) -> Rows:
        pairs = (
            (self.X, other.X),
            (self.y, other.y),
            (self.weights, other.weights),
            (self.rounding, other.rounding),
        )
        return Rows(*map(np.concatenate, pairs))

    def weighted(self, weights: Floats) -> Rows:
        return replace(self, weights=weights)

    @cached_property
    def usable(self) -> Rows:
        """The rows that carry weight."""
        return self if self.weights.all() else self.take(self.weights > 0)

    @cached_property
    def positive(self) -> frozenset[int]:
        """The columns that are never negative."""
        return frozenset(np.flatnonzero((self.X >= 0).all(axis=0)).tolist())


def inverse_square(deviation: Floats) -> Floats:
    """Weights for rows of these standard deviations, scaled so that the median row has 1."""
    return np.clip(np.median(deviation) / deviation, 1e-140, 1e140) ** 2


def row_keys(X: Floats) -> Ints:
    """A 64-bit hash of each row: sorting these is far quicker than sorting rows."""
    keys = np.zeros(len(X), dtype=np.uint64)
    for column in X.T:
        keys ^= (column + 0.0).view(np.uint64)  # adding 0.0 turns -0.0 into 0.0
        for multiplier in (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53):
            keys ^= keys >> np.uint64(33)
            keys *= np.uint64(multiplier)
    return keys

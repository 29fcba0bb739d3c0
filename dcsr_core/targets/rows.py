"""Weighted rows: what engines search on and what formulas are scored on."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.expression.prior import FLAT, Prior
from dcsr_core.losses import Loss, Misfit
from dcsr_core.targets.digits import Digits
from dcsr_core.targets.likelihood import Likelihood
from dcsr_core.targets.noise import NORMAL_MEDIAN
from dcsr_core.targets.target import Spent, Target, magnitude

_FAR = 10.0  # times its range, from zero
_LEAST_SCALE = 1e-9  # of the values: below it, the slope of a loss drowns in rounding


@dataclass(frozen=True, init=False)
class Rows(Likelihood):
    """A likelihood, with the inputs `X` of its rows.

    If the target is a table's, written to six digits or more, `digits` has each input's and then its own.
    With `groups`, the last column of `X` numbers each row's. `prior` is what is known of their formula.
    """

    X: Floats
    digits: tuple[Digits, ...]
    groups: int
    prior: Prior

    def __init__(
        self,
        X: Floats,
        y: Floats,
        weights: Floats,
        rounding: Floats,
        trust: Floats | None = None,
        sigma: float | None = None,
        digits: tuple[Digits, ...] = (),
        groups: int = 0,
        prior: Prior = FLAT,
    ) -> None:
        super().__init__(y, weights, rounding, trust, sigma)
        object.__setattr__(self, "X", X)
        object.__setattr__(self, "digits", digits)
        object.__setattr__(self, "groups", groups)
        object.__setattr__(self, "prior", prior)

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

    @property
    def inputs(self) -> Floats:
        """`X` without the groups' column."""
        return self.X[:, :-1] if self.groups else self.X

    def take(self, which: Ints | slice) -> Rows:
        trust = None if self.trust is None else self.trust[which]
        X, y, weights, rounding = self.X[which], self.y[which], self.weights[which], self.rounding[which]
        return Rows(X, y, weights, rounding, trust, self.sigma, self.digits, self.groups, self.prior)

    def followed_by(self, other: Rows) -> Rows:
        pairs = (
            (self.X, other.X),
            (self.y, other.y),
            (self.weights, other.weights),
            (self.rounding, other.rounding),
        )
        X, y, weights, rounding = map(np.concatenate, pairs)
        trust = None if self.trust is None or other.trust is None else np.append(self.trust, other.trust)
        return Rows(X, y, weights, rounding, trust, self.sigma, self.digits, self.groups, self.prior)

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

    @cached_property
    def origins(self) -> dict[int, float]:
        """For each column that lies far from zero, as years do, a round number at the start of its range."""
        low, reach = self.inputs.min(axis=0), np.ptp(self.inputs, axis=0)
        far = np.flatnonzero((reach > 0) & (np.abs(low) > _FAR * reach)).tolist()
        return {j: round(float(low[j]), -math.floor(math.log10(reach[j]))) for j in far}


def inverse_square(deviation: Floats) -> Floats:
    """Weights for rows of these standard deviations, scaled so that the median row has 1."""
    deviation = np.clip(np.nan_to_num(deviation, nan=np.inf), 1e-300, 1e300)
    return np.clip(np.median(deviation) / deviation, 1e-140, 1e140) ** 2


def under_loss(rows: Rows, predicted: Floats, loss: Loss, floor: float = 0.5) -> Rows:
    """`rows`, which carry the user's weights, with the IRLS weights of a stated loss at `predicted`.

    Residuals count as no less than `floor` deviations. A search needs that much, or the few rows that the
    present formula happens to pass through would judge all others.
    """
    assert loss.weights is not None
    residual = np.nan_to_num(rows.y - predicted, nan=rows.spread, posinf=rows.spread, neginf=-rows.spread)
    bars = np.ones(len(rows)) if rows.sigma is None else rows.weights**-0.5
    scale = bars * np.median(np.abs(residual) / bars) / NORMAL_MEDIAN
    scale = np.maximum(scale, _LEAST_SCALE * magnitude(rows.y))
    away = np.copysign(np.maximum(np.abs(residual), floor * scale), residual)
    weights = loss.weights(Misfit(rows.y, rows.y - residual, away, scale))
    return rows.weighted(rows.weights * np.clip(weights / np.median(weights), 1e-280, 1e280))


def row_keys(X: Floats) -> Ints:
    """A 64-bit hash of each row: sorting these is far quicker than sorting rows."""
    keys = np.zeros(len(X), dtype=np.uint64)
    for column in X.T:
        keys ^= (column + 0.0).view(np.uint64)  # adding 0.0 turns -0.0 into 0.0
        for multiplier in (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53):
            keys ^= keys >> np.uint64(33)
            keys *= np.uint64(multiplier)
    return keys

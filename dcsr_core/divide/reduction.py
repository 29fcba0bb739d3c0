"""A target in fewer coordinates, each a weighted sum or a product of powers of the old ones."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import add, mul
from typing import NamedTuple

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.divide.split import Piece
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.target import Derived, Target

_POOL = 96  # points from which a move may start
_PROJECTIONS = 6  # alternately onto the box and onto the wanted combinations
LARGEST_DENOMINATOR = 4  # of a measured exponent or ratio: larger ones lie too close together to tell apart


class Combination(NamedTuple):
    """`sum(c * x)`, or with `logarithmic` `prod(x ** c)`, over all the parent's coordinates."""

    coefficients: Floats
    logarithmic: bool

    @property
    def columns(self) -> list[int]:
        return np.flatnonzero(self.coefficients).tolist()

    @property
    def formula(self) -> Expr:
        parts = [(Expr.variable(i), float(self.coefficients[i])) for i in self.columns]
        if self.logarithmic:
            return reduce(mul, [x if c == 1 else x**c for x, c in parts]) if parts else Expr.constant(1)
        return reduce(add, [x if c == 1 else c * x for x, c in parts])


def reduced_piece(
    target: Target,
    combinations: Sequence[Combination],
    rng: np.random.Generator,
    prefactor: Expr | None = None,
    offset: float = 0.0,
) -> Piece:
    """`(f - offset) / prefactor` as a function of `combinations`, which it is supposed to depend on alone.

    To find a value, take the nearest point of a pool and move it, within the domain, until its
    combinations are the ones asked for.
    """
    matrix = np.array([combination.coefficients for combination in combinations])
    by_log = np.array([combination.logarithmic for combination in combinations])
    # A coordinate that is kept as it is, and is in no other combination, is simply copied.
    copied = [
        (row, c.columns[0])
        for row, c in enumerate(combinations)
        if c.formula.op == "var" and np.count_nonzero(matrix[:, c.columns[0]]) == 1
    ]
    moving = np.ones(len(combinations), dtype=bool)
    moving[[row for row, _ in copied]] = False
    matrix, by_log = matrix[moving], by_log[moving]
    logs = (matrix[by_log] != 0).any(axis=0)
    piece = Piece(tuple(combination.formula for combination in combinations), target)

    def stretched(values: Floats, which: Floats) -> Floats:
        return np.where(which, np.log(np.abs(values)), values)

    pool = target.sample(_POOL, rng).X
    pool = pool[np.isfinite(stretched(pool, logs)).all(axis=1)] if logs.any() else pool
    pool_z, pool_u = stretched(pool, logs), piece.at(pool)
    pool_v = pool_z @ matrix.T
    low, high = pool_z.min(axis=0, initial=np.inf), pool_z.max(axis=0, initial=-np.inf)
    span = np.nan_to_num(high - low, neginf=1.0)
    back = np.linalg.pinv(matrix * span).T * span

    def probe(U: Floats) -> tuple[Floats, Floats]:
        V, signs = stretched(U[:, moving], by_log), U[:, moving][:, by_log] < 0
        gaps = (((V[:, None] - pool_v) / (pool_v.std(axis=0) + 1e-300)) ** 2).sum(axis=2)
        gaps[(signs[:, None] != (pool_u[:, moving][:, by_log] < 0)).any(axis=2)] = np.inf
        nearest = np.argmin(gaps, axis=1)
        Z = pool_z[nearest]
        for _ in range(_PROJECTIONS):
            Z = np.clip(Z, low, high)
            Z = Z + (V - Z @ matrix.T) @ back
        X = np.where(logs, np.sign(pool[nearest]) * np.exp(Z), Z)
        for row, column in copied:
            X[:, column] = U[:, row]
        X[~np.isfinite(gaps.min(axis=1))] = np.nan
        y, error = target.probe(X)
        factor = 1.0 if prefactor is None else evaluate(prefactor, X)
        return (y - offset) / factor, 2 * error / np.abs(factor)

    return Piece(
        piece.coordinates,
        Derived(target, len(combinations), lambda n, rng: piece.at(target.propose(n, rng)), probe),
    )

"""The Bi-Correlation Test (BiCT), on cross tables of a target's values. Fits and `bict` both decide here.

Source: Luo, Chen and Jiang, "A divide and conquer method for symbolic regression". Take points p and q, and
let a and b be p with a first or a second block of columns from q. Writing p for f(p), and so on:

    one test      the block's slices through p and q are linearly related       `correlated`
    both tests    q - a = b - p, so that f = g + h                              `adds`
                  or (q - c)(p - c) = (a - c)(b - c), so that f = c + g*h       `multiplies`, `offset`

Each equation is held against the values' error bounds, propagated to first order, over many pairs of points.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.targets.target import Sample, Target

LEAST_POINTS = 4
_GROSS = 1e4  # error bounds that not even one real value may miss by
_SURROGATE_SHARE, _EXACT_SHARE, _STRICT_SHARE = 0.8, 0.9, 0.97  # of the points that must be within bounds

Corner = tuple[Floats, Floats]
"""Values and their error bounds."""


def agreement(miss: Floats, bound: Floats, target: Target, strict: bool = False) -> float:
    """How many bounds the misses reach; up to 1 is a pass. Infinite if too few are known.

    The worst few points are forgiven: next to a pole an error bound is itself unreliable, and a
    surrogate's errors have heavy tails. The final check on real values is `strict`.
    """
    ratios = np.abs(miss) / (bound + 1e-300)
    ratios = np.sort(ratios[~np.isnan(ratios)])
    if len(ratios) < LEAST_POINTS:
        return np.inf
    share = _SURROGATE_SHARE if not target.exact else _STRICT_SHARE if strict else _EXACT_SHARE
    reach = float(ratios[min(int(share * len(ratios)), len(ratios) - 1)])
    return max(reach, float(ratios[-1]) / _GROSS) if strict and target.exact else reach


def pooled(guesses: Floats, bounds: Floats) -> tuple[float, float]:
    """The inverse-variance mean of several estimates, and an error bound for it."""
    return float(np.average(guesses, weights=(bounds.min() / bounds) ** 2)), float(bounds.min())


def constant_ratio(above: Corner, below: Corner, target: Target) -> tuple[float, float, float] | None:
    """If two measured quantities keep one ratio: that ratio, its error bound, and how closely it holds."""
    ratios = above[0] / below[0]
    known = np.isfinite(ratios)
    if known.sum() < LEAST_POINTS:
        return None
    ratios = ratios[known]
    bounds = np.hypot(above[1][known], np.median(ratios) * below[1][known]) / np.abs(below[0][known])
    ratio = pooled(ratios, bounds)[0]
    fit = agreement(ratios - ratio, bounds, target)
    return (ratio, float(np.quantile(bounds, 0.25)), fit) if fit <= 1 else None


class Crossing:
    """Pairs of points p and q. The corner of some columns takes those from q and the others from p."""

    def __init__(self, target: Target, base: Sample, other: Floats) -> None:
        self.target, self.base, self.other = target, base, other
        self._corners: dict[frozenset[int], Corner] = {frozenset(): (base.y, base.error)}
        self._correlated: dict[tuple[int, ...], float] = {}

    @classmethod
    def drawn(cls, target: Target, rng: np.random.Generator) -> Crossing:
        base = target.sample(target.batch, rng)
        return cls(target, base, base.X[np.roll(np.arange(len(base.y)), 1)])

    def point(self, columns: Iterable[int]) -> Floats:
        X, moved = self.base.X.copy(), list(columns)
        X[:, moved] = self.other[:, moved]
        return X

    def corner(self, columns: Iterable[int]) -> Corner:
        key = frozenset(columns)
        if key not in self._corners:
            self._corners[key] = self._look_up(list(key))
        return self._corners[key]

    def _look_up(self, columns: Sequence[int]) -> Corner:
        return self.target.probe(self.point(columns))

    def rectangle(self, first: Sequence[int], second: Sequence[int]) -> tuple[Floats, Floats]:
        """Values and error bounds, each with four rows: neither moved, the first, the second, both."""
        corners = [self.corner(moved) for moved in ((), first, second, (*first, *second))]
        return np.array([corner[0] for corner in corners]), np.array([corner[1] for corner in corners])

    def correlated(self, block: Sequence[int]) -> float:
        """The `agreement` of the block's slices through p and q with one line, at three points of each."""
        if tuple(block) not in self._correlated:
            self._correlated[tuple(block)] = self._collinearity(block)
        return self._correlated[tuple(block)]

    def _collinearity(self, block: Sequence[int]) -> float:
        rest = [column for column in range(self.target.width) if column not in block]
        (p, a, b, q), errors = self.rectangle(block, rest)
        first, second = self.base.X[:, block], self.other[:, block]
        third = np.roll(first, 2, axis=0)
        X = np.vstack([self.base.X, self.other])
        X[:, block] = np.vstack([third, third])
        (c, d), more = (part.reshape(2, -1) for part in self.target.probe(X))
        # Twice the area of the triangle (p, b), (a, q), (c, d), in units that neither overflow nor vanish.
        sides = np.array([q - d, d - b, c - a, p - c, b - q, a - p])
        sides /= np.abs(sides).max(axis=0) + 1e-300
        miss = (d - b) * sides[5] + (c - p) * sides[4]
        bound = np.hypot.reduce(sides * np.vstack([errors, more]))
        repeated = (
            (first == second).all(axis=1) | (first == third).all(axis=1) | (second == third).all(axis=1)
        )
        return agreement(np.where(repeated, np.nan, miss), bound, self.target)

    def separates(self, first: Sequence[int], second: Sequence[int]) -> bool:
        """Whether two groups of columns pass both tests: their effects add or multiply."""
        return self.adds(first, second) or self.multiplies(first, second) or bool(self.offset(first, second))

    def adds(self, first: Sequence[int], second: Sequence[int]) -> bool:
        """Whether the effects of two groups of columns add up."""
        (p, a, b, q), errors = self.rectangle(first, second)
        return agreement((q - a) - (b - p), np.hypot.reduce(errors), self.target) <= 1

    def multiplies(
        self, first: Sequence[int], second: Sequence[int], offset: float = 0.0, uncertainty: float = 0.0
    ) -> bool:
        """Whether their effects on f - offset multiply. `uncertainty` bounds the error of the offset."""
        values, errors = self.rectangle(first, second)
        p, a, b, q = values - offset
        levers = np.array([a / p * (b / p), b / p, a / p, np.ones(len(p))])
        bound = np.hypot.reduce(levers * errors) + uncertainty * np.abs((1 - a / p) * (1 - b / p))
        return agreement(q - a * (b / p), bound, self.target) <= 1

    def offset(self, first: Sequence[int], second: Sequence[int]) -> tuple[float, float] | None:
        """The c for which the two groups' effects on f - c multiply, and its error bound, if there is one."""
        (p, a, b, q), errors = self.rectangle(first, second)
        mixed = (q - a) - (b - p)
        guesses = p - (a - p) * ((b - p) / mixed)
        levers = np.array([q, b, a, p]) - guesses
        bounds = np.hypot.reduce(levers / mixed * errors)
        known = np.isfinite(guesses) & (bounds > 0) & (np.abs(mixed) > np.hypot.reduce(errors))
        if known.sum() < LEAST_POINTS:
            return None
        offset, uncertainty = pooled(guesses[known], bounds[known])
        return (offset, uncertainty) if self.multiplies(first, second, offset, uncertainty) else None


def components(
    columns: Iterable[int], apart: Callable[[Sequence[int], Sequence[int]], bool]
) -> list[list[int]]:
    """Group columns into blocks such that `apart` holds between any two.

    Group testing: a block is tested against all the remaining columns at once, and its partners are
    found by halving. A fully separable target costs one test a column.
    """

    def partners(block: list[int], candidates: list[int]) -> list[int]:
        if not candidates or apart(block, candidates):
            return []
        if len(candidates) == 1:
            return candidates
        half = len(candidates) // 2
        return partners(block, candidates[:half]) + partners(block, candidates[half:])

    remaining, blocks = list(columns), []
    while remaining:
        block = [remaining.pop(0)]
        while found := partners(block, remaining):
            block = block + found
            remaining = [column for column in remaining if column not in found]
        blocks.append(sorted(block))
    return blocks

"""f = g(h(S), rest) for any inner function h: the gradient's direction within S ignores the rest.

This is the generalised symmetry of Udrescu et al., "AI Feynman 2.0" (2020). A slice along S is a function of
h, so its formula has h inside it. Each value of h is then found on one line through S, along which g is read.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.divide.crossing import Corner, agreement
from dcsr_core.divide.gradients import Gradients
from dcsr_core.divide.split import Context, Piece, Split
from dcsr_core.divide.structure import SplitKind
from dcsr_core.expression.program import column_slopes, evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.formula import FormulaTarget
from dcsr_core.targets.target import Derived, Sample, Target

_WIDEST = 10  # it takes a gradient for each column
_POOL = 200  # points of which the two furthest apart end the line
_MARKS = np.linspace(0, 1, 129)
_NEWTON_STEPS = 6  # with slopes from the marks, each gains two to four digits
_SLICES = 3  # one may take a value twice, and a curve in the plane may cross itself; one in space does not


def find(context: Context) -> Iterator[Split]:
    """The smallest group, where no other split has held. Only a function can be asked this way."""
    target = context.target
    if context.divided or not (target.exact and 3 <= target.width <= _WIDEST):
        return
    if len(context.gradients.slopes) < 6 or not (group := _smallest_group(context)):
        return
    lead = Piece.sliced(target, group, target.anchor(context.rng)[0])
    restate = partial(_restate, context, group, lead)
    yield Split(SplitKind.GROUP, target.width, (lead,), context.placeholder(0), restate)
    yield _without_formula(context, group)


def _parallel(first: Corner, second: Corner, pair: tuple[int, int], target: Target) -> bool:
    """Whether two gradients, each with its errors, have one direction within a pair of columns."""
    (a, a_error), (b, b_error) = ([part[:, pair] for part in own] for own in (first, second))
    bound = (np.abs(a) * b_error[:, ::-1] + np.abs(b) * a_error[:, ::-1]).sum(axis=1)
    return agreement(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0], bound, target) <= 1


def _smallest_group(context: Context) -> list[int]:
    """Grow each pair by the columns that turn its gradient, until none does."""
    target, crossing = context.target, context.crossing
    here = Gradients.at(target, crossing.base, keep_gaps=True)
    turning: dict[tuple[int, int], set[int]] = {pair: set() for pair in combinations(range(target.width), 2)}
    for column in range(target.width):
        moved = Sample(crossing.point([column]), *crossing.corner([column]))
        there = Gradients.at(target, moved, keep_gaps=True)
        for pair, columns in turning.items():
            if not _parallel((here.slopes, here.errors), (there.slopes, there.errors), pair, target):
                columns.add(column)
    groups = []
    for group in map(set, turning):
        while grown := set().union(*(turning[pair] for pair in combinations(sorted(group), 2))) - group:
            group |= grown
        if len(group) < target.width:
            groups.append(sorted(group))
    return min(groups, key=len, default=[])


def _restate(context: Context, group: list[int], lead: Piece, formula: Expr) -> Split | None:
    """h is the least subtree of the slice's formula that has the target's level sets."""
    target, (sample, slopes, errors) = context.target, context.gradients

    def has_level_sets(inner: Expr) -> bool:
        own = column_slopes(inner, sample.X)[1]
        pairs = combinations(group, 2) if list(inner.variables) == group else None
        return bool(
            pairs and all(_parallel((slopes, errors), (own, 0 * own), pair, target) for pair in pairs)
        )

    subtrees = sorted(formula.substitute(lead.coordinates).nodes(), key=lambda node: node.size)
    if (inner := next(filter(has_level_sets, subtrees), None)) is None:
        return None
    pool = target.sample(_POOL, context.rng).X
    heights, known = evaluate(inner, pool), FormulaTarget(inner, pool)
    line = _Line(pool, heights, lambda X: tuple(own[:, None] for own in known.probe(X)))
    outer = _outer_piece(
        target, group, inner, line, partial(evaluate, inner), lambda u: line.place_of(u[:, None])[0]
    )
    return Split(SplitKind.GROUP, target.width, (lead, outer), context.placeholder(1))


def _without_formula(context: Context, group: list[int]) -> Split:
    """The place on the line where h is the same stands in for h. Slices through S show where that is."""
    target, (sample, slopes, _) = context.target, context.gradients
    pool = target.sample(_POOL, context.rng).X
    spans = np.ptp(pool[:, group], axis=0)
    normals = slopes[:, group] * spans
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
    steepest = np.linalg.svd(normals, full_matrices=False)[2][0]
    slices = [target.slice(group, anchor) for anchor in sample.X[:_SLICES]]

    def levels(S: Floats) -> Corner:
        values, errors = np.transpose([own.probe(S) for own in slices], (1, 2, 0))
        return values, errors

    line = _Line(pool, pool[:, group] / spans @ steepest, lambda X: levels(X[:, group]))
    place = Derived(target, len(group), slices[0].propose, lambda S: line.place_of(levels(S)[0]))
    outer = _outer_piece(
        target, group, context.placeholder(0), line, lambda X: context.rng.random(len(X)), np.asarray
    )
    return Split(SplitKind.GROUP, target.width, (Piece.on(group, place), outer), context.placeholder(1))


class _Line:
    """From the lowest of some points to the highest. `levels` gives, at each point, some functions of h."""

    def __init__(self, points: Floats, heights: Floats, levels: Callable[[Floats], Sequence[Floats]]) -> None:
        order = np.argsort(heights)[: max(np.isfinite(heights).sum(), 1)]
        self._start, self._end, self._levels = points[order[0]], points[order[-1]], levels
        self._table = levels(self.at(_MARKS))[0]
        self._slopes = np.gradient(self._table, _MARKS, axis=0, edge_order=2)

    def at(self, places: Floats) -> Floats:
        return self._start + places[:, None] * (self._end - self._start)

    def place_of(self, wanted: Floats) -> Corner:
        """Where the levels are as wanted, by Gauss-Newton steps from the nearest mark; NaN if nowhere."""
        gaps = np.linalg.norm(wanted[:, None] - self._table, axis=2)
        places = _MARKS[np.argmin(np.nan_to_num(gaps, nan=np.inf), axis=1)]
        for _ in range(_NEWTON_STEPS):
            slopes = np.column_stack([np.interp(places, _MARKS, own) for own in self._slopes.T])
            values, errors = self._levels(self.at(places))
            misses = wanted - values
            places = places + (misses * slopes).sum(axis=1) / (slopes**2).sum(axis=1)
        found = (np.abs(misses) <= 2 * errors).all(axis=1)
        return np.where(found, places, np.nan), 2 * np.hypot.reduce(errors, axis=1) / np.hypot.reduce(
            slopes, axis=1
        )


def _outer_piece(
    target: Target,
    group: list[int],
    inner: Expr,
    line: _Line,
    propose_inner: Callable[[Floats], Floats],
    place_of: Callable[[Floats], Floats],
) -> Piece:
    """g(u, rest): the target, with the group's columns at the place on the line where `inner` equals u."""
    rest = [column for column in range(target.width) if column not in group]

    def probe(U: Floats) -> Corner:
        X = line.at(place_of(U[:, 0]))
        X[:, rest] = U[:, 1:]
        y, error = target.probe(X)
        return y, 3 * error

    def propose(n: int, rng: np.random.Generator) -> Floats:
        X = target.propose(n, rng)
        return np.column_stack([propose_inner(X), X[:, rest]])

    return Piece((inner, *map(Expr.variable, rest)), Derived(target, 1 + len(rest), propose, probe))

"""f = g(h(S), rest) for any inner function h: the gradient's direction within S ignores the rest."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.divide.crossing import agreement
from dcsr_core.divide.gradients import Gradients
from dcsr_core.divide.split import Context, Piece, Split
from dcsr_core.divide.structure import SplitKind
from dcsr_core.divide.terms import core_of
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.target import Derived, Sample

_WIDEST = 10  # it takes a gradient for each column
_ANCHORS = 6
_PATH_POINTS = 129
_SECANT_STEPS = 7


def find(context: Context) -> Iterator[Split]:
    if 3 <= context.target.width <= _WIDEST:
        for group in _groups(context)[:2]:
            # A slice can stand in for h only where g is monotone in it, which depends on the anchor.
            splits = (_split(context, group) for _ in range(_ANCHORS))
            holding = (split for split in splits if split.checked(context.target, context.rng)[1])
            yield next(holding, None) or _split(context, group)


def _groups(context: Context) -> list[tuple[int, ...]]:
    """Grow each pair by the columns that turn its gradient, until none does. Smallest first."""
    target, crossing = context.target, context.crossing
    here = Gradients.at(target, crossing.base, keep_gaps=True)
    turns: dict[tuple[int, ...], set[int]] = {pair: set() for pair in combinations(range(target.width), 2)}
    for column in range(target.width):
        moved = Sample(crossing.point([column]), *crossing.corner([column]))
        if np.isfinite(moved.y).sum() < 4:
            return []
        there = Gradients.at(target, moved, keep_gaps=True)
        for i, j in turns:
            miss = here.slopes[:, i] * there.slopes[:, j] - here.slopes[:, j] * there.slopes[:, i]
            bound = sum(
                np.abs(one.slopes[:, a]) * other.errors[:, b]
                for one, other in ((here, there), (there, here))
                for a, b in ((i, j), (j, i))
            )
            if agreement(miss, np.asarray(bound), target) > 1:
                turns[i, j].add(column)
    groups = set()
    for pair in turns:
        group = set(pair)
        while grown := set().union(*(turns[inner] for inner in combinations(sorted(group), 2))) - group:
            group |= grown
        if len(group) < target.width:
            groups.add(tuple(sorted(group)))
    return sorted(groups, key=lambda group: (len(group), group))


def _split(context: Context, group: Sequence[int]) -> Split:
    target = context.target
    lead = Piece.sliced(target, group, target.sample(1, context.rng).X[0])

    def through(coordinate: Expr, inner: Callable[[Floats], Floats]) -> Split:
        outer = _outer_piece(context, list(group), coordinate, inner)
        return Split(SplitKind.GROUP, target.width, (lead, outer), context.placeholder(1))

    def restate(formula: Expr) -> Split | None:
        core = core_of(formula)
        if len(core.variables) < len(group):
            return None
        return through(core.substitute(lead.coordinates), lambda U: evaluate(core, U))

    # Until h has a formula, the slice stands in for it.
    return replace(through(context.placeholder(0), lambda U: lead.target.probe(U)[0]), restate=restate)


def _outer_piece(
    context: Context, group: list[int], coordinate: Expr, inner: Callable[[Floats], Floats]
) -> Piece:
    """g(u, rest): walk a line through the group's domain, from low h to high, until h equals u."""
    target = context.target
    rest = [column for column in range(target.width) if column not in group]
    points = target.sample(4 * target.batch, context.rng).X[:, group]
    levels = inner(points)
    start, end = (
        points[np.argmin(np.nan_to_num(levels, nan=np.inf))],
        points[np.argmax(np.nan_to_num(levels, nan=-np.inf))],
    )

    def on_path(t: Floats) -> Floats:
        return start + t[:, None] * (end - start)

    marks = np.linspace(0, 1, _PATH_POINTS)
    heights = inner(on_path(marks))

    def probe(U: Floats) -> tuple[Floats, Floats]:
        u = U[:, 0]
        cell = np.argmax((heights[:-1] - u[:, None]) * (heights[1:] - u[:, None]) <= 0, axis=1)
        t0, t1, miss0, miss1 = marks[cell], marks[cell + 1], heights[cell] - u, heights[cell + 1] - u
        for _ in range(_SECANT_STEPS):
            t = np.clip(np.where(miss1 != miss0, t1 - miss1 * (t1 - t0) / (miss1 - miss0), t1), 0, 1)
            t0, miss0, t1, miss1 = t1, miss1, t, inner(on_path(t)) - u
        X = np.empty((len(U), target.width))
        X[:, group], X[:, rest] = on_path(t1), U[:, 1:]
        X[~(np.abs(miss1) <= (1e-14 if target.exact else 1e-6) * (np.abs(u) + np.nanstd(heights)))] = np.nan
        y, error = target.probe(X)
        return y, 3 * error

    def propose(n: int, rng: np.random.Generator) -> Floats:
        X = target.propose(n, rng)
        return np.column_stack([inner(X[:, group]), X[:, rest]])

    return Piece((coordinate, *map(Expr.variable, rest)), Derived(target, 1 + len(rest), propose, probe))

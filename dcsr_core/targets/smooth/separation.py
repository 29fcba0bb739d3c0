"""Ways to divide one series of a smooth model. Each is a skeleton and its parts, to take that one's place."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add, mul
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from dcsr_core.arrays import Floats, Ints
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.smooth.growth import fitted
from dcsr_core.targets.smooth.model import REAL_WORTH, Model
from dcsr_core.targets.smooth.parts import Series

Separation = tuple[Expr, list[Series]]

_RECTANGLES, _MOST_MOVES = 48, 12
_PLAUSIBLE = 3.0  # times the model's own error, by which a rectangle may miss
_AS_CLOSE = 1.5  # a product has a further number, its offset, so it is always a little closer than a sum


def by_terms(model: Model, i: int, sharing: bool) -> Separation | None:
    """Into the blocks of columns that its terms join: a sum, or for a factor a product.

    With `sharing`, a block that falls apart without one of its columns becomes parts that share that column.
    """
    part = model.parts[i]
    assert isinstance(part, Series)
    uses = part.terms > 0
    joined = (uses.T * model.worth(i)) @ uses > REAL_WORTH
    blocks = _components(joined, np.flatnonzero(np.diag(joined)).tolist())
    pieces = [
        own
        for block in blocks
        for own in (_around_hub(part, joined, block) if sharing else [_within(part, block)])
    ]
    if len(pieces) == 1 and pieces[0].columns == part.columns:
        return None
    level = Series.constant(part.basis, [], part.numbers[0], part.factor)
    holes = map(model.hole, range(1 + len(pieces)))
    return reduce(mul if part.factor else add, holes), [level, *pieces]


def _components(joined: Ints, among: list[int]) -> list[list[int]]:
    count, labels = connected_components(joined[np.ix_(among, among)], directed=False) if among else (0, [])
    return [[own for own, label in zip(among, labels, strict=True) if label == k] for k in range(count)]


def _around_hub(part: Series, joined: Ints, block: list[int]) -> list[Series]:
    apart = {hub: _components(joined, [own for own in block if own != hub]) for hub in block}
    hub = max(block, key=lambda own: len(apart[own]))
    if len(apart[hub]) < 2 or len(block) < 4:
        return [_within(part, block)]
    return [_within(part, [hub]), *(_within(part, sorted([hub, *own]), hub) for own in apart[hub])]


def _within(part: Series, block: list[int], hub: int | None = None) -> Series:
    """The terms of these columns, but for those of the hub alone."""
    degrees = part.terms[:, block].sum(axis=1)
    kept = (degrees == part.terms.sum(axis=1)) & (degrees > (0 if hub is None else part.terms[:, hub]))
    kept[0], own = True, replace(part, numbers=np.append(0.0, part.numbers[1:]))
    own, shared = own.only(kept), None if hub is None else part.columns[hub]
    return replace(own, columns=[part.columns[j] for j in block], terms=own.terms[:, block], shared=shared)


def by_rectangles(model: Model, i: int, error: float) -> Separation | None:
    """Into the two blocks that come closest to passing BiCT, as g + h or as c + g*h.

    Columns change sides one at a time, in a tabu search. `error` is how far the part's values typically miss.
    """
    part = model.parts[i]
    assert isinstance(part, Series)
    X, width = model.rows.X[:, part.columns], len(part.columns)
    path, block = list[_Cut](), np.zeros(width, dtype=bool)
    for _ in range(min(max(2 * width - 5, 1), _MOST_MOVES)):
        seen = [np.zeros(width, dtype=bool), *(own.block for own in path)]
        moves = [
            own
            for own in block ^ np.eye(width, dtype=bool)
            if all(0 < np.sum(own ^ old) < width for old in seen)
        ]
        if moves:
            path.append(_closest(part, X, np.array(moves)))
            block = path[-1].block
    _, miss, block, offset = min(path, key=lambda own: own.relative_miss)
    if not miss < _PLAUSIBLE * error:
        return None
    product, offset = offset is not None, offset or 0.0
    anchor = int(np.argsort(np.abs(part.values - offset))[3 * len(X) // 4])
    level = part.values[anchor] - offset
    g, h = (part.at(np.where(own, X, X[anchor])) - offset for own in (block, ~block))
    parts = [
        Series.constant(part.basis, [], offset),
        _projected(model, part, np.flatnonzero(block), g),
        _projected(model, part, np.flatnonzero(~block), h / level if product else h - level),
    ]
    c, g_hole, h_hole = map(model.hole, range(3))
    return c + (g_hole * h_hole if product else g_hole + h_hole), parts


class _Cut(NamedTuple):
    """How far a block misses BiCT against the rest: as a product about `offset`, or else as a sum."""

    relative_miss: float
    miss: float
    block: Ints
    offset: float | None


def _closest(part: Series, X: Floats, blocks: Ints) -> _Cut:
    """On corners p, a, b and q, a sum has m = p + q - a - b = 0, and a product pq - ab = c*m."""
    count = min(_RECTANGLES, len(X) // 2)
    first, second = X[:count], X[count : 2 * count]
    p, q = part.values[:count], part.values[count : 2 * count]
    a, b = (
        part.at(np.where(blocks[:, None], *pair).reshape(-1, X.shape[1])).reshape(-1, count)
        for pair in ((second, first), (first, second))
    )
    mixed, crossed, levers = p + q - a - b, p * q - a * b, np.ones(1)
    for _ in range(3):
        weighted = mixed / levers**2
        offsets = (np.sum(weighted * crossed, axis=1) / np.sum(weighted * mixed, axis=1))[:, None]
        levers = np.sqrt(sum((corner - offsets) ** 2 for corner in (p, a, b, q)))
    misses = np.median(np.abs([mixed / 2, _AS_CLOSE * (crossed - offsets * mixed) / levers]), axis=2)
    # A block of little effect passes any test, so misses are compared with the weaker block's effect.
    effects = np.minimum(*(np.median(np.abs(corner - p), axis=1) for corner in (a, b)))
    relative = np.nan_to_num(misses / effects, nan=np.inf)
    product, k = np.unravel_index(np.argmin(relative), misses.shape)
    return _Cut(
        relative[product, k], misses[product, k], blocks[k], float(offsets[k, 0]) if product else None
    )


def unlinked(model: Model, i: int) -> Separation:
    """A factor as a series for its values, not for their logarithm."""
    part = model.parts[i]
    assert isinstance(part, Series)
    return model.hole(0), [_projected(model, part, range(len(part.columns)), part.values)]


def _projected(model: Model, part: Series, block: Sequence[int] | Ints, values: Floats) -> Series:
    """A series through a slice's values, of the part's own terms in these columns."""
    terms = np.unique(part.terms[:, block], axis=0)
    start = Series.constant(part.basis, [part.columns[j] for j in block], 0.0).with_terms(terms[1:])
    rows = replace(model.rows, y=values, weights=np.ones(len(values)))
    found = fitted(Model(rows, model.hole(0), (start,)), 1).parts[0]
    assert isinstance(found, Series)
    return found

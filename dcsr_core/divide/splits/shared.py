"""f = g1(A, s) + g2(B, s) + ... + k(s), or such a product: once s is held, the other variables separate.

Source: generalised separability, in Chen, Luo and Jiang, "A multilevel block building algorithm" (2018). The
shared variables are those without which the graph of interacting pairs falls apart.

Values fix each part only up to a function of s: a slice gives g1(A, s) - g1(anchor, s), which is twice as
long as g1. So a fit first holds s, where the parts come clean, and then follows their constants as s moves.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import combinations
from operator import add, mul
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from dcsr_core.arrays import Floats
from dcsr_core.divide.crossing import Crossing
from dcsr_core.divide.split import Context, Piece, Split
from dcsr_core.divide.splits import parameter
from dcsr_core.divide.structure import SplitKind
from dcsr_core.targets.target import Derived, Target

_WIDEST = 40  # every pair of columns is tested
_HUBS = 6  # the columns with most interactions, of which any one or two may be the shared ones


class _Cut(NamedTuple):
    """The blocks that add once the `shared` columns are held; or with an `offset`, that multiply about it."""

    shared: tuple[int, ...]
    blocks: list[list[int]]
    offset: float | None


def find(context: Context, many_parts: bool) -> Iterator[Split]:
    """Splits of three or more parts, which are hardly ever chance; or else those of two."""
    target = context.target
    if not (target.exact and 3 + many_parts <= target.width <= _WIDEST) or len(context.gradients.slopes) < 6:
        return
    cut = min(_cuts(context.crossing), key=_rank, default=None)
    if cut is None or (len(cut.blocks) > 2) != many_parts:
        return
    anchor = target.anchor(context.rng, cut.offset or 0.0)[0]
    if many_parts or target.width > parameter.WIDEST:  # else the parameter split holds each column anyway
        yield parameter.holding(context, cut.shared[0], anchor, SplitKind.SHARED)
    yield _sliced(context, cut, anchor)


def _rank(cut: _Cut) -> tuple[int, int]:
    return len(cut.shared) + max(map(len, cut.blocks)), len(cut.shared)


def _cuts(crossing: Crossing) -> Iterator[_Cut]:
    width = crossing.target.width
    yield from (_Cut(*found, None) for found in _separators(width, crossing.adds))
    for shared, blocks in _separators(width, crossing.multiplies):
        yield _Cut(shared, blocks, 0.0)
    for shared, blocks in _separators(width, lambda first, second: bool(crossing.offset(first, second))):
        if offset := crossing.offset(blocks[0], blocks[1]):
            yield _Cut(shared, blocks, offset[0])


def _separators(
    width: int, apart: Callable[[Sequence[int], Sequence[int]], bool]
) -> Iterator[tuple[tuple[int, ...], list[list[int]]]]:
    """One or two columns without which the others form several blocks, and those blocks."""
    joined = np.zeros((width, width), dtype=bool)
    for i, j in combinations(range(width), 2):
        joined[i, j] = joined[j, i] = not apart([i], [j])
    if joined.sum() == width * (width - 1) or connected_components(joined)[0] > 1:
        return  # nothing separates, or all does without holding anything
    hubs = np.argsort(-joined.sum(axis=0), kind="stable")[:_HUBS].tolist()
    for shared in (*combinations(hubs, 1), *combinations(hubs, 2)):
        others = np.delete(np.arange(width), shared)
        count, labels = connected_components(joined[np.ix_(others, others)])
        if count > 1:
            yield shared, [others[labels == label].tolist() for label in range(count)]


def _sliced(context: Context, cut: _Cut, anchor: Floats) -> Split:
    """A piece for each block's change from the anchor, and one for the shared columns alone."""
    target, product = context.target, cut.offset is not None
    shared, offset = sorted(cut.shared), cut.offset or 0.0
    base = Piece.sliced(target, shared, anchor, offset)
    pieces = []
    for block in cut.blocks:
        columns = sorted([*block, *shared])
        places = [columns.index(column) for column in shared]
        whole = target.slice(columns, anchor, offset)
        pieces.append(Piece.on(columns, _change(whole, base.target, places, product)))
    template = reduce(mul if product else add, map(context.placeholder, range(len(pieces) + 1)))
    return Split(SplitKind.SHARED, target.width, (*pieces, base), offset + template if offset else template)


def _change(whole: Target, base: Target, places: list[int], product: bool) -> Target:
    """`whole` less, or over, `base` at the coordinates in `places`. The other blocks cancel."""

    def probe(U: Floats) -> tuple[Floats, Floats]:
        (y, error), (held, held_error) = whole.probe(U), base.probe(U[:, places])
        if product:
            return y / held, (error + np.abs(y / held) * held_error) / np.abs(held)
        return y - held, error + held_error

    return Derived(whole, whole.width, whole.propose, probe)

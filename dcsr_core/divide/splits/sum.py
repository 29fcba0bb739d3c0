"""f = c + g1(A) + g2(B) + ... over disjoint blocks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from operator import add

from dcsr_core.divide.crossing import components
from dcsr_core.divide.split import Context, Piece, Split
from dcsr_core.divide.structure import SplitKind


def find(context: Context) -> Iterator[Split]:
    blocks = components(range(context.target.width), context.crossing.adds)
    if len(blocks) > 1:
        yield over(context, blocks)


def over(context: Context, blocks: Sequence[Sequence[int]]) -> Split:
    """Each piece is the slice through one anchor, so their sum counts the anchor's value too often."""
    target = context.target
    anchor, value = target.anchor(context.rng)
    pieces = tuple(Piece.sliced(target, block, anchor) for block in blocks)
    total = reduce(add, map(context.placeholder, range(len(blocks))))
    return Split(SplitKind.SUM, target.width, pieces, total - (len(blocks) - 1) * value)

"""f = c + g1(A) * g2(B) * ... over disjoint blocks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

from dcsr_core.divide.crossing import components
from dcsr_core.divide.split import Context, Piece, Split
from dcsr_core.divide.structure import SplitKind

_MOST_OFFSETS = 3


def find(context: Context) -> Iterator[Split]:
    for offset, uncertainty in _offsets(context):
        apart = partial(context.crossing.multiplies, offset=offset, uncertainty=uncertainty)
        blocks = components(range(context.target.width), apart)
        if len(blocks) > 1:
            yield over(context, blocks, offset)


def _offsets(context: Context) -> Iterator[tuple[float, float]]:
    """No offset, then those that suit the first column and another: some other is in a different block."""
    tried = [(0.0, 0.0)]
    yield tried[0]
    others = range(1, context.target.width)
    for second in (others, *([column] for column in others)):
        found = context.crossing.offset([0], second)
        if found and all(abs(found[0] - offset) > found[1] + uncertainty for offset, uncertainty in tried):
            tried.append(found)
            yield found
            if len(tried) > _MOST_OFFSETS:
                return


def over(context: Context, blocks: Sequence[Sequence[int]], offset: float = 0.0) -> Split:
    """Each piece is the slice of f - offset through one anchor, so all but one are divided by its value."""
    target = context.target
    anchor, value = target.anchor(context.rng, offset)
    pieces = tuple(Piece.sliced(target, block, anchor, offset) for block in blocks)
    template = context.placeholder(0)
    for i in range(1, len(blocks)):
        template = template * (context.placeholder(i) / (value - offset))
    return Split(SplitKind.PRODUCT, target.width, pieces, offset + template if offset else template)

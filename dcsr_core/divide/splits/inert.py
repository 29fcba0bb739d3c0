"""Variables without effect are dropped."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dcsr_core.divide.crossing import agreement
from dcsr_core.divide.split import Context, Piece, Split
from dcsr_core.divide.structure import SplitKind


def active_columns(context: Context) -> list[int]:
    """The columns that change the target's value."""
    crossing, target = context.crossing, context.target
    y, error = crossing.corner(())
    active = []
    for column in range(target.width):
        moved, moved_error = crossing.corner([column])
        # A column with few distinct values often does not move at all, which says nothing.
        unmoved = crossing.base.X[:, column] == crossing.other[:, column]
        miss = np.where(unmoved, np.nan, moved - y)
        if not unmoved.all() and agreement(miss, np.hypot(error, moved_error), target, strict=True) > 1:
            active.append(column)
    return active


def find(context: Context) -> Iterator[Split]:
    target, active = context.target, active_columns(context)
    if 0 < len(active) < target.width:
        piece = Piece.sliced(target, active, target.anchor(context.rng)[0])
        yield Split(SplitKind.PIECE, target.width, (piece,), context.placeholder(0))

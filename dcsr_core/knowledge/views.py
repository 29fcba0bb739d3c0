"""Changes of variables that knowledge suggests, as splits of one piece: y = factor*g(coordinates) + offset.

Units give one in dimensionless groups, a guess one for the ratio that it leaves, and an operator that the
engine lacks one with its values as further columns. What a view finds competes with the direct search.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import permutations

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.conquer.problem import Problem, ToldBranch
from dcsr_core.divide.backfitting import Backfitter
from dcsr_core.divide.split import Piece, Split
from dcsr_core.divide.structure import SplitKind
from dcsr_core.expression.operators import OPERATORS
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.formula import FormulaTarget
from dcsr_core.targets.target import Spent

_OFFERED = 5  # of a view's formulas, each round; each is polished again
_MOST_ADDED = 12  # columns, beyond which an engine loses more than it gains
_SHIFTED = 3  # formulas, in up to so many coordinates, are also tried with the origin of each one free
_LARGEST = 1e100  # of a piece's values, up and down: engines square them


class ViewBranch(ToldBranch):
    def __init__(
        self, parent: Problem, coordinates: Sequence[Expr], factor: Expr, offset: float = 0.0
    ) -> None:
        super().__init__(parent)
        rows = parent.source.rows
        product = factor * Expr.variable(rows.width)
        piece = Piece(tuple(coordinates), FormulaTarget(Expr.constant(0.0), rows.X))
        self._split = Split(SplitKind.TEMPLATE, rows.width, (piece,), product + offset if offset else product)

    def searches(self, level: int) -> Iterator[int]:
        with suppress(Spent):
            rows = Backfitter(self._split, self.parent.source.rows).rows_of(0, self.parent.source.rows)
            if not 1 / _LARGEST < np.median(np.abs(rows.usable.y)) < _LARGEST:
                return
            if self.piece is None:
                self.piece = self.parent.told_piece(rows)
            else:
                self.piece.update(rows)
            yield level

    def formulas(self) -> Iterator[Expr]:
        if (piece := self.piece) is None:
            return
        if not piece.solved and piece.front.rows.width <= _SHIFTED:
            piece.add(moved for own in piece.leaders(_SHIFTED) for moved in _shifted(own, piece.front.rows.X))
        yield from (self._split.combine([own]) for own in piece.leaders(_OFFERED))


def with_calls(lacking: Sequence[str], X: Floats) -> list[Expr]:
    """The columns, and the values on them of operators that the engine cannot be handed; or else nothing."""
    columns = [Expr.variable(column) for column in range(X.shape[1])]
    calls = [
        Expr.call(name, *own) for name in lacking for own in permutations(columns, OPERATORS[name].arity)
    ]
    calls = [call for call in calls if np.isfinite(values := evaluate(call, X)).all() and np.ptp(values)]
    return [*columns, *calls] if 0 < len(calls) <= _MOST_ADDED else []


def _shifted(formula: Expr, X: Floats) -> Iterator[Expr]:
    """With a constant added to one coordinate. On few rows, an engine's offset passes for such a shift."""
    for column in formula.variables:
        start = 1e-3 * math.e * float(np.abs(X[:, column]).min() or 1.0)  # small, and no simple number
        yield formula.substitute({column: Expr.variable(column) + start})

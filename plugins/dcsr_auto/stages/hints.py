"""The formulas of earlier attempts and the user's guesses, with the inner constants that they may lack."""

from __future__ import annotations

from collections.abc import Iterator

from dcsr_auto.context import SearchContext
from dcsr_core import Expr

_HINTS, _LARGEST = 3, 30  # so many are tried, of up to so many nodes
_NUDGE = 1e-6  # off 1 and 0, so that the new constants count as fitted ones


def with_inner_constants(search: SearchContext) -> Iterator[Expr]:
    """Each function f(u) of a hint becomes f(c*u + d)."""

    def loosen(node: Expr, operands: list[Expr]) -> Expr:
        if len(operands) != 1 or node.op in ("neg", "square"):
            return node.with_operands(operands)
        return node.with_operands([(1 + _NUDGE) * operands[0] + _NUDGE])

    for hint in search.task.hints[:_HINTS]:
        if hint.size <= _LARGEST and (loose := hint.fold(loosen)) != hint:
            yield search.units.inward(loose)

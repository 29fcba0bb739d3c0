"""Taking a piece's formula apart, to separate what a split needs from what the slicing added."""

from __future__ import annotations

from collections.abc import Collection
from functools import reduce
from operator import add, mul

from dcsr_core.expression.tree import Expr


def part_with(formula: Expr, columns: Collection[int], product: bool = False) -> tuple[Expr, Expr]:
    """The terms (or factors) that involve `columns`, and the others. Together they make `formula`."""
    join, inverse, neutral = ("mul", "div", 1.0) if product else ("add", "sub", 0.0)
    kept: list[Expr] = []
    others: list[Expr] = []
    stack = [(formula, False)]
    while stack:
        node, inverted = stack.pop()
        if node.op in (join, inverse):
            stack += [(node.args[1], inverted != (node.op == inverse)), (node.args[0], inverted)]
        else:
            part = node if not inverted else 1.0 / node if product else -node
            (others if set(node.variables).isdisjoint(columns) else kept).append(part)
    first, second = (
        reduce(mul if product else add, parts or [Expr.constant(neutral)]) for parts in (kept, others)
    )
    return first, second


def core_of(formula: Expr) -> Expr:
    """`formula` without whatever is wrapped round all its variables: scales, offsets and outer functions."""
    while True:
        varying = [arg for arg in formula.args if arg.variables]
        if len(varying) == 1:
            formula = varying[0]
        elif formula.op in ("add", "sub", "mul", "div"):
            return part_with(formula, formula.variables, product=formula.op in ("mul", "div"))[0]
        else:
            return formula

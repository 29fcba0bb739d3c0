"""Taking a formula apart into the terms or factors that belong to some of its variables."""

from __future__ import annotations

from collections.abc import Collection
from functools import reduce
from operator import add, mul

import numpy as np

from dcsr_core.divide.split import Split
from dcsr_core.divide.structure import SplitKind
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.rows import Rows


def operands_of(formula: Expr, product: bool = False) -> list[Expr]:
    """The terms that add up to a formula, or the factors that multiply to it."""
    join, inverse = ("mul", "div") if product else ("add", "sub")
    operands, stack = [], [(formula, False)]
    while stack:
        node, inverted = stack.pop()
        if node.op in (join, inverse):
            stack += [(node.args[1], inverted != (node.op == inverse)), (node.args[0], inverted)]
        elif product and node.op == "neg":
            stack += [(node.args[0], inverted), (Expr.constant(-1.0), False)]
        else:
            operands.append(node if not inverted else 1.0 / node if product else -node)
    return operands


def part_with(formula: Expr, columns: Collection[int], product: bool = False) -> tuple[Expr, Expr]:
    """The terms (or factors) that involve `columns`, and the others. Together they make `formula`."""
    groups: tuple[list[Expr], list[Expr]] = [], []
    for operand in operands_of(formula, product):
        groups[set(operand.variables).isdisjoint(columns)].append(operand)
    first, second = (reduce(mul if product else add, own or [Expr.constant(product)]) for own in groups)
    return first, second


def parts_of(formula: Expr, split: Split, rows: Rows) -> list[Expr]:
    """Each block's terms or factors as they stand in `formula`, over the block's own coordinates.

    For a product, `formula` must be without its offset.
    """
    product = split.kind is SplitKind.PRODUCT
    # A term that also holds other blocks, like sqrt(a/b), is sliced at a row that is far from its zeros.
    anchor = rows.X[np.argsort(np.abs(evaluate(formula, rows.X)))[3 * len(rows) // 4]]
    parts = []
    for block in split.blocks:
        own = {column: Expr.variable(place) for place, column in enumerate(block)}
        term = formula if split.kind is SplitKind.PIECE else part_with(formula, block, product)[0]
        part = term.substitute({i: own.get(i) or Expr.constant(anchor[i]) for i in term.variables})
        if not set(term.variables) <= set(block):
            positive = frozenset(own[i].index for i in rows.positive if i in own)
            part = part_with(simplify(part, positive), range(len(block)), product)[0]
        parts.append(part)
    return parts


def unwrapped(formula: Expr, placeholder: Expr) -> tuple[Expr, Expr]:
    """F(placeholder) and g, where `formula` is F(g) and g is the least subtree that holds every variable."""
    varying = [arg for arg in formula.args if arg.variables]
    if len(varying) != 1:
        return placeholder, formula
    outer, inner = unwrapped(varying[0], placeholder)
    return Expr(formula.op, tuple(outer if arg.variables else arg for arg in formula.args)), inner

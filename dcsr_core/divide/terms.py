"""Taking a formula apart into the terms or factors that belong to some of its variables."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import reduce
from operator import add, mul

import numpy as np

from dcsr_core.divide.split import Split
from dcsr_core.divide.structure import SplitKind
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.rows import Rows

_POWERS = ("div", "sqrt", "square", "cbrt", "abs", "pow")  # of a product, each is a product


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


def blocks_of(formula: Expr, product: bool = False) -> list[list[int]]:
    """The smallest groups of columns in which the formula is written as a sum, or as a product."""
    blocks: list[set[int]] = []
    for columns in _joined_columns(formula, product):
        joined = set(columns).union(*(block for block in blocks if not block.isdisjoint(columns)))
        blocks = [*(block for block in blocks if block.isdisjoint(columns)), joined]
    return sorted(sorted(block) for block in blocks if block)


def _joined_columns(formula: Expr, product: bool) -> Iterator[tuple[int, ...]]:
    """The columns of each term or factor. Those like log(a*b), exp(a + b) and sqrt(a/b) are taken apart."""
    for node in operands_of(formula, product):
        inner = _only_varying(node)
        if inner is None:
            yield node.variables
        elif product and (node.op == "exp" or (node.op == "pow" and inner is node.args[1])):
            yield from _joined_columns(inner, False)
        elif node.op in (_POWERS if product else ("log",)):
            yield from _joined_columns(inner, True)
        elif not product and _is_linear(node, inner):
            yield from _joined_columns(inner, False)
        else:
            yield node.variables


def unscaled(formula: Expr) -> Expr:
    """Without the scales and offsets that are applied to the whole of it."""
    while (inner := _only_varying(formula)) and _is_linear(formula, inner):
        formula = inner
    return formula


def _only_varying(node: Expr) -> Expr | None:
    """The operand that holds all the variables, if one does."""
    varying = [arg for arg in node.args if arg.variables]
    return varying[0] if len(varying) == 1 else None


def _is_linear(node: Expr, operand: Expr) -> bool:
    return node.op in ("add", "sub", "neg", "mul") or (node.op == "div" and operand is node.args[0])


def parts_of(formula: Expr, split: Split, rows: Rows) -> list[Expr]:
    """Each block's terms or factors as they stand in `formula`, over the block's own coordinates.

    For a product, `formula` must be without its offset.
    """
    product = split.kind is SplitKind.PRODUCT
    parts = []
    for block in split.blocks:
        own = {column: Expr.variable(place) for place, column in enumerate(block)}
        term = formula if split.kind is SplitKind.PIECE else part_with(formula, block, product)[0]
        if set(term.variables) <= set(block):
            part = term.substitute(own)
        else:  # a term that also holds other blocks, like sqrt(a/b), is sliced at a row far from its zeros
            anchor = rows.X[np.argsort(np.abs(evaluate(formula, rows.X)))[3 * len(rows) // 4]]
            part = term.substitute({i: own.get(i) or Expr.constant(anchor[i]) for i in term.variables})
            positive = frozenset(own[i].index for i in rows.positive if i in own)
            part = part_with(simplify(part, positive), range(len(block)), product)[0]
        parts.append(part)
    return parts


def unwrapped(formula: Expr, placeholder: Expr) -> tuple[Expr, Expr]:
    """F(placeholder) and g, where `formula` is F(g) and g is the least subtree that holds every variable."""
    if (varying := _only_varying(formula)) is None:
        return placeholder, formula
    outer, inner = unwrapped(varying, placeholder)
    return Expr(formula.op, tuple(outer if arg.variables else arg for arg in formula.args)), inner

"""Minus the log prior of a formula for measured rows, in nats: its nodes, and its coincidences.

`expression/cost.py` prices the nodes. But among thousands of short forms, one always fits noisy rows because
a number in it happens to be 1 or 3 or 17. So each such number is priced as a spike-and-slab mixture would
have it (Mitchell and Beauchamp 1988): as a fitted constant, until the rows pin it down so well that its being
simple is the shorter account.
"""

from __future__ import annotations

import math

import numpy as np

from dcsr_core.expression.cost import FITTED, LEAF, NESTING, cost, is_fitted, is_free, number_cost
from dcsr_core.expression.fitting import exponents
from dcsr_core.expression.hidden_constants import hidden_constants
from dcsr_core.expression.model import constant_leaves, free_count
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.patterns import FEW_ROWS
from dcsr_core.targets.rows import Rows

# `cost` is set for clean laws of many columns. Among measured curves, a decay is likelier by this many nats,
# and a quotient, a root or a wave less likely by as many.
_FOR_CURVES, _RARER = 1.0, ("div", "sqrt", "sin", "cos")
_CURVE_DISCOUNT = 0.3  # of every node: a curve has far fewer short forms to choose from
_USUAL_EXPONENT = 3.0  # the scale of a Cauchy prior
_TERM = cost(Expr.variable(0) + 0.123 * Expr.variable(0), fitted=LEAF) - LEAF  # the nodes of a "+ c*x"
_FEW_TERMS, _FURTHER_TERM = 4, 0.1  # laws seldom have more. The share was set on measured tables
_HIDING = 0.25  # the error from which they pay no more than that


def form_length(expression: Expr, columns: int, error: float = 0.0) -> float:
    """The `cost` of a formula but for its constants' digits, less what a long weighted sum repeats.

    After two terms `+ c*x`, that a third has the same shape is no news: only the subset of columns is coded.
    A sum of many terms of any shape stands for a whole class, since their order is free and a weak effect has
    many shapes that fit alike. So its further terms pay a share, if the `error` is large enough to hide their
    shapes. Without this, many weak effects could never pay for themselves, though they may be most of the
    signal.
    """
    length = cost(expression, columns, fitted=LEAF)
    if columns < 3:
        return length
    linear = min(*expression.fold(_linear_terms), columns)
    subset = (math.log((columns + 1) / place) for place in range(3, linear + 1))
    by_subset = length - sum(_TERM + math.log(columns) - own for own in subset)
    sums = [node for node in expression.nodes() if node.op in ("add", "sub")]
    terms = min(1 + sum(all(own.variables for own in node.args) for node in sums), free_count(expression))
    further = (1 - _FEW_TERMS / max(terms, _FEW_TERMS)) * min(error / _HIDING, 1.0) ** 2
    return min(by_subset, length * (1 - further * (1 - _FURTHER_TERM)))


def curve_length(expression: Expr, rows: Rows) -> float:
    """The nats beyond `form_length` for a measured curve. They fade as a table has more columns.

    A fitted constant is what one expects there, and so pays only for its digits. A plane is the commonest
    form in several columns, and gets one term free.
    """
    plane = min(*expression.fold(_linear_terms), len(expression.variables)) > 1
    length, steep = -_CURVE_DISCOUNT * cost(expression, fitted=LEAF) - _TERM * plane, 0.0
    for node in expression.nodes():
        if node.op == "pow" and node.args[1].op == "const":
            steep += math.log1p((min(abs(node.args[1].value), 1e100) / _USUAL_EXPONENT) ** 2)
            length -= NESTING * is_free(node.args[1])
        elif node.args and node.args[-1].op != "const":
            decay = node.op == "exp" and all(own.op not in ("square", "pow") for own in node.nodes())
            length += _FOR_CURVES * ((node.op in _RARER) - decay)
        length -= LEAF * is_free(node)
        steep += _FOR_CURVES * _is_shifted_power(node, rows)
    return steep + length / math.sqrt(rows.inputs.shape[1])


def _is_shifted_power(node: Expr, rows: Rows) -> bool:
    """Whether it is like `(x + c)**2`. The shift makes up for any exponent, so a simple one shows little.

    Not so if it turns among the rows: any smooth peak or trough is a square at first.
    """
    simple = node.op == "square" or (
        node.op == "pow" and node.args[1].op == "const" and not is_free(node.args[1])
    )
    if not (simple and node.args[0].op in ("add", "sub") and any(map(is_free, node.args[0].args))):
        return False
    base = evaluate(node.args[0], rows.X[:FEW_ROWS])
    return not base.min() < 0 < base.max()


def coincidence_length(expression: Expr, digits: float, units_agree: bool = False) -> float:
    """The nats beyond `form_length`, where a fitted constant's digits take `digits`.

    A law of several columns with few fitted constants shows that their units are coherent, as SI's are, and
    then a hidden constant of 1 is less of a coincidence. If the user's `units_agree` with it, it is none.
    """
    leaves, digits = constant_leaves(expression), min(digits, FITTED)
    columns, fitted = len(expression.variables), sum(map(is_free, leaves))
    if columns > 1 and not fitted:
        return 0.0
    hidden = () if units_agree else hidden_constants(expression).values()
    length = sum(digits + LEAF * (not numbered) for numbered in hidden)
    for place, leaf in enumerate(leaves):
        if not (leaf.parameter or is_free(leaf)) and (rarity := number_cost(leaf.value) - LEAF):
            length += min(rarity, digits) if place in exponents(expression) else max(digits - rarity, 0.0)
    return length * fitted**2 / (fitted**2 + columns - 1) if columns > 1 else length


def origin_length(expression: Expr, rows: Rows) -> float:
    """The nats for relying on the zero of a column that lies far from it: the log of that distance in ranges.

    Such a zero is most often a convention, as the calendar's is. A wave without a phase would hide the phase
    in as many further digits of its frequency.
    """
    relied_on: set[int] = set()

    def bare(node: Expr, inner: list[set[int]]) -> set[int]:
        """The far columns of which it is a plain multiple."""
        if not inner:
            return {node.index} & rows.origins.keys()
        scaled = node.op in ("mul", "neg") or (node.op == "div" and not inner[1])
        if scaled and sum(operand.op != "const" for operand in node.args) == 1:
            return inner[0] | inner[-1]
        relied_on.update(() if node.op in ("add", "sub", "exp") else inner[0] | inner[-1])
        return set()

    if rows.origins:
        expression.fold(bare)
    return sum(math.log(abs(rows.origins[j]) / np.ptp(rows.X[:, j])) for j in relied_on)


def _linear_terms(node: Expr, operands: list[tuple[int, int]]) -> tuple[int, int]:
    """The columns that enter a node linearly, and the fitted coefficients in front of them."""
    if node.op in ("add", "sub", "neg"):
        return sum(own[0] for own in operands), sum(own[1] for own in operands)
    if node.op == "mul":
        for factor, (columns, coefficients) in zip(node.args, reversed(operands), strict=True):
            if factor.op == "const" and columns:
                return columns, coefficients + is_fitted(factor.value)
    return int(node.op == "var"), 0

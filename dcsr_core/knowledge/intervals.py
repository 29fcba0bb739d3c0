"""Interval arithmetic (Moore 1966), on many boxes at once: bounds that a formula cannot leave in each.

A function's extremes lie at the ends of its operand's interval or at its turning points, which the operator
table gives. NaN means that nothing is known: the formula may be undefined or unbounded in that box.
"""

from __future__ import annotations

import math

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.operators import OPERATORS, OwnName
from dcsr_core.expression.tree import Expr

_ROUNDING = 4e-16  # relative: each result is widened by two units in the last place


def bounds(formula: Expr, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """For the boxes whose corners are the rows of `low` and `high`."""

    def visit(node: Expr, inner: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
        if node.op == "var":
            return low[:, node.index], high[:, node.index]
        if node.op == "const":
            return (np.full(len(low), node.value),) * 2
        if node.op == "mul" and node.args[0] == node.args[1]:
            node, inner = Expr.call("square", node.args[0]), inner[:1]
        values, known = (_binary if len(inner) == 2 else _unary)(node, *inner)
        least, most = np.min(values, axis=0), np.max(values, axis=0)
        known &= np.isfinite(least) & np.isfinite(most)
        image = OPERATORS[node.op].image
        least, most = np.clip([least - _ROUNDING * np.abs(least), most + _ROUNDING * np.abs(most)], *image)
        return np.where(known, least, np.nan), np.where(known, most, np.nan)

    with np.errstate(all="ignore"):
        return formula.fold(visit)


def _unary(node: Expr, *inner: tuple[Floats, Floats]) -> tuple[list[Floats], Floats]:
    record, (low, high) = OPERATORS[node.op], inner[0]
    points, known = [low, high], np.full(len(low), not isinstance(node.op, OwnName) and node.op != "gamma")
    if record.mirror is not None and record.period:
        first = record.mirror + record.period / 2 * np.ceil((low - record.mirror) / (record.period / 2))
        points += [np.minimum(first, high), np.minimum(first + record.period / 2, high)]
    elif record.mirror is not None:
        points.append(np.clip(record.mirror, low, high))
    elif record.period:  # the tangent, which rises between its poles
        known &= (high - low < math.pi / 2) & (record.function(low) <= record.function(high))
    return [record.function(point) for point in points], known


def _binary(node: Expr, *inner: tuple[Floats, Floats]) -> tuple[list[Floats], Floats]:
    (u, v), known = inner, np.full(len(inner[0][0]), not isinstance(node.op, OwnName))
    firsts = list(u)
    if node.op == "div":
        known &= (v[0] > 0) | (v[1] < 0)
    elif node.op == "pow":
        firsts.append(np.clip(0.0, *u))
        known &= (u[0] >= 0) | (v[0] == v[1])
    return [OPERATORS[node.op].function(a, b) for a in firsts for b in v], known

"""A function that is pushed to an extreme imitates a simpler one: its expansion there, to first order.

For example, 1e6*u**1e-6 - 1e6 is log(u). Its constants can only drift further, so no refit arrives there.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr

_SMALL = (
    0.1  # what the expansion is in powers of. The caller refits, and keeps the limit only if it is better
)


def limiting_forms(expression: Expr, X: Floats) -> Iterator[Expr]:
    """With one function at a time replaced by its limit."""
    for node in dict.fromkeys(expression.nodes()):
        if node.op in ("pow", "atan", "tanh") and (limit := _limit(node, X)) is not None:
            yield expression.replace(node, limit)


def _limit(node: Expr, X: Floats) -> Expr | None:
    u, last = node.args[0], node.args[-1]
    if node.op == "pow" and (last.op != "const" or _SMALL < abs(last.value) < 1 / _SMALL):
        return None
    values = evaluate(u, X)
    level, least = float(np.mean(values)), float(np.min(values * np.sign(np.mean(values))))
    sign = math.copysign(1.0, level)
    if node.op == "atan":
        return sign * math.pi / 2 - 1 / u if least > 1 / math.sqrt(_SMALL) else None
    if node.op == "tanh":
        return sign - 2 * sign * Expr.call("exp", -2 * sign * u) if least > -math.log(_SMALL) / 2 else None
    if not (least > 0 and level > 0):
        return None
    if abs(last.value) <= _SMALL:
        return 1 + last.value * Expr.call("log", u)
    size = float(np.power(level, last.value))
    near = np.ptp(values) < level and 0 < size < math.inf
    return size * Expr.call("exp", last.value / level * (u - level)) if near else None

"""What a formula does between the rows without the data showing it: poles, and waves that alias."""

from __future__ import annotations

import numpy as np

from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.rows import Rows

_BLOW_UP = 100.0  # times the data's range: a removable singularity, as in sin(x)/x, stays below
_NEAREST = 4
_ALIAS_ROWS = 400


def has_false_pole(expression: Expr, rows: Rows) -> bool:
    """Whether a denominator changes sign among the rows, without the rows next to its zero standing out."""
    distance = np.abs(rows.y - np.median(rows.y))
    for denominator in _denominators(expression):
        values = evaluate(denominator, rows.X)
        if not ((values > 0).any() and (values < 0).any()):
            continue
        above = rows.X[np.argmin(np.where(values > 0, values, np.inf))]
        below = rows.X[np.argmax(np.where(values < 0, values, -np.inf))]
        for _ in range(5):  # each pass narrows the zero down 64 times
            path = np.linspace(above, below, 65)
            cell = max(int(np.argmax(evaluate(denominator, path) <= 0)), 1)
            above, below = path[cell - 1], path[cell]
        peak = np.abs(evaluate(expression, np.array([above, below])) - np.median(rows.y))
        if (peak <= _BLOW_UP * distance.max()).all():
            continue
        nearest = np.argsort(np.abs(values))[:_NEAREST]
        if np.count_nonzero(distance[nearest] >= np.quantile(distance, 0.85)) < 2:
            return True
    return False


def is_aliased(expression: Expr, rows: Rows) -> bool:
    """Whether a wave turns over half a period between any two rows, so that a slower one fits too."""
    for node in expression.nodes():
        if node.op in ("sin", "cos", "tan") and node.args[0].constants:
            angles = np.unique(evaluate(node.args[0], rows.X[:_ALIAS_ROWS]))
            if len(angles) > 1 and np.diff(angles).min() > np.pi + 1e-9:
                return True
    return False


def _denominators(expression: Expr) -> list[Expr]:
    """The factors whose zeros are poles. Powers and products are opened, since squares keep their sign."""
    stack = []
    for node in expression.nodes():
        if node.op == "div":
            stack.append(node.args[1])
        elif node.op == "pow" and node.args[1].op == "const" and node.args[1].value < 0:
            stack.append(node.args[0])
        elif node.op == "tan":
            stack.append(Expr.call("cos", node.args[0]))
    factors = []
    while stack:
        node = stack.pop()
        if node.op in ("mul", "pow", "square", "abs", "neg", "sqrt", "cbrt"):
            stack += node.args[: 2 if node.op == "mul" else 1]
        elif node.op != "const":
            factors.append(node)
    return list(dict.fromkeys(factors))

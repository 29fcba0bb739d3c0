"""What a formula does away from the rows without the data showing it: poles, aliases, and running wild."""

from __future__ import annotations

import math

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.cost import is_fitted
from dcsr_core.expression.model import free_count
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.neighbours import LEVEL
from dcsr_core.targets.rows import Rows

_BLOW_UP = 100.0  # times the data's range: a removable singularity, as in sin(x)/x, stays below
_NEAREST = 4
_ALIAS_ROWS = 400
_PAST = 0.15  # of a column's range: "a little past the rows"
_PAST_POINTS = 256
_TAME = 2.0  # times the target's range by which a formula may leave that range there


def has_false_pole(expression: Expr, rows: Rows) -> bool:
    """Whether a denominator changes sign among the rows, without the rows next to its zero standing out.

    A pole that sits nearer to one row than chance would put it serves only to fit that row, and is false too.
    """
    distance = np.abs(rows.y - np.median(rows.y))
    for denominator in _denominators(expression):
        values = evaluate(denominator, rows.X)
        sizes = np.unique(np.abs(values))
        if len(sizes) > _NEAREST and 0 < sizes[0] < LEVEL * sizes[1] and sizes[1] > LEVEL * sizes[2]:
            return True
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


def unclipped(expression: Expr, rows: Rows) -> Expr:
    """Without any side of a kink that is taken on a single row, and so serves only to fit that."""
    for node in () if rows.prior.template else expression.nodes():
        if node.op in ("min", "max", "abs"):
            first, second = (node.args[0], -node.args[0]) if node.op == "abs" else node.args
            above = np.count_nonzero(evaluate(first - second, rows.X) > 0)
            if min(above, len(rows) - above) == 1:
                usual = first if (above == 1) == (node.op == "min") else second
                return unclipped(expression.replace(node, usual), rows)
    return expression


def is_aliased(expression: Expr, rows: Rows) -> bool:
    """Whether a wave turns over half a period between any two rows, so that a slower one fits too."""
    for node in expression.nodes():
        if node.op in ("sin", "cos", "tan") and node.args[0].constants:
            angles = np.unique(evaluate(node.args[0], rows.X[:_ALIAS_ROWS]))
            if len(angles) > 1 and np.diff(angles).min() > np.pi + 1e-9:
                return True
    return False


def frequency_length(expression: Expr, rows: Rows) -> float:
    """The nats that fitted frequencies need beyond other constants: the log of the half periods spanned.

    So many frequencies could have been tried, and one of them always follows some of the noise.
    """
    length = 0.0
    for node in set(expression.nodes()):
        if node.op in ("sin", "cos", "tan") and any(map(is_fitted, node.args[0].constants)):
            span = np.ptp(evaluate(node.args[0], rows.X[:_ALIAS_ROWS]))
            length += math.log1p(span / math.pi) if math.isfinite(span) else 0.0
    return length


def points_past(rows: Rows) -> Floats:
    """Rows moved a little, so that some lie outside the box. A column of one sign keeps it."""
    low, high = rows.X.min(axis=0), rows.X.max(axis=0)
    some = rows.X[np.arange(_PAST_POINTS) % len(rows)]
    moved = some + _PAST * (high - low) * np.random.default_rng(0).uniform(-1, 1, some.shape)
    floor = np.where(low >= 0, low * (1 - _PAST), -np.inf)
    return np.clip(moved, floor, np.where(high <= 0, high * (1 - _PAST), np.inf))


def wildness(expression: Expr, rows: Rows) -> float:
    """0 for a formula that stays finite and near the target's range a little past the rows; at most 1."""
    values, low, high = evaluate(expression, points_past(rows)), rows.y.min(), rows.y.max()
    if not np.isfinite(values).all():
        return 1.0
    beyond = max(values.max() - high, low - values.min()) / (high - low + 1e-300)
    return float(np.log10(np.clip(beyond / _TAME, 1, 10)))


def has_fitted_gap(expression: Expr, rows: Rows) -> bool:
    """Whether fitted constants leave it undefined between the rows, as in the root of a negative number."""
    inside = np.clip(points_past(rows), rows.X.min(axis=0), rows.X.max(axis=0))
    if not len(gaps := inside[np.isnan(evaluate(expression, inside))]):
        return False
    fitted = (node for node in set(expression.nodes()) if node.args and free_count(node.args[0]))
    return any(
        (np.isnan(evaluate(node, gaps)) & ~np.isnan([evaluate(own, gaps) for own in node.args]).any(0)).any()
        for node in fitted
    )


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

"""Least-squares fitting of a formula's constants."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError
from dcsr_core.expression.model import constant_leaves
from dcsr_core.expression.program import evaluate, single_program
from dcsr_core.expression.tree import Expr


def exponents(expression: Expr) -> set[int]:
    """The numbers of the constants that stand alone as an exponent."""
    found, count = set(), 0
    for node in expression.nodes():
        count += node.op == "const"
        if node.op == "pow" and node.args[1].op == "const":
            found.add(count - 1)
    return found


def adjustable(expression: Expr) -> list[int]:
    """The constants that a fit moves by default: all but whole and half exponents, and fixed parameters."""
    held = exponents(expression)
    return [
        i
        for i, leaf in enumerate(constant_leaves(expression))
        if (not leaf.parameter.fixed if leaf.parameter else i not in held or (2 * leaf.value) % 1)
    ]


def fit_constants(
    expression: Expr,
    X: Floats,
    y: Floats,
    weights: Floats | None = None,
    *,
    free: Sequence[int] | None = None,
    steps: int = 40,
) -> tuple[Expr, float]:
    """Fit constants by Levenberg-Marquardt; return the formula and its weighted sum of squared residuals.

    `free` numbers the constants to move, left to right; by default all but whole and half exponents.
    The sum is infinite, and the formula unchanged, if it is undefined on some row.
    """
    weights = np.ones(len(X)) if weights is None else weights
    if not np.shape(y) == np.shape(weights) == (len(X),):
        shapes = f"y has shape {np.shape(y)} and the weights {np.shape(weights)}"
        raise InputError(f"X has {len(X)} rows, but {shapes}.")
    moving = adjustable(expression) if free is None else list(free)
    program, rows, _ = single_program(expression, moving, X, y, weights)
    loss = float(program.fit(rows, max(steps, 0), scaled=False)[0])
    if not moving or not math.isfinite(loss):
        return expression, loss
    return expression.with_constants(program.constants[0, program.code[0, :, 0] == 1].tolist()), loss


@cache
def load_kernels() -> None:
    """Read the kernels from the disk cache, or compile them."""
    formula, X = 2.0 * Expr.variable(0), np.ones((2, 1))
    fit_constants(formula, X, evaluate(formula, X))


def fit_line(values: Floats, y: Floats, weights: Floats) -> tuple[float, float, float]:
    """Scale and offset that take `values` closest to `y`, and the weighted sum of squares that is left."""
    with np.errstate(all="ignore"):
        shares = weights / weights.sum()
        centre, level = shares @ values, shares @ y
        deviation = values - centre
        unit = np.abs(deviation * np.sqrt(shares)).max()  # squares of huge values would overflow
        if not np.isfinite(unit):
            return 0.0, float(level), math.inf
        scale = 0.0
        if unit > 1e-15 * abs(centre):
            scaled = deviation / unit
            scale = (shares * scaled) @ (y - level) / ((shares * scaled) @ scaled) / unit
        residual = y - level - scale * deviation
        loss = float((weights * residual) @ residual)
    return float(scale), float(level - scale * centre), loss if math.isfinite(loss) else math.inf

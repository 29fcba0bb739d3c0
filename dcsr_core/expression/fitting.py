"""Least-squares fitting of a formula's constants."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError
from dcsr_core.expression import kernels
from dcsr_core.expression.program import as_kernel_array, evaluate, program_of
from dcsr_core.expression.tree import Expr


def adjustable(expression: Expr) -> list[int]:
    """The constants that a fit moves by default: all but whole and half exponents."""
    program = program_of(expression)
    return [
        i
        for i, value in enumerate(program.constants.tolist())
        if i not in program.exponents or not (2 * value).is_integer()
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
    program = program_of(expression)
    X, y = program.checked(X), as_kernel_array(y)
    scale = np.ones(len(y)) if weights is None else as_kernel_array(np.sqrt(weights))
    if not y.shape == scale.shape == (len(X),):
        raise InputError(f"X has {len(X)} rows, but y has shape {y.shape} and the weights {scale.shape}.")
    moving = adjustable(expression) if free is None else list(free)
    slots = program.slots([program.constant_rows[i] for i in moving])
    constants = program.constants.copy()
    loss = kernels.levenberg_marquardt(
        program.code, constants, X, y, scale, slots, np.array(moving, dtype=np.int64), steps
    )
    if not moving or not math.isfinite(loss):
        return expression, loss
    return expression.with_constants(constants.tolist()), loss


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

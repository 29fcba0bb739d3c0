"""How good a formula is on some rows: its error, and its description length."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.cost import FITTED, cost
from dcsr_core.expression.model import free_constants, free_count
from dcsr_core.expression.program import column_slopes, evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.scoring.form_prior import coincidence_length, curve_length, form_length, origin_length
from dcsr_core.targets.rows import Rows
from dcsr_core.targets.target import magnitude

_STEEPEST = 30.0  # times that a formula may magnify its inputs' rounding on a typical row
_ARITHMETIC = 1e-13  # relative: the rounding of float64 in a long formula


@dataclass(frozen=True)
class Scored:
    """A model with its `error`, sqrt(1 - R^2), and its description `length` in nats.

    Once it is `polished`, the length includes the prior's nats, and is infinite if that rules it out.
    """

    expression: Expr
    error: float
    length: float
    exact: bool
    polished: bool = False

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better: exact formulas go first."""
        return not self.exact, self.length


def is_exact(expression: Expr, values: Floats, rows: Rows) -> bool:
    """Whether rounding explains every row. `values` are the formula's own.

    In a table of written digits, a row may be off by one unit of the target's last digit (half for its
    rounding, half for the fitted constants), plus what a unit in each input's last digit would move it.
    """
    miss = np.abs(rows.y - values)
    if not rows.digits:
        return rows.is_exact(values) if expression.variables else bool((miss <= rows.rounding).all())
    if not np.median(miss / rows.rounding) < _STEEPEST:
        return False
    bound, slopes = rows.digits[-1].last_place(rows.y), np.nan_to_num(column_slopes(expression, rows.X)[1])
    for j in expression.variables:
        bound = bound + np.abs(slopes[:, j]) * rows.digits[j].last_place(rows.X[:, j])
    return bool((miss <= bound + _ARITHMETIC * magnitude(rows.y)).all())


def score(expression: Expr, rows: Rows, polished: bool = False) -> Scored:
    """The two-part code: the formula's cost, and the likelihood's length for its constants and residuals."""
    values, free = evaluate(expression, rows.X), free_count(expression)
    error = rows.error(values)
    if not math.isfinite(error):
        return Scored(expression, math.inf, math.inf, False, polished)
    prior = rows.prior(expression) if polished and rows.prior else 0.0
    if prior == math.inf:
        return Scored(expression, error, prior, False, polished)
    # With hardly more rows than constants, a perfect fit proves nothing.
    if (len(rows) >= free + 2 or expression.size == 1) and is_exact(expression, values, rows):
        length = len(rows) * math.log(rows.least_error) + cost(expression, rows.width)
        length += FITTED * (free - len(free_constants(expression)))  # the further groups' values
        return Scored(expression, error, length + prior, True, polished)
    length = rows.code_length(error, free) + prior_length(expression, rows, error, free, prior)
    return Scored(expression, error, length, False, polished)


def prior_length(expression: Expr, rows: Rows, error: float, free: int, told: float) -> float:
    """The nats of a formula whose `free` constants leave this error. `told` are those of the rows' prior."""
    digits = rows.code_length(error, free + 1) - rows.code_length(error, free)
    coincidences = coincidence_length(expression, max(digits, 0.0), rows.prior.has_units and told <= 0)
    form = form_length(expression, rows.width, error) + curve_length(expression, rows)
    return form + coincidences + origin_length(expression, rows) + told

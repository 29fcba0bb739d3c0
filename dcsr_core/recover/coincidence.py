"""Whether a formula may fit merely because so many were tried.

There are about exp(cost) formulas as short as a given one, so the best of them saves about that many nats on
any rows at all. A fit is evidence only if it saves well over what the formula costs.
"""

from __future__ import annotations

import math

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.tree import Expr
from dcsr_core.losses import AUTO
from dcsr_core.recover.weights import weigh
from dcsr_core.scoring.score import form_length, free_constants
from dcsr_core.targets.rows import Rows

_FEW_ROWS = 100
_SPARSE_COLUMNS = 3  # in so many, few rows have no near neighbours to measure the noise by
# Of the nats saved. On 40 simulated rows with 2% noise, right formulas cost at most a third of them.
_MOST_SHARE = 0.4
_STEPS = 10.0 ** -np.arange(6)


def matches_by_chance(expression: Expr, rows: Rows) -> bool:
    """For a formula that meets every row: whether the target's digits hold less than the formula costs."""
    if len(rows) >= _FEW_ROWS or not expression.variables:
        return len(rows) < 2
    whole = np.abs(rows.y / _STEPS[:, None] - np.round(rows.y / _STEPS[:, None])) < 1e-9
    if not (np.abs(rows.y).max() >= _STEPS[-1] and whole[-1].all()):
        return False
    values = np.ptp(rows.y) / _STEPS[whole.all(axis=1).argmax()] + 1
    spare = len(rows) - len(free_constants(expression))
    return spare * math.log(values) < form_length(expression, rows.width)


def fits_by_chance(expression: Expr, values: Floats, rows: Rows) -> bool:
    """For a formula that leaves no pattern: whether sparse rows would have let a wrong one do as well."""
    if len(rows) >= _FEW_ROWS or len(expression.variables) < _SPARSE_COLUMNS or rows.sigma is not None:
        return False
    weighted = weigh(rows, values, AUTO).by_variance
    saved = -weighted.code_length(weighted.error(values), len(free_constants(expression)))
    return form_length(expression, rows.width) > _MOST_SHARE * saved

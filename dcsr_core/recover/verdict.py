"""The verdict on a model: exact, consistent with the noise, or an approximation.

A fit may be good merely because so many were tried. There are about exp(cost) formulas as short as a given
one, so the best of them saves about that many nats on any rows at all. It is evidence only if it saves well
over what it costs.

"Exact" needs two rows beyond the constants, and no column whose few values the constants could match anyway.
"Noise" is the finding of `targets/patterns.py`.
"""

from __future__ import annotations

import math

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.expression.model import free_count
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.losses import AUTO
from dcsr_core.recover.caveats import untested_columns
from dcsr_core.recover.weights import weigh
from dcsr_core.result import Quality
from dcsr_core.scoring.form_prior import form_length
from dcsr_core.scoring.score import is_exact
from dcsr_core.targets.dataset import Dataset
from dcsr_core.targets.patterns import FEW_ROWS, Left, examine
from dcsr_core.targets.rows import Rows

_SPARSE_COLUMNS = 3  # in so many, few rows have no near neighbours to measure the noise by
# Of the nats saved. On 40 simulated rows with 2% noise, right formulas cost at most a third of them.
_MOST_SHARE = 0.4
_STEPS = 10.0 ** -np.arange(6)

Verdict = tuple[Quality, str]
"""The quality, and the reason or the reservation behind it."""

APPROXIMATE: Verdict = Quality.APPROXIMATE, ""


def exact_verdict(expression: Expr, rows: Rows, data: Dataset) -> Verdict:
    """For a model that meets every row."""
    untested = untested_columns(expression, rows)
    # Through two values a line is the plain choice, and gets only the note.
    if column := next((data.names[j] for j, levels in untested.items() if levels > 2), None):
        return Quality.APPROXIMATE, f"it meets every row, but has a constant for each value of {column!r}"
    if _matches_by_chance(expression, rows):
        return Quality.APPROXIMATE, "it meets every row, but so few rows may be met by chance"
    return Quality.EXACT, ""


def verdict_on(expression: Expr, rows: Rows, outliers: Ints, data: Dataset) -> Verdict:
    """For any model, by what it leaves of the rows that are no outliers."""
    kept, constants = rows.take(~outliers), free_count(expression)
    values = evaluate(expression, kept.X)
    if len(kept) >= constants + 2 and is_exact(expression, values, kept):
        if outliers.any():
            return Quality.NOISE, f"exact but for {outliers.sum()} isolated row(s)"
        return exact_verdict(expression, rows, data)
    if data.source.target is not None:  # a function has no noise
        return APPROXIMATE
    finding = examine(kept, values, constants, data.names)
    noise = finding.left in (Left.NOISE, Left.PROBABLY_NOISE)
    if noise and _fits_by_chance(expression, values, kept):
        return Quality.APPROXIMATE, "the rows are too sparse to tell what so long a formula leaves from noise"
    return Quality.NOISE if noise else Quality.APPROXIMATE, finding.reason


def _matches_by_chance(expression: Expr, rows: Rows) -> bool:
    """For a formula that meets every row: whether the target's digits hold less than the formula costs."""
    if len(rows) >= FEW_ROWS or not expression.variables:
        return len(rows) < 2
    whole = np.abs(rows.y / _STEPS[:, None] - np.round(rows.y / _STEPS[:, None])) < 1e-9
    if not (np.abs(rows.y).max() >= _STEPS[-1] and whole[-1].all()):
        return False
    values = np.ptp(rows.y) / _STEPS[whole.all(axis=1).argmax()] + 1
    spare = len(rows) - free_count(expression)
    return spare * math.log(values) < _searched_length(expression, rows)


def _fits_by_chance(expression: Expr, values: Floats, rows: Rows) -> bool:
    """For a formula that leaves no pattern: whether sparse rows would have let a wrong one do as well."""
    if len(rows) >= FEW_ROWS or len(expression.variables) < _SPARSE_COLUMNS or rows.sigma is not None:
        return False
    weighted = weigh(rows, values, AUTO).by_variance
    saved = -weighted.code_length(weighted.error(values), free_count(expression))
    return _searched_length(expression, rows) > _MOST_SHARE * saved


def _searched_length(expression: Expr, rows: Rows) -> float:
    """The nats of what the search chose: a template was not picked from many."""
    return sum(form_length(part, rows.width) for part in rows.prior.parts_of(expression) or ())

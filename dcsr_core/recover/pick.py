"""The one criterion for the pick: description length, with each formula refitted on common weights.

A formula pays for its nodes (`expression/cost.py`), for its constants and residuals
(`Likelihood.code_length`), for each row that it would rather state outright, and for running wild just past
the rows. exp(-length) is then in proportion to its posterior probability.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.recover.weights import tail_weights
from dcsr_core.scoring.artefacts import frequency_length, wildness
from dcsr_core.scoring.score import Scored, form_length, free_constants
from dcsr_core.targets.patterns import SMALL_ERROR, is_smooth
from dcsr_core.targets.rows import Rows

_STRAY = 3.0  # nats for a row that is stated outright, beyond its place and size: 1 table in 20 has one
_WILD = 5.0  # nats at most: laws do have poles next to their rows, so a close fit must be able to outweigh it
_NO_LAW = 1.5  # nats for a constant: a table is brought because some column is expected to matter
_LAPLACE = 6.0  # its kurtosis: up to there, residuals count in full
_BENDS = 10  # independent errors in a smooth misfit
_AMPLE, _BENDS_BEYOND = 1e-5, 2  # a series gains digits at a steady price, and past five nobody needs them


def judged(formulas: Sequence[Expr], rows: Rows, robust: bool) -> list[Scored]:
    """Each formula with its length on these rows. If `robust`, it may set rows in the tails aside."""
    values = [evaluate(formula, rows.X) for formula in formulas]
    plain = [_scored(*pair, rows, robust) for pair in zip(formulas, values, strict=True)]
    best = min(range(len(plain)), key=lambda i: plain[i].length)
    if plain[best].error < SMALL_ERROR and len(rows) > _BENDS + 2 and is_smooth(rows, values[best]):
        return [_as_smooth_misfit(found, rows) for found in plain]
    if not robust and (count := _effective_rows(rows, values[best])) < len(rows):
        return [_on_fewer_rows(found, rows, count) for found in plain]
    return plain


def weights_of(lengths: Sequence[float]) -> Floats:
    """Posterior probabilities, among these formulas alone."""
    odds = np.exp(min(lengths) - np.array(lengths))
    return odds / odds.sum()


def _scored(formula: Expr, values: Floats, rows: Rows, robust: bool) -> Scored:
    error, constants = rows.error(values), len(free_constants(formula))
    if not math.isfinite(error):
        return Scored(formula, math.inf, math.inf, False, True)
    length = rows.code_length(error, constants)
    if robust:
        # The worst rows may be coded apart, by their places and their own sizes: a contaminated normal.
        misses = np.sort(np.abs(rows.y - values) * np.sqrt(rows.weights))[::-1] / rows.spread
        most = int(np.count_nonzero(tail_weights(rows, values) < 1))
        left = np.cumsum(misses[::-1] ** 2)[::-1]
        apart = np.cumsum(np.log(misses[:most] * len(rows) / np.arange(1, most + 1)) + _STRAY)
        for count in np.unique(np.geomspace(1, most, 8).round().astype(int)).tolist() if most else ():
            kept = len(rows) - count
            rest = rows.code_length(math.sqrt(left[count] / kept), constants, kept)
            length = min(length, rest + float(apart[count - 1]))
    return Scored(formula, error, length + _price(formula, rows), False, True)


def _price(formula: Expr, rows: Rows) -> float:
    if not formula.variables:
        return form_length(formula, rows.width) + _NO_LAW
    return (
        form_length(formula, rows.width) + frequency_length(formula, rows) + _WILD * wildness(formula, rows)
    )


def _effective_rows(rows: Rows, values: Floats) -> int:
    """How many rows a sum of squares is worth. Its variance grows as the kurtosis less 1."""
    squares = rows.weights * ((rows.y - values) / rows.spread) ** 2
    kurtosis = np.mean(squares**2) / np.mean(squares) ** 2
    return math.ceil(len(rows) * (_LAPLACE - 1) / (kurtosis - 1)) if kurtosis > _LAPLACE else len(rows)


def _on_fewer_rows(found: Scored, rows: Rows, count: int) -> Scored:
    length = rows.code_length(found.error, len(free_constants(found.expression)), count)
    return replace(found, length=length + _price(found.expression, rows))


def _as_smooth_misfit(found: Scored, rows: Rows) -> Scored:
    """Down to a small error every row counts. Below it, a misfit that is smooth counts as its few bends.

    Rows that sample the same bend are not independent, and counting them would let any gain buy any length.
    """
    constants, error = len(free_constants(found.expression)), max(found.error, rows.least_error)
    length = rows.code_length(max(error, SMALL_ERROR), constants) + _price(found.expression, rows)
    length += _BENDS * math.log(min(max(error, _AMPLE) / SMALL_ERROR, 1.0))
    return replace(found, length=length + _BENDS_BEYOND * math.log(min(error / _AMPLE, 1.0)))

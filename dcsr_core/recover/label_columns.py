"""Columns of whole numbers that name things, such as subjects or batches, and measure nothing.

Rows that share a label share an effect, as a one-way analysis of variance shows. But unlike a quantity's, the
effects of neighbouring values are unrelated, as von Neumann's ratio shows. A formula in such a column only
memorises the effects, and says nothing of the next label.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, stdtr

from dcsr_core.arrays import Ints
from dcsr_core.expression.model import free_count, parameters_of
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.losses import AUTO, Loss
from dcsr_core.recover.weights import weigh
from dcsr_core.scoring.least_squares import refit
from dcsr_core.scoring.origins import simplified
from dcsr_core.targets.neighbours import LEVEL
from dcsr_core.targets.rows import Rows

_REPEATS = 3  # rows for each label, and labels for each constant of a formula that explains them
_LEAST_LABELS = 2 * _REPEATS  # enough for a line


def unsupported_columns(formula: Expr, rows: Rows, others: Sequence[Expr] = ()) -> list[int]:
    """Those that could be labels, and that help the formula at some of their values but not at most.

    It is a paired t-test of the log squared errors with the column and without, one pair for each value.
    Without it, the best of the `others` that do not use it may take the formula's place.
    """
    found = []
    for column, count in _could_be_labels(formula, rows).items():
        if column in formula.variables:
            labels = np.unique(rows.X[:, column], return_inverse=True)[1]
            rivals = [
                without(formula, [column], rows),
                *(own for own in others if column not in own.variables),
            ]
            own, *blind = (
                np.log(np.bincount(labels, rows.weights * (rows.y - evaluate(each, rows.X)) ** 2))
                for each in (formula, *rivals)
            )
            gains = min(blind, key=np.sum) - own
            score = gains.mean() * np.sqrt(count) / gains.std(ddof=1)
            found += [column] * bool(stdtr(count - 1, -score) > LEVEL)
    return found


def _could_be_labels(formula: Expr, rows: Rows) -> dict[int, int]:
    """The columns of repeated whole numbers, with how many each holds. A given form has no such doubt."""
    if rows.prior.template or parameters_of(formula):
        return {}
    whole = np.flatnonzero((rows.inputs % 1 == 0).all(axis=0)).tolist()
    counts = {column: len(np.unique(rows.X[:, column])) for column in whole}
    return {column: n for column, n in counts.items() if _LEAST_LABELS <= n <= len(rows) / _REPEATS}


def label_columns(formula: Expr, rows: Rows, loss: Loss = AUTO, plain: bool = True) -> list[int]:
    """Those that look like labels, unless the formula explains their effects briefly.

    The rows are weighted as for the pick, or noise that grows with the value would pass for such effects.
    """
    found, counts = [], _could_be_labels(formula, rows)
    if counts:
        rows = weigh(rows, evaluate(formula, rows.X), loss, plain).by_variance
    for column, count in counts.items():
        blind = without(formula, [column], rows)
        # A search finds lucky forms as well as lucky constants, so nodes count too.
        memorises = count < max(
            _REPEATS * (free_count(formula) - free_count(blind)), formula.size - blind.size
        )
        used = column in formula.variables
        unexplained = memorises or _effects(formula, column, rows, used).significant
        found += [column] * (unexplained and all(_effects(blind, column, rows, used)))
    return found


def without(formula: Expr, columns: list[int], rows: Rows) -> Expr:
    """Refitted with these columns held at their means; at a value of their own if it is undefined there."""
    held = formula.substitute({j: Expr.constant(rows.X[:, j].mean()) for j in columns})
    if columns and not np.isfinite(evaluate(held, rows.X)).all():
        held = formula.substitute({j: Expr.constant(rows.X[0, j]) for j in columns})
    return formula if held == formula else refit(simplified(held, rows), rows)


class _Effects(NamedTuple):
    """Whether neighbouring values' mean residuals differ beyond noise, and over half as much as any two."""

    significant: bool
    unrelated: bool


def _effects(formula: Expr, column: int, rows: Rows, scaled: bool) -> _Effects:
    """Each label shifts the formula's values. If `scaled`, it also stretches them, and the two are pooled."""
    values, labels = evaluate(formula, rows.X), np.unique(rows.X[:, column], return_inverse=True)[1]
    residual, kinds, totals = (rows.y - values) / rows.spread, [], np.bincount(labels, rows.weights)
    centred = (values - (np.bincount(labels, rows.weights * values) / totals)[labels]) / rows.spread
    for direction in (np.ones(len(rows)), centred)[: 1 + scaled]:
        weights = np.bincount(labels, rows.weights * direction**2)
        if (weights > np.finfo(float).eps * totals).all():
            effects = np.bincount(labels, rows.weights * direction * residual) / weights
            residual = residual - effects[labels] * direction
            kinds.append((effects, weights))
    fitted = len(kinds) * len(totals)
    noise = rows.weights @ residual**2 / (len(rows) - fitted)

    def excess(a: Ints, b: Ints) -> float:
        """Between these pairs of labels: the mean weighted square that noise does not explain."""
        squares = [(own[a] - own[b]) ** 2 / (1 / weights[a] + 1 / weights[b]) for own, weights in kinds]
        return float(np.mean(squares) - noise)

    places = np.arange(len(totals))
    near, anywhere = excess(places[1:], places[:-1]), excess(*np.triu_indices(len(totals), 1))
    chance = fdtrc(fitted / 2, len(rows) - fitted, 1 + near / noise)
    return _Effects(bool(chance < LEVEL), bool(2 * near > anywhere))

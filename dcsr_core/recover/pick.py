"""The one criterion for the pick: description length, with each formula refitted on common weights.

A formula pays for its nodes (`expression/cost.py`), for its constants and residuals
(`Likelihood.code_length`), for each row that it would rather state outright, and for running wild just past
the rows. exp(-length) is then in proportion to its posterior probability.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.model import free_count
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.recover.weights import robust_fit, tail_weights, weigh
from dcsr_core.scoring.artefacts import frequency_length, wildness
from dcsr_core.scoring.least_squares import refit
from dcsr_core.scoring.score import Scored, form_length
from dcsr_core.targets.dataset import Dataset
from dcsr_core.targets.patterns import SMALL_ERROR, is_smooth
from dcsr_core.targets.rows import Rows

PICK_ROWS = 10_000  # for all but the pick, whose constants are refitted on every row kept
_OVERFITTED = 3.0  # times the best error on unseen rows
_LEAST_FOR_VETO = 10  # unseen rows
_TOGETHER = 0.95  # correlation from which one column may stand in for another
_CORRELATED_ROWS, _MOST_PAIRS = 300, 4
_STRAY = 3.0  # nats for a row that is stated outright, beyond its place and size: 1 table in 20 has one
_WILD = 5.0  # nats at most: laws do have poles next to their rows, so a close fit must be able to outweigh it
_NO_LAW = 1.5  # nats for a constant: a table is brought because some column is expected to matter
_LAPLACE = 6.0  # its kurtosis: up to there, residuals count in full
_BENDS = 10  # independent errors in a smooth misfit
_AMPLE, _BENDS_BEYOND = 1e-5, 2  # a series gains digits at a steady price, and past five nobody needs them


def ranked(members: list[Scored], data: Dataset, deadline_passed: Callable[[], bool]) -> list[Scored]:
    """The members, and their leader with columns that move together swapped: refitted, and the pick first."""
    lead, rows = min(members, key=lambda found: found.rank), data.train.take(slice(PICK_ROWS))
    weighting = weigh(rows, evaluate(lead.expression, rows.X), data.loss, data.plain)
    common, prior = weighting.by_variance if weighting.robust else weighting.rows.usable, rows.prior
    swaps = [
        prior.simplified(lead.expression.substitute({column: Expr.variable(other)}), rows.positive)
        for column, other, _ in stand_ins(lead.expression, rows)
    ]
    formulas: list[Expr] = []
    for formula in dict.fromkeys([lead.expression, *(found.expression for found in members), *swaps]):
        if not (formulas and deadline_passed()):
            formula = robust_fit(formula, common) if weighting.robust else refit(formula, common, steps=10)
            formula = prior.bent(formula, common)
        formulas.append(formula)
    scored = judged(formulas, common, weighting.robust)
    priced = (replace(found, length=found.length + prior(found.expression)) for found in scored)
    allowed = [own for own in priced if own.length < math.inf and not prior.disproves(own.expression)]
    if not allowed:
        return [replace(lead, length=scored[0].length)]
    return _steady(sorted(allowed, key=lambda found: found.length), data)


def _steady(ordered: list[Scored], data: Dataset) -> list[Scored]:
    """Unseen rows drop formulas that are undefined on them, and the leaders that fall apart there."""
    test = data.test
    ordered = [found for found in ordered if np.isfinite(evaluate(found.expression, test.X)).all()] or ordered
    if len(test) < _LEAST_FOR_VETO:
        return ordered
    test = test.take(slice(PICK_ROWS))
    test = weigh(test, evaluate(ordered[0].expression, test.X), data.loss, data.plain).rows.usable
    errors = [test.error(evaluate(found.expression, test.X)) for found in ordered]
    if errors[0] < SMALL_ERROR:  # the criterion gave up so small a gain on purpose
        return ordered
    return ordered[next((i for i, error in enumerate(errors) if error <= _OVERFITTED * min(errors)), 0) :]


def stand_ins(expression: Expr, rows: Rows) -> Iterator[tuple[int, int, float]]:
    """A column of the formula, another that moves with it, and their correlation; the closest pairs first."""
    used, X = list(expression.variables), rows.inputs[:_CORRELATED_ROWS]
    if not used or X.shape[1] < 2 or len(X) < 4:
        return
    X = X / (np.abs(X).max(axis=0) + 1e-300)
    places = (X - X.mean(axis=0)) / (X.std(axis=0) + 1e-300)
    correlations = places[:, used].T @ places / len(X)
    correlations[np.arange(len(used)), used] = 0.0
    sizes = np.abs(correlations).ravel()
    for place in np.argsort(-sizes, kind="stable")[:_MOST_PAIRS].tolist():
        row, other = divmod(place, X.shape[1])
        if sizes[place] > _TOGETHER:
            yield used[row], other, float(correlations[row, other])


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
    error, constants = rows.error(values), free_count(formula)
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
    length = rows.code_length(found.error, free_count(found.expression), count)
    return replace(found, length=length + _price(found.expression, rows))


def _as_smooth_misfit(found: Scored, rows: Rows) -> Scored:
    """Down to a small error every row counts. Below it, a misfit that is smooth counts as its few bends.

    Rows that sample the same bend are not independent, and counting them would let any gain buy any length.
    """
    constants, error = free_count(found.expression), max(found.error, rows.least_error)
    length = rows.code_length(max(error, SMALL_ERROR), constants) + _price(found.expression, rows)
    length += _BENDS * math.log(min(max(error, _AMPLE) / SMALL_ERROR, 1.0))
    return replace(found, length=length + _BENDS_BEYOND * math.log(min(error / _AMPLE, 1.0)))

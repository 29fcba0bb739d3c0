"""The one criterion for the pick: each formula's evidence times its prior, as a length in nats.

A formula pays for its form and its coincidences (`scoring/form_prior.py`), for its constants and residuals
(`Likelihood.code_length`) under the noise model (`targets/noise.py`), and for running wild just past the
rows. exp(-length) is then in proportion to its posterior probability.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.model import form_of, free_count
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.recover.label_columns import unsupported_columns, without
from dcsr_core.recover.weights import robust_fit, weigh
from dcsr_core.scoring.artefacts import frequency_length, has_fitted_gap, wildness
from dcsr_core.scoring.least_squares import refit
from dcsr_core.scoring.origins import simplified
from dcsr_core.scoring.score import Scored, prior_length
from dcsr_core.targets.dataset import Dataset
from dcsr_core.targets.noise import FEWEST_ROWS, misses, student_fit
from dcsr_core.targets.patterns import FEW_ROWS, SMALL_ERROR, is_smooth
from dcsr_core.targets.rows import Rows

PICK_ROWS = 10_000  # for all but the pick, whose constants are refitted on every row kept
_TOGETHER = 0.95  # correlation from which one column may stand in for another
_CORRELATED_ROWS, _MOST_PAIRS = 300, 4
_WILD = 5.0  # nats at most, so that a close fit can outweigh it
_LAPLACE = 6.0  # its kurtosis: up to there, residuals count in full


def ranked(
    members: list[Scored], labels: list[int], data: Dataset, deadline_passed: Callable[[], bool]
) -> list[Scored]:
    """The members without the columns of `labels`, refitted on common weights, and the pick first.

    Their leader also competes with columns that move together swapped.
    """
    rows = data.train.take(slice(PICK_ROWS))
    members = sorted(members, key=lambda found: found.rank)
    formulas = [without(found.expression, labels, rows) for found in members]
    formulas += [
        simplified(formulas[0].substitute({column: Expr.variable(other)}), rows)
        for column, other, _ in stand_ins(formulas[0], rows)
    ]
    ordered = _by_evidence(formulas, rows, data, deadline_passed)
    if ordered and not deadline_passed() and form_of(ordered[0].expression) != form_of(formulas[0]):
        # The weights came from a formula that lost.
        ordered = _by_evidence([found.expression for found in ordered], rows, data, deadline_passed)
    if ordered and (
        idle := unsupported_columns(ordered[0].expression, rows, [own.expression for own in ordered])
    ):
        formulas = [without(found.expression, idle, rows) for found in ordered]
        ordered = _by_evidence(formulas, rows, data, deadline_passed) or ordered
    return ordered or judged([members[0].expression], rows, False)


def _by_evidence(
    formulas: list[Expr], rows: Rows, data: Dataset, deadline_passed: Callable[[], bool]
) -> list[Scored]:
    """Those that the prior allows, on the weights that the first one's residuals give."""
    weighting, prior = weigh(rows, evaluate(formulas[0], rows.X), data.loss, data.plain), rows.prior
    common, fitted = weighting.by_variance if weighting.robust else weighting.rows.usable, list[Expr]()
    for formula in dict.fromkeys(formulas):
        if not (fitted and deadline_passed()):
            formula = robust_fit(formula, common) if weighting.robust else refit(formula, common, steps=10)
            formula = prior.bent(formula, common)
        fitted.append(formula)
    best_of_form: dict[object, Scored] = {}
    for found in sorted(judged(fitted, common, weighting.robust), key=lambda own: own.length):
        if found.length < math.inf and not prior.disproves(found.expression):
            best_of_form.setdefault(form_of(found.expression), found)
    return list(best_of_form.values())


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
    """Each formula with its length on these rows. If `robust`, the residuals are noise, perhaps wild."""
    values = [evaluate(formula, rows.X) for formula in formulas]
    errors = [rows.error(own) for own in values]
    counted = [
        min(e, _robust_error(rows, own)) if robust else e for e, own in zip(errors, values, strict=True)
    ]
    prices = [_price(formula, rows, e, robust) for formula, e in zip(formulas, counted, strict=True)]
    each = list(zip(counted, map(free_count, formulas), strict=True))
    best = int(np.argmin([rows.code_length(*pair) for pair in each] + np.array(prices)))
    if errors[best] < SMALL_ERROR and len(rows) > FEWEST_ROWS + 2 and is_smooth(rows, values[best]):
        lengths = [_as_smooth_misfit(rows, e, pair[1]) for e, pair in zip(errors, each, strict=True)]
    else:
        count = len(rows) if robust else _effective_rows(rows, values[best])
        lengths = [rows.code_length(*pair, count) for pair in each]
    return [
        Scored(formula, error, length + price, False, True)
        for formula, error, length, price in zip(formulas, errors, lengths, prices, strict=True)
    ]


def weights_of(lengths: Sequence[float]) -> Floats:
    """Posterior probabilities, among these formulas alone."""
    odds = np.exp(min(lengths) - np.array(lengths))
    return odds / odds.sum()


def _robust_error(rows: Rows, values: Floats) -> float:
    """The error at which normal residuals would be as likely as these are with tails and blunders."""
    if len(rows) < FEWEST_ROWS or not np.isfinite(values).all():
        return math.inf
    cost = student_fit(*misses(rows.y, values, rows.weights))[0]
    return math.exp(cost) / math.sqrt(math.tau * math.e) / rows.spread


def _price(formula: Expr, rows: Rows, error: float, noise_only: bool) -> float:
    if error == math.inf:
        return error
    length = prior_length(formula, rows, error, free_count(formula), rows.prior(formula))
    length += frequency_length(formula, rows)
    # Laws do have poles next to their rows. An approximation has no such excuse, however many rows it has.
    if noise_only:
        return length + _WILD * wildness(formula, rows)
    gap = len(rows) * has_fitted_gap(formula, rows)  # a nat for each row: no prediction is the worst of all
    return length + gap + _WILD * max(len(rows) / FEW_ROWS, 1) * wildness(formula, rows)


def _effective_rows(rows: Rows, values: Floats) -> int:
    """How many rows a sum of squares is worth. Its variance grows as the kurtosis less 1."""
    squares = rows.weights * ((rows.y - values) / rows.spread) ** 2
    kurtosis = np.mean(squares**2) / np.mean(squares) ** 2
    return math.ceil(len(rows) * (_LAPLACE - 1) / (kurtosis - 1)) if kurtosis > _LAPLACE else len(rows)


def _as_smooth_misfit(rows: Rows, error: float, constants: int) -> float:
    """Down to a small error every row counts. Below it, a misfit that is smooth counts as a few rows.

    Rows that sample the same bend are not independent, and counting them would let any gain buy any length.
    A series gains digits at a steady price, so each further digit counts less: by their number's logarithm.
    """
    error, small = max(error, rows.least_error), math.log(SMALL_ERROR)
    gain = FEWEST_ROWS * small * math.log(max(math.log(error) / small, 1.0))
    return rows.code_length(max(error, SMALL_ERROR), constants) + gain

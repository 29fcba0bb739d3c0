"""Row weights that follow the loss, or else the noise, and the fit that iterates them (IRLS).

Inferred weights are the user's weight over the estimated variance. Beyond `_TAIL` deviations they fall as the
square of the residual, as Student's t has them, so heavy tails do not lead the fit. Outliers get none.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.losses import Loss
from dcsr_core.scoring.least_squares import refit
from dcsr_core.targets.neighbours import Neighbours
from dcsr_core.targets.noise import BLUNDERS, FEWEST_ROWS, NORMAL_MEDIAN, NoiseModel, estimate_noise
from dcsr_core.targets.patterns import FEW_ROWS, UNEXPLAINED, is_smooth, only_noise_left
from dcsr_core.targets.rows import Rows, inverse_square, under_loss

_SAME = 0.2  # spread of the log ratio of two sets of weights below which a fit hardly notices
_TAIL = 3.5  # normal noise passes it once in 2,000 rows, so it is fitted by plain least squares
_NEGLIGIBLE = 1e-4  # of the median value: smaller ones are taken to be no more precise
_LOCATED_ROWS = 4000
_STEPS = 10
_SETTLED = 1e-6  # of the residuals: a change in the values at which IRLS has converged
_LEAST_FLOOR = 1e-5  # deviations: see `under_loss`


class Weighting(NamedTuple):
    """`by_variance` has inverse-variance weights; `rows` adds what is done to large residuals.

    It is `robust` if the tails are weighted down. `outliers` are the rows that were given no weight.
    """

    rows: Rows
    by_variance: Rows
    noise: NoiseModel
    outliers: Ints
    robust: bool


def weigh(rows: Rows, predicted: Floats, loss: Loss, plain: bool = False) -> Weighting:
    """Weights for `rows`, which carry the user's own, from the residuals of `predicted`.

    While residuals are mostly misfit, they are largest where the signal is, and weights drawn from them would
    throw it away. So `plain` rows keep the user's weights until what is left looks like noise.
    """
    noise = estimate_noise(
        rows.y, predicted, rows.weights, rows.X, rows.sigma is not None, groups=rows.groups
    )
    none = np.zeros(len(rows), dtype=bool)
    by_variance = reweighted(rows, predicted, noise, none)
    if loss.weights is not None:
        stated = under_loss(rows, predicted, loss)
        return Weighting(stated, stated if loss.inverse_variance else by_variance, noise, none, False)
    if plain and not _is_mostly_noise(rows, predicted, noise.outliers):
        outliers = (
            estimate_noise(rows.y, predicted, rows.weights, rows.X, known=True).outliers & noise.outliers
        )
        return Weighting(rows.weighted(rows.weights * ~outliers), rows, noise, outliers, False)
    tails = np.where(noise.outliers, 0.0, tail_weights(by_variance, predicted))
    return Weighting(
        by_variance.weighted(by_variance.weights * tails), by_variance, noise, noise.outliers, True
    )


def _is_mostly_noise(rows: Rows, predicted: Floats, outliers: Ints) -> bool:
    rows, predicted = rows.take(~outliers), predicted[~outliers]
    if rows.error(predicted) > UNEXPLAINED:
        return False
    # On a few rows an outlier bends the formula, and so makes a faint pattern of its own.
    return not is_smooth(rows, predicted) if len(rows) < FEW_ROWS else only_noise_left(rows, predicted)


def reweighted(rows: Rows, predicted: Floats, noise: NoiseModel, outliers: Ints) -> Rows:
    """`rows`, which carry the user's weights, weighted by the noise as well. Outliers get no weight."""
    # Weights from the observed values would favour rows that noise made small; a poor formula's would
    # be arbitrary. So use the prediction, held near the observation as far as the noise lets that say.
    observed, slack = np.abs(rows.y), _TAIL * noise.additive
    size = np.clip(np.nan_to_num(np.abs(predicted)), observed / 2 - slack, 2 * observed + slack)
    # Nor may rows that all but underflow take the weight: their rounding would swamp the spread.
    size = np.maximum(size, _NEGLIGIBLE * np.median(observed))
    weights = rows.weights * inverse_square(np.maximum(noise.deviation(size, rows.X), rows.rounding))
    return rows.weighted(np.where(outliers, 0.0, weights))


def tail_weights(rows: Rows, predicted: Floats) -> Floats:
    """1 for most rows, and less for those far out in the tails, unless they lie together."""
    miss = np.nan_to_num(np.abs(rows.y - predicted) * np.sqrt(rows.weights), nan=1e150, posinf=1e150)
    deviation = max(np.median(miss) / NORMAL_MEDIAN, rows.stated_error * rows.spread)
    limit = max(_TAIL * deviation, rows.rms(rows.rounding))
    far, first = miss > limit, slice(_LOCATED_ROWS)
    if len(rows) < FEWEST_ROWS or not far.any() or Neighbours.of(rows.X[first]).lie_together(far[first]):
        return np.ones(len(rows))
    return np.maximum(limit / np.maximum(miss, limit), 1e-15) ** 2


def tempered(rows: Rows) -> Rows | None:
    """With less weight for the far rows, if a few of them, as at a pole, hold most of the variance."""
    miss = np.abs(rows.y - np.median(rows.y)) * np.sqrt(rows.weights)
    squares = np.sort((miss / miss.max()) ** 2)
    limit = _TAIL * np.median(miss) / NORMAL_MEDIAN
    if not (limit > 0 and squares[int(-BLUNDERS * len(rows)) - 1 :].sum() > squares.sum() / 2):
        return None
    return rows.weighted(rows.weights * (limit / np.maximum(miss, limit)) ** 2)


def robust_fit(expression: Expr, rows: Rows, iterations: int = 4) -> Expr:
    """Fit to rows that have inverse-variance weights, with less for the tails."""
    used = None
    for _ in range(iterations):
        tails = tail_weights(rows, evaluate(expression, rows.X))
        if used is not None and np.allclose(tails, used, rtol=_SAME, atol=0):
            break
        expression, used = refit(expression, rows.weighted(rows.weights * tails), steps=_STEPS), tails
    return expression


def minimise_loss(expression: Expr, rows: Rows, loss: Loss, iterations: int) -> Expr:
    """Minimise a stated loss on rows that carry the user's weights."""
    values = evaluate(expression, rows.X)
    for iteration in range(iterations):
        floor = max(0.5 ** (iteration + 1), _LEAST_FLOOR)
        expression = refit(expression, under_loss(rows, values, loss, floor))
        before, values = values, evaluate(expression, rows.X)
        if iteration and np.median(np.abs(values - before)) <= _SETTLED * np.median(np.abs(rows.y - values)):
            break
    return expression


def differ(old: Floats, new: Floats) -> bool:
    """Whether going from one set of weights to the other is worth refitting for."""
    used = old > 0
    return bool((used != (new > 0)).any() or np.std(np.log(old[used] / new[used])) > _SAME)

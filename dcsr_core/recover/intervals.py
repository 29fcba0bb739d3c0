"""Prediction intervals that cover the noise, the doubt about the constants, and that about the form.

About the formula f in use, a new row has the variance

    noise(x)**2 + sum over rivals m of weight_m*(variance of f_m(x) + (f_m(x) - f(x))**2)

(model averaging: Buckland, Burnham and Augustin 1997), where each f_m's variance is by the delta method. The
multiplier is Student's t on few rows, and on many the residuals' own quantile, which allows for their tails.
"""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError
from dcsr_core.expression.program import constant_slopes, evaluate
from dcsr_core.recover.rivals import doubtful, root_by_constant
from dcsr_core.result import Noise, Result, Rival
from dcsr_core.scoring.uncertainty import Linearised
from dcsr_core.targets.rows import Rows, inverse_square

_LEVELS = np.array([0.1, 0.3, 0.5, 0.68, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99, 0.995, 0.999])
_ROWS_BEYOND = 10  # a quantile is taken from the residuals only if so many lie beyond it
_LEAST_ROWS = 100
_BLOCK = 20_000


class Doubt(NamedTuple):
    """For each point: the prediction, the noise's deviation, and lines whose squares sum to two variances."""

    predicted: Floats
    noise: Floats
    constants: Floats
    form: Floats


def tail_quantiles(standardised: Floats) -> tuple[tuple[float, float], ...]:
    """Levels, each with the multiple of the deviation within which that share of the residuals lies."""
    levels = _LEVELS[(1 - _LEVELS) * len(standardised) >= _ROWS_BEYOND - 1e-9]
    if len(standardised) < _LEAST_ROWS or not np.isfinite(standardised).all():
        return ()
    multiples = np.quantile(np.abs(standardised), levels, method="weibull")
    return tuple(zip(levels.tolist(), multiples.tolist(), strict=True))


def checked_level(level: object) -> float:
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"An interval's level must lie between 0 and 1, such as 0.9, not {level!r}.")
    return float(level)


def interval_columns(result: Result) -> tuple[int, ...]:
    """The columns that an interval needs: those of the formula, of its rivals and of the noise."""
    formulas = [result.formula.expression, *(each.expression for each in result.rivals)]
    noisy = [result.noise.profile.column] if result.noise.profile else []
    return tuple(sorted({*noisy, *(column for formula in formulas for column in formula.variables)}))


def predict_interval(
    result: Result, X: Floats, level: float = 0.9, columns: Sequence[int] | None = None
) -> tuple[Floats, Floats]:
    """Bounds that hold a new measurement at each row of `X` with probability `level`.

    `X` has all the columns of the fit, or those that `columns` number.
    """
    multiplier, parts = _multiplier(result, checked_level(level)), [np.empty((2, 0))]
    with np.errstate(all="ignore"):
        for first in range(0, len(X), _BLOCK):
            block = X[first : first + _BLOCK]
            points = np.zeros((len(block), len(result.names)))
            points[:, slice(None) if columns is None else list(columns)] = block
            doubt = doubt_at(result, points)
            half = multiplier * np.hypot.reduce(np.vstack([doubt.noise, doubt.constants, doubt.form]))
            parts.append(np.array([doubt.predicted - half, doubt.predicted + half]))
    low, high = np.hstack(parts)
    return low, high


def doubt_at(result: Result, X: Floats) -> Doubt:
    """A rival has no say where it is undefined."""
    predicted = evaluate(result.formula.expression, X)
    constants, form, centre = [np.zeros((0, len(X)))], [], predicted
    for place, each in enumerate(rivals_in(result)):
        free = np.flatnonzero(each.covariance_root.any(axis=1)).tolist()
        values, slopes = constant_slopes(each.expression, X, free)
        constants.append(np.sqrt(each.weight) * each.covariance_root[free].T @ slopes)
        form.append(np.sqrt(each.weight) * (values - predicted))
        if place == 0:  # the noise was measured about the default pick
            centre = np.where(np.isfinite(values), values, predicted)
    lines = (np.nan_to_num(np.vstack(part), posinf=0.0, neginf=0.0) for part in (constants, form))
    return Doubt(predicted, _noise(result).deviation(centre, X), *lines)


def rivals_in(result: Result) -> tuple[Rival, ...]:
    """Its rivals. An exact fit has none, nor has a model from an earlier release: then its own formula."""
    if result.rivals:
        return result.rivals
    expression, X, y = result.formula.expression, result.X, result.y
    if not len(y):
        return (Rival(expression, result.formula.text, 1.0, np.zeros((len(expression.constants), 0))),)
    deviation = _noise(result).deviation(evaluate(expression, X), X) + 1e-300
    rows = Rows(X, y, inverse_square(deviation), np.zeros(len(y)))
    fit = Linearised(expression, rows, doubtful(expression, rows))
    return (
        Rival(expression, result.formula.text, 1.0, root_by_constant(fit.numbers, fit.covariance_root())),
    )


def _noise(result: Result) -> Noise:
    noise = result.noise
    return noise if noise.additive or noise.proportional else Noise(result.formula.rmse)


def _multiplier(result: Result, level: float) -> float:
    freedom = max(result.noise.freedom or result.rows - np.count_nonzero(result.formula.standard_errors), 1)
    student = float(stdtrit(freedom, (1 + level) / 2))
    if not result.noise.quantiles:
        return student
    levels, multiples = np.array(result.noise.quantiles).T
    return student * float(np.interp(level, levels, multiples / stdtrit(freedom, (1 + levels) / 2)))

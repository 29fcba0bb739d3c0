"""Prediction intervals that cover the noise, the doubt about the constants, and that about the form.

About the formula f in use, a new row has the variance

    noise(x)**2 + sum over rivals m of weight_m*(variance of f_m(x) + (f_m(x) - f(x))**2)

(model averaging: Buckland, Burnham and Augustin 1997), where each f_m's variance is by the delta method. The
multiplier is Student's t on few rows, and on many the residuals' own quantile, which allows for their tails.
The band of the curve itself leaves the noise out.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from dcsr_core.arrays import Floats, Ints
from dcsr_core.errors import InputError, unknown
from dcsr_core.expression.fitting import adjustable
from dcsr_core.expression.model import free_constants, free_count
from dcsr_core.expression.program import constant_slopes, evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.losses import Loss
from dcsr_core.recover.rivals import doubtful, root_by_constant
from dcsr_core.result import Noise, Result, Rival
from dcsr_core.scoring.uncertainty import Linearised
from dcsr_core.targets.noise import estimate_noise
from dcsr_core.targets.rows import Rows, inverse_square

_LEVELS = np.array([0.1, 0.3, 0.5, 0.68, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99, 0.995, 0.999])
_ROWS_BEYOND = 10  # a quantile is taken from the residuals only if so many lie beyond it
_LEAST_ROWS = 100
_BLOCK = 20_000
_LEAST_COUNT = 1e-6

KINDS = ("measurement", "curve")


class Doubt(NamedTuple):
    """For each point: the prediction, the noise's deviation, and lines whose squares sum to two variances."""

    predicted: Floats
    noise: Floats
    constants: Floats
    form: Floats


def noise_about(model: Expr, rows: Rows, outliers: Ints, loss: Loss) -> Noise:
    """The scatter of a new row, whose own weight or error bar is not known, but for its group's usual one."""
    kept, predicted = rows.take(~outliers), evaluate(model, rows.X)
    fitted, places, factors = (
        predicted[~outliers],
        rows.X[:, -1].astype(int) if rows.groups else 0,
        np.ones(1),
    )
    if rows.groups and kept.sigma is not None:
        factors = np.sqrt(np.bincount(places, 1 / rows.weights, rows.groups) / np.bincount(places).clip(1))
        noise = estimate_noise(kept.y, fitted, factors[places][~outliers] ** -2, kept.inputs, keep_all=True)
    else:
        noise = estimate_noise(kept.y, fitted, None, kept.X, keep_all=True, groups=rows.groups)
    profile, scatter = noise.profile, noise.deviation(predicted, rows.X) * factors[places % len(factors)]
    if profile and profile.column == rows.inputs.shape[1]:
        factors, profile = np.array(profile.factors), None
    # Choosing the form, and snapping a constant, also fit the rows. One more degree of freedom for the form
    # brings the coverage of intervals on 9 to 15 simulated rows to its level.
    snapped = len(adjustable(model)) - len(free_constants(model))
    searched = any(part.variables for part in rows.prior.parts_of(model) or ())
    freedom = max(len(kept) - free_count(model) - snapped - searched, 2)
    unbiased = math.sqrt(len(kept) / freedom)
    counts = loss.name == "poisson" and fitted.sum() > 0
    return Noise(
        unbiased * noise.additive,
        unbiased * noise.proportional,
        int(outliers.sum()),
        profile,
        freedom,
        tail_quantiles((rows.y - predicted) / scatter),
        tuple(factors.tolist()) if len(factors) > 1 else (),
        float(unbiased**2 * np.sum((kept.y - fitted) ** 2) / fitted.sum()) if counts else 0.0,
    )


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
    result: Result, X: Floats, level: float = 0.9, columns: Sequence[int] | None = None, kind: str = KINDS[0]
) -> tuple[Floats, Floats]:
    """Bounds that hold a new measurement at each row of `X`, or the curve itself, with probability `level`.

    `X` has all the columns of the fit, or those that `columns` number.
    """
    if kind not in KINDS:
        raise unknown("kind of interval", kind, KINDS)
    measured, counts = kind == KINDS[0], bool(result.noise.dispersion)
    multiplier, parts = _multiplier(result, checked_level(level), measured), [np.empty((2, 0))]
    with np.errstate(all="ignore"):
        for first in range(0, len(X), _BLOCK):
            block = X[first : first + _BLOCK]
            points = np.zeros((len(block), len(result.names)))
            points[:, slice(None) if columns is None else list(columns)] = block
            doubt = doubt_at(result, points)
            curve = np.hypot.reduce(np.vstack([doubt.constants, doubt.form]))
            half = multiplier * np.hypot(curve, doubt.noise * measured)
            bounds = np.array([doubt.predicted - half, doubt.predicted + half])
            parts.append(
                _count_bounds(result, doubt.predicted, curve, level) if counts and measured else bounds
            )
    low, high = np.maximum(np.hstack(parts), 0.0 if counts else -np.inf)
    return low, high


def _count_bounds(result: Result, mean: Floats, doubt: Floats, level: float) -> Floats:
    """Quantiles of the negative binomial: a Poisson count whose mean is in doubt, or that is overdispersed.

    A target that is not whole is taken for a multiple of counts, as a rate is.
    """
    from scipy.stats import nbinom

    dispersion = result.noise.dispersion
    unit = dispersion if (result.y % 1).any() else 1.0
    mean = np.maximum(mean / unit, _LEAST_COUNT)
    excess = np.maximum(max(dispersion / unit - 1, 0.0) + (doubt / unit) ** 2 / mean, _LEAST_COUNT)
    return unit * nbinom.ppf([[(1 - level) / 2], [(1 + level) / 2]], mean / excess, 1 / (1 + excess))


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


def _multiplier(result: Result, level: float, with_tails: bool) -> float:
    freedom = max(result.noise.freedom or result.rows - np.count_nonzero(result.formula.standard_errors), 1)
    student = float(stdtrit(freedom, (1 + level) / 2))
    if not (with_tails and result.noise.quantiles):
        return student
    levels, multiples = np.array(result.noise.quantiles).T
    return student * float(np.interp(level, levels, multiples / stdtrit(freedom, (1 + levels) / 2)))

"""The losses that a fit can minimise. Each acts through row weights, so every least-squares engine serves.

Iteratively reweighted least squares (IRLS): the sum of a loss L(y, p) is stationary where the sum of
w*(y - p)**2 is, with w = -(dL/dp)/(y - p) held fixed (Holland and Welsch 1977). To add a loss, add its record
to `LOSSES`: the keyword, the flag and the config key all read that table.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError, unknown

_HUBER = 1.345  # deviations: 95% as efficient as least squares under normal noise (Huber 1964)
_LEAST_MEAN = 1e-3  # of the mean count: a prediction at or below 0 must not take all the weight
_DIFFERENCE = 1e-3  # of a residual: the step for the slope of a user's loss


class Misfit(NamedTuple):
    """`residual` is y - predicted, kept a little away from 0. `scale` is a robust deviation for each row."""

    y: Floats
    predicted: Floats
    residual: Floats
    scale: Floats


@dataclass(frozen=True)
class Loss:
    """`weights` are the IRLS weights up to a factor; None has them inferred from the noise.

    With `inverse_variance` they do not depend on the residuals, and standard errors may rest on them.
    `accepts` tests the target, row by row, and `needs` says in words what it asks.
    """

    name: str
    weights: Callable[[Misfit], Floats] | None
    inverse_variance: bool = False
    accepts: Callable[[Floats], Floats] = np.isfinite
    needs: str = "finite values"

    def check(self, y: Floats) -> None:
        """Refuse a target on which the loss is undefined."""
        if len(bad := np.flatnonzero(~self.accepts(y))):
            raise InputError(
                f"The {self.name} loss needs {self.needs}, but the target is {y[bad[0]]:g} at row index "
                f"{bad[0]}. Drop such rows, or choose another loss."
            )


def _poisson(misfit: Misfit) -> Floats:
    return 1 / np.maximum(misfit.predicted, _LEAST_MEAN * misfit.y.mean() + 1e-300)


LOSSES = {
    loss.name: loss
    for loss in (
        Loss("auto", None),
        Loss("squared", lambda m: np.ones(len(m.y)), True),
        Loss("relative", lambda m: (np.median(np.abs(m.y)) / m.y) ** 2, True, lambda y: y != 0, "no zeros"),
        Loss("absolute", lambda m: m.scale / np.abs(m.residual)),
        Loss("huber", lambda m: np.minimum(_HUBER * m.scale / np.abs(m.residual), 1.0)),
        Loss("poisson", _poisson, True, lambda y: y >= 0, "counts from 0 up"),
    )
}
AUTO = LOSSES["auto"]


def loss_of(given: Any) -> Loss:
    """The record for a loss's name, or for the user's own f(y, predicted)."""
    if callable(given):
        return Loss("custom", partial(_custom_weights, given))
    if not isinstance(given, str) or given not in LOSSES:
        raise unknown("loss", given, LOSSES)
    return LOSSES[given]


def _custom_weights(function: Callable[..., Any], misfit: Misfit) -> Floats:
    y, residual = misfit.y, misfit.residual
    step = _DIFFERENCE * residual
    further, nearer = (_custom_values(function, y, y - residual + shift) for shift in (-step, step))
    weights = (further - nearer) / step / residual
    usable = np.isfinite(weights) & (weights > 0)
    if not usable.any() and (weights < 0).any():
        raise InputError("The loss falls as predictions move away from y. Return a loss, not a score.")
    if not usable.any():
        return np.ones(len(y))
    # Where the loss is flat a row counts next to nothing; where it is undefined, as much as any.
    undefined = np.where(np.isfinite(weights), 1e-6 * np.median(weights[usable]), weights[usable].max())
    return np.where(usable, weights, undefined)


def _custom_values(function: Callable[..., Any], y: Floats, predicted: Floats) -> Floats:
    remedy = "It must take two arrays, y and predicted, and return one loss for each row."
    try:
        values = np.asarray(function(y.copy(), predicted), dtype=np.float64)
    except Exception as error:
        raise InputError(f"The loss raised {type(error).__name__}: {error}. {remedy}") from error
    if values.shape != y.shape:
        raise InputError(f"The loss returned shape {values.shape} for {len(y)} rows. {remedy}")
    return values

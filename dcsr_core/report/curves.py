"""The fitted curve against one input, with its prediction band and the rows.

With several inputs the others are held at their medians, and each row is moved there along the formula,
keeping its residual in units of the noise: a partial residual plot.
"""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from dcsr_core.arrays import Floats, Ints
from dcsr_core.expression.program import evaluate
from dcsr_core.recover.intervals import predict_interval
from dcsr_core.report.axes import ORANGE, crosses, dots, dress, fit_scale, shortened, spans_decades
from dcsr_core.result import Result

LEVEL = 0.9
_MOST = 12  # panels
_POINTS = 200
_ROOM = 0.5  # of the rows' range, by which the curve and its band may stretch the axis


def curve_columns(result: Result) -> tuple[int, ...]:
    """The inputs that get a panel: those of the formula, or the first if it is a constant."""
    return result.formula.expression.variables[:_MOST] or (0,)


def set_aside(result: Result) -> Ints:
    """For each stored row, whether it is an outlier."""
    return np.isin(np.arange(len(result.y)), result.outlier_rows)


def draw_curve(axes: Axes, result: Result, column: int) -> None:
    expression, x = result.formula.expression, result.X[:, column]
    alone = len(expression.variables) <= 1
    dress(axes, result.names[column], result.target if alone else f"{shortened(result.target, 24)}, adjusted")
    if not len(x):
        return
    centre = np.quantile(result.X, 0.5, axis=0, method="lower")

    def along(values: Floats) -> Floats:
        points = np.tile(centre, (len(values), 1))
        points[:, column] = values
        return points

    spaced = np.geomspace if x.min() > 0 and spans_decades(x) else np.linspace
    grid = spaced(x.min(), x.max(), _POINTS)
    y = result.y if alone else _moved(result, along(x))
    curve, (low, high) = evaluate(expression, along(grid)), predict_interval(result, along(grid), LEVEL)
    fit_scale(axes, "x", x)
    known, outliers = y[np.isfinite(y)], set_aside(result)
    if len(known) and known.min() > 0 and np.all(low > 0):
        fit_scale(axes, "y", known)
    axes.fill_between(grid, low, high, color=ORANGE, alpha=0.18, linewidth=0)
    dots(axes, x[~outliers], y[~outliers])
    axes.plot(grid, curve, color=ORANGE, linewidth=1.3)
    crosses(axes, x[outliers], y[outliers])
    if len(known) and np.ptp(known) > 0 and axes.get_yscale() == "linear":  # a pole must not flatten the rest
        bottom, top = axes.get_ylim()
        room = _ROOM * np.ptp(known)
        axes.set_ylim(max(bottom, known.min() - room), min(top, known.max() + room))


def _moved(result: Result, places: Floats) -> Floats:
    here, there = (evaluate(result.formula.expression, X) for X in (result.X, places))
    with np.errstate(all="ignore"):
        ratio = result.noise.deviation(there, places) / result.noise.deviation(here, result.X)
        return there + (result.y - here) * np.where(np.isfinite(ratio), ratio, 1.0)

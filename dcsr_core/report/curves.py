"""The fitted curve against one input, with its prediction band and the rows.

With several inputs the others are held at their medians, and each row is moved there along the formula,
keeping its residual in units of the noise: a partial residual plot.
"""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from dcsr_core.arrays import Floats, Ints
from dcsr_core.expression.program import evaluate
from dcsr_core.recover.intervals import predict_interval
from dcsr_core.report.axes import BLUE, ORANGE, crosses, dots, dress, fit_scale, shortened, spans_decades
from dcsr_core.result import Result

LEVEL = 0.9
_MOST = 12  # panels
_COLOURS = (BLUE, ORANGE, *(f"C{place}" for place in range(2, 10)))
_POINTS = 2001  # several to a pixel, so that a fast wave is not drawn as a slower one
_COARSE = 20  # a smooth band is drawn through one point in so many: its outline is most of a page's size
_LABEL = 26  # characters that fit beside a small panel
_ROOM = 0.5  # of the rows' range, by which the curve and its band may stretch the axis


def curve_columns(result: Result) -> tuple[int, ...]:
    """The inputs that get a panel: those of the formula, or the first if it is a constant."""
    return result.of_group(0).formula.expression.variables[:_MOST] or (0,)


def set_aside(result: Result) -> Ints:
    """For each stored row, whether it is an outlier."""
    return np.isin(np.arange(len(result.y)), result.outlier_rows)


def draw_curve(axes: Axes, result: Result, column: int) -> None:
    """With groups, the first few each get a curve of their own colour."""
    labels = result.knowledge.labels[: len(_COLOURS)]
    if not labels:
        _draw(axes, result, result, column, ORANGE, BLUE)
        return
    colours = _COLOURS[: len(labels)]
    for group, colour in enumerate(colours):
        _draw(axes, result.of_group(group), result, column, colour, colour)
    lines = [Line2D([], [], color=colour) for colour in colours]
    texts = [shortened(label, 16).replace("$", r"\$") for label in labels]
    if column == curve_columns(result)[0]:
        axes.legend(lines, texts, frameon=False, fontsize=8, ncols=1 + (len(labels) > 5))


def _draw(axes: Axes, result: Result, whole: Result, column: int, line: str, dot: str) -> None:
    """`result` is `whole`, or one of its groups. The groups share the axes, and the other inputs' medians."""
    expression, x = result.formula.expression, result.X[:, column]
    alone = len(expression.variables) <= 1
    units = {name: f"{name} ({unit})" for name, unit in result.knowledge.units if unit != "1"}
    units |= {axis.column: f"{axis.column} ({axis.counted})" for axis in result.knowledge.times}
    name, target = (units.get(own, own) for own in (result.names[column], result.target))
    adjusted = f"{target}, adjusted" if len(target) + len(", adjusted") <= _LABEL else target
    dress(axes, name, target if alone else shortened(adjusted, _LABEL))
    if not len(x):
        return
    held = np.quantile(whole.X, 0.5, axis=0, method="lower")

    def along(values: Floats) -> Floats:
        points = np.tile(held, (len(values), 1))
        points[:, column] = values
        return points

    spaced = np.geomspace if x.min() > 0 and spans_decades(x) else np.linspace
    grid = spaced(x.min(), x.max(), _POINTS)
    y = result.y if alone else _moved(result, along(x))
    curve, (low, high) = evaluate(expression, along(grid)), predict_interval(result, along(grid), LEVEL)
    fit_scale(axes, "x", whole.X[:, column])
    known, outliers = y[np.isfinite(y)], set_aside(result)
    if result is whole and len(known) and known.min() > 0 and np.all(low > 0):
        fit_scale(axes, "y", known)
    step = _COARSE if _smooth(low) and _smooth(high) else 1
    axes.fill_between(grid[::step], low[::step], high[::step], color=line, alpha=0.18, linewidth=0)
    dots(axes, x[~outliers], y[~outliers], dot)
    axes.plot(grid, curve, color=line, linewidth=1.3)
    crosses(axes, x[outliers], y[outliers])
    # A pole must not flatten the rest.
    if result is whole and len(known) and np.ptp(known) > 0 and axes.get_yscale() == "linear":
        bottom, top = axes.get_ylim()
        room = _ROOM * np.ptp(known)
        axes.set_ylim(max(bottom, known.min() - room), min(top, known.max() + room))


def _smooth(values: Floats) -> bool:
    """Whether straight lines between every `_COARSE`-th value miss the rest by under a pixel."""
    places = np.arange(len(values))
    with np.errstate(all="ignore"):
        misses = np.interp(places, places[::_COARSE], values[::_COARSE]) - values
        return bool(np.abs(misses).max() <= 0.002 * np.ptp(values) < np.inf)


def _moved(result: Result, places: Floats) -> Floats:
    here, there = (evaluate(result.formula.expression, X) for X in (result.X, places))
    with np.errstate(all="ignore"):
        ratio = result.noise.deviation(there, places) / result.noise.deviation(here, result.X)
        return there + (result.y - here) * np.where(np.isfinite(ratio), ratio, 1.0)

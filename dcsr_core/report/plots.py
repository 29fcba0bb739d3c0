"""Plots of a result. Each is a matplotlib Figure that pyplot knows nothing about."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from dcsr_core.divide.structure import PieceData, Structure, fitted_pieces
from dcsr_core.errors import unknown
from dcsr_core.expression.program import evaluate
from dcsr_core.report.axes import (
    BLUE,
    GREY,
    ORANGE,
    Plot,
    against,
    crosses,
    dots,
    dress,
    fit_scale,
    shortened,
    spans_decades,
)
from dcsr_core.report.bict_plots import plot_bict, triangles
from dcsr_core.report.curves import curve_columns, draw_curve, set_aside
from dcsr_core.result import Result

__all__ = ["KINDS", "plot", "plot_bict", "plot_piece", "plot_pieces"]

_ERROR_FLOOR = 1e-16  # an error of 0 has no place on a logarithmic axis
_PIECE_ROWS = 150  # enough to see a piece's shape, and few enough for a page with a hundred of them
_CELL = (3.2, 2.5)  # inches for a piece


def _fit(axes: Axes, result: Result) -> None:
    name = shortened(result.target, 26)
    dress(axes, f"observed {name}", f"predicted {name}")
    predicted, outliers = evaluate(result.formula.expression, result.inputs()), set_aside(result)
    against(axes, result.y[~outliers], predicted[~outliers])
    crosses(axes, result.y[outliers], predicted[outliers])


def _residuals(axes: Axes, result: Result) -> None:
    predicted = evaluate(result.formula.expression, result.inputs())
    kept = np.flatnonzero(np.isfinite(predicted))
    kept = kept[np.argsort(predicted[kept])]
    predicted, residuals, noise = predicted[kept], result.y[kept] - predicted[kept], result.noise
    outliers = set_aside(result)[kept]
    band = 2 * np.hypot(noise.additive, noise.proportional * predicted)
    # Over many decades the largest rows would hide all the others, unless the noise is the same for all.
    uniform = noise.additive > 0 and noise.proportional == 0 and result.formula.quality == "noise"
    relative = spans_decades(predicted) and not uniform and bool(predicted.all())
    unit = np.abs(predicted) if relative else 1.0
    y_label = "residual / |predicted|" if relative else "observed - predicted"
    dress(axes, f"predicted {shortened(result.target, 26)}", y_label)
    fit_scale(axes, "x", predicted)
    axes.axhline(0, color=ORANGE, linewidth=1.2)
    dots(axes, predicted[~outliers], (residuals / unit)[~outliers])
    crosses(axes, predicted[outliers], (residuals / unit)[outliers])
    if result.formula.quality == "noise" and band.any() and noise.is_plain:
        axes.fill_between(predicted, -band / unit, band / unit, color=ORANGE, alpha=0.12, linewidth=0)


def _front(axes: Axes, result: Result) -> None:
    sizes = np.array([formula.size for formula in result.front], dtype=float)
    errors = np.maximum([formula.error for formula in result.front], _ERROR_FLOOR)
    dress(axes, "size (nodes)", "error")
    if np.isfinite(errors).any():
        fit_scale(axes, "y", errors, log=True)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.plot(sizes, errors, "o-", color=BLUE, drawstyle="steps-post", linewidth=1.2, markersize=5)
    chosen = sizes[result.chosen], errors[result.chosen]
    axes.plot(*chosen, "o", color=ORANGE, markersize=12, fillstyle="none", mew=1.8, label="chosen")
    axes.margins(0.08)
    axes.legend(frameon=False, fontsize=9, loc="lower left", markerscale=0.7)


def _piece(axes: Axes, label: str, piece: Structure, title: str, surfaces: bool = True) -> None:
    assert piece.data is not None
    rows = slice(None, None, math.ceil(len(piece.data.y) / _PIECE_ROWS))
    observed, predicted = piece.data.y, piece.data.predicted
    if surfaces and len(piece.inputs) == 2 and _surface(axes, piece.data, rows):
        dress(axes, *piece.inputs, title)
        return
    if len(piece.inputs) != 1:
        dress(axes, f"{label}, data", f"{label}, {'formula' if piece.formula else 'smooth fit'}", title)
        against(axes, observed[rows], predicted[rows])
        return
    x = piece.data.X[:, 0]
    dress(axes, piece.inputs[0], label, title)
    fit_scale(axes, "x", x)
    if spans_decades(x) or observed.min() > 0:
        fit_scale(axes, "y", observed)
    dots(axes, x[rows], observed[rows])
    axes.plot(np.sort(x), predicted[np.argsort(x)], color=ORANGE, linewidth=1.3)


def _surface(axes: Axes, data: PieceData, rows: slice) -> bool:
    """Contours of the piece, under its rows in the same colours. False if the rows lie on no even plane."""
    finite = np.isfinite(data.predicted).all() and np.ptp(data.predicted) > 0
    if not finite or any(map(spans_decades, data.X.T)) or not len(mesh := triangles(data.X)):
        return False
    bands = MaxNLocator(10).tick_values(data.predicted.min(), data.predicted.max())
    (u, v), colours = data.X.T, Normalize(bands[0], bands[-1])
    filled = axes.tricontourf(Triangulation(u, v, mesh), data.predicted, levels=bands, norm=colours)
    axes.scatter(u[rows], v[rows], c=data.y[rows], s=11, edgecolors="white", linewidths=0.4, norm=colours)
    bar = axes.figure.colorbar(filled, cax=axes.inset_axes((1.02, 0, 0.035, 1)), ticks=MaxNLocator(3))
    bar.ax.tick_params(colors=GREY, labelsize=7.5, length=0, pad=1.5)
    return True


def _grid(count: int) -> tuple[Figure, list[Axes]]:
    """Cells with fixed margins: a layout engine would take many seconds over a hundred of them."""
    columns = count if count <= 3 else min(math.ceil(math.sqrt(count)), 6)
    rows = math.ceil(count / columns)
    figure = Plot(figsize=(_CELL[0] * columns, _CELL[1] * rows))
    cells = [divmod(place, columns) for place in range(count)]
    boxes = [
        ((j + 0.22) / columns, (rows - 1 - i + 0.2) / rows, 0.64 / columns, 0.62 / rows) for i, j in cells
    ]
    return figure, [figure.add_axes(box) for box in boxes]


def plot_piece(label: str, piece: Structure) -> Figure:
    """One piece with its rows: a curve, a surface, or in more inputs its values against its data."""
    figure, (axes,) = _grid(1)
    _piece(axes, label, piece, piece.share_text)
    return figure


def plot_pieces(structure: Structure, surfaces: bool = True) -> Figure:
    """Every piece with its rows, its share of the variance, and its formula if it has one."""
    pieces = fitted_pieces(structure)
    figure, cells = _grid(max(len(pieces), 1))
    if not pieces:
        cells[0].set_axis_off()
        figure.text(0.5, 0.5, "No piece was fitted.", color=GREY, ha="center", va="center")
    for axes, (label, piece) in zip(cells, pieces, strict=False):
        _piece(
            axes,
            label,
            piece,
            shortened(piece.formula or f"{label}({', '.join(piece.inputs)})", 30),
            surfaces,
        )
        axes.text(0, 1.17, piece.share_text, color=GREY, fontsize=8, transform=axes.transAxes)
    return figure


def _curves(result: Result) -> Figure:
    columns = curve_columns(result)
    if len(columns) == 1:
        figure: Figure = Plot(figsize=(7.0, 3.9), layout="constrained")
        cells = [figure.add_subplot()]
    else:
        figure, cells = _grid(len(columns))
    for axes, column in zip(cells, columns, strict=True):
        draw_curve(axes, result, column)
    return figure


_PANELS: dict[str, Callable[[Axes, Result], None]] = {"fit": _fit, "residuals": _residuals, "front": _front}
KINDS = (*_PANELS, "pieces", "curves", "surfaces")


def plot(result: Result, kind: str = "fit") -> Figure:
    """Predicted against observed ("fit"), the "curves", "residuals", the "front", or the "pieces".

    "surfaces" are the pieces too, with contours for those of two inputs.
    """
    if kind not in KINDS:
        raise unknown("plot", kind, KINDS)
    if kind in ("pieces", "surfaces"):
        return plot_pieces(result.structure, kind == "surfaces")
    if kind == "curves":
        return _curves(result)
    figure = Plot(figsize=(5.0, 3.7), layout="constrained")
    _PANELS[kind](figure.add_subplot(), result)
    return figure

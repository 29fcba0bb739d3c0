"""BiCT's evidence, as in the paper's figure 2: two slices of the target, and one against the other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from dcsr_core.arrays import Floats
from dcsr_core.divide.bict import BiCTResult, CorrelationTest
from dcsr_core.errors import InputError
from dcsr_core.report.axes import BLUE, GREY, INK, ORANGE, PLAIN, Plot, dots, dress, fit_scale, shortened
from dcsr_core.report.rendering import near_one

Box = tuple[float, float, float, float]  # left, bottom, width and height, as shares of the figure

_ROW = (12.0, 3.1)  # inches for a block's four panels


def verdict(test: BiCTResult) -> str:
    """The outcome of both tests, in words."""
    if test.separable:
        return f"separates, as a {test.kind}" if test.kind else "separates"
    if test.first.passed and test.second.passed:
        return "does not separate (the tests pass, but the split fails on fresh points)"
    return "does not separate"


def plot_bict(tests: Sequence[BiCTResult]) -> Figure:
    """A row for each block: the first test's slices and their correlation, then the second's."""
    if not tests:
        raise InputError("There is no BiCT result to plot; pass at least one.")
    count = len(tests)
    figure = Plot(figsize=(_ROW[0], _ROW[1] * count))
    for row, test in enumerate(tests):
        floor = count - 1 - row
        heading = f"{shortened(', '.join(test.block), 80)}: {verdict(test)}"
        figure.text(0.008, (floor + 0.92) / count, heading, color=INK, fontsize=11, weight="bold", **PLAIN)
        boxes = [((j + 0.25) / 4, (floor + 0.17) / count, 0.7 / 4, 0.6 / count) for j in range(4)]
        _slices(figure, boxes[0], test.first, test.rest, "AB")
        _correlation(figure, boxes[1], test.first, "AB")
        _slices(figure, boxes[2], test.second, test.block, "CD")
        _correlation(figure, boxes[3], test.second, "CD")
    return figure


def _slices(figure: Figure, box: Box, test: CorrelationTest, held: Sequence[str], letters: str) -> None:
    title = f"{shortened(', '.join(held), 18)} fixed at {letters[0]}, {letters[1]}"
    series = list(zip(test.values, (BLUE, ORANGE), letters, strict=True))
    if len(test.variables) == 2:
        left, bottom, width, height = box
        space: Any = figure.add_axes(
            (left - 0.2 * width, bottom - 0.15 * height, 1.2 * width, 1.15 * height), projection="3d"
        )
        mesh = triangles(test.points)
        for values, color, letter in series:
            space.plot(*test.points.T, values, "o", color=color, markersize=3, mew=0, label=letter)
            if len(mesh):
                space.plot_trisurf(*test.points.T, values, triangles=mesh, color=color, alpha=0.3)
        for axis, name in zip((space.xaxis, space.yaxis, space.zaxis), (*test.variables, ""), strict=True):
            axis.set_label_text(shortened(name, 16), color=INK, fontsize=9, **PLAIN)
            axis.labelpad = -5
            axis.set_major_locator(MaxNLocator(3))
            axis.set_pane_color("white")
        space.tick_params(colors=GREY, labelsize=7, pad=-2)
        figure.text(left, bottom + 1.045 * height, title, color=INK, fontsize=9.5, **PLAIN)
        space.legend(
            frameon=False, fontsize=8.5, loc="upper right", bbox_to_anchor=(0.08, 0.95), handletextpad=0
        )
        return
    axes = figure.add_axes(box)
    single = len(test.variables) == 1
    order = np.argsort(test.points[:, 0] if single else test.values[0])
    x = test.points[order, 0] if single else np.arange(1.0, len(order) + 1)
    dress(axes, test.variables[0] if single else f"points, in order of f at {letters[0]}", "f", title)
    fit_scale(axes, "x", x)
    fit_scale(axes, "y", np.ravel(test.values))
    for values, color, letter in series:
        axes.plot(x, values[order], "o-", color=color, markersize=3.2, linewidth=1, label=letter)
    axes.legend(frameon=False, fontsize=8.5)


def triangles(points: Floats) -> Any:
    """A mesh over points in a plane; none if they lie on a line."""
    if len(points) < 3 or not np.ptp(points, axis=0).all():
        return []
    try:
        return Triangulation(*(points / np.ptp(points, axis=0)).T).triangles
    except (RuntimeError, ValueError):
        return []


def _correlation(figure: Figure, box: Box, test: CorrelationTest, letters: str) -> None:
    axes = figure.add_axes(box)
    strength = f"r = {near_one(test.correlation)}" if np.isfinite(test.correlation) else "r is undefined"
    title = f"{strength}: {'passes' if test.passed else 'fails'}"
    dress(axes, f"f at {letters[0]}", f"f at {letters[1]}", title)
    a, b = test.values[:, np.isfinite(test.values).all(axis=0)]
    dots(axes, a, b)
    if len(a) > 1 and np.ptp(a) > 0:
        u = (a - a.mean()) / np.ptp(a)
        line = b.mean() + u * (u @ (b - b.mean())) / (u @ u)
        ends = [a.argmin(), a.argmax()]
        axes.plot(a[ends], line[ends], color=GREY, linewidth=1, zorder=1)

"""The charts of a study's page."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator, PercentFormatter

from dcsr_core.report.axes import FAINT, INK, PLAIN, dress, shortened
from dcsr_core.study.records import Method
from dcsr_core.study.standings import Contestant, Standings, half_solved_by, units
from dcsr_core.study.statistics import share_interval

# Okabe and Ito's colours, with a dash and a marker each, so that print in grey loses nothing.
_STYLES = {
    Method.DC: ("#0072b2", "-", "o"),
    Method.PAPER: ("#009e73", "-.", "D"),
    Method.DIRECT: ("#d55e00", "--", "s"),
    Method.BARE: ("#cc79a7", ":", "^"),
}
_INCHES = 10.5
_MOST_ACROSS = 3
_FEWEST_FOR_A_BAND = 6  # with fewer, the bands would fill the panel
_LONGEST_LABEL = 32
_QUARTERS = (0.0, 0.25, 0.5, 0.75, 1.0)


def solved_against_time(standings: Standings, noise: float) -> Figure:
    """A panel for each engine: the share of runs solved by each time. Unsolved runs never raise a curve."""
    figure, (start, end) = Figure(layout="constrained"), _time_range(standings, noise)
    for axes, contestants in _panels(figure, standings, noise, "seconds", "runs solved"):
        for each in contestants:
            _curve(axes, each, start, end)
        axes.set(xscale="log", xlim=(start, end), ylim=(-0.02, 1.03), yticks=_QUARTERS)
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    _legend(figure, standings, markers=False)
    return figure


def scaling(standings: Standings, noise: float) -> Figure:
    """A panel for each engine: the time to a solution against the number of variables."""
    figure, (start, end) = Figure(layout="constrained"), _time_range(standings, noise)
    row = (end / start) ** 0.08  # above the time limit, each method has a row for what it never solved
    methods = standings.study.methods
    top = end * row ** (len(methods) + 1)
    decades = [10.0**power for power in range(math.ceil(math.log10(start)), math.floor(math.log10(end)) + 1)]
    labels = [*(f"{tick:g}" for tick in decades), "not\nreached"]
    for axes, contestants in _panels(figure, standings, noise, "variables", "seconds to a solution"):
        for each in contestants:
            colour, dash, marker = _STYLES[each.method]
            runs = standings.by_width(each)
            solved = [(width, run.seconds) for width in runs for run in runs[width] if run.solved]
            axes.plot(*zip(*solved, strict=True), marker, color=colour, markersize=3, alpha=0.4, mew=0)
            widths, halves = np.array([*runs]), np.array([half_solved_by(some) for some in runs.values()])
            axes.plot(widths, halves, marker + dash, color=colour, markersize=5, linewidth=1.8)
            never = widths[np.isinf(halves)]
            heights = np.full(len(never), end * row ** (methods.index(each.method) + 1))
            axes.plot(never, heights, marker, color=colour, markersize=5, fillstyle="none")
        axes.axhspan(end, top, color=FAINT, alpha=0.5, linewidth=0)
        axes.set(yscale="log", ylim=(start, top))
        axes.set_xlim(standings.widths[0] - 0.5, standings.widths[-1] + 0.5)
        axes.set_yticks([*decades, math.sqrt(end * top)], labels)
        axes.yaxis.set_minor_locator(NullLocator())
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    _legend(figure, standings, markers=True)
    return figure


def _panels(
    figure: Figure, standings: Standings, noise: float, x_label: str, y_label: str
) -> Iterator[tuple[Axes, list[Contestant]]]:
    engines = _by_engine(standings, noise)
    across = 2 if len(engines) == 4 else min(len(engines), _MOST_ACROSS)
    down = math.ceil(len(engines) / across)
    figure.set_size_inches(_INCHES, 0.6 + down * (2.5 if down > 1 else 3.0))
    for place, (engine, contestants) in enumerate(engines.items()):
        axes = figure.add_subplot(down, across, place + 1)
        dress(axes, x_label * (place + across >= len(engines)), "" if place % across else y_label)
        axes.set_title(shortened(engine, _LONGEST_LABEL), loc="left", fontweight="bold", color=INK, **PLAIN)
        yield axes, contestants


def _time_range(standings: Standings, noise: float) -> tuple[float, float]:
    timed = [(run.seconds, run.solved) for each in standings.at(noise) for run in each.judged if run.seconds]
    first = min((seconds for seconds, solved in timed if solved), default=math.inf)
    end = max([*(seconds for seconds, _ in timed), standings.study.protocol.budget.max_time or 0.0]) or 1.0
    return min(first / 1.5, end / 12), end  # a whole decade, so that the axis has labels


def _curve(axes: Axes, contestant: Contestant, start: float, end: float) -> None:
    colour, dash, _ = _STYLES[contestant.method]
    times = sorted(record.seconds or start for record in contestant.judged if record.solved)
    shares = np.append(np.arange(len(times) + 1), len(times)) / len(contestant.judged)
    count = units(contestant.judged)
    if count >= _FEWEST_FOR_A_BAND:
        low, high = np.transpose([share_interval(share, count) for share in shares])
        axes.fill_between([start, *times, end], low, high, step="post", color=colour, alpha=0.08, linewidth=0)
    axes.step([start, *times, end], shares, where="post", color=colour, linestyle=dash, linewidth=1.8)


def gain(standings: Standings, noise: float) -> Figure:
    """A row for each engine: the share that each method solved, with its interval."""
    engines, methods = _by_engine(standings, noise), len(standings.study.methods)
    step = 0.6 / methods
    figure = Figure(figsize=(_INCHES, 1.0 + len(engines) * (0.2 + 0.2 * methods)), layout="constrained")
    axes = figure.add_subplot()
    for row, contestants in enumerate(engines.values()):
        for place, each in enumerate(contestants):
            colour, _, marker = _STYLES[each.method]
            height = row + step * (place - (len(contestants) - 1) / 2)
            axes.barh(height, each.share, height=0.9 * step, color=colour, alpha=0.25)
            axes.plot(each.interval, [height, height], color=colour, linewidth=1.2)
            axes.plot(each.share, height, marker, color=colour, markersize=6, clip_on=False)
    dress(axes, "runs solved", "")
    axes.set(xlim=(0, 1), ylim=(len(engines) - 0.5, -0.5), xticks=_QUARTERS, yticks=range(len(engines)))
    labels = [shortened(name, _LONGEST_LABEL) for name in engines]
    axes.set_yticklabels(labels, fontsize=10.5, color=INK, **PLAIN)
    axes.xaxis.set_major_formatter(PercentFormatter(1.0))
    axes.grid(False, axis="y")
    _legend(figure, standings, markers=True)
    return figure


def _by_engine(standings: Standings, noise: float) -> dict[str, list[Contestant]]:
    engines: dict[str, list[Contestant]] = {}
    for each in standings.at(noise):
        if each.judged:
            engines.setdefault(each.engine, []).append(each)
    return engines


def _legend(figure: Figure, standings: Standings, *, markers: bool) -> None:
    keys = []
    for method in standings.study.methods:
        colour, dash, marker = _STYLES[method]
        look = {"marker": marker} if markers else {"linestyle": dash}
        keys.append(Line2D([], [], color=colour, label=method.label))
        keys[-1].set(**look)
    figure.legend(handles=keys, loc="outside upper right", ncols=len(keys), frameon=False)

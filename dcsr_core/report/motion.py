"""Plots of differential equations: the fitted trajectories over the rows, and a phase portrait."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dcsr_core.errors import unknown
from dcsr_core.expression.program import evaluate
from dcsr_core.report.axes import BLUE, GREY, ORANGE, Plot, dots, dress, shortened
from dcsr_core.system import Course, Motion, System

KINDS = ("trajectories", "phase")
_COLOURS = (BLUE, ORANGE, *(f"C{place}" for place in range(2, 10)))
_MOST_STATES, _ARROWS = 8, 40


def plot_motion(system: System, kind: str) -> Figure:
    """Up to ten runs, each in a colour of its own."""
    motion = system.motion
    if kind not in KINDS or motion is None:
        raise unknown("plot", kind, KINDS)
    runs = [
        (own, colour, colour if motion.courses[1:] else ORANGE)
        for own, colour in zip(motion.courses, _COLOURS, strict=False)
    ]
    if kind == "phase":
        figure = Plot(figsize=(5.0, 4.2), layout="constrained")
        _phase(figure.add_subplot(), system, motion, runs)
        return figure
    states = motion.states[:_MOST_STATES]
    figure = Plot(figsize=(6.0, max(4.2, 1.3 * len(states))), layout="constrained")
    time = f"{motion.time} ({motion.axis.counted})" if motion.axis else motion.time
    for i, axes in enumerate(figure.subplots(len(states), sharex=True, squeeze=False)[:, 0]):
        dress(axes, time * (i + 1 == len(states)), states[i])
        for course, dot, line in runs:
            dots(axes, course.times, course.states[:, i], dot)
            label = " " + shortened(course.label, 16).replace("$", r"\$")
            axes.plot(course.path[:, 0], course.path[:, 1 + i], color=line, linewidth=1.3, label=label)
    if len(runs) > 1:
        figure.axes[0].legend(frameon=False, fontsize=8, ncols=5)
    return figure


def _phase(axes: Axes, system: System, motion: Motion, runs: list[tuple[Course, str, str]]) -> None:
    """The first state against the second, or against its own rate. An autonomous plane shows its flow."""
    count, first = len(motion.states), system.results[0]
    size, other = count * motion.order, count if motion.order > 1 else 1

    def rates(course: Course, states: np.ndarray, times: np.ndarray) -> np.ndarray:
        X = np.column_stack([states, *(np.interp(times, course.times, own) for own in course.inputs.T)])
        sides = (own.of_group(course.group).formula.expression for own in system.results)
        return np.column_stack([states[:, count:], *(evaluate(side, X) for side in sides)])

    dress(axes, first.names[0], first.names[other] if size > 1 else first.target)
    for course, dot, line in runs:
        path = course.path[:, 1:]
        y = path[:, other] if size > 1 else rates(course, path, course.path[:, 0])[:, 0]
        if other < count:
            dots(axes, course.states[:, 0], course.states[:, 1], dot)
        axes.plot(path[:, 0], y, color=line, linewidth=1.3)
        axes.plot(path[0, 0], y[0], "s", color=line, markersize=6)
    if size == 1:
        axes.axhline(0, color=GREY, linewidth=0.8)
    elif size == 2 and not (motion.inputs or first.knowledge.labels):
        limits = axes.get_xlim(), axes.get_ylim()
        u, v = np.meshgrid(*(np.linspace(*own, _ARROWS) for own in limits))
        flow = rates(runs[0][0], np.column_stack([u.ravel(), v.ravel()]), u.ravel()).T.reshape(2, *u.shape)
        axes.streamplot(u, v, flow[0], flow[1], color="#b9c0cd", density=0.7, linewidth=0.7, zorder=1)
        axes.set(xlim=limits[0], ylim=limits[1])

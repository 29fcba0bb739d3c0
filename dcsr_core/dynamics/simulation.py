"""A fitted system's trajectory from any start, by LSODA, which also copes with stiff ones."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.integrate import LSODA

from dcsr_core.arrays import Floats
from dcsr_core.dynamics.series import curve_through
from dcsr_core.errors import DCSRWarning, InputError
from dcsr_core.expression.program import evaluate
from dcsr_core.knowledge.headers import with_fitted_names
from dcsr_core.knowledge.labels import group_numbers, label_text
from dcsr_core.observe.each_target import by_name
from dcsr_core.system import Motion, System
from dcsr_core.targets.inputs import checked_inputs, frame_of, with_counted_times

_TOLERANCE, _MOST_STEPS = 1e-10, 200_000
_LEAST_STEPS = 1000  # of a driven system, or the integrator could step over a pulse


def simulate(
    system: System, motion: Motion, start: Any, t: Any, inputs: Any = None, group: Any = None
) -> Floats:
    """The states at the times `t`, from `start` at the first. They are NaN from where the system blows up."""
    first, count = system.results[0], len(motion.states)
    names, known = first.names[: count * motion.order], first.knowledge
    if hasattr(start, "keys") and not isinstance(start, Mapping) and {*start.keys()} & {*names}:
        start = {name: np.ravel(start[name])[0] for name in names if name in start}  # a row of a table
    start = by_name(start, names, "start") if isinstance(start, Mapping) else np.ravel(start).tolist()
    if len(start) != len(names) or None in start:
        raise InputError(f"The start needs a value for each of {', '.join(names)}, in that order.")
    start = checked_inputs(frame_of({name: [own] for name, own in zip(names, start, strict=True)}))[1][0]
    times = frame_of({motion.time: np.atleast_1d(t) if np.ndim(t) == 0 else t})
    if axis := motion.axis:
        times = with_counted_times(times, lambda *_: axis)[0]
    times = checked_inputs(times)[1][:, 0]
    if (np.diff(times) <= 0).any():
        raise InputError(f"The times must rise, and do not at index {np.argmax(np.diff(times) <= 0) + 1}.")
    if known.labels and group is None:
        raise InputError(f"The equations differ between the groups in {known.groups!r}; say which group.")
    place = group_numbers([label_text(group)], known.labels, str(known.groups))[0] if known.labels else 0
    sides = [own.of_group(place).formula.expression for own in system.results]
    out = np.vstack([start, np.full((len(times) - 1, len(start)), np.nan)])
    if len(times) == 1:
        return out[:, :count]
    curves = _driving(motion, with_fitted_names(inputs, known), times)

    def rates(time: float, state: Floats) -> Floats:
        X = np.append(state, [curve(time) for curve in curves])[None]
        return np.append(state[count:], [evaluate(side, X) for side in sides])

    sizes = np.abs(first.ranges[: len(names)]).max(axis=1) + np.abs(start) + 1e-100
    longest = np.ptp(times) / max(len(times), _LEAST_STEPS) if curves else np.inf
    solver = LSODA(
        rates, times[0], start, times[-1], rtol=_TOLERANCE, atol=1e-3 * _TOLERANCE * sizes, max_step=longest
    )
    with warnings.catch_warnings(action="ignore"):
        for _ in range(_MOST_STEPS + len(times)):
            if solver.status != "running" or solver.step() or not (np.abs(solver.y) < 1e30 * sizes).all():
                break
            passed = slice(*times.searchsorted([solver.t_old, solver.t], "right"))
            out[passed] = solver.dense_output()(times[passed]).T
    if np.isnan(out[-1]).any():
        message = (
            f"The solution blows up or leaves its domain near {motion.time} = {solver.t:g}; the rest is NaN."
        )
        warnings.warn(message, DCSRWarning, stacklevel=3)
    return out[:, :count]


def _driving(motion: Motion, inputs: Any, times: Floats) -> list[Callable[[float], Any]]:
    """Each input as a function of the time: from one, a number, or its values at the times."""
    if hasattr(inputs, "columns"):
        inputs = {name: inputs[name] for name in motion.inputs if name in inputs.columns}
    curves = []
    for name, own in zip(motion.inputs, by_name(inputs, motion.inputs, "inputs"), strict=True):
        own = times if name == motion.time else own
        values = list(map(own, times)) if callable(own) else own
        if values is None or np.shape(values) not in ((), times.shape):
            raise InputError(
                f"The system is driven by {name!r}; give it in `inputs`, with a value for each time."
            )
        values = checked_inputs(frame_of({name: np.broadcast_to(values, times.shape)}))[1][:, 0]
        curves.append(own if callable(own) else curve_through(times, values))
    return curves

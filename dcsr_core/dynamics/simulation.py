"""A fitted system's trajectory from any start, by LSODA, which also copes with stiff ones."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.integrate import LSODA

from dcsr_core.arrays import Floats
from dcsr_core.dynamics.series import interpolated
from dcsr_core.errors import DCSRWarning, InputError
from dcsr_core.expression.program import evaluate
from dcsr_core.knowledge.headers import with_fitted_names
from dcsr_core.knowledge.labels import group_numbers, label_text
from dcsr_core.observe.each_target import by_name
from dcsr_core.system import Motion, System
from dcsr_core.targets.inputs import checked_inputs, frame_of, with_counted_times

_TOLERANCE, _MOST_STEPS = 1e-10, 200_000


def simulate(
    system: System, motion: Motion, start: Any, t: Any, inputs: Any = None, group: Any = None
) -> Floats:
    """The states at the times `t`, from `start` at the first. They are NaN from where the system blows up."""
    first, count = system.results[0], len(motion.states)
    names, known = first.names[: count * motion.order], first.knowledge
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
    cubics = interpolated(times, _driving(motion, with_fitted_names(inputs, known), times))

    def rates(time: float, state: Floats) -> Floats:
        row = max(int(times.searchsorted(time, "right")) - 1, 0)
        X = np.append(state, cubics[row] @ (time - times[row]) ** np.arange(4))[None]
        return np.append(state[count:], [evaluate(side, X) for side in sides])

    sizes = np.abs(first.ranges[: len(names)]).max(axis=1) + np.abs(start) + 1e-100
    longest = np.diff(times).max() if motion.inputs else np.inf  # or it could step over a pulse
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


def _driving(motion: Motion, inputs: Any, times: Floats) -> Floats:
    """Each input at the times: from a number, its values, or a function of the time."""
    if hasattr(inputs, "columns"):
        inputs = {name: inputs[name] for name in motion.inputs if name in inputs.columns}
    columns = {}
    for name, own in zip(motion.inputs, by_name(inputs, motion.inputs, "inputs"), strict=True):
        own = times if name == motion.time else list(map(own, times)) if callable(own) else own
        if own is None or np.shape(own) not in ((), times.shape):
            raise InputError(
                f"The system is driven by {name!r}; give it in `inputs`, with a value for each time."
            )
        columns[name] = np.broadcast_to(own, times.shape)
    return checked_inputs(frame_of(columns))[1] if columns else np.empty((len(times), 0))

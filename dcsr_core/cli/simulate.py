"""`dcsr simulate`."""

from __future__ import annotations

from typing import Any

import click

from dcsr_core.cli import options
from dcsr_core.cli.options import flag, flags
from dcsr_core.errors import InputError, unknown

_POINTS, _MOST_POINTS = 101, 1_000_000


@click.command(cls=options.Command, short_help="Integrate saved differential equations.")
@click.argument("model")
@click.argument("file", required=False)
@flags(
    "Options",
    flag("--start", "NAME=VALUE", "A state's first value. Default: the fitted one.", multiple=True),
    flag("--times", "FIRST:LAST[:N]", "So many even times. Default: those of FILE, or of the fit."),
    flag("--input inputs", "NAME=VALUE", "Hold an input at this value.", multiple=True),
    flag("--run", "LABEL", "The fitted run that gives those defaults, and any group. Default: the first."),
    flag("-o --output", "FILE", "Write here instead of to standard output."),
)
@options.dialect_flags
def simulate(model: str, file: str | None, **given: Any) -> None:
    """Integrate the equations of a MODEL that `dcsr fit --time` saved, and write the states as CSV.

    FILE is a table with the times, and any inputs that drive the system.

    \b
      dcsr simulate model.json --start hare=30 --start lynx=4 --times 0:50:501
      dcsr simulate tank.json inflow.csv
    """
    import numpy as np

    from dcsr_core.cli.keywords import numbers_by_name
    from dcsr_core.cli.outputs import check_paths, write_table
    from dcsr_core.dynamics.series import curve_through
    from dcsr_core.dynamics.simulation import simulate
    from dcsr_core.files.models import load_fitted
    from dcsr_core.files.predictions import Predictions
    from dcsr_core.files.rows import Dialect
    from dcsr_core.files.tables import read_inputs
    from dcsr_core.knowledge.timeline import time_texts
    from dcsr_core.system import System

    system = load_fitted(model)
    if not isinstance(system, System) or (motion := system.motion) is None:
        raise InputError(
            f"{model!r} holds no differential equations. Use `dcsr predict`, or fit with --time."
        )
    check_paths([None if given["output"] == "-" else given["output"]], [model, file])
    courses, first = {own.label: own for own in motion.courses}, system.results[0]
    if (course := courses.get(given["run"] or motion.courses[0].label)) is None:
        raise unknown("run", given["run"], courses)
    held, times = numbers_by_name(given["inputs"], "--input"), course.times
    inputs = dict(zip(motion.inputs, course.inputs.T, strict=True))
    if file is not None:
        names = [*dict.fromkeys([motion.time, *(name for name in motion.inputs if name not in held)])]
        dialect = Dialect(**{key: given[key] for key in options.DIALECT}, expected=tuple(names))
        values = read_inputs(file, names, dialect, [motion.axis] if motion.axis else ())[0]
        if not (np.isfinite(values).all() and (np.diff(values[:, 0]) > 0).all()):
            raise InputError(f"{file!r} must hold one run: rising times, and no gaps in them or the inputs.")
        times, inputs = values[:, 0], dict(zip(names, values.T, strict=True))
    inputs = {name: inputs[name] for name in motion.inputs if name not in (motion.time, *held)}
    if given["times"]:
        known, times = times, np.linspace(*_span(given["times"]))
        for name in inputs if times[0] < known[0] or known[-1] < times[-1] else ():
            raise InputError(
                f"The input {name!r} is known from {known[0]:g} to {known[-1]:g} only. Give a FILE that "
                "covers those times, or hold it with --input."
            )
        inputs = {name: curve_through(known, own) for name, own in inputs.items()}
    start = dict(zip(first.names, course.start, strict=False)) | numbers_by_name(given["start"], "--start")
    group = first.knowledge.labels[course.group] if first.knowledge.labels else None
    states = simulate(system, motion, start, times, inputs | held, group)
    shown = np.array(time_texts(times, motion.axis)) if motion.axis else times
    write_table(Predictions([motion.time, *motion.states], [shown, *states.T], [], []), given["output"])


def _span(text: str) -> tuple[float, float, int]:
    from dcsr_core.cli.keywords import number

    first, last, count = map(number, [*text.split(":"), str(_POINTS), "nan"][:3])
    if text.count(":") not in (1, 2) or not (first < last and 1 < count <= _MOST_POINTS):
        raise InputError(f"--times takes FIRST:LAST:N, rising and with N from 2 to a million, not {text!r}.")
    return first, last, int(count)

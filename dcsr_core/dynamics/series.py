"""A user's time series, checked: runs of rising times, with the states and the inputs that drive them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator, PPoly

from dcsr_core.arrays import Floats, Ints
from dcsr_core.errors import InputError
from dcsr_core.expression.parser import words_in
from dcsr_core.knowledge.headers import split_header, with_bars_converted
from dcsr_core.knowledge.labels import label_text
from dcsr_core.knowledge.table import prepared
from dcsr_core.known import TimeAxis
from dcsr_core.observe.each_target import by_name
from dcsr_core.result import Result
from dcsr_core.settings import DynamicsSettings, Settings
from dcsr_core.targets.error_bars import checked_sigma
from dcsr_core.targets.inputs import checked_inputs, checked_table, column_numbers, columns_of, frame_of

_MOST_ROWS, _MOST_STATES = 2000, 20
_LEAST_ROWS = 3  # beyond the order
_OVERSHOOT = 0.02  # of an input's range: a spline that rings by more has met a step


@dataclass(frozen=True)
class Series:
    """Run after run, each from its row in `firsts`. `y` has the `states`, and `u` the `settings.inputs`.

    `groups` is each row's place among the `labels`. A state's `sigma` is None if it is not stated.
    """

    settings: DynamicsSettings
    time: str
    states: tuple[str, ...]
    times: Floats
    y: Floats
    u: Floats
    trust: Floats
    sigma: tuple[Floats | None, ...]
    sigma_columns: tuple[str | None, ...]
    firsts: Ints
    runs: tuple[str, ...]
    groups: Ints
    labels: tuple[str, ...]
    axis: TimeAxis | None
    notes: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """The variables of the equations."""
        rates = [f"{name}_dot" for name in self.states] * (self.settings.order - 1)
        return (*self.states, *rates, *(self.settings.inputs or ()))

    @property
    def targets(self) -> list[str]:
        return [f"{name}_{'d' * self.settings.order}ot" for name in self.states]

    def pieces(self, longest: float = math.inf) -> list[slice]:
        """The runs, each cut evenly into pieces of at most so many rows."""
        ends = [
            end
            for first, last in zip(self.firsts, [*self.firsts[1:], len(self.y)], strict=True)
            for end in np.linspace(first, last, max(math.ceil((last - first) / longest), 1) + 1)[1:]
        ]
        return list(map(slice, [0, *map(round, ends)], map(round, ends)))


def curve_through(times: Floats, values: Floats) -> PPoly:
    """An input between its rows: a cubic spline, or a monotone one if that would ring.

    One that is switched, between two values or between plateaus, holds each value until the next row.
    """
    moves = np.diff(values) != 0
    if not moves.all() and (len(set(values)) == 2 or not (moves[1:] & moves[:-1]).any()):
        return PPoly(np.outer([0, 0, 0, 1], values[:-1]), times)
    curve, slack = CubicSpline(times, values), _OVERSHOOT * np.ptp(values)
    between = curve((times[1:] + times[:-1]) / 2)
    rings = between.max() > values.max() + slack or between.min() < values.min() - slack
    return PchipInterpolator(times, values) if rings else curve


def interpolated(times: Floats, inputs: Floats) -> Floats:
    """For each row and input, the cubic that leads to the next row, in rising powers of the time since."""
    cubics = np.zeros((*inputs.shape, 4))
    for j, values in enumerate(inputs.T):
        cubics[:-1, j], cubics[-1, j, 0] = curve_through(times, values).c[::-1].T, values[-1]
    return cubics


def read_series(
    X: Any, t: Any, weights: Any, sigma: Any, settings: DynamicsSettings, earlier: Result | None
) -> Series:
    """`t` are the times, or the name of their column. Each column that has no other role is a state."""
    X = X.to_frame() if hasattr(X, "to_frame") and not hasattr(X, "columns") else X
    X = np.asarray(X)[:, None] if np.ndim(X) == 1 else X
    columns = columns_of(X) or dict(zip(checked_inputs(X)[0], checked_inputs(X)[1].T, strict=True))
    if (time := settings.time if t is None else t) is None:
        raise InputError("Give the times, as fit(X, t) or by the name of their column.")
    if not isinstance(time, str):
        time = name if isinstance(name := getattr(t, "name", None), str) and name else "t"
        if np.shape(t) != (count := len(next(iter(columns.values()))),):
            raise InputError(
                f"X has {count} rows, but t has shape {np.shape(t)}; give one time for each row."
            )
        if time in columns and not np.array_equal(columns[time], t):
            raise InputError(f"X has a column {time!r} that is not the times; rename it.")
        columns[time] = t
    sigma = settings.sigma if sigma is None else sigma
    stated = [own for own in (sigma.values() if isinstance(sigma, dict) else [sigma]) if isinstance(own, str)]
    labelled = list(dict.fromkeys(filter(None, [settings.groups, settings.runs])))
    words = words_in(" + ".join([*settings.templates, *(settings.guesses or ())]))
    driven_by_time = time in words or split_header(time)[0] in words
    inputs = list(dict.fromkeys([*(settings.inputs or ()), *[time] * driven_by_time]))
    for name in {time, *inputs} & {*labelled}:
        raise InputError(f"{name!r} labels the runs or groups, so it cannot also be the time or an input.")
    column_numbers([time, *labelled, *inputs, *stated], [*columns])
    states = [name for name in columns if name not in (time, *labelled, *inputs, *stated)]
    if not 0 < len(states) <= _MOST_STATES:
        raise InputError(
            f"There are {len(states)} states, and there must be 1 to {_MOST_STATES}. Each column is one, "
            "unless it is the time, the runs or an input."
        )
    numeric = frame_of({name: columns[name] for name in (*states, *inputs, time)})
    for name, gaps in numeric[states].isna().items():
        if gaps.any():
            raise InputError(
                f"The state {name!r} has {gaps.sum()} gap(s), the first at row index {gaps.argmax()}. Every "
                "state needs a value at each time; drop those rows, since the times may be uneven."
            )
    told: Settings = settings
    bars, sigmas = list[Floats | None](), by_name(sigma, states, "sigma")
    for name, own in zip(states, sigmas, strict=True):
        if isinstance(own, str):
            own, told = with_bars_converted(np.asarray(columns[own]), own, columns[name], name, told)
        bars.append(None if own is None else checked_sigma(own, len(numeric)))
    grouped = numeric.assign(**{name: [*columns[name]] for name in filter(None, [settings.groups])})
    table = prepared(grouped, None, weights, None, replace(told, sigma=None), "", earlier)
    if dated := [axis.column for axis in table.axes if axis.column not in (time, split_header(time)[0])]:
        raise InputError(f"Column {dated[0]!r} holds dates or durations, and is not the time; leave it out.")
    names, values, _, trust = checked_table(table.X, np.ones(len(numeric)), weights)
    renamed = dict(zip(grouped.columns, names, strict=True))
    groups = values[:, -1].astype(int) if table.labels else np.zeros(len(values), dtype=int)
    each = zip(*([*map(label_text, columns[name])] for name in labelled), strict=True)
    times = values[:, names.index(renamed[time])]
    runs = _runs([*map(", ".join, each)] or [""] * len(times), times, trust, settings.order)
    step = math.ceil(len(times) / _MOST_ROWS)
    notes = [f"Only one row in {step} was used. Average noisy rows first, to lose nothing."] * (step > 1)
    kept = [np.unique(np.append(rows[::step], rows[-1])) for rows in runs.values()]
    rows = np.concatenate(kept)
    series = Series(
        replace(settings, **{**vars(table.settings), "inputs": [renamed[name] for name in inputs]}),
        renamed[time],
        tuple(renamed[name] for name in states),
        times[rows],
        values[rows, : len(states)],
        values[rows, len(states) : len(states) + len(inputs)],
        trust[rows] / trust[rows].mean(),
        tuple(None if own is None else own[rows] for own in bars),
        tuple(own if isinstance(own, str) else None for own in sigmas),
        np.cumsum([0, *map(len, kept[:-1])]),
        tuple(runs),
        groups[rows],
        table.labels,
        next(iter(table.axes), None),
        (*table.notes, *notes),
    )
    names = (*series.names, *series.targets)
    for name in (own for own in names if names.count(own) > 1):
        raise InputError(f"{name!r} is the name of a state's rate; rename that column, or leave it out.")
    return series


def _runs(labels: Sequence[str], times: Floats, trust: Floats, order: int) -> dict[str, Ints]:
    """The rows of each that carry weight."""
    runs = {own: np.flatnonzero((np.array(labels) == own) & (trust > 0)) for own in dict.fromkeys(labels)}
    for label, rows in runs.items():
        within = f" in the run {label!r}" * bool(label)
        if not label and len(runs) > 1:
            raise InputError(f"Row index {labels.index('')} has no label for its run; fill or drop it.")
        if len(rows) <= order and len(runs) > 1:
            raise InputError(f"There are only {len(rows)} row(s){within}, which show no motion; drop them.")
        for before, row in ((rows[i], rows[i + 1]) for i in np.flatnonzero(np.diff(times[rows]) <= 0)):
            said = f"The time {'repeats' if times[row] == times[before] else 'runs backwards'}{within}"
            remedy = "Average such rows" if times[row] == times[before] else "Sort the rows by time"
            raise InputError(
                f"{said} at row index {row} ({times[before]:g}, then {times[row]:g}). {remedy}, or if "
                "they are separate runs, name the column that labels them in `runs`."
            )
    if (count := sum(len(rows) for rows in runs.values())) < order + _LEAST_ROWS:
        raise InputError(f"{count} row(s) are too few for dynamics; give {order + _LEAST_ROWS} or more.")
    return runs

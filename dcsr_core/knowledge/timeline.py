"""The origin and unit of each column of dates or durations: as the user gave them, or to suit the rows."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dcsr_core.errors import InputError
from dcsr_core.knowledge.headers import split_header
from dcsr_core.knowledge.unit_text import same_unit
from dcsr_core.known import SECONDS, TimeAxis
from dcsr_core.recover.suggest import suggest
from dcsr_core.result import Result
from dcsr_core.settings import Settings
from dcsr_core.targets.date_text import Moments, read_moments
from dcsr_core.targets.inputs import columns_of, frame_names, with_counted_times
from dcsr_core.targets.times import (
    as_series,
    default_axis,
    kind_of,
    moments_at,
    moments_of,
    numbers_on,
    origin_text,
)

_SINCE = re.compile(r"\s+since\s+")


def on_time_axes(
    X: Any, settings: Settings, earlier: Result | None
) -> tuple[Any, Settings, tuple[TimeAxis, ...], list[str]]:
    """The table in numbers, the settings with plain units, the axes, and a note on each that was not given.

    A fit that continues an `earlier` one keeps its axes, since its formulas are written on them.
    """
    units, notes = dict(settings.units or {}), list[str]()
    before = {axis.column: axis for axis in earlier.knowledge.times} if earlier else {}

    def axis_for(header: str, moments: Moments) -> TimeAxis:
        name = split_header(header)[0] if "*" in units else header
        axis = before.get(name) or default_axis(name, moments)
        given = units.pop(header, None) or units.pop(name, None)
        axis = _as_given(axis, str(given)) if given else axis
        if name not in before and not (given and (_SINCE.search(str(given)) or not axis.origin)):
            notes.extend(_notes(axis, moments))
        return axis

    X, axes = with_counted_times(X, axis_for, lambda name: name != settings.groups)
    for name, text in units.items():
        if _SINCE.search(str(text)):
            raise InputError(
                f"The unit of {name!r} has an origin, but it is no column of dates. Leave that out."
            )
    if axes:  # their units alone say nothing about the law
        units = units and units | {axis.column: axis.unit for axis in axes}
        settings = replace(settings, units=units or None)
    return X, settings, axes, notes


def _as_given(axis: TimeAxis, text: str) -> TimeAxis:
    """From text such as "h", or "days since 2024-01-01" as the CF conventions have it."""
    word, *since = _SINCE.split(text.strip(), maxsplit=1)
    unit = word if word in SECONDS else next((own for own in SECONDS if same_unit(word, own)), None)
    if unit is None:
        raise InputError(
            f"{axis.column!r} holds {kind_of(axis)}, so its unit must be one of {', '.join(SECONDS)}."
        )
    if not since:
        return replace(axis, unit=unit)
    origin = read_moments(since, lambda _: f"The origin of {axis.column!r}")
    if origin.kind != kind_of(axis) or not axis.origin:
        remedy = f"Write it as in {axis.counted!r}"
        raise InputError(
            f"{axis.column!r} holds {kind_of(axis)}, which cannot count from {since[0]!r}. {remedy}."
        )
    return TimeAxis(axis.column, unit, origin_text(origin.values[0], origin.zoned))


def _notes(axis: TimeAxis, moments: Moments) -> Iterator[str]:
    numbers = numbers_on(moments, axis)
    last = int(np.nanargmax(numbers))
    yield (
        f"{axis.column!r} is counted in {axis.counted}, so that {time_texts(numbers[[last]], axis)[0]} is "
        f"{numbers[last]:.6g}. Give it a unit{' and an origin' * bool(axis.origin)} to count otherwise."
    )
    steps = np.diff(numbers) * SECONDS[axis.unit] / SECONDS["day"]
    if not axis.origin and (steps < 0).any() and ((steps >= 0) | ((steps < -0.5) & (steps > -1))).all():
        yield f"{axis.column!r} seems to pass midnight and start again. If so, add the dates to the times."


def on_fitted_axes(X: Any, result: Result) -> Any:
    """With numbers for the columns that were fitted as dates or durations. An array may hold the numbers."""
    axes, columns = {axis.column: axis for axis in result.knowledge.times}, frame_names(X)
    if not axes:
        return X
    if not columns and result.names[0] not in columns_of(X):
        axes = {f"x{result.names.index(name)}": axis for name, axis in axes.items()}
    X, found = with_counted_times(X, lambda name, _: axes[name], axes.__contains__)
    for axis in {axes[name] for name in columns if name in axes} - set(found):
        raise InputError(f"Column {axis.column!r} was fitted as {kind_of(axis)}, and must hold those again.")
    return X


def time_texts(numbers: Any, axis: TimeAxis) -> list[str]:
    """As the reader of tables takes them back."""
    moments = moments_at(np.asarray(numbers), axis)
    if axis.origin:
        texts = [origin_text(own, axis.zoned).replace("T", " ") for own in moments.values]
    else:
        texts = [str(own).removeprefix("0 days ") for own in as_series(moments)]
    return ["" if gap else text for gap, text in zip(np.isnat(moments.values), texts, strict=True)]


def suggested_points(
    result: Result, count: int, bounds: Mapping[str, Any] | None, as_text: bool = False
) -> Any:
    """`suggest`, with dates and durations in the bounds and the points."""
    axes = result.knowledge.times
    if isinstance(bounds, Mapping):
        bounds = {
            **bounds,
            **{own.column: _span(bounds[own.column], own) for own in axes if own.column in bounds},
        }
    points = suggest(result, count, bounds)
    for axis in axes:
        numbers, second = points[axis.column].to_numpy(), 1 / SECONDS[axis.unit]
        numbers = np.round(numbers / second) * second if second < 1 else numbers
        points[axis.column] = time_texts(numbers, axis) if as_text else as_series(moments_at(numbers, axis))
    return points


def _span(ends: Sequence[Any], axis: TimeAxis) -> Any:
    moments = moments_of(np.array(ends, dtype=object), axis.column)
    return ends if moments is None else numbers_on(moments, axis).tolist()

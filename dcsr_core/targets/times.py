"""Columns of dates and durations as numbers, counted on a `TimeAxis`, and back."""

from __future__ import annotations

from typing import Any

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError
from dcsr_core.known import SECONDS, TimeAxis
from dcsr_core.targets.date_text import Moments, is_moment, read_moments

_DEFAULT_UNITS = ("day", "h", "min", "s", "ms", "us")
_LEAST_SPAN = 3  # units, so that an hour and a half is counted in minutes
_SECOND = np.timedelta64(1, "s")
_GAPS = ("", "None", "nan", "NaT", "<NA>")


def moments_of(cells: Any, name: str) -> Moments | None:
    """A column of pandas, Polars, Arrow or NumPy, if it holds dates or durations, even as text."""
    kind = getattr(cells, "dtype", None) if hasattr(cells, "dtype") else getattr(cells, "type", None)
    zoned = bool(getattr(kind, "tz", None) or getattr(kind, "time_zone", None))
    if hasattr(cells, "iloc") and str(kind).startswith("period"):
        cells = cells.dt.start_time
    values = np.asarray(cells, dtype="M8[us]" if zoned else None)
    if values.ndim != 1 or values.dtype.kind not in "mMOUT":
        return None
    if values.dtype.kind in "mM":  # months and years have no fixed length in seconds
        return Moments(values.astype("M8[us]") if values.dtype.kind == "M" else values, zoned)
    if not is_moment(next((text for cell in values if (text := _text(cell))), "")):
        return None
    return read_moments([*map(_text, values)], lambda row: f"Column {name!r}, row index {row}")


def _text(cell: Any) -> str:
    if isinstance(cell, np.timedelta64):
        cell = cell.astype("m8[us]").item()
    return "" if (text := str(cell).strip()) in _GAPS else text


def default_axis(column: str, moments: Moments) -> TimeAxis:
    """From the earliest date, in the largest unit up to a day that the column spans a few of."""
    known = moments.values[~np.isnat(moments.values)]
    if not len(known):
        raise InputError(f"Column {column!r} has only gaps; leave it out.")
    dates = known.dtype.kind == "M"
    seconds = (known - known.min() if dates else known) / _SECOND
    span = np.abs(seconds).max() if (seconds % SECONDS["day"]).any() else np.inf
    unit = next((own for own in _DEFAULT_UNITS if span >= _LEAST_SPAN * SECONDS[own]), "ns")
    return TimeAxis(column, unit, origin_text(known.min(), moments.zoned) if dates else "")


def origin_text(moment: np.datetime64, zoned: bool) -> str:
    """In ISO 8601, without needless zeros."""
    text = str(moment.astype("M8[us]")).removesuffix(".000000")
    return f"{text}Z" if zoned else text.removesuffix("T00:00:00")


def origin_of(axis: TimeAxis) -> Any:
    """As a datetime64; for durations, a timedelta64 of 0."""
    return np.datetime64(axis.origin.removesuffix("Z"), "us") if axis.origin else np.timedelta64(0, "us")


def numbers_on(moments: Moments, axis: TimeAxis) -> Floats:
    """The numbers that a formula takes; NaN for gaps."""
    if moments.kind != (wanted := kind_of(axis)):
        remedy = (
            "Give both a zone, or neither" if axis.origin and moments.kind != "durations" else "Convert it"
        )
        raise InputError(f"Column {axis.column!r} holds {moments.kind}, where {wanted} are needed. {remedy}.")
    return np.asarray((moments.values - origin_of(axis)) / _SECOND / SECONDS[axis.unit])


def kind_of(axis: TimeAxis) -> str:
    """What its column holds, in words."""
    return Moments(np.array(origin_of(axis)), axis.zoned).kind


def moments_at(numbers: Floats, axis: TimeAxis) -> Moments:
    """The inverse of `numbers_on`."""
    ticks = "us" if SECONDS[axis.unit] >= 1 or axis.origin else "ns"
    steps = np.round(numbers * (SECONDS[axis.unit] / SECONDS[ticks])).astype(f"m8[{ticks}]")
    return Moments(origin_of(axis) + steps, axis.zoned)


def as_series(moments: Moments) -> Any:
    """For a pandas frame."""
    import pandas as pd

    series = pd.Series(moments.values)
    return series.dt.tz_localize("UTC") if moments.zoned else series

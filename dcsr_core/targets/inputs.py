"""Checks on what the user hands over: arrays, data frames and bounds."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError, unknown
from dcsr_core.known import TimeAxis
from dcsr_core.targets.date_text import Moments
from dcsr_core.targets.target import magnitude
from dcsr_core.targets.times import default_axis, moments_of, numbers_on

_EXTREME = 1e130


def frame_names(X: Any) -> tuple[str, ...]:
    """The column names of a pandas, Polars or Arrow table if they are all text, else none."""
    names = tuple(X.column_names if hasattr(X, "column_names") else getattr(X, "columns", ()))
    return names if all(isinstance(name, str) for name in names) else ()


def invented_names(width: int) -> tuple[str, ...]:
    """x0, x1, ...: for columns that have no names."""
    return tuple(f"x{i}" for i in range(width))


def frame_of(columns: Mapping[str, Any]) -> Any:
    """A pandas frame of columns from any kind of table."""
    import pandas as pd

    return pd.DataFrame(
        {name: own.array if hasattr(own, "iloc") else np.asarray(own) for name, own in columns.items()}
    )


def columns_of(X: Any) -> dict[str, Any]:
    """A table's columns by name, as they are stored; none if `checked_inputs` has something to say of it."""
    if hasattr(X, "collect_schema") and not hasattr(X, "shape"):
        return {}
    if names := frame_names(X):
        return {name: X[name] for name in names} if len(set(names)) == len(names) else {}
    if hasattr(X, "iloc") and X.ndim == 2:
        return dict(zip(invented_names(X.shape[1]), (own for _, own in X.items()), strict=True))
    if isinstance(X, list) and X and isinstance(X[0], list | tuple):
        X = np.array(X, dtype=object) if not all(isinstance(cell, Real) for cell in X[0]) else X
    if isinstance(X, np.ndarray) and X.ndim == 2:
        return dict(zip(invented_names(X.shape[1]), np.asarray(X).T, strict=True))
    return {}


def named_targets(y: Any) -> dict[str, Any]:
    """The columns of `y` by name: their own, or else y for one and y0, y1, ... for several."""
    several = len(getattr(y, "shape", None) or np.shape(np.asarray(y, dtype=object))) == 2
    if not several:
        return {name if isinstance(name := getattr(y, "name", None), str) and name else "y": y}
    if len(set(names := frame_names(y))) < len(names):
        raise InputError("Two targets have the same name; give each its own.")
    columns = [y[name] for name in names] or [*np.asarray(y).T]
    return dict(zip(names or (f"y{i}" for i in range(len(columns))), columns, strict=True))


def with_counted_times(
    X: Any,
    axis_for: Callable[[str, Moments], TimeAxis] = default_axis,
    wanted: Callable[[str], bool] = lambda _: True,
) -> tuple[Any, tuple[TimeAxis, ...]]:
    """With numbers in place of each `wanted` column of dates or durations; and their axes."""
    columns, axes = columns_of(X), []
    for name, cells in columns.items():
        if wanted(name) and (moments := moments_of(cells, name)) is not None:
            axes.append(axis_for(name, moments))
            columns[name] = numbers_on(moments, axes[-1])
    if not axes:
        return X, ()
    return frame_of(columns) if frame_names(X) else np.column_stack([*columns.values()]), tuple(axes)


def checked_table(X: Any, y: Any, weights: Any = None) -> tuple[tuple[str, ...], Floats, Floats, Floats]:
    """Names, inputs, target and row weights as finite float64 arrays of matching shapes."""
    names, values = checked_inputs(with_counted_times(X)[0])
    if y is None:
        raise InputError("The fit requires y to be passed, but the target y is None.")
    target = _column("y", y, len(values))
    trust = np.ones(len(values)) if weights is None else _column("sample_weight", weights, len(values))
    if (trust < 0).any():
        raise InputError("Negative values in sample_weight; weights must be 0 or more.")
    if not trust.any():
        raise InputError("Every sample weight is zero; at least one row must have a positive weight.")
    require_squarable(target)
    return names, values, target, trust


def require_squarable(y: Floats) -> None:
    """Least squares needs the squares of typical values and their rounding errors to fit in float64."""
    typical = float(np.median(magnitude(y[:10_000])))
    if not 1 / _EXTREME < typical < _EXTREME:
        raise InputError(
            f"The target's values are about {typical:.0e}, beyond 1e-130 to 1e130; "
            "use other units, or fit their logarithm."
        )


def checked_inputs(X: Any, wanted: Sequence[str] = ()) -> tuple[tuple[str, ...], Floats]:
    """Names and values of a two-dimensional table of finite numbers, or of a frame's `wanted` columns."""
    if hasattr(X, "tocsr"):
        raise InputError("X is sparse, which is not supported; pass X.toarray().")
    if hasattr(X, "collect_schema") and not hasattr(X, "shape"):
        raise InputError("X is a lazy table; pass X.collect().")
    present = frame_names(X)
    names = tuple(wanted) or present
    for name in names:
        if present.count(name) > 1:
            raise InputError(f"Two columns are named {name!r}; give each its own name.")
    values = np.column_stack([_numbers(f"Column {n!r}", X[n]) for n in names]) if names else _numbers("X", X)
    if values.ndim != 2:
        raise InputError(
            f"X must be a table of rows and columns, not of shape {values.shape}. "
            "Reshape your data: X.reshape(-1, 1) makes a single column."
        )
    if not values.size:
        what = "sample(s)" if not len(values) else "feature(s)"
        raise InputError(
            f"X has no {'columns' if len(values) else 'rows'}: found 0 {what} (shape={values.shape}) "
            "while a minimum of 1 is required."
        )
    names = names or invented_names(values.shape[1])
    if not np.isfinite(values).all():
        for name, column in zip(names, values.T, strict=True):
            _require_finite(f"Column {name!r}", column)
    return names, values


def checked_bounds(bounds: Any) -> tuple[tuple[str, ...], Floats, Floats]:
    """Names, lower and upper bounds from `{name: (low, high)}` or a list of pairs."""
    if isinstance(bounds, Sequence | np.ndarray) and not isinstance(bounds, str):
        bounds = {f"x{i}": pair for i, pair in enumerate(bounds)}
    if not isinstance(bounds, Mapping) or not bounds:
        raise InputError("The bounds must name at least one variable, such as {'x': (0, 1)}.")
    pairs = []
    for name, pair in bounds.items():
        try:
            low, high = (float(end) for end in pair)
        except (TypeError, ValueError):
            raise InputError(
                f"The bounds of {name!r} must be two numbers, (low, high), not {pair!r}."
            ) from None
        if not math.isfinite(high - low):
            raise InputError(f"The bounds of {name!r} must be finite, not {pair!r}.")
        if low > high:
            raise InputError(
                f"The bounds of {name!r} are reversed: write ({high:g}, {low:g}), low then high."
            )
        pairs.append((low, high))
    lows, highs = np.array(pairs).T
    return tuple(str(name) for name in bounds), lows, highs


def column_numbers(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    """Where each of `wanted` stands among `names`."""
    for name in wanted:
        if name not in names:
            raise unknown("column", name, names)
    return [names.index(name) for name in wanted]


def _numbers(label: str, given: Any) -> Floats:
    try:
        values = np.asarray(given)
        if values.dtype.kind == "c":
            raise InputError(f"Complex data not supported: {label} must hold real numbers.")
        if values.dtype.kind in "mM":
            raise ValueError("it holds dates or durations")
        if values.dtype == object and hasattr(given, "iloc"):  # pandas' NA has no float of its own
            return given.to_numpy(dtype=np.float64, na_value=np.nan)
        if values.ndim > 1 and len(getattr(given, "shape", values.shape)) == 1:
            raise ValueError("it holds lists")
        return values.astype(np.float64, copy=False)
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        if isinstance(error, TypeError) and isinstance(given, np.ndarray):
            raise  # as scikit-learn's checks demand
        raise InputError(f"{label} is not all numbers ({error}); convert it or leave it out.") from None


def _column(label: str, given: Any, rows: int) -> Floats:
    values = _numbers(label, given)
    if values.shape not in ((rows,), (rows, 1)):
        raise InputError(
            f"X has {rows} rows, but {label} has shape {values.shape}; give one value for each row."
        )
    _require_finite(label, values.ravel())
    return values.ravel()


def _require_finite(label: str, column: Floats) -> None:
    bad = np.flatnonzero(~np.isfinite(column))
    if len(bad):
        kind = "NaN" if np.isnan(column[bad[0]]) else "an infinite value (inf)"
        raise InputError(
            f"{label} contains {kind} at row index {bad[0]} ({len(bad)} such rows); drop or fill those rows."
        )

"""Where to measure next: the points at which the rival formulas disagree most, in units of the noise.

That is the design of Hunter and Reiner (1965), with the doubt about the constants added to the noise as Box
and Hill (1967) have it. Without a serious rival, the points are those that would best fix the constants. Each
point is taken as measured before the next is chosen, so a batch does not ask one question several times.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError
from dcsr_core.expression.text import to_text
from dcsr_core.recover.intervals import doubt_at, rivals_in
from dcsr_core.result import Result
from dcsr_core.targets.inputs import checked_bounds, column_numbers
from dcsr_core.targets.sampling import unit_points

if TYPE_CHECKING:
    import pandas as pd

_CANDIDATES = 2000
_MOST = 200
_EDGE = 0.1  # share of the candidates at each end of a range, where formulas tend to part
_APART = 0.1  # of the box: a point nearer than this to a chosen one is marked down
_DISTINCT = 0.02  # the other rivals' weight, from which telling them apart comes first


def suggest(result: Result, count: int = 5, bounds: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """`count` points, the most telling first: the inputs, the prediction and the rivals' disagreement."""
    import pandas as pd

    if isinstance(count, bool) or not isinstance(count, Integral) or not 0 < count <= _MOST:
        raise InputError(f"The number of points must be a whole number from 1 to {_MOST}, not {count!r}.")
    with np.errstate(all="ignore"):
        X = _candidates(result, bounds)
        doubt = doubt_at(result, X)
        defined = np.isfinite(doubt.predicted)
        if not defined.any():
            raise InputError("The formula is undefined everywhere inside these bounds; give others.")
        noise = doubt.noise + 1e-15 * np.abs(doubt.predicted) + 1e-300
        form = doubt.form / np.hypot.reduce(np.vstack([noise, doubt.constants]))
        lines = (form if _contested(result) else doubt.constants / noise)[:, defined]
        chosen = np.flatnonzero(defined)[_greedy(np.clip(lines, -1e6, 1e6), X[defined], count)]
    columns = [X[chosen], doubt.predicted[chosen], np.hypot.reduce(form[:, chosen], initial=0.0)]
    names = [*result.names]
    for name in (f"predicted {result.target}", "disagreement"):
        while name in names:
            name += " (new)"
        names.append(name)
    return pd.DataFrame(np.column_stack(columns), columns=names)


def advice(result: Result, points: pd.DataFrame) -> Iterator[str]:
    """What the suggested points are for, in words."""
    if not _contested(result):
        yield "No rival formula fits nearly as well, so these points serve to fix the constants."
        return
    for rival in result.rivals:
        yield f"Weight {rival.weight:.1%}: {to_text(rival.expression, result.names, 4)}"
    if points.iloc[:, -1].max() < 1:
        yield "The rivals differ by less than the noise here. Repeat the measurements, or widen the bounds."


def _contested(result: Result) -> bool:
    return sum(rival.weight for rival in result.rivals[1:]) >= _DISTINCT


def _candidates(result: Result, bounds: Mapping[str, Any] | None) -> Floats:
    """Points in the box. Columns that no rival uses stay at a typical value, and whole numbers stay whole."""
    low, high = np.array(result.ranges).T
    rows = result.X if len(result.X) else np.array([low, high])
    varied = {column for rival in rivals_in(result) for column in rival.expression.variables}
    varied, whole = varied or set(range(len(low))), (rows == np.round(rows)).all(axis=0)
    if bounds is not None and not isinstance(bounds, Mapping):
        raise InputError("bounds must map column names to ranges, such as {'x': (0, 10)}.")
    if bounds:
        names, *ends = checked_bounds(bounds)
        given = column_numbers(names, result.names)
        low[given], high[given] = ends
        varied.update(given)
    shares = unit_points(_CANDIDATES, len(low), np.random.default_rng(0))
    shares = np.clip((shares - _EDGE) / (1 - 2 * _EDGE), 0, 1)
    X = low + (high - low) * shares
    decades = (low > 0) & (high > 100 * low)
    X[:, decades] = (low * (high / low) ** shares)[:, decades]
    whole &= (low == np.round(low)) & (high == np.round(high))
    X[:, whole] = np.round(X[:, whole])
    fixed = [column for column in range(len(low)) if column not in varied]
    X[:, fixed] = np.quantile(rows[:, fixed], 0.5, axis=0, method="lower")
    return np.unique(np.clip(X, low, high), axis=0)


def _greedy(lines: Floats, X: Floats, count: int) -> list[int]:
    """Take the point of largest variance, condition on a measurement there, and repeat."""
    places = np.array([np.unique(column, return_inverse=True)[1] for column in X.T]).T
    places = places / np.maximum(places.max(axis=0), 1)
    chosen: list[int] = []
    distance = np.ones(len(X))
    for _ in range(count):
        variance = np.sum(lines**2, axis=0)
        merit = variance * np.minimum(distance / _APART, 1) ** 2
        chosen.append(best := int(np.argmax(merit if merit.any() else distance)))
        distance = np.minimum(distance, np.abs(places - places[best]).max(axis=1))
        own, total = lines[:, best], 1 + variance[best]
        lines = lines - np.outer(own, own @ lines) / (total + np.sqrt(total))  # Potter's square-root update
    return chosen

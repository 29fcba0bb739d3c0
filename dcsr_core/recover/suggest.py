"""Where to measure next: the points at which the rival formulas disagree most, in units of the noise.

That is the design of Hunter and Reiner (1965), with the doubt about the constants added to the noise as Box
and Hill (1967) have it. Without a serious rival, the points are those that would best fix the constants. Each
point is taken as measured before the next is chosen, so a batch does not ask one question several times.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import block_diag

from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError
from dcsr_core.recover.intervals import doubt_at, rivals_in
from dcsr_core.result import Result
from dcsr_core.targets.inputs import checked_bounds, column_numbers
from dcsr_core.targets.sampling import unit_points

if TYPE_CHECKING:
    import pandas as pd

_CANDIDATES = 2000
_MOST = 200
_MOST_GROUPS = 12  # among which points are chosen: those with most to tell
_EDGE = 0.1  # share of the candidates at each end of a range, where formulas tend to part
_APART = 0.1  # of the box: a point nearer than this to a chosen one is marked down
_DISTINCT = 0.02  # the other rivals' weight, from which telling them apart comes first


def suggest(result: Result, count: int = 5, bounds: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """`count` points, the most telling first: any label, the inputs, the prediction and the disagreement."""
    import pandas as pd

    if isinstance(count, bool) or not isinstance(count, Integral) or not 0 < count <= _MOST:
        raise InputError(f"The number of points must be a whole number from 1 to {_MOST}, not {count!r}.")
    labels, contested = result.knowledge.labels, _contested(result)
    with np.errstate(all="ignore"):
        X = _candidates(result, bounds)[:: math.ceil(len(labels) / _MOST_GROUPS) or 1]
        each = {group: _telling(result.of_group(group), X, contested) for group in range(len(labels) or 1)}
        groups = sorted(each, key=lambda group: -np.sum(each[group][0] ** 2))[:_MOST_GROUPS]
        # Groups share their form, but a measurement in one says little of another's constants.
        lines = [each[group][0] for group in groups]
        pooled = np.hstack(lines) if contested else block_diag(*lines)
        table = np.vstack(
            [np.column_stack([np.full(len(X), group), X, *each[group][1:]]) for group in groups]
        )
        if not (defined := np.isfinite(table[:, -2])).any():
            raise InputError("The formula is undefined everywhere inside these bounds; give others.")
        chosen = table[defined][_greedy(pooled[:, defined], table[defined, :-2], count)]
    names = [*result.names]
    for name in (f"predicted {result.target}", "disagreement"):
        while name in (*names, result.knowledge.groups):
            name += " (new)"
        names.append(name)
    points = pd.DataFrame(chosen[:, 1:], columns=names)
    if labels:
        points.insert(0, result.knowledge.groups, [labels[int(group)] for group in chosen[:, 0]])
    return points


def _telling(result: Result, X: Floats, contested: bool) -> tuple[Floats, Floats, Floats]:
    """For each point: lines whose squares sum to what it would tell, the prediction, and the disagreement."""
    doubt = doubt_at(result, X)
    noise = doubt.noise + 1e-15 * np.abs(doubt.predicted) + 1e-300
    form = doubt.form / np.hypot.reduce(np.vstack([noise, doubt.constants]))
    lines = np.clip(np.nan_to_num(form if contested else doubt.constants / noise), -1e6, 1e6)
    return lines, doubt.predicted, np.hypot.reduce(form, initial=0.0)


def advice(result: Result, points: pd.DataFrame) -> Iterator[str]:
    """What the suggested points are for, in words."""
    if not _contested(result):
        yield "No rival formula fits nearly as well, so these points serve to fix the constants."
        return
    for rival in result.rivals:
        yield f"Weight {rival.weight:.1%}: {rival.shown(result.names, 4)}"
    if points.iloc[:, -1].max() < 1:
        yield "The rivals differ by less than the noise here. Repeat the measurements, or widen the bounds."


def _contested(result: Result) -> bool:
    return sum(rival.weight for rival in result.rivals[1:]) >= _DISTINCT


def _candidates(result: Result, bounds: Mapping[str, Any] | None) -> Floats:
    """Points in the box. Columns that no rival uses stay at a typical value, and whole numbers stay whole."""
    low, high = np.array(result.ranges).T
    rows = result.X if len(result.X) else np.array([low, high])
    varied = {column for rival in rivals_in(result.of_group(0)) for column in rival.expression.variables}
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

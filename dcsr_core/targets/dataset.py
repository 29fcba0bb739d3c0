"""The user's table or function, made ready for a search, with some rows kept back to test on."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.cluster import Cluster
from dcsr_core.errors import InputError
from dcsr_core.losses import AUTO, Loss
from dcsr_core.targets.digits import Digits, rounding_of
from dcsr_core.targets.error_bars import checked_sigma
from dcsr_core.targets.function import FunctionTarget
from dcsr_core.targets.inputs import checked_bounds, checked_table, column_numbers, require_squarable
from dcsr_core.targets.noise import is_plain
from dcsr_core.targets.rows import Rows, inverse_square, row_keys, under_loss
from dcsr_core.targets.source import Source
from dcsr_core.targets.suspects import suspects
from dcsr_core.targets.target import Sample, Spent, magnitude

_SEARCH_ROWS = 2000  # more slow every fit, and seldom change which formula wins
_FINAL_ROWS = 100_000  # for the last refit, and again for the test
_LEAST_TO_SPARE = 60  # a smaller table needs all its rows for the search
_HELD_OUT = 0.1
_FUNCTION_ROWS = 400
_COARSE = 8  # distinct rows for each value of the target
_MOST_REPEATS = 20  # on average; larger whole weights are more likely a scale than counts
_LEAST_CALLS = 20
_NOISY = 1e-5  # a function that scatters more than this is fitted as a table of its values


@dataclass(frozen=True)
class Dataset:
    """`train` begins with the source's rows. Its weights and those of `test` are the user's own.

    A `plain` target has one scale. It is fitted by plain squares while more misfit is left than noise.
    """

    names: tuple[str, ...]
    source: Source
    train: Rows
    test: Rows
    ranges: tuple[tuple[float, float], ...]
    size: int
    function: FunctionTarget | None = None
    loss: Loss = AUTO
    plain: bool = False
    repeats: int = 0  # rows that were merged into an equal one, as its weight
    places: Ints | None = None  # in the user's table, of the rows of `train` and then of `test`
    row_name: Callable[[int], str] = "index {}".format
    target: str = "y"

    def numbered(self, anchors: Mapping[str, float]) -> dict[int, float]:
        """Anchors by column number."""
        return _numbered(anchors, self.names, self.ranges)


def from_table(
    X: Any,
    y: Any,
    weights: Any,
    rng: np.random.Generator,
    anchors: Mapping[str, float] | None = None,
    sigma: Any = None,
    loss: Loss = AUTO,
    spare: bool = True,
) -> Dataset:
    """Rows are put in an order of our own and exact repeats become weights, so row order never matters.

    Some are kept back to test on, if there are enough to `spare`.
    """
    names, X, y, trust = checked_table(X, y, weights)
    loss.check(y)
    size, unit = len(y), None
    if sigma is not None:
        bars = checked_sigma(sigma, size)
        trust, unit = trust * inverse_square(bars), float(np.median(bars))
    places = np.flatnonzero(trust)
    if not trust.all():
        X, y, trust = X[trust > 0], y[trust > 0], trust[trust > 0]
    keys = row_keys(X) + row_keys(y[:, None]) * np.uint64(3)
    copies = np.unique(keys, return_inverse=True)[1]
    trust = np.bincount(copies, trust)
    distinct = np.empty(len(trust), int)
    distinct[copies] = np.arange(len(copies))
    if sigma is None and (counts := _observations(y[distinct], trust)) is not None:
        distinct, trust = np.repeat(distinct, counts), np.ones(counts.sum())
    order = rng.permutation(len(distinct))
    spared = min(int(_HELD_OUT * len(order)), _FINAL_ROWS) if spare and len(order) >= _LEAST_TO_SPARE else 0
    if spared and len(order) <= _SEARCH_ROWS:  # of a larger table, the search sees only a sample anyway
        order = order[_inner_rows_first(X[distinct[order]], spared)]
    # Each column lies in one piece of memory, since formulas and statistics read a column at a time.
    X, y, trust = X.T.take(distinct[order], axis=1).T, y[distinct[order]], trust[order]
    unit, trust = unit and unit / math.sqrt(trust.mean()), trust / trust.mean()
    written = Digits.of(y)
    digits = (*map(Digits.of, X.T), written) if written else ()
    table = Rows(X, y, trust, rounding_of(y, written), trust, unit, digits)
    test, train = table.take(slice(spared)), table.take(slice(spared, None))
    rows = train.take(slice(max(_SEARCH_ROWS, 50 * len(names))))
    plain = is_plain(rows.y)
    if loss.weights is not None:
        rows = under_loss(rows, np.full(len(rows), rows.mean), loss)
    elif sigma is None:
        # Until the noise is known, these weights suit additive noise and values over many decades alike.
        rows = rows.weighted(rows.weights * inverse_square(magnitude(rows.y)))
    if loss.weights is None:
        rows = rows.weighted(rows.weights * ~suspects(rows.X, rows.y))
    ranges = tuple(zip(X.min(axis=0).tolist(), X.max(axis=0).tolist(), strict=True))
    source = Source(rows, grid_rows=train, anchors=_numbered(anchors, names, ranges))
    train, repeats = train.take(slice(_FINAL_ROWS)), len(keys) - len(y)
    places = places[distinct[np.append(order[spared:][:_FINAL_ROWS], order[:spared])]]
    return Dataset(names, source, train, test, ranges, size, None, loss, plain, repeats, places)


def _inner_rows_first(X: Floats, count: int) -> Ints:
    """An order in which the first `count` rows can be kept back without narrowing any column's range.

    A search that has not seen the edges would leave its formula to extrapolate within the user's own table.
    """
    edge, first = np.zeros((2, len(X)), dtype=bool)
    edge[::-1][np.append(X[::-1].argmin(axis=0), X[::-1].argmax(axis=0))] = True
    first[np.argsort(edge, kind="stable")[:count]] = True
    return np.argsort(~first, kind="stable")


def from_function(
    function: Callable[..., Any],
    bounds: Any,
    rng: np.random.Generator,
    anchors: Mapping[str, float] | None = None,
    *,
    vectorized: bool | None = None,
    max_calls: int | None = None,
    sampling: str = "lhs",
    deadline_passed: Callable[[], bool] = bool,
    loss: Loss = AUTO,
    cluster: Cluster | None = None,
) -> Dataset:
    """Draw rows to refit and test on: fewer if calls are capped, or once the deadline has passed."""
    names, low, high = checked_bounds(bounds)
    if max_calls is not None and max_calls < _LEAST_CALLS:
        raise InputError(
            f"max_calls={max_calls} is too few to fit and test a formula; allow {_LEAST_CALLS} or more."
        )
    target = FunctionTarget(
        function, low, high, vectorized=vectorized, max_calls=max_calls, sampling=sampling, cluster=cluster
    )
    wanted = _FUNCTION_ROWS + 6 * len(names)
    if max_calls is not None:
        wanted = min(wanted, max(max_calls // 5, min(max_calls - 4, 100)))
    parts: list[Sample] = []
    try:
        found = 0
        while found < wanted and not (found and deadline_passed()) and (found or len(parts) < 8):
            parts.append(target.sample(min(wanted - found, max(found, 8)), rng))
            found += len(parts[-1].y)
            if found and not len(parts[-1].y):
                break
        if found and not deadline_passed():
            X, y, _ = (np.concatenate(columns) for columns in zip(*parts, strict=True))
            target.measure_precision(X[:12], y[:12])
    except Spent:
        pass
    if sum(len(part.y) for part in parts) < 4:
        raise InputError(
            f"The function was NaN or infinite at nearly all of {target.calls} points; "
            "narrow the bounds to where it is defined."
        )
    X, y, _ = (np.concatenate(columns) for columns in zip(*parts, strict=True))
    ranges = tuple(zip(low.tolist(), high.tolist(), strict=True))
    require_squarable(y)
    if target.precision > _NOISY:
        more = min(_SEARCH_ROWS, (max_calls or 10**9) - target.calls) // 2
        if more and not deadline_passed():
            with suppress(Spent):
                extra = target.sample(more, rng)
                X, y = np.vstack([X, extra.X]), np.append(y, extra.y)
        table = from_table(X, y, None, rng, loss=loss)
        table.source.anchors = _numbered(anchors, names, ranges)
        return replace(table, names=names, ranges=ranges, function=target, places=None)
    loss.check(y)
    error = target.precision * magnitude(y)
    rows = Rows(X, y, inverse_square(error), error)
    searched = rows.take(slice(len(y) - len(y) // 4))
    even = rows.weighted(np.ones(len(y)))
    train, test = even.take(slice(len(searched))), even.take(slice(len(searched), None))
    source = Source(searched, target, anchors=_numbered(anchors, names, ranges))
    return Dataset(names, source, train, test, ranges, len(y), target, loss)


def _observations(y: Floats, weights: Floats) -> Ints | None:
    """How often each distinct row was observed, if the target is so coarse that equal rows arise by chance.

    Among finer values an equal row is a copy, and brings no new evidence.
    """
    if weights.min() == weights.max() or (weights % 1).any() or not weights.mean() <= _MOST_REPEATS:
        return None
    counts = weights.astype(int)
    return counts // np.gcd.reduce(counts) if _COARSE * len(np.unique(y)) < len(y) else None


def _numbered(
    anchors: Mapping[str, float] | None, names: tuple[str, ...], ranges: tuple[tuple[float, float], ...]
) -> dict[int, float]:
    given: Mapping[str, float] = anchors or {}
    numbered = dict(zip(column_numbers(list(given), names), map(float, given.values()), strict=True))
    for column, value in numbered.items():
        low, high = ranges[column]
        if not low <= value <= high:
            raise InputError(f"The anchor {names[column]} = {value:g} must lie between {low:g} and {high:g}.")
    return numbered

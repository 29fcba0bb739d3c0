"""Which terms belong in the equations: subset selection by description length, on linear problems.

The first such problem is a table of rates. The better one is a fitted trajectory's: a further term c*g(x) in
an equation moves the path by c times the solution of the variational equation s' = (df/dx)s + g(x). That
regression allows for how the system carries or forgets each error, which a table of rates cannot.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Sequence

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.dynamics.shooting import Estimate
from dcsr_core.expression.program import column_slopes, evaluate
from dcsr_core.expression.tree import Expr

Subset = frozenset[int]

_SIMPSON = np.array([1, 4, 2, 4, 1]) / 3
_TIERS, _MOST_COLUMNS = (0.15, 0.4, 1), 60  # shares of the columns, by price
_VISITS, _MOVES = 80, 6  # subsets that are expanded, and neighbours that each adds to the queue
_DEPENDENT = 1e-18  # the squared share of a column that the others leave, below which it adds nothing


def best_subsets(
    table: Floats, prices: Floats, start: Subset, rows: float, floor: float, count: int
) -> list[dict[int, float]]:
    """Coefficients by column, for the shortest accounts of the table's first column by the others.

    The squares of the residuals count as no less than `floor`, over so many independent `rows`. Dear columns
    imitate cheap ones and lead a search astray, so it first goes backward from all the cheapest. The best of
    each smaller size follows the `count` best of all.
    """
    table, found = np.asarray(np.linalg.qr(table, mode="r")), dict[Subset, tuple[float, dict[int, float]]]()
    for share in _TIERS:
        allowed = np.where(prices <= np.quantile(prices, share), prices, np.inf)
        allowed[~table[:, 1:].any(axis=0)] = np.inf
        cheap = frozenset(np.flatnonzero(allowed < np.inf).tolist())
        best = min(found, key=lambda own: found[own][0], default=frozenset())
        starts = (
            [start, best] if share == 1 else [start & cheap, best, *[cheap] * (len(cheap) < _MOST_COLUMNS)]
        )
        found |= _best_first(
            table, np.where(np.isin(range(len(prices)), [*start]), prices, allowed), starts, rows, floor
        )
    ranked = [own for _, own in sorted(found.values(), key=lambda pair: pair[0])]
    smaller = {len(own): own for own in reversed(ranked) if len(own) < len(ranked[0])}
    return [*ranked[:count], *[*smaller.values()][-count:]]


def _best_first(
    table: Floats, prices: Floats, starts: Iterable[Subset], rows: float, floor: float
) -> dict[Subset, tuple[float, dict[int, float]]]:
    """The lengths and coefficients of the subsets on a path of columns added, dropped and swapped."""
    norms = np.linalg.norm(table[:, 1:], axis=0) + 1e-150
    y, columns = table[:, 0], table[:, 1:] / norms
    queue, found = [(-np.inf, sorted(own)) for own in starts], dict[Subset, tuple[float, dict[int, float]]]()

    def length(squares: Floats, price: Floats) -> Floats:
        return rows / 2 * np.log(np.maximum(squares, 0.0) + floor) + price

    while queue and len(found) < _VISITS:
        if frozenset(chosen := heapq.heappop(queue)[1]) in found or len(chosen) >= len(y):
            continue
        basis, upper = np.linalg.qr(columns[:, chosen])
        if not (own := np.diag(upper) ** 2 > _DEPENDENT).all():
            heapq.heappush(queue, (-np.inf, np.compress(own, chosen).tolist()))
            continue
        inverse, price = np.linalg.inv(upper), prices[chosen].sum()
        left, others = y - basis @ (y @ basis), columns - basis @ (basis.T @ columns)
        coefficients = (inverse @ (y @ basis) / norms[chosen]).tolist()
        found[frozenset(chosen)] = (
            float(length(left @ left, price)),
            dict(zip(chosen, coefficients, strict=True)),
        )
        # Dropping a column frees one direction. The last line drops none, and the last column adds none.
        freed = np.vstack([inverse @ basis.T / np.linalg.norm(inverse, axis=1)[:, None], 0 * y])
        lost, overlaps = (freed @ y)[:, None], freed @ columns
        sizes = np.sum(others**2, axis=0) + overlaps**2
        gains = np.where(sizes > _DEPENDENT, (left @ others + lost * overlaps) ** 2 / sizes, -np.inf)
        gains[:, chosen] = -np.inf
        lengths = length(
            left @ left + lost**2 - np.column_stack([gains, 0 * lost]),
            price - np.append(prices[chosen], 0)[:, None] + np.append(prices, 0),
        )
        for move in np.argsort(lengths, axis=None)[:_MOVES]:
            drop, add = divmod(int(move), len(prices) + 1)
            after = [*chosen[:drop], *chosen[drop + 1 :], *[add] * (add < len(prices))]
            heapq.heappush(queue, (lengths[drop, add], sorted(after)))
    return found


def term_slopes(estimate: Estimate, shapes: Sequence[Expr]) -> Floats:
    """How the measured states would move with each shape's coefficient: [row, state, equation, shape].

    Each gap between rows takes four steps of Pade's (2, 2) propagator, and Simpson's rule.
    """
    observed, parts, (rows, size) = estimate.observed, len(_SIMPSON) - 1, estimate.path.shape
    fine, states = estimate.grid.cut(parts), len(estimate.models)
    starts, limit = estimate.path[estimate.grid.firsts], observed.steps + len(fine.times)
    path = estimate.equations.paths(estimate.numbers, starts, fine, observed.scales, 1e-8, limit)[0]
    X = np.column_stack([path, fine.cubics[..., 0], fine.groups])
    jacobian = np.tile(np.eye(size, k=states), (len(X), 1, 1))
    jacobian[:, -states:] = np.stack([column_slopes(own, X)[1][:, :size] for own in estimate.models], axis=1)
    points = np.minimum(parts * np.arange(rows)[:, None] + np.arange(parts + 1), len(X) - 1)
    steps = (fine.times[1::parts] - fine.times[::parts])[:, None, None]
    sources = np.einsum("ie,sr->ries", np.eye(size)[:, -states:], [evaluate(own, X) for own in shapes])
    sources = sources.reshape(len(X), size, -1)
    carried, added = np.eye(size), _SIMPSON[0] * steps * sources[points[:, 0]]
    for k, weight in enumerate(_SIMPSON[1:], 1):
        half = steps * (jacobian[points[:, k - 1]] + jacobian[points[:, k]]) / 4
        even = np.eye(size) + half @ half / 3
        step = np.linalg.solve(np.nan_to_num(even - half), np.nan_to_num(even + half))
        carried, added = step @ carried, step @ added + weight * steps * sources[points[:, k]]
    slopes = np.zeros(added.shape)
    for row in np.setdiff1d(np.arange(rows), estimate.grid.firsts):
        slopes[row] = carried[row - 1] @ slopes[row - 1] + added[row - 1]
    return slopes[:, :states].reshape(rows, states, states, len(shapes))

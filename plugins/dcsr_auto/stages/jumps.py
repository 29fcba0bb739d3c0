"""Jumps, by a change-point scan: a threshold has no slope, so no descent can find it.

For each column, or short combination of columns, every gap between two rows is tried as the edge of a step,
alone or times a column, beside a polynomial that takes up the smooth part. With the rows in order, cumulative
sums give all the gains at once (the sup-F test of Quandt 1960).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dcsr_auto.context import SearchContext
from dcsr_auto.sample import Floats
from dcsr_auto.stages.polynomials import monomials
from dcsr_auto.stages.regression import View, orthonormal
from dcsr_auto.stages.sparse import sums_of
from dcsr_core import Expr

_ROWS = 1000
_LONG_BUDGET = 500_000  # from here on, it costs too little to matter that an earlier attempt has scanned
_MOST_TERMS, _MOST_EDGES, _MOST_FACTORS = (
    36,
    16,
    6,
)  # of the polynomial; of the combinations and columns tried
_LEAST_SIDE = 4  # rows; fewer are outliers
_LEAST_GAIN = 0.3  # of what the polynomial leaves. A smooth misfit, or a kink, seldom gives so much
_SIGNIFICANT = 25.0  # for the F statistic, which noise takes to about 15 somewhere


def steps(search: SearchContext) -> Iterator[Expr]:
    repeated = search.task.attempt > 2 and search.task.hints and search.budget < _LONG_BUDGET
    if "step" not in search.operators or repeated:
        return
    rows, pool = search.everything.take(slice(_ROWS)), search.terms.arguments.first(_MOST_EDGES)
    basis = orthonormal(monomials(rows, min(_MOST_TERMS, rows.count // 4))[1] * rows.sqrt_weights)
    residuals = rows.y * rows.sqrt_weights - basis @ (rows.y * rows.sqrt_weights @ basis)
    factors = [rows.sqrt_weights, *rows.columns[rows.signed[:_MOST_FACTORS]] * rows.sqrt_weights]
    lines = pool.library.on(rows, pool.terms)
    # A factor of one sign does not hide a jump, and with one that changes sign only columns are tried.
    found = [
        (*_edge(line, own, basis, residuals), k)
        for k, line in enumerate(lines)
        for own in factors[: None if k < rows.width else 1]
    ]
    search.charge(len(found) * (30 + basis.size / 300))
    gain, edge, place = max(found, key=lambda own: (round(own[0], 9), -own[2]), default=(0.0, 0.0, 0))
    if gain > _LEAST_GAIN and gain * (rows.count - basis.shape[1]) > _SIGNIFICANT * (1 - gain):
        (argument,) = pool.formulas([place])
        sides = [Expr.call("step", argument - edge), Expr.call("step", edge - argument)]
        search.terms.add(sides)
        terms = search.terms.fixed.first(search.terms.size // 4) + search.terms.products_with(sides)
        yield from sums_of(search, View.plain(search), terms, 0.3)


def _edge(line: Floats, factor: Floats, basis: Floats, residuals: Floats) -> tuple[float, float]:
    """The largest share of the squared residuals that a step along `line` explains, and where it is."""
    order = np.argsort(line)
    along, own = np.cumsum((factor * residuals)[order]), np.cumsum(factor[order] ** 2)
    free = own - np.sum(np.cumsum((basis * factor[:, None])[order], axis=0) ** 2, axis=1)
    gains = np.where((free > 1e-9 * own)[:-1] & (np.diff(line[order]) > 0), (along**2 / free)[:-1], 0.0)
    gains[: _LEAST_SIDE - 1] = gains[1 - _LEAST_SIDE :] = 0.0
    if not (gains := np.nan_to_num(gains / (residuals @ residuals), posinf=0.0)).any():
        return 0.0, 0.0
    low, high = line[order[gains.argmax() :][:2]].tolist()
    rounded = (0.0, *(float(f"{(low + high) / 2:.{digits}g}") for digits in range(1, 18)))
    return float(gains.max()), next((own for own in rounded if low < own < high), low)

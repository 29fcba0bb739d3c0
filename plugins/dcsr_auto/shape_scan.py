"""One shape of one argument, with an offset or times a power law."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from dcsr_auto import forms
from dcsr_auto.forms import Floats, Form
from dcsr_auto.pool import REACH, Pool, orthonormal
from dcsr_auto.power_laws import LogRows, with_power_law
from dcsr_auto.search import Search

_POWERS = np.array([1.0, -1.0, 2.0, -2.0])
_NATS = 6.0  # for each unit of log loss


def single_terms(search: Search, pool: Pool, multipliers: Sequence[Form], count: int) -> Iterator[Form]:
    """The best forms a*m*g + b, with m one of the multipliers and g from the pool."""
    rows = search.rows
    basis, target = orthonormal(rows.root[None]), rows.y * rows.root
    residuals = target - basis @ (target @ basis)
    directions = [forms.values(multiplier, rows.columns) * rows.root for multiplier in multipliers]
    left = np.array([pool.scan(direction, basis, residuals, len(pool))[0] for direction in directions])
    search.charge(len(directions) * pool.work(len(pool), 1))
    scores = (
        np.log(search.front.excess(left * (residuals @ residuals)))
        + (pool.costs + 2 * (np.arange(len(left)) > 0)[:, None]) / _NATS
    )
    for which, index in _best(pool, scores, count):
        yield search.lined(forms.times(multipliers[which], pool.form(index)))


def shaped_factors(search: Search, pool: Pool, others: Form, count: int) -> Iterator[Form]:
    """`others` plus the best power laws times a small power of a shape, judged along its tangent."""
    rows = search.rows
    y = rows.y - forms.values(others, rows.columns)
    logs = LogRows.of(rows, y, rows.root, search.front.least_error())
    basis = orthonormal(logs.base)
    parts = (logs.target, np.log(np.abs(pool.values)) * logs.scale, pool.tangents / pool.values * logs.scale)
    target, lines, slopes = (part - part @ basis @ basis.T for part in parts)
    search.charge(200 + lines.size / 50)
    squares, crossed, steep = (
        np.einsum("ij,ij->i", a, b) for a, b in ((lines, lines), (lines, slopes), (slopes, slopes))
    )
    p = _POWERS[:, None]
    along = p * (slopes @ target - p * crossed)
    step = np.clip(np.nan_to_num(along / (p * p * steep)), -REACH, REACH)
    gain = 2 * p * (lines @ target) - p * p * squares + 2 * step * along - (step * p) ** 2 * steep
    scores = (
        np.log(search.front.excess(np.maximum(target @ target - gain, 1e-12 * (target @ target))))
        + (pool.costs + 2 * np.abs(p)) / _NATS
    )
    for which, index in _best(pool, scores, count):
        factor = forms.power(pool.form(index), _POWERS[which])
        yield forms.total(others, with_power_law(search, factor, y, rows.root))


def _best(pool: Pool, scores: Floats, count: int) -> list[tuple[int, int]]:
    """The lowest of a table of scores with a column for each term, as (line, term)."""
    places = [(which, index) for which, line in enumerate(scores) for index in pool.best(line, count)]
    return sorted((place for place in places if np.isfinite(scores[place])), key=scores.__getitem__)[:count]

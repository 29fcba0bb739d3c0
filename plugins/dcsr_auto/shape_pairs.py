"""Sums and products of two shapes.

On smooth rows almost any two shapes fit well, and the right two stand out only once their constants are
fitted to the end. So a scan only picks the start for each pair of families, and many pairs get a fit.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np

from dcsr_auto import forms
from dcsr_auto.forms import Floats, Form
from dcsr_auto.pool import Pool, least, least_squares
from dcsr_auto.search import Search

_NATS = 3.0  # for each unit of log loss; few, since the loss at a start says little
_DISTINCT = 1e-8  # of a unit line's squared length: with less left, two shapes are the same


def shape_pairs(search: Search, pool: Pool, count: int) -> Iterator[Form]:
    """About `count` forms a*f + b*g + c and a*f*g + c, the most promising first."""
    rows, order = search.rows, np.argsort(pool.families, kind="stable")
    values, costs = pool.values[order], pool.costs[order]
    if not len(values):
        return
    starts = np.flatnonzero(np.diff(pool.families[order], prepend=-1))
    spans = [slice(*ends) for ends in zip(starts, [*starts[1:], len(order)], strict=True)]
    level = rows.root / np.linalg.norm(rows.root)
    target = rows.y * rows.root - level * (level @ (rows.y * rows.root))
    search.charge(300 + len(values) ** 2 * (0.03 + rows.count / 8000))
    gains = np.array([_sums(values * rows.root, level, target), _products(values, rows.root, level, target)])
    left = np.maximum(target @ target - np.where(gains > 0, gains, 0.0), 1e-13 * (target @ target))
    best = np.minimum.reduceat(np.minimum.reduceat(left, starts, axis=2), starts, axis=1)
    scores = np.log(search.front.excess(best)) + np.add.outer(costs[starts], costs[starts]) / _NATS
    scores[:, np.tri(len(starts), k=-1, dtype=bool)] = np.inf
    form = cache(lambda index: pool.form(int(order[index])))
    for place in least(scores.ravel(), min(count, scores.size // 2)):
        multiply, first, second = np.unravel_index(place, scores.shape)
        block = left[multiply, spans[first], spans[second]]
        i, j = starts[[first, second]] + divmod(int(block.argmin()), block.shape[1])
        search.charge(110)
        if multiply:
            parts, lines = [forms.times(form(i), form(j))], [values[i] * values[j]]
        else:
            parts, lines = [form(i), form(j)], [values[i], values[j]]
        coefficients = least_squares(np.array([*lines, np.ones(rows.count)]) * rows.root, rows.y * rows.root)[
            0
        ]
        yield forms.total(*map(forms.scaled, [*parts, forms.ONE], coefficients.tolist()))


def _sums(lines: Floats, level: Floats, target: Floats) -> Floats:
    """What each pair of lines explains of the target, beyond the level."""
    lines = lines - (lines @ level)[:, None] * level
    lines /= np.linalg.norm(lines, axis=1, keepdims=True)
    along, overlap = (lines @ target)[:, None], lines @ lines.T
    return along**2 + (along.T - along * overlap) ** 2 / np.maximum(1 - overlap**2, _DISTINCT)


def _products(values: Floats, root: Floats, level: Floats, target: Floats) -> Floats:
    """What each product of two lines explains of the target, beyond the level."""
    lines = values * root
    whole = lines**2 @ (values**2).T
    free = np.maximum(whole - ((lines * level) @ values.T) ** 2, _DISTINCT * whole)
    return ((lines * target) @ values.T) ** 2 / free

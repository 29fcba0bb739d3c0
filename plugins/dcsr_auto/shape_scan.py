"""Which shape of an argument fits, judged as if its inner constant were already fitted.

The grid of constants is coarse. Each point is therefore scored after one Gauss-Newton step in its constant,
which takes only a second evaluation of the shapes, and ranks them nearly as a full fit would.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from dcsr_auto import forms
from dcsr_auto.forms import Floats, Form
from dcsr_auto.pool import Pool, least, least_squares, orthonormal
from dcsr_auto.power_laws import LogRows, with_power_law
from dcsr_auto.search import Search
from dcsr_auto.shapes import shapes_of

_NUDGE = 1e-4  # the relative change of a constant for a finite difference
_REACH = 0.6  # the largest relative step that the linear picture is trusted for
_POWERS = np.array([1.0, -1.0, 2.0, -2.0])
_NATS = 6.0  # for each unit of log loss


def shaped_terms(search: Search, arguments: Sequence[Form], count: int) -> Iterator[Form]:
    """The best forms a*shape(c*u) + b."""
    rows = search.rows
    pool, nudged = _pools(search, arguments)
    target = rows.y * rows.root
    tt, tl, ll, td, ld, dd = _products(pool.values * rows.root, nudged * rows.root, rows.root[None], target)
    step = np.clip(np.nan_to_num((td * ll - tl * ld) / (tl * dd - td * ld)), -_REACH, _REACH)
    left = tt - (tl + step * td) ** 2 / (ll + 2 * step * ld + step**2 * dd)
    for index in _best(left / tt, pool.costs, count):
        gain, level = least_squares(np.array([pool.values[index] * rows.root, rows.root]), target)[0].tolist()
        yield forms.total(forms.scaled(pool.form(index), gain), forms.constant(level))


def shaped_factors(search: Search, arguments: Sequence[Form], count: int) -> Iterator[Form]:
    """The best power laws times a small power of shape(c*u)."""
    rows = search.rows
    pool, nudged = _pools(search, arguments)
    logs = LogRows.of(rows, rows.y, rows.root)
    lines = [np.log(np.abs(values)) * logs.scale for values in (pool.values, nudged)]
    tt, tl, ll, td, ld, dd = _products(lines[0], lines[1], logs.base, logs.target)
    p = _POWERS[:, None]
    along = p * (td - p * ld)
    step = np.clip(np.nan_to_num(along / (p * p * dd)), -_REACH, _REACH)
    left = tt - 2 * p * tl + p * p * ll - 2 * step * along + (step * p) ** 2 * dd
    seen = set()
    for place in _best(left.ravel() / tt, (pool.costs + 2 * np.abs(p)).ravel(), 4 * count):
        which, index = divmod(place, len(pool))
        factor = forms.power(pool.form(index), _POWERS[which])
        if (outline := forms.outline(factor)) not in seen and len(seen) < count:
            seen.add(outline)
            yield with_power_law(search, factor, rows.y, rows.root)


def _pools(search: Search, arguments: Sequence[Form]) -> tuple[Pool, Floats]:
    costs = np.arange(len(arguments)).tolist()
    pool = shapes_of(search.rows, search.task, arguments, costs)
    search.charge(200 + pool.values.size / 70)
    return pool, shapes_of(search.rows, search.task, arguments, costs, 1 + _NUDGE).values


def _products(lines: Floats, nudged: Floats, base: Floats, target: Floats) -> tuple[Floats, ...]:
    """The inner products of target t, lines l and their derivatives d, with the base projected out."""
    basis = orthonormal(base)
    t, own, d = (part - part @ basis @ basis.T for part in (target, lines, (nudged - lines) / _NUDGE))
    ll, ld, dd = (np.einsum("ij,ij->i", a, b) for a, b in ((own, own), (own, d), (d, d)))
    return t @ t, own @ t, ll, d @ t, ld, dd


def _best(left: Floats, costs: Floats, count: int) -> list[int]:
    scores = np.log(np.maximum(left, 1e-12)) + costs / _NATS
    return [index for index in least(scores, count) if np.isfinite(scores[index])]

"""The order of the search, from cheap to dear, and the share of the budget that each stage gets."""

from __future__ import annotations

import math

import numpy as np

from dcsr_auto import forms
from dcsr_auto.enumeration import expressions, monomials
from dcsr_auto.local import local_search
from dcsr_auto.pool import Pool, least, least_squares, orthonormal
from dcsr_auto.power_laws import power_laws, viewed_power_laws
from dcsr_auto.ratios import polynomials, ratios
from dcsr_auto.search import Search
from dcsr_auto.shapes import shapes_of
from dcsr_auto.sparse import sparse_sums
from dcsr_auto.views import views

_MOST_VALUES = 4e6  # in a pool: 32 MB


def explore(search: Search) -> None:
    """Run every stage. `Finished` ends it early."""
    rows = search.rows
    plain = next(views(search))
    if rows.width > 1:
        power_laws(search)
    search.offer(polynomials(search, plain, 36), loosen=False)
    if rows.width == 1:
        _single_shapes(search)
        power_laws(search)
    search.offer(ratios(search, plain, 21), loosen=False)
    viewed_power_laws(search)
    size = int(min(12 * search.budget**0.75, _MOST_VALUES * 8) / (rows.count + 64) * 3)
    size = min(size, int(_MOST_VALUES / rows.count))
    terms = expressions(search, size)
    products = monomials(search, size // 4)
    count = max(rows.width, size // 350)
    shapes = shapes_of(
        search, [products.form(i) for i in range(min(count, len(products)))], products.costs[:count].tolist()
    )
    pool = Pool.join([terms, products, shapes])
    search.charge(pool.values.size / 150)
    pairs = int(math.sqrt(search.budget) * 1.2)
    starts = 1 + int(search.budget**0.5 / 150)
    for view in views(search):
        if view.name != "plain":
            search.offer(polynomials(search, view, 36), loosen=False)
        if search.used < 0.45:
            search.offer(sparse_sums(search, view, pool if view.name == "plain" else products, pairs, starts))
    local_search(search, pool, 1.0)


def _single_shapes(search: Search) -> None:
    rows = search.rows
    x = forms.column(0)
    pool = shapes_of(search, [x, forms.power(x, 2), forms.power(x, -1)], [1.0, 2.0, 2.0])
    basis = orthonormal(rows.root[None])
    target = rows.y * rows.root
    left, _ = pool.scan(rows.root, basis, target - basis @ (target @ basis), len(pool))
    found = []
    for index in least(np.log(left) + pool.costs / 10, 4):
        coefficients = least_squares(np.array([pool.values[index] * rows.root, rows.root]), target)[0]
        found.append(
            forms.total(pool.combination([index], coefficients[:1]), forms.constant(float(coefficients[1])))
        )
    search.offer(found, loosen=False)

"""The order of the search, from cheap to dear, and the share of the budget that each stage gets."""

from __future__ import annotations

import math
from collections.abc import Iterator

from dcsr_auto import forms
from dcsr_auto.enumeration import expressions, monomials
from dcsr_auto.factors import products_of
from dcsr_auto.forms import Form
from dcsr_auto.local import local_search
from dcsr_auto.pool import Pool
from dcsr_auto.power_laws import offset_power_laws, power_laws, viewed_power_laws
from dcsr_auto.ratios import polynomials, ratios
from dcsr_auto.restarts import Restarts
from dcsr_auto.rows import Rows
from dcsr_auto.search import Search
from dcsr_auto.shape_scan import shaped_terms
from dcsr_auto.shapes import shapes_of
from dcsr_auto.sparse import single_terms, sparse_sums
from dcsr_auto.views import views
from dcsr_auto.waves import fast_waves

_MOST_VALUES = 4e6  # in a pool: 32 MB


def explore(search: Search, everything: Rows) -> None:
    """Run every stage on the search's rows, which are some of `everything`. `Finished` ends it early."""
    rows, restarts = search.rows, Restarts(search)
    plain = next(views(search))
    power_laws(search)
    search.offer(polynomials(search, plain, 36), loosen=False)
    if rows.width == 1:
        arguments = [forms.power(forms.column(0), exponent) for exponent in (1, 2, -1)]
        search.offer(shaped_terms(search, arguments, 4), loosen=False)
    offset_power_laws(search)
    search.offer(ratios(search, plain, 21), loosen=False)
    restarts.along_curvature()
    viewed_power_laws(search)

    size = int(min(45 * search.budget**0.75 / (rows.count + 64), _MOST_VALUES / rows.count))
    terms, products = expressions(search, size), monomials(search, size // 3)
    count = max(min(rows.width, 10), size // 400)
    costs = {
        own.form(i): float(own.costs[i]) for own in (products, terms) for i in range(min(count, len(own)))
    }
    pool = Pool.chain(
        [terms, products, shapes_of(rows, search.task, list(costs), list(costs.values()))]
    ).ranked()
    search.charge(pool.values.size / 150)
    pairs, starts = int(math.sqrt(search.budget) * 1.1), 1 + int(search.budget**0.5 / 150)
    search.offer(sparse_sums(search, plain, terms.first(30 + 20 * rows.width), 100, 1), loosen=False)
    search.offer(products_of(search, plain, pool, pairs, starts), polish=1 + starts)
    search.offer(sparse_sums(search, plain, pool, pairs, starts))
    search.offer(single_terms(search, pool, 2 + starts))
    search.offer(_waves(search, everything, list(costs)[: 3 * starts]), loosen=False)
    for view in list(views(search))[1:]:
        if search.used < 0.6:
            search.offer(polynomials(search, view, 36), loosen=False)
            search.offer(sparse_sums(search, view, products, pairs // 2, starts // 2))
        if search.used < 0.6 and view.name not in ("div", "sqrt"):
            search.offer(products_of(search, view, terms.first(size // 3), 0, 0))
        if search.used < 0.35:
            search.offer(sparse_sums(search, view, terms, pairs // 2, starts // 2))
    local_search(search, pool, restarts, 1.0)


def _waves(search: Search, rows: Rows, arguments: list[Form]) -> Iterator[Form]:
    for argument in arguments if {"sin", "cos"} & search.operators else ():
        search.charge(200 + rows.count / 10)
        yield from fast_waves(argument, forms.values(argument, rows.columns), rows.y, 2000)

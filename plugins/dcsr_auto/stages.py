"""The order of the search, from cheap to dear, and the share of the budget that each stage gets."""

from __future__ import annotations

import math
from collections.abc import Iterator

from dcsr_auto import enumeration, forms
from dcsr_auto.evolution import evolved
from dcsr_auto.factors import products_of
from dcsr_auto.forms import Form
from dcsr_auto.local import local_search
from dcsr_auto.pool import Pool
from dcsr_auto.power_laws import offset_power_laws, power_laws, viewed_power_laws
from dcsr_auto.ratios import polynomials, ratios
from dcsr_auto.restarts import Restarts
from dcsr_auto.rows import Rows
from dcsr_auto.search import Search
from dcsr_auto.shape_scan import single_terms
from dcsr_auto.shapes import shapes_of
from dcsr_auto.sparse import sparse_ratios, sparse_sums
from dcsr_auto.views import views
from dcsr_auto.waves import fast_waves

_MOST_VALUES = 3e6  # in a pool: 24 MB
_UNEXPLAINED = 0.2  # a fast wave leaves every smooth model with at least this error
_SEEDING = 0.5  # the share of the budget after which the views give way to local search


def explore(search: Search, everything: Rows, pme_share: float) -> None:
    """Run every stage on the search's rows, which are some of `everything`, until `Finished`."""
    restarts = Restarts(search)
    _direct(search)
    restarts.along_curvature()
    viewed_power_laws(search)
    pools = _from_pools(search, everything)
    search.offer(evolved(search, pme_share), polish=2)
    local_search(search, pools, restarts)


def _direct(search: Search) -> None:
    """What needs no enumeration: about a millisecond each."""
    plain = next(views(search))
    power_laws(search)
    if search.rows.width == 1:
        x = forms.column(0)
        shapes = shapes_of(search.rows, search.task, [x], [1.0])
        search.offer(single_terms(search, shapes, [forms.ONE, x], 4), loosen=False)
    search.offer(polynomials(search, plain, 36), loosen=False)
    offset_power_laws(search)
    search.offer(ratios(search, plain, 21), loosen=False)


def _from_pools(search: Search, everything: Rows) -> list[Pool]:
    """Build pools that suit the budget, try their best sums and products, and return them."""
    rows, (plain, *others) = search.rows, views(search)
    scale = 30 * search.budget**0.75 / (rows.count + 64)
    size = int(min(scale * min(rows.width / 4, 1.3), _MOST_VALUES / rows.count))
    pairs, starts = int(math.sqrt(search.budget)), 1 + int(math.sqrt(search.budget) / 250)
    terms, products = enumeration.expressions(search, size), enumeration.monomials(search, size // 3)
    fixed = terms + products if rows.width > 1 else terms
    cheapest = terms.first(20 + 25 * rows.width + 10 * starts)
    search.offer(sparse_sums(search, plain, cheapest, 150, 1), loosen=False)
    search.offer(products_of(search, plain, fixed, pairs, starts), polish=starts)
    search.offer(sparse_sums(search, plain, fixed, pairs, starts))

    search.offer(
        sparse_ratios(search, products.first(pairs) + cheapest.first(12 * rows.width), pairs, 2 * starts)
    )

    count = max(min(rows.width + 1, 10), int(min(scale, 2 * size) / 250))
    sources = (enumeration.arguments(search, count), terms.first(count // 2))
    arguments = {own.form(i): float(own.costs[i]) for own in sources for i in range(len(own))}
    shapes = shapes_of(rows, search.task, list(arguments), list(arguments.values()))
    multipliers = [forms.ONE, *map(products.form, range(min(len(products), rows.width + 2 * starts, 10)))]
    search.offer(single_terms(search, shapes, multipliers, 3 + 5 * starts), polish=starts)
    angles = [
        *list(arguments)[:3],
        *map(products.form, range(min(len(products), 4 * starts**2 + 4 * rows.width, 20 * rows.width**2))),
    ]
    if search.least_error > _UNEXPLAINED:
        search.offer(_waves(search, everything, list(dict.fromkeys(angles))), loosen=False)
    both = cheapest + shapes.first(8 * pairs)
    search.offer(products_of(search, plain, both, pairs, starts), polish=starts)
    search.offer(sparse_sums(search, plain, both, pairs, starts))

    for view in others:
        search.offer(polynomials(search, view, 36), loosen=False)
        if search.used < 1.5 * _SEEDING:
            search.offer(sparse_sums(search, view, fixed.first(size // 4), pairs // 3, 1), loosen=False)
    for view in others:
        if search.used < _SEEDING and view.name in ("div", "sqrt"):
            search.offer(sparse_sums(search, view, products if rows.width > 3 else fixed, pairs // 2, starts))
        elif search.used < _SEEDING:
            search.offer(products_of(search, view, terms.first(size // 3), 0, 0))
    return [fixed, shapes]


def _waves(search: Search, rows: Rows, arguments: list[Form]) -> Iterator[Form]:
    for argument in arguments if {"sin", "cos"} & search.operators else ():
        search.charge(300 + rows.count / 10)
        yield from fast_waves(argument, forms.values(argument, rows.columns), rows.y, 2000)

"""The order of the search, from cheap to dear, and the share of the budget that each stage gets."""

from __future__ import annotations

import math
from collections.abc import Iterator

from dcsr_auto import enumeration, forms
from dcsr_auto.evolution import evolved
from dcsr_auto.factors import products_of
from dcsr_auto.forms import Form
from dcsr_auto.local import local_search
from dcsr_auto.moves import Neighbourhood
from dcsr_auto.pool import Pool
from dcsr_auto.power_laws import exact_power_law, offset_power_laws, plane, viewed_power_laws
from dcsr_auto.ratios import polynomials, ratios, rough_ratios
from dcsr_auto.restarts import Restarts
from dcsr_auto.rounding import snapped
from dcsr_auto.rows import Rows
from dcsr_auto.search import Finished, Search
from dcsr_auto.shape_pairs import shape_pairs
from dcsr_auto.shape_scan import single_terms
from dcsr_auto.shapes import shapes_of
from dcsr_auto.sparse import sparse_ratios, sparse_sums
from dcsr_auto.views import views
from dcsr_auto.waves import fast_waves

_MOST_VALUES = 3e6  # in a pool: 24 MB
_UNEXPLAINED = 0.2  # a fast wave leaves every smooth model with at least this error
_PAIRS_FROM = 50_000  # the budget, for one column, that pays for a scan of all pairs of shapes
_PAIRS_SHARE = 0.25
_SEEDING = 0.5  # the share of the budget after which the views give way to local search


def explore(search: Search, everything: Rows, pme_share: float) -> None:
    """Run every stage on the search's rows, which are some of `everything`, until `Finished`."""
    restarts = Restarts(search)
    law = exact_power_law(search)
    _direct(search, law)
    restarts.along_curvature()
    viewed_power_laws(search)
    pools = _from_pools(search, everything, law)
    search.offer(evolved(search, pme_share), polish=2)
    local_search(search, pools, restarts)


def _direct(search: Search, law: Form) -> None:
    """What needs no enumeration: about a millisecond each."""
    x, single = forms.column(0), search.rows.width == 1
    if single:
        _single_shapes(search, [x], [forms.ONE, x])
    search.offer([law], loosen=False)
    search.offer([plane(search.rows)], loosen=False)
    search.offer(polynomials(search, next(views(search)), 36), loosen=False)
    offset_power_laws(search)
    if single:
        _single_shapes(search, [forms.power(x, 2), forms.power(x, -1)], [forms.ONE, x])
    search.offer(ratios(search, 28), loosen=False)


def _single_shapes(search: Search, arguments: list[Form], multipliers: list[Form]) -> None:
    search.check()
    shapes = shapes_of(search.rows, search.task, arguments, [1.0] * len(arguments))
    search.offer(single_terms(search, shapes, multipliers, 4), loosen=False)


def _from_pools(search: Search, everything: Rows, law: Form) -> list[Pool]:
    """Build pools that suit the budget, try their best sums and products, and return them."""
    search.check()
    rows, (plain, *others) = search.rows, views(search)
    scale = 30 * search.budget**0.75 / (rows.count + 64)
    size = int(min(scale * min(rows.width / 4, 1.3), _MOST_VALUES / rows.count))
    pairs, starts = int(math.sqrt(search.budget)), 1 + int(math.sqrt(search.budget) / 250)
    terms, products = enumeration.expressions(search, size), enumeration.monomials(search, size // 3)
    if not len(terms):  # no column varies
        raise Finished
    fixed = terms + products if rows.width > 1 else terms
    cheapest = terms.first(20 + 25 * rows.width + 10 * starts)
    search.offer(shape_pairs(search, terms.first(pairs // 2 + 60), 3), loosen=False)
    search.offer(sparse_sums(search, plain, cheapest, 150, 1), loosen=False)
    search.offer(_bent_law(search, law, products + cheapest, 1 + starts), polish=2)
    search.offer(products_of(search, plain, fixed, pairs, starts), polish=starts)
    search.offer(sparse_sums(search, plain, fixed, pairs, starts))

    search.offer(
        sparse_ratios(search, products.first(pairs) + cheapest.first(12 * rows.width), pairs, 2 * starts)
    )

    if rows.width <= 3 and starts > 1:
        search.offer(sparse_ratios(search, terms.first(60 * starts), pairs, 2 * starts))
    search.offer(rough_ratios(search, 8 * starts + 8))

    count = max(min(rows.width + 1, 10), int(min(size / 130, _MOST_VALUES / 600 / rows.count)))
    sources = (enumeration.arguments(search, count), terms.first(min(count // 2, 5 * rows.width)))
    arguments = {own.form(i): float(own.costs[i]) for own in sources for i in range(len(own))}
    shapes = shapes_of(rows, search.task, list(arguments), list(arguments.values()))
    multipliers = [forms.ONE, *map(products.form, range(min(len(products), rows.width + 2 * starts, 10)))]
    search.offer(single_terms(search, shapes, multipliers, 3 + 5 * starts), polish=starts)
    angles = [
        *list(arguments)[:3],
        *map(products.form, range(min(len(products), 4 * starts**2 + 4 * rows.width, 20 * rows.width**2))),
    ]
    if search.front.least_error() > _UNEXPLAINED:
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
    if search.budget > _PAIRS_FROM * rows.width**2 and search.used < 1.3 * _SEEDING:
        simplest = list(arguments)[: min(max(rows.width, pairs // 260), 6)]
        few = shapes_of(rows, search.task, simplest, [arguments[argument] for argument in simplest])
        share = _PAIRS_SHARE * min(1.0, 2 / rows.width) ** 2
        search.offer(
            shape_pairs(search, few, int(share * search.budget / 350)), polish=1 + starts, loosen=False
        )
    return [fixed, shapes]


def _bent_law(search: Search, law: Form, pool: Pool, count: int) -> Iterator[Form]:
    """The rounded power law with a correction, which may be far too small for the other stages to see."""
    if model := search.fit(snapped(law)):
        yield from Neighbourhood(search, model.form, set()).bent(pool, count)


def _waves(search: Search, rows: Rows, arguments: list[Form]) -> Iterator[Form]:
    for argument in arguments if {"sin", "cos"} & search.operators else ():
        search.charge(300 + rows.count / 10)
        yield from fast_waves(argument, forms.values(argument, rows.columns), rows.y, 2000)

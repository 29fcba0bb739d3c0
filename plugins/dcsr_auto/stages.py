"""The order of the search, from cheap to dear, and the share of the budget that each stage gets."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from dcsr_auto import enumeration, forms
from dcsr_auto.equations import solutions
from dcsr_auto.evolution import evolved
from dcsr_auto.factors import products_of
from dcsr_auto.forms import Form
from dcsr_auto.local import local_search
from dcsr_auto.moves import Neighbourhood
from dcsr_auto.pool import Pool
from dcsr_auto.power_laws import exact_power_law, offset_power_laws, plane, power_law, viewed_power_laws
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
_MOST_PAIRED = 1600
_MOST_MONOMIALS = 36  # in a dense polynomial
_SEEDING = 0.5  # the share of the budget after which the views give way to local search


def explore(search: Search, everything: Rows, pme_share: float) -> None:
    """Run every stage on the search's rows, which are some of `everything`, until `Finished`."""
    restarts = Restarts(search)
    law = exact_power_law(search)
    _direct(search, law)
    search.offer(solutions(search, everything), polish=2, loosen=False)
    restarts.along_curvature()
    viewed_power_laws(search)
    pooled = _Pooled(search)
    pooled.without_inner_constants(law)
    shapes = pooled.with_inner_constants(everything)
    pooled.inside_outer_functions()
    pooled.with_two_shapes()
    search.offer(evolved(search, pme_share), polish=2)
    local_search(search, [pooled.fixed, shapes], restarts)


def _direct(search: Search, law: Form) -> None:
    """What needs no enumeration: about a millisecond each."""
    x, single = forms.column(0), search.rows.width == 1
    if single:
        _single_shapes(search, [x], [forms.ONE, x])
    search.offer([law], loosen=False)
    search.offer([plane(search.rows)], loosen=False)
    search.offer(polynomials(search, next(views(search)), _MOST_MONOMIALS), loosen=False)
    offset_power_laws(search)
    if single:
        _single_shapes(search, [forms.power(x, 2), forms.power(x, -1)], [forms.ONE, x])
    search.offer(ratios(search, 28), loosen=False)


def _single_shapes(search: Search, arguments: list[Form], multipliers: list[Form]) -> None:
    search.check()
    shapes = shapes_of(search.rows, search.task, arguments, [1.0] * len(arguments))
    search.offer(single_terms(search, shapes, multipliers, 4), loosen=False)


class _Pooled:
    """The stages that draw on pools of terms, all sized to suit the budget."""

    def __init__(self, search: Search) -> None:
        search.check()
        self.search, rows = search, search.rows
        self.plain, *self.others = views(search)
        size = 30 * search.budget**0.75 / (rows.count + 64) * min(rows.width / 4, 1.3)
        self.size = int(min(size, _MOST_VALUES / rows.count))
        self.pairs = min(int(math.sqrt(search.budget)), _MOST_PAIRED)  # terms of which every pair is tried
        self.starts = 1 + int(math.sqrt(search.budget) / 250)
        self.terms = enumeration.expressions(search, self.size)
        if not len(self.terms):  # no column varies
            raise Finished
        self.products = enumeration.monomials(search, self.size // 3)
        self.fixed = self.terms + self.products if rows.width > 1 else self.terms
        self.cheapest = self.terms.first(20 + 25 * rows.width + 10 * self.starts)

    def without_inner_constants(self, law: Form) -> None:
        search, plain, pairs, starts = self.search, self.plain, self.pairs, self.starts
        search.offer(shape_pairs(search, self.terms.first(pairs // 2 + 60), 3), loosen=False)
        search.offer(sparse_sums(search, plain, self.cheapest, 150, 1), loosen=False)
        search.offer(_bent_law(search, law, self.products + self.cheapest, 1 + starts), polish=2)
        if search.rows.width > 2:
            search.offer_loosely(_two_laws(search, self.cheapest, 2 * starts))
        self._sums_and_products(self.fixed)
        simple = self.products.first(pairs) + self.cheapest.first(12 * search.rows.width)
        search.offer(sparse_ratios(search, simple, pairs, 2 * starts))
        if search.rows.width <= 3 and starts > 1:
            search.offer(sparse_ratios(search, self.terms.first(100 * starts), pairs, 2 * starts))
        search.offer(rough_ratios(search, min(8 * starts + 8, 60), starts))

    def _sums_and_products(self, pool: Pool) -> None:
        search, effort = self.search, (self.pairs, self.starts)
        search.offer(products_of(search, self.plain, pool, *effort), polish=self.starts)
        search.offer(sparse_sums(search, self.plain, pool, *effort))

    def with_inner_constants(self, everything: Rows) -> Pool:
        """Try the shapes of the simplest arguments, and return them."""
        search, width, starts = self.search, self.search.rows.width, self.starts
        count = max(min(width + 1, 10), int(min(self.size / 130, _MOST_VALUES / 600 / search.rows.count)))
        shapes = self._shapes(
            enumeration.arguments(search, count).first(count) + self.terms.first(min(count // 2, 5 * width))
        )
        multipliers = [forms.ONE, *self.products.first(min(width + 2 * starts, 10)).forms()]
        search.offer(single_terms(search, shapes, multipliers, 3 + 5 * starts), polish=starts)
        if search.front.least_error() > _UNEXPLAINED:
            angles = self.products.first(min(4 * starts**2 + 4 * width, 20 * width**2))
            search.offer(
                _waves(search, everything, angles.forms(), 1000 + min(2000 * starts**3, 60_000) // width**2),
                loosen=False,
            )
        self._sums_and_products(self.cheapest + shapes.first(8 * self.pairs))
        return shapes

    def _shapes(self, arguments: Pool) -> Pool:
        self.search.check()
        costs = dict(zip(arguments.forms(), arguments.costs.tolist(), strict=True))
        return shapes_of(self.search.rows, self.search.task, list(costs), list(costs.values()))

    def inside_outer_functions(self) -> None:
        search, pairs = self.search, self.pairs
        for view in self.others:
            search.offer(polynomials(search, view, _MOST_MONOMIALS), loosen=False)
            if search.used < 1.5 * _SEEDING:
                search.offer(
                    sparse_sums(search, view, self.fixed.first(self.size // 4), pairs // 3, 1), loosen=False
                )
        for view in self.others:
            if search.used < _SEEDING and view.name in ("div", "sqrt"):
                pool = self.products if search.rows.width > 3 else self.fixed
                search.offer(sparse_sums(search, view, pool, pairs // 2, self.starts))
            elif search.used < _SEEDING:
                search.offer(products_of(search, view, self.terms.first(self.size // 3), 0, 0))

    def with_two_shapes(self) -> None:
        search, width = self.search, self.search.rows.width
        if search.budget > _PAIRS_FROM * width**2 and search.used < 1.3 * _SEEDING:
            shapes = self._shapes(enumeration.arguments(search, self.pairs // 260).first(6))
            fits = int(_PAIRS_SHARE * min(1.0, 2 / width) ** 2 * search.budget / 350)
            search.offer(shape_pairs(search, shapes, fits), polish=1 + self.starts, loosen=False)


def _bent_law(search: Search, law: Form, pool: Pool, count: int) -> Iterator[Form]:
    """The rounded power law with a correction, which may be far too small for the other stages to see."""
    if model := search.fit(snapped(law)):
        yield from Neighbourhood(search, model.form, set()).bent(pool, count, loose=False)


def _two_laws(search: Search, pool: Pool, count: int) -> Iterator[Form]:
    """Starts for one power law plus another times a term. The law of |y| survives changes of sign."""
    rows = search.rows
    law = power_law(rows, np.abs(rows.y), rows.root)
    yield from Neighbourhood(search, law, set()).bent(pool, count, loose=True)


def _waves(search: Search, rows: Rows, arguments: list[Form], trials: int) -> Iterator[Form]:
    for argument in arguments if {"sin", "cos"} & search.operators else ():
        search.charge(300 + rows.count / 10 + trials / 60)
        yield from fast_waves(argument, forms.values(argument, rows.columns), rows.y, trials)

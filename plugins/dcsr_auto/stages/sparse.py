"""Sparse regression on the library's terms: short sums, alone or inside an outer function."""

from __future__ import annotations

from collections.abc import Iterator

from dcsr_auto.archive import functions_in
from dcsr_auto.context import SearchContext
from dcsr_auto.stages.regression import View, fitted_sum, inner_views
from dcsr_auto.stages.selection import Selection
from dcsr_auto.terms.library import Pool
from dcsr_core import Expr

_SEARCHED = 3  # best formulas
_SHARE = 0.15  # of the budget, after which further views give way to the evolution


def single_terms(search: SearchContext) -> Iterator[Expr]:
    """One short term or one shape is often the whole of a curve."""
    if search.sample.width == 1:
        pool = search.terms.curves
        yield from pool.formulas(Selection.among(search, pool).singles(2, pool.families))


def sums(search: SearchContext) -> Iterator[Expr]:
    view, terms = View.plain(search), search.terms
    yield from sums_of(search, view, terms.expressions.first(30 + 25 * search.sample.width), 0.1)
    yield from sums_of(search, view, terms.fixed, 1.0)


def inner_sums(search: SearchContext) -> Iterator[Expr]:
    """Also with the functions that the best formulas hold: often right, but wrongly put together."""
    end, parts = search.used + _SHARE, functions_in(search.best(_SEARCHED))
    pool = search.terms.fixed + search.terms.products_with(parts)
    for view in [View.plain(search)] * bool(parts) + list(inner_views(search)):
        if search.used < end:
            yield from sums_of(search, view, pool, 0.05)


def sums_of(search: SearchContext, view: View, pool: Pool, effort: float) -> Iterator[Expr]:
    for chosen in Selection.among(search, pool, view).subsets(effort):
        yield fitted_sum(search, view, pool.formulas(chosen))

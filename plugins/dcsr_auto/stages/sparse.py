"""Sparse regression on the library's terms: short sums, alone, in an outer function, or as a ratio."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dcsr_auto.archive import functions_in
from dcsr_auto.context import SearchContext
from dcsr_auto.stages.regression import View, combination, fitted_sum, inner_views, least_squares
from dcsr_auto.stages.selection import Selection
from dcsr_auto.terms.library import Pool
from dcsr_core import Expr

_SEARCHED = 3  # best formulas
_SHARE = 0.15  # of the budget, after which further views give way to the evolution


def single_terms(search: SearchContext) -> Iterator[Expr]:
    """One short term or one shape is often the whole of a curve."""
    if search.sample.width == 1:
        pool, scale = search.terms.curves, search.sample.sqrt_weights
        selection = Selection(search, pool.values * scale, pool.costs, scale[None], search.sample.y * scale)
        yield from pool.formulas(selection.singles(2, pool.families))


def sums(search: SearchContext) -> Iterator[Expr]:
    view, terms = View.plain(search), search.terms
    yield from _sums(search, view, terms.expressions.first(30 + 25 * search.sample.width), 0.1)
    yield from _sums(search, view, terms.fixed, 1.0)


def inner_sums(search: SearchContext) -> Iterator[Expr]:
    """Also with the functions that the best formulas hold: often right, but wrongly put together."""
    end, parts = search.used + _SHARE, functions_in(search.best(_SEARCHED))
    pool = search.terms.fixed + search.terms.products_with(parts)
    for view in [View.plain(search)] * bool(parts) + list(inner_views(search)):
        if search.used < end:
            yield from _sums(search, view, pool, 0.05)


def _sums(search: SearchContext, view: View, pool: Pool, effort: float) -> Iterator[Expr]:
    scale = view.sqrt_weights
    for chosen in Selection(
        search, pool.values * scale, pool.costs, scale[None], view.target * scale
    ).subsets(effort):
        yield fitted_sum(search, view, pool.formulas(chosen))


def ratios(search: SearchContext) -> Iterator[Expr]:
    """y = P/(1 + Q) is the sum y = P - y*Q, over the terms and y times the terms (as in implicit SINDy)."""
    sample, terms = search.sample, search.terms
    pool = terms.monomials.first(int(search.budget**0.5)) + terms.expressions.first(12 * sample.width)
    costs = np.concatenate([pool.costs, pool.costs + 1])
    order, scale = np.argsort(costs, kind="stable"), sample.sqrt_weights
    lines = np.concatenate([pool.values, -pool.values * sample.y])[order] * scale
    for chosen in Selection(search, lines.copy(), costs[order], scale[None], sample.y * scale).subsets():
        coefficients = least_squares(np.vstack([lines[chosen], scale]), sample.y * scale)[0]
        parts, below = (
            [*pool.formulas(order[chosen] % len(pool)), None],
            np.r_[order[chosen] >= len(pool), False],
        )
        if below.any():
            yield combination(parts, coefficients * ~below) / (1.0 + combination(parts, coefficients * below))

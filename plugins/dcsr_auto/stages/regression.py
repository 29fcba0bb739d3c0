"""Linear least squares on the target, or on its image under the inverse of an outer function."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from dcsr_auto.context import SearchContext
from dcsr_auto.sample import Floats
from dcsr_auto.terms.enumeration import is_allowed
from dcsr_core import Expr, evaluate, outer_functions

_NUDGE = 1e-7  # the relative step of a finite difference
_WEIGHT_CAP = 5.0  # times the median. Near a zero of y a view looks all but exact, which noise belies


class View(NamedTuple):
    """A formula g that fits `target` with these weights fits the rows as `outer`(g)."""

    outer: Expr
    target: Floats
    sqrt_weights: Floats

    @staticmethod
    def plain(search: SearchContext) -> View:
        return View(Expr.variable(0), search.sample.y, search.sample.sqrt_weights)

    def wrap(self, inner: Expr) -> Expr:
        return self.outer.substitute([inner])


def inner_views(search: SearchContext) -> Iterator[View]:
    """A view for each outer function that the values and the operators allow."""
    y = search.sample.y[:, None]
    for outer, inverse in outer_functions(search.sample.y):
        if is_allowed(outer, search.operators):
            search.charge(100)
            target = evaluate(inverse, y)
            scale = np.abs(_NUDGE * y[:, 0] / (evaluate(inverse, y * (1 + _NUDGE)) - target))
            usable = (np.abs(target) < 1e50) & (scale < 1e50)
            scale = np.where(usable, scale * search.sample.sqrt_weights, 0.0)
            scale = np.minimum(scale, _WEIGHT_CAP * np.quantile(scale, 0.75))
            yield View(outer, np.where(usable, target, 0.0), scale)


def least_squares(lines: Floats, target: Floats) -> tuple[Floats, float]:
    """The coefficients of `lines` that come closest to `target`, and the sum of squares left."""
    norms = np.sqrt(np.einsum("ij,ij->i", lines, lines)) + 1e-150
    if not np.isfinite(norms.sum() + target @ target):
        return np.zeros(len(lines)), np.inf
    coefficients = np.linalg.lstsq(lines.T / norms, target, rcond=1e-14)[0] / norms
    residuals = target - coefficients @ lines
    return coefficients, float(residuals @ residuals)


def orthonormal(lines: Floats) -> Floats:
    """Orthonormal columns that span `lines`."""
    norms = np.sqrt(np.einsum("ij,ij->i", lines, lines))
    usable = (norms > 0) & np.isfinite(norms)
    vectors, sizes, _ = np.linalg.svd(lines[usable].T / norms[usable], full_matrices=False)
    return vectors[:, sizes > 1e-9]


def combination(terms: Iterable[Expr | None], coefficients: Floats) -> Expr:
    """A weighted sum, in which None stands for 1."""
    pairs = zip(terms, coefficients.tolist(), strict=True)
    parts = [Expr.constant(c) if term is None else c * term for term, c in pairs if c]
    return reduce(add, parts or [Expr.constant(0.0)])


def fitted_sum(search: SearchContext, view: View, terms: list[Expr]) -> Expr:
    """The best weighted sum of some terms and an offset, inside the view's outer function."""
    lines = np.array([*map(search.sample.values, terms), np.ones(search.sample.count)]) * view.sqrt_weights
    return view.wrap(combination([*terms, None], least_squares(lines, view.target * view.sqrt_weights)[0]))


def lowest(scores: Floats, count: int) -> list[int]:
    """The places of the lowest scores, lowest first."""
    places = np.argpartition(scores, count)[:count] if len(scores) > count else np.arange(len(scores))
    return places[np.argsort(scores[places], kind="stable")].tolist()

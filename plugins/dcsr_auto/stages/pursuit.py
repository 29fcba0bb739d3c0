"""Sums of a few shapes, such as peaks on a background or several periods, by matching pursuit with a beam.

Each step adds the best start of every family of shapes, and the residuals' strongest wave, to the best sums
so far, and refits all the constants (after Mallat and Zhang 1993). An early term often only stood in for
later ones, so the best sum is also offered without each term, as in floating search (Pudil et al. 1994).
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from dcsr_auto.context import SearchContext
from dcsr_auto.stages.regression import View, fitted_sum
from dcsr_auto.stages.selection import Selection
from dcsr_auto.stages.waves import strongest_wave
from dcsr_auto.terms.library import Pool, template
from dcsr_core import Expr

_STEP_WORK = 6000  # evaluations to extend one sum
_SHARE = 0.25  # of the budget, for one column; less for more
_MOST_TERMS, _WIDEST_BEAM, _FAMILIES = 6, 8, 8
_REPEATED = ("exp(-square(c*u + d))", "1/(1 + square(c*u + d))", "exp(c*u)", "sin(c*u + d)", "tanh(c*u + d)")
_LEAST_FOR_REPEATS, _STARTS = 100_000, 3  # evaluations for each sum of the beam; and starts of one shape
_GAIN = 0.98  # a term that keeps more of the loss ends the pursuit


def repeated_shapes(search: SearchContext) -> Iterator[Expr]:
    """A curve is more often one shape a few times, on a plain background, than a mixture."""
    if search.sample.width > 1 or search.budget < _LEAST_FOR_REPEATS:
        return
    curves, beam = search.terms.curves, min(int(search.budget / _LEAST_FOR_REPEATS), _WIDEST_BEAM // 2)
    background = curves.first(1) + curves.of_template(template("exp(c*u)"))
    for text in _REPEATED:
        if len(own := curves.of_template(template(text))):
            yield from _pursuit(
                search, own + background, _MOST_TERMS * beam, beam, waves="sin" in text, families=False
            )


def sums_of_shapes(search: SearchContext) -> Iterator[Expr]:
    width = search.sample.width
    steps = int(_SHARE * search.budget / _STEP_WORK / min(width, 4) ** (1.5 if search.rough else 2))
    if steps >= 2:
        pool = search.terms.expressions.first(10 * width) + search.terms.shapes.first(3000)
        yield from _pursuit(search, pool, steps, _WIDEST_BEAM, waves=True, families=True)


def _pursuit(
    search: SearchContext, pool: Pool, steps: int, widest: int, waves: bool, families: bool
) -> Iterator[Expr]:
    """Each step extends one sum: by the best start of many `families`, or else by the best few starts."""
    sample, view = search.sample, View.plain(search)
    weighted, beam, least = pool.values * sample.sqrt_weights, [list[Expr]()], 1.0
    for _ in range(_MOST_TERMS):
        grown = []
        for terms in beam:
            search.check()
            steps -= 1
            base = np.array([*map(sample.values, terms), np.ones(sample.count)]) * sample.sqrt_weights
            selection = Selection(search, weighted.copy(), pool.costs, base, sample.y * sample.sqrt_weights)
            chosen = selection.singles(_FAMILIES, pool.families) + selection.singles(_STARTS) * (not families)
            new = pool.formulas(dict.fromkeys(chosen))
            new += strongest_wave(search, selection.target * sample.sqrt_weights) if waves else []
            grown += [fitted_sum(search, view, [*terms, term]) for term in new]
        losses = {formula: loss for formula, loss in search.fit(grown).items() if loss < _GAIN * least}
        distinct = {
            round(np.log(losses[own] + 1e-300), 2): own for own in sorted(losses, key=lambda own: -own.size)
        }
        best = [distinct[key] for key in sorted(distinct)[: min(max(steps // 3, 1), widest)]]
        yield from best
        for terms in (own for own in map(_terms, best[:1]) if len(own) > 2):
            yield from (fitted_sum(search, view, [*fewer]) for fewer in combinations(terms, len(terms) - 1))
        if not best or steps <= 0:
            return
        beam, least = list(map(_terms, best)), losses[best[-1]]


def _terms(total: Expr) -> list[Expr]:
    """Of a sum that `fitted_sum` wrote."""
    if total.op == "add":
        return _terms(total.args[0]) + _terms(total.args[1])
    return [total.args[1]] if total.args else []

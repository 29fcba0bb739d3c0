"""Sums of a few shapes, such as peaks on a background or several periods, by matching pursuit with a beam.

Each step adds the best start of every family of shapes, and the residuals' strongest wave, to the best sums
so far, and refits all the constants (after Mallat and Zhang 1993).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dcsr_auto.context import SearchContext
from dcsr_auto.stages.regression import View, fitted_sum
from dcsr_auto.stages.selection import Selection
from dcsr_auto.stages.waves import strongest_wave
from dcsr_core import Expr

_STEP_WORK = 6000  # evaluations to extend one sum
_SHARE = 0.25  # of the budget, for one column; less for more
_MOST_TERMS, _WIDEST_BEAM, _FAMILIES = 6, 8, 8
_GAIN = 0.98  # a term that keeps more of the loss ends the pursuit


def sums_of_shapes(search: SearchContext) -> Iterator[Expr]:
    sample, view = search.sample, View.plain(search)
    steps = int(_SHARE * search.budget / _STEP_WORK / min(sample.width, 3) ** (1 + (not search.rough)))
    if steps < 2:
        return
    pool = search.terms.expressions.first(10 * sample.width) + search.terms.shapes.first(3000)
    weighted, beam, least = pool.values * sample.sqrt_weights, [list[Expr]()], 1.0
    for _ in range(_MOST_TERMS):
        grown = []
        for terms in beam:
            search.check()
            steps -= 1
            base = np.array([*map(sample.values, terms), np.ones(sample.count)]) * sample.sqrt_weights
            selection = Selection(search, weighted.copy(), pool.costs, base, sample.y * sample.sqrt_weights)
            new = pool.formulas(selection.singles(_FAMILIES, pool.families))
            new += strongest_wave(search, selection.target * sample.sqrt_weights)
            grown += [fitted_sum(search, view, [*terms, term]) for term in new]
        losses = {formula: loss for formula, loss in search.fit(grown).items() if loss < _GAIN * least}
        distinct = {
            round(np.log(losses[own] + 1e-300), 2): own for own in sorted(losses, key=lambda own: -own.size)
        }
        best = [distinct[key] for key in sorted(distinct)[: min(max(steps // 3, 1), _WIDEST_BEAM)]]
        yield from best
        if not best or steps <= 0:
            return
        beam, least = list(map(_terms, best)), losses[best[-1]]


def _terms(total: Expr) -> list[Expr]:
    """Of a sum that `fitted_sum` wrote."""
    if total.op == "add":
        return _terms(total.args[0]) + _terms(total.args[1])
    return [total.args[1]] if total.args else []

"""Terms that are weaker than the noise, and so show only on all the rows: forward stepwise regression."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dcsr_auto.archive import as_programs
from dcsr_auto.context import SearchContext
from dcsr_auto.stages.regression import combination, least_squares
from dcsr_auto.stages.selection import Selection
from dcsr_core import Expr, cost

_VALUES_AN_EVALUATION = 4  # of the budget: the pool then takes about 3% of it
_MOST_VALUES, _STEPS = 1_500_000, 3
_NATS_A_TERM = 4.0  # on top of its own cost, for its coefficient


def weak_terms(search: SearchContext) -> Iterator[Expr]:
    """The best formula f, plus terms t or f*t."""
    if not search.rough:
        return
    search.hand_over()
    rows, best = search.everything, search.inward(search.front.best.expression)
    pool = search.terms.fixed.first(
        int(min(_VALUES_AN_EVALUATION * search.budget, _MOST_VALUES) / rows.count / 2)
    )
    values, level = (
        np.nan_to_num(pool.library.on(rows, pool.terms), posinf=0.0, neginf=0.0),
        rows.values(best),
    )
    lines, costs = np.vstack([values, values * level]) * rows.sqrt_weights, np.tile(pool.costs, 2)
    base, target = np.array([np.ones(rows.count), level]) * rows.sqrt_weights, rows.y * rows.sqrt_weights
    chosen, formulas = list[int](), list[Expr]()
    for _ in range(_STEPS if len(pool) and np.isfinite(level).all() else 0):
        along = Selection(search, lines.copy(), costs, np.vstack([base, lines[chosen]]), target).along
        gains = -rows.count / 2 * np.log(np.maximum(1 - along**2, 1e-300)) - costs - _NATS_A_TERM
        if not gains.max() > 0:
            break
        chosen.append(int(gains.argmax()))
        _, scale, *coefficients = least_squares(np.vstack([base, lines[chosen]]), target)[0]
        terms, relative = pool.formulas(np.array(chosen) % len(pool)), np.array(chosen) >= len(pool)
        factor = combination([None, *terms], np.r_[scale, coefficients * relative])
        formulas.append(factor * best + combination(terms, coefficients * ~relative))
    if formulas:
        search.confirm(as_programs(formulas), np.array([cost(own, rows.width) for own in formulas]))
    yield from formulas[-1:]

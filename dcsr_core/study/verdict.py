"""Whether a formula that was found is the true one.

It is `exact` if, refitted on clean points, its relative error is below 1e-11 on 95% of fresh points in the
box, and below 1e-9 on most points of a box about twice as wide. Neither its values nor a constant that
matters may move by more than half in the refit. It is `recovered` if it also has at most 1.5 times the
truth's nodes, plus 6, in SymPy's form, and needed no refit to come as near to the truth as its rows were,
give or take 0.1% of their spread.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import sympy
from scipy.linalg import norm

from dcsr_core.arrays import Floats
from dcsr_core.expression.fitting import adjustable, fit_constants
from dcsr_core.expression.program import constant_slopes, evaluate
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.to_sympy import to_sympy
from dcsr_core.expression.tree import Expr
from dcsr_core.result import Quality
from dcsr_core.study.problem import Problem, Rows

_POINTS = 500
_INSIDE = 1e-11  # on 95% of the box: rounding passes, and a Taylor series on a narrow range does not
_OUTSIDE = 1e-9  # on half of the points around it, where the truth may take another branch
_FLOOR = 1e-3  # of the target's median size: near a zero of the truth, relative error means nothing
_IDLE = 1e-4  # a constant that sways the values less than this was not determined by the data
_MOST_DRIFT = 0.5  # one that was, and must move further than this, belonged to another formula
_SIZE_FACTOR, _SIZE_SLACK = 1.5, 6  # room for another arrangement, but not for idle terms
_REFIT_STEPS = 100
_UNFITTED = 1e-3  # an error beyond the noise that no rounding explains: the constants were not found
_ROUNDING = 1e-10  # relative; all that the verdict "exact" may miss by
_MOST_MISSES = 0.1  # of fresh points, before a verdict is false


@dataclass(frozen=True)
class Verdict:
    """`exact`: the same function, once its constants are refitted. `recovered`: also about as short, and
    with constants that its finder had fitted already.
    """

    exact: bool
    recovered: bool


def judge(problem: Problem, found: Expr, given: Rows | None = None) -> Verdict:
    """Compare `found` with the problem's formula by their values, inside its box and around it.

    The refit is there to forgive noise, not to do the solving. So on the rows that it was `given`, the
    formula as it stands must be about as near to the truth as those rows are.
    """
    assert problem.truth is not None
    rng = np.random.default_rng(0)
    fitting, inside = problem.sample(_POINTS, rng), problem.sample(_POINTS, rng)
    outside = problem.sample_outside(_POINTS, rng)

    def same(formula: Expr) -> bool:
        return _agreement(formula, inside, _INSIDE) >= 0.95 and _agreement(formula, outside, _OUTSIDE) > 0.5

    with np.errstate(all="ignore"):
        # Constants that multiply each other could share out a large drift, so the values are held too.
        near = _agreement(found, inside, _MOST_DRIFT) > 0.5
        refits = (refit for form in (simplify(found), found) for refit in _refits(form, fitting))
        exact = same(found) or (near and any(map(same, refits)))
    if not exact:
        return Verdict(exact=False, recovered=False)
    allowed = _SIZE_FACTOR * _length(problem.truth, problem.names) + _SIZE_SLACK
    fitted = given is None or _within_noise(found, given, problem.values(given[0]))
    return Verdict(exact=True, recovered=fitted and _length(found, problem.names) <= allowed)


def _within_noise(found: Expr, given: Rows, truth: Floats) -> bool:
    values = evaluate(found, given[0])
    both = np.isfinite(values) & np.isfinite(truth)
    values, y, truth = values[both], given[1][both], truth[both]
    return bool(both.any() and norm(values - truth) <= norm(y - truth) + _UNFITTED * _spread(truth))


def overclaims(found: Expr, quality: str, clean: Rows, deviations: Floats) -> bool:
    """Whether a fit's verdict on a wrong formula promises more than fresh, clean rows bear out.

    "exact" promises to miss by rounding at most, and "noise" by twice the noise's `deviations`.
    """
    if quality not in (Quality.EXACT, Quality.NOISE):
        return False
    X, y = clean
    allowed = _ROUNDING * (np.abs(y) + np.median(np.abs(y))) + 2 * deviations * (quality == Quality.NOISE)
    with np.errstate(all="ignore"):
        return bool(np.mean(~(np.abs(evaluate(found, X) - y) <= allowed)) > _MOST_MISSES)


def _length(formula: Expr, names: list[str]) -> int:
    """Nodes in SymPy's form with its numbers merged: a yardstick that owes nothing to our simplifier."""
    return len(list(sympy.postorder_traversal(sympy.N(to_sympy(formula, names)))))


def relative_error(formula: Expr, rows: Rows) -> float:
    """sqrt(1 - R^2) on the rows; infinite if the formula is undefined on any."""
    X, y = rows
    with np.errstate(all="ignore"):
        residuals = evaluate(formula, X) - y
    if not np.isfinite(residuals).all():
        return math.inf
    return float(norm(residuals) / _spread(y))


def _spread(y: Floats) -> float:
    return float(norm(y - y.mean()) if np.ptp(y) else norm(y)) or 1.0  # a constant has only its size to go by


def _units(y: Floats) -> Floats:
    """What an error at each row is measured against."""
    return np.abs(y) + (_FLOOR * np.median(np.abs(y)) or np.finfo(float).tiny)


def _agreement(formula: Expr, rows: Rows, tolerance: float) -> float:
    """The share of the rows on which the formula is right."""
    X, y = rows
    return float(np.mean(np.abs(evaluate(formula, X) - y) < tolerance * _units(y))) if len(y) else 1.0


def _refits(formula: Expr, rows: Rows) -> Iterator[Expr]:
    """The formula with its constants fitted to clean rows, unless that makes another formula of it."""
    defined = np.isfinite(evaluate(formula, rows[0]))
    free = np.array(adjustable(formula), dtype=int)
    if not len(free) or not defined.any():
        return
    X, y = rows[0][defined], rows[1][defined]
    units = _units(y)
    weights = (np.median(units) / units) ** 2
    start = np.array(formula.constants)
    sway = np.median(
        np.abs(start[free, None] * constant_slopes(formula, X, free.tolist())[1] / units), axis=1
    )
    idle, firm = free[sway <= _IDLE], free[~(sway <= _IDLE)]
    attempts = [(formula, free)]
    if len(idle):  # an idle term may only vanish in the limit, which the optimiser would not reach
        attempts.append((formula.with_constants(np.where(np.isin(range(len(start)), idle), 0, start)), firm))
    for begun, moving in attempts:
        fitted = fit_constants(begun, X, y, weights, free=moving.tolist(), steps=_REFIT_STEPS)[0]
        if np.all(np.abs(np.array(fitted.constants) - start)[firm] <= _MOST_DRIFT * np.abs(start[firm])):
            yield fitted

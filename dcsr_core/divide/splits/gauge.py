"""Which constants of a slice's formula move with the held variable.

A formula has many spellings: a*sqrt(x + b) is also sqrt(p*x + q), and log(x + b) + c is log(p*x + q).
The engine's may need several constants to move, or to move intricately, where another needs one. So every
term gets a coefficient, and of all rates of change that give the target's derivative the sparsest is taken,
by basis pursuit (Chen, Donoho and Saunders 1998).
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import linprog

from dcsr_core.arrays import Floats
from dcsr_core.expression.fitting import exponents
from dcsr_core.expression.program import constant_slopes
from dcsr_core.expression.simple_numbers import as_simple
from dcsr_core.expression.tree import Expr

_REDUNDANT = 1e-11  # singular value, for columns of length 1, below which constants make up for each other
_STILL = 1e-5  # of the largest effect of a moving constant; derivatives are good to some eight digits
_FALLING = 1.01  # the cost of a falling constant over a rising one: ties go to 1 + s*x, not 1/s + x


def fitted_constants(formula: Expr) -> list[int]:
    """The numbers of those that are not simple. A held value is arbitrary, so it shows only in these."""
    return [i for i, value in enumerate(formula.constants) if as_simple(value) is None]


def regauged(formula: Expr, X: Floats, derivative: Floats) -> tuple[Expr, list[int]]:
    """An equal formula, and the constants to refit. `derivative` is by the held variable's size."""
    wide = formula.fold(_with_coefficients) + 0.0
    offset, fitted, powers = len(wide.constants) - 1, fitted_constants(wide), exponents(wide)
    movable = [i for i in range(offset + 1) if i in fitted or i not in powers]
    slopes = constant_slopes(wide, X, movable)[1].T
    known = np.isfinite(slopes).all(axis=1) & np.isfinite(derivative)
    if known.sum() <= len(movable) or not derivative[known].any():
        return formula, fitted_constants(formula)
    lengths = np.linalg.norm(slopes[known], axis=0) + 1e-300
    design = slopes[known] / lengths
    left, sizes, right = np.linalg.svd(design, full_matrices=False)
    rank = int((sizes > _REDUNDANT).sum())
    wanted = (derivative[known] @ left / sizes)[:rank] / np.linalg.norm(derivative[known])
    # A constant costs its relative rate of change. The offset is free, as all parts have it in common.
    values = np.array(wide.constants)[movable]
    effects = (np.abs(values) * lengths)[:-1] + 1e-300
    costs = np.append(np.median(effects) / np.maximum(effects, _STILL * np.median(effects)), 0.0)
    both = np.concatenate([costs * np.where(sign * values > 0, 1, _FALLING) for sign in (1, -1)])
    solved = linprog(both, A_eq=np.hstack([right[:rank], -right[:rank]]), b_eq=wanted)
    if not solved.success:
        return formula, fitted_constants(formula)
    rates = np.abs(np.subtract(*solved.x.reshape(2, -1)))
    chosen = np.flatnonzero(rates > _STILL * rates.max()).tolist()
    # One that is still here may move elsewhere, so each is refitted that the others cannot stand in for.
    for place in (place for place, i in enumerate(movable) if i in fitted):
        if np.linalg.matrix_rank(design[:, [*chosen, place]], _REDUNDANT) > len(chosen):
            chosen.append(place)
    return wide, sorted(movable[place] for place in chosen)


def _with_coefficients(node: Expr, operands: list[Expr]) -> Expr:
    if node.op in ("add", "sub"):
        operands = [own if own.op in ("const", "add", "sub") else 1.0 * own for own in operands]
    return node.with_operands(operands)

"""A power of y as a short sum of monomials of any degree: y**k = sum of c * prod(x**p).

Such monomials are too many to enumerate, so the sum grows from the best power law by the neighbours of its
terms, one or two steps away in their exponents. Terms come and go by forward-backward selection (Zhang 2008).
Every row is scaled by the size of its terms, so that those at a pole of y**k count no more than others.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

from dcsr_auto.context import EXACT, SearchContext
from dcsr_auto.sample import Floats, Ints, Sample
from dcsr_auto.stages.power_laws import law_of
from dcsr_auto.stages.regression import combination, least_squares
from dcsr_core import Expr

_POWERS = (-1, 2, -2, 1)
_ROWS, _MOST_COLUMNS = 256, 10
_STEPS, _MOST_TERMS = 30, 24  # the way to a sum of 8 terms leads through longer ones
_MOST_EXACT, _MOST_INEXACT = 10, 4  # terms; a longer sum is a series, and leads nowhere
_SLACK, _LEAST = 10.0, 1e-11  # a sum holds within so many times the target, or the least that it can be
_WORTH_KEEPING = 0.1  # of what the last term gained; Zhang's 0.5 finds a fifth fewer of random sums
_BUDGET_A_STEP = 5000
_SHARE = 0.06  # of the budget
_LEAST_BUDGET = 50_000


def sums_of_monomials(search: SearchContext) -> Iterator[Expr]:
    end = search.used + _SHARE
    if (
        search.target >= EXACT
        or search.budget < _LEAST_BUDGET
        or not 1 < search.sample.width <= _MOST_COLUMNS
    ):
        return
    while search.used < end:
        sample = search.everything.draw(_ROWS, search.task.rng)
        if sample.count < 3 * _MOST_TERMS or not sample.logs or not sample.y.all():
            return
        for power in _POWERS:
            if power % 2 or (sample.y > 0).all() or (sample.y < 0).all():
                unit = float(np.sign(sample.y[0]) * np.median(np.abs(sample.y)))
                inner = _sum_for(search, sample, (sample.y / unit) ** power)
                yield inner if power == 1 else inner ** (1 / power)
                search.check()
        if sample is search.everything:
            return


def _sum_for(search: SearchContext, sample: Sample, target: Floats) -> Expr:
    """The sum that equals the target, or else the best short one."""
    columns = sample.columns[list(sample.logs)]
    logs, negative = np.log(np.abs(columns)), (columns < 0).astype(float)
    moves = _moves(columns.min(axis=1) > 0)

    def values(exponents: Floats) -> Floats:
        return np.exp(exponents @ logs) * (1 - 2 * (exponents @ negative % 2))

    law = least_squares(np.vstack([logs, np.ones(sample.count)]), np.log(np.abs(target)))[0][:-1]
    terms, factors = np.round(law)[None], values(moves)
    sizes = np.abs(values(terms)[0])
    scale = 1 / (np.abs(target) + sizes * np.median(np.abs(target) / sizes))
    exact = len(target) * (_SLACK * max(search.target, _LEAST)) ** 2
    short = np.inf, terms, np.ones(1)
    for _ in range(min(_STEPS, int(search.budget / _BUDGET_A_STEP))):
        lines, goal = values(terms) * scale, target * scale
        search.charge(150 + len(terms) ** 2 * factors.size / 20_000)
        parent, move, gain = _best_neighbour(lines, factors, goal)
        terms = np.vstack([terms, terms[parent] + moves[move]])
        lines = np.vstack([lines, lines[parent] * factors[move]])
        if not (gain > 0 and np.isfinite(np.log(np.sum(lines**2, axis=1))).all()):
            break
        kept, coefficients, loss = _pruned(lines, goal, _WORTH_KEEPING * gain, exact)
        terms, lines = terms[kept], lines[kept]
        if loss < exact and len(terms) <= _MOST_EXACT:
            short = loss, terms, coefficients
            break
        if len(terms) <= _MOST_INEXACT and loss < short[0]:
            short = loss, terms, coefficients
        scale /= np.abs(goal) + np.abs(coefficients) @ np.abs(lines)
    _, terms, coefficients = short
    return combination([law_of(sample, own) for own in terms], coefficients)


def _moves(positive: Ints) -> Floats:
    """Changes of the exponents: by one or two whole steps, and by half a step where a column has a root."""
    steps = np.vstack([np.eye(len(positive)), -np.eye(len(positive))])
    pairs = [first + second for first, second in combinations_with_replacement(steps, 2)]
    return np.vstack([steps, np.unique(pairs, axis=0), steps[np.tile(positive, 2)] / 2])


def _best_neighbour(lines: Floats, factors: Floats, goal: Floats) -> tuple[int, int, float]:
    """The line and the factor whose product, as a further line, lowers the loss most; and by how much."""
    basis = np.linalg.qr(lines.T)[0].T
    residuals = goal - basis @ goal @ basis
    whole = lines**2 @ (factors**2).T
    free = whole - np.sum(((basis[:, None] * lines) @ factors.T) ** 2, axis=0)
    gains = np.where(free > 1e-12 * whole, ((lines * residuals) @ factors.T) ** 2 / free, 0.0)
    line, factor = np.unravel_index(gains.argmax(), gains.shape)
    return int(line), int(factor), float(gains[line, factor])


def _pruned(lines: Floats, goal: Floats, allowance: float, exact: float) -> tuple[list[int], Floats, float]:
    """The lines that stay when the weakest go for at most `allowance`; their coefficients; their loss."""
    kept, norms = list(range(len(lines))), np.linalg.norm(lines, axis=1)
    while True:
        left, sizes, right = np.linalg.svd(lines[kept].T / norms[kept], full_matrices=False)
        inverse = right.T / np.maximum(sizes, 1e-14)
        coefficients = inverse @ (goal @ left)
        loss = float(np.sum((goal - left @ (goal @ left)) ** 2))
        rises = coefficients**2 / np.sum(inverse**2, axis=1)
        allowance = exact if loss < exact else allowance
        if len(kept) == 1 or (rises.min() > allowance and len(kept) <= _MOST_TERMS):
            return kept, coefficients / norms[kept], loss
        allowance -= rises.min()
        del kept[int(rises.argmin())]

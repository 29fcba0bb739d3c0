"""Variables that enter only as a*x + b*y + ... or x**a * y**b * ... become one.

Their partial derivatives (by x, or by log x) then keep a constant ratio.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dcsr_core.divide.crossing import constant_ratio, pooled
from dcsr_core.divide.reduction import LARGEST_DENOMINATOR, Combination, reduced_piece
from dcsr_core.divide.split import Context, Split
from dcsr_core.divide.structure import SplitKind
from dcsr_core.expression.simple_numbers import simplest_within

_WIDEST = 40  # every pair of columns is tested
_MOST_SINGLES = 3
_WIDEST_SNAP = 0.12  # relative: under half the gap between 3/4 and 1


def find(context: Context) -> Iterator[Split]:
    if len(context.gradients.slopes) < 6 or context.target.width > _WIDEST:
        return
    groups = sorted(_groups(context, True) + _groups(context, False), key=lambda group: group[0])
    chosen: list[Combination] = []
    for _, group in groups:
        if all(set(group.columns).isdisjoint(other.columns) for other in chosen):
            chosen.append(group)
    if chosen:
        yield _split(context, chosen)
    if len(groups) > 1 and not context.target.exact:  # on a surrogate, any one of them may be chance
        yield from (_split(context, [group]) for _, group in groups[:_MOST_SINGLES])


def _groups(context: Context, logarithmic: bool) -> list[tuple[float, Combination]]:
    """Disjoint groups of columns, each with how closely its ratios hold."""
    target = context.target
    slopes, errors = context.gradients.scaled(logarithmic)
    strength = np.median(np.abs(slopes) / errors, axis=0)
    free = [int(column) for column in np.argsort(-strength) if strength[column] > 1]
    groups = []
    while free:
        lead = free.pop(0)
        coefficients, worst = np.eye(target.width)[lead], 0.0
        for column in list(free):
            found = constant_ratio(
                (slopes[:, column], errors[:, column]), (slopes[:, lead], errors[:, lead]), target
            )
            if found is None or not found[0]:
                continue
            ratio, uncertainty, fit = found
            tolerance = min(uncertainty, _WIDEST_SNAP * abs(ratio))
            inverse = simplest_within(1 / ratio, tolerance / ratio / ratio, 1)
            direct = simplest_within(ratio, tolerance, LARGEST_DENOMINATOR)
            simple = 1 / inverse.value if inverse and inverse.value else direct.value if direct else None
            if not simple and target.exact:
                ratio = _refined(context, lead, column, ratio, logarithmic)
            if simple or target.exact or not logarithmic:
                coefficients[column], worst = simple or ratio, max(worst, fit)
                free.remove(column)
        if np.count_nonzero(coefficients) > 1:
            groups.append((worst, Combination(_tidied(coefficients, logarithmic), logarithmic)))
    return groups


def _refined(context: Context, lead: int, column: int, ratio: float, logarithmic: bool) -> float:
    """Derivatives give nine digits. A long step that should leave the value unchanged gives the rest."""
    (X, y, error), slopes = context.gradients.sample, context.gradients.scaled(logarithmic)[0]
    Z = np.log(np.abs(X)) if logarithmic else X
    step = 0.2 * min(np.ptp(Z[:, column]), np.ptp(Z[:, lead]) / abs(ratio))
    steps = step * np.sign(np.median(Z[:, column]) - Z[:, column] + 1e-300)
    moves = np.zeros(X.shape)
    moves[:, column], moves[:, lead] = steps, -ratio * steps
    moved = context.target.probe(X * np.exp(moves) if logarithmic else X + moves)[0]
    lever = steps * slopes[:, lead]
    known = np.isfinite(moved / lever)
    return (
        ratio + pooled(((moved - y) / lever)[known], np.abs(error / lever)[known])[0]
        if known.any()
        else ratio
    )


def _tidied(coefficients: np.ndarray, logarithmic: bool) -> np.ndarray:
    """Scaled to small whole numbers where that is possible, with the first positive."""
    coefficients = coefficients * np.sign(coefficients[np.flatnonzero(coefficients)[0]])
    for factor in (1, 2, 3, 4, 6) if logarithmic else (1,):
        if np.allclose(coefficients * factor, np.round(coefficients * factor), rtol=0, atol=1e-12):
            return np.round(coefficients * factor)
    return coefficients


def _split(context: Context, groups: list[Combination]) -> Split:
    width = context.target.width
    merged = {column for group in groups for column in group.columns}
    kept = [Combination(np.eye(width)[column], False) for column in range(width) if column not in merged]
    combinations = sorted(groups + kept, key=lambda combination: combination.columns[0])
    piece = reduced_piece(context.target, combinations, context.rng)
    return Split(SplitKind.MERGE, width, (piece,), context.placeholder(0))

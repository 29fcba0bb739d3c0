"""Variables that enter only as a*x + b*y + ... or x**a * y**b * ... become one.

Their partial derivatives (by x, or by log x) then keep a constant ratio.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dcsr_core.divide.crossing import agreement
from dcsr_core.divide.reduction import Combination, reduced_piece, rounded
from dcsr_core.divide.split import Context, Split
from dcsr_core.divide.structure import SplitKind

_WIDEST = 40  # every pair of columns is tested
_MOST_SINGLES = 3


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
            ratios = slopes[:, column] / slopes[:, lead]
            doubts = np.hypot(errors[:, column], np.nanmedian(ratios) * errors[:, lead]) / np.abs(
                slopes[:, lead]
            )
            known = np.isfinite(ratios) & np.isfinite(doubts)
            if not known.any():
                continue
            ratio = float(np.average(ratios[known], weights=(doubts[known].min() / doubts[known]) ** 2))
            fit = agreement(ratios - ratio, doubts, target)
            if not fit <= 1:
                continue
            tolerance = min(float(np.quantile(doubts[known], 0.25)), 0.12 * abs(ratio))
            inverse = rounded(1 / ratio, tolerance / ratio**2, (1,))
            simple = 1 / inverse if inverse else rounded(ratio, tolerance)
            if simple or target.exact or not logarithmic:
                coefficients[column], worst = simple or ratio, max(worst, fit)
                free.remove(column)
        if np.count_nonzero(coefficients) > 1:
            groups.append((worst, Combination(_tidied(coefficients, logarithmic), logarithmic)))
    return groups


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

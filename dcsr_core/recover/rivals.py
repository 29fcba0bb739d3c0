"""Formulas that the rows cannot tell from the pick, with their weights and their constants' covariance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from dcsr_core.expression.fitting import adjustable
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.text import to_text
from dcsr_core.expression.tree import Expr
from dcsr_core.recover.pick import weights_of
from dcsr_core.result import Rival
from dcsr_core.scoring.artefacts import points_past
from dcsr_core.scoring.score import Scored, free_constants
from dcsr_core.scoring.uncertainty import Linearised
from dcsr_core.targets.rows import Rows

_MOST = 6
_LEAST_WEIGHT = 0.002
_SAME = 0.1  # of the residuals: formulas this close, also past the rows, are one formula written twice
_TOGETHER = 0.95  # correlation from which one column may stand in for another
_CORRELATED_ROWS = 300
_MOST_PAIRS = 4


def rivals_of(found: Sequence[Scored], final: Expr, rows: Rows, names: Sequence[str]) -> tuple[Rival, ...]:
    """The first of `found`, refitted as `final`, and the likeliest others. `rows` have inverse variances."""
    first, points = found[0], points_past(rows)
    kept, values = [first], [evaluate(first.expression, points)]
    close = _SAME * np.median(np.abs(rows.y - evaluate(first.expression, rows.X)))
    for other in sorted(found[1:], key=lambda other: other.length):
        if len(kept) == _MOST or not other.length < first.length - np.log(_LEAST_WEIGHT):
            break
        own = evaluate(other.expression, points)
        if not any(np.allclose(own, seen, rtol=0, atol=close, equal_nan=True) for seen in values):
            kept.append(other)
            values.append(own)
    weights = weights_of([each.length for each in kept]).tolist()
    formulas = [final, *(each.expression for each in kept[1:])]
    return tuple(rival(formula, w, rows, names) for formula, w in zip(formulas, weights, strict=True))


def rival(expression: Expr, weight: float, rows: Rows, names: Sequence[str]) -> Rival:
    """A coefficient that was snapped to a simple number is in as much doubt as before, so it counts too."""
    free = adjustable(expression)
    free = free if len(free) + 2 <= len(rows) else free_constants(expression)
    root = np.zeros((len(expression.constants), len(free)))
    root[free] = np.nan_to_num(Linearised(expression, rows, free).covariance_root())
    return Rival(expression, to_text(expression, names), weight, root)


def stand_ins(expression: Expr, rows: Rows) -> Iterator[tuple[int, int, float]]:
    """A column of the formula, another that moves with it, and their correlation; the closest pairs first."""
    used, X = list(expression.variables), rows.X[:_CORRELATED_ROWS]
    if not used or rows.width < 2 or len(X) < 4:
        return
    X = X / (np.abs(X).max(axis=0) + 1e-300)
    places = (X - X.mean(axis=0)) / (X.std(axis=0) + 1e-300)
    correlations = places[:, used].T @ places / len(X)
    correlations[np.arange(len(used)), used] = 0.0
    sizes = np.abs(correlations).ravel()
    for place in np.argsort(-sizes, kind="stable")[:_MOST_PAIRS].tolist():
        row, other = divmod(place, rows.width)
        if sizes[place] > _TOGETHER:
            yield used[row], other, float(correlations[row, other])

"""Formulas that the rows cannot tell from the pick, with their weights and their constants' covariance."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.fitting import adjustable
from dcsr_core.expression.model import as_numbers, free_constants
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.recover.describe import linearised, written
from dcsr_core.recover.members import SAME_FIT
from dcsr_core.recover.pick import weights_of
from dcsr_core.result import Rival
from dcsr_core.scoring.artefacts import points_past
from dcsr_core.scoring.least_squares import Numbers
from dcsr_core.scoring.score import Scored
from dcsr_core.targets.dataset import Dataset
from dcsr_core.targets.neighbours import LEVEL
from dcsr_core.targets.rows import Rows

_MOST = 6
_SAME = 0.1  # of the residuals: formulas this close, also past the rows, are one formula written twice
_DIGITS = 6


def is_rival(other: Scored, pick: Scored) -> bool:
    """Whether the odds against it are too short to rule it out."""
    return bool(other.length < pick.length - np.log(LEVEL))


def rivals_of(
    found: Sequence[Scored], final: Expr, rows: Rows, data: Dataset
) -> tuple[tuple[Rival, ...], ...]:
    """The first of `found`, refitted as `final`, and the likeliest others. `rows` have inverse variances."""
    first, points = found[0], points_past(rows)
    kept, values = [first], [evaluate(first.expression, points)]
    close = _SAME * np.median(np.abs(rows.y - evaluate(first.expression, rows.X)))
    for other in sorted(found[1:], key=lambda other: other.length):
        if len(kept) == _MOST or not is_rival(other, first):
            break
        own = evaluate(other.expression, points)
        if not any(np.allclose(own, seen, rtol=SAME_FIT, atol=close, equal_nan=True) for seen in values):
            kept.append(other)
            values.append(own)
    weights = weights_of([each.length for each in kept]).tolist()
    formulas = [final, *(each.expression for each in kept[1:])]
    fits = (linearised(model, rows, data, doubtful(model, rows)) for model in formulas)
    return tuple(
        rival_by_group(fit.numbers, fit.covariance_root(), weight, data)
        for fit, weight in zip(fits, weights, strict=True)
    )


def rival_by_group(numbers: Numbers, root: Floats, weight: float, data: Dataset) -> tuple[Rival, ...]:
    """A model with each group's numbers. All have one text, which names the constants that differ."""
    model, groups = numbers.model, data.train.groups
    text = written(model, data, _DIGITS if groups else None)[1]
    return tuple(
        Rival(as_numbers(model, group), text, weight, root_by_constant(numbers, root, group))
        for group in range(groups or 1)
    )


def doubtful(model: Expr, rows: Rows) -> list[int]:
    """A coefficient that was snapped to a simple number is in as much doubt as before, so it counts too."""
    return free if len(free := adjustable(model)) + 2 <= len(rows) else free_constants(model)


def root_by_constant(numbers: Numbers, root: Floats, group: int = 0) -> Floats:
    """From the root of the covariance of `numbers`, that of the constants which one group has."""
    own = np.zeros((len(numbers.model.constants), root.shape[1]))
    for i, slots in numbers.slots.items():
        own[i] = root[slots[group if len(slots) > 1 else 0]]
    return np.transpose(np.linalg.qr(own.T).R) if root.shape[1] > len(own) else own

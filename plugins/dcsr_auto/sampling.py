"""Which rows to search on. Few rows make a fast search; only noise calls for more."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from dcsr_auto import forms
from dcsr_auto.forms import Form
from dcsr_auto.rows import Rows
from dcsr_core import Task

_QUIET = 2e-3  # with errors below this, a few dozen rows tell rival formulas apart
_LOUD = 0.05
_SMOOTH = 0.15  # of the squared residuals; if neighbours differ by less, the misfit dwarfs any noise
_PROBES, _NEIGHBOURS = 100, 1000  # rows


def noise_in(rows: Rows, hints: Sequence[Form], task: Task) -> float:
    """The error that may be noise, judged by the best hint or else by the target; 0 if none matters yet."""
    losses = {loss: hint for hint in hints if math.isfinite(loss := rows.loss(hint))}
    error = math.sqrt(min(losses) / rows.spread) if losses else task.target_error
    if error < _QUIET or not losses:
        return error * (error >= _QUIET)
    near = rows.take(slice(_NEIGHBOURS))
    residuals = (near.y - forms.values(losses[min(losses)], near.columns)) * near.root
    places = np.nan_to_num(near.columns.T - near.columns.mean(axis=1)) / (near.columns.std(axis=1) + 1e-300)
    distances = np.einsum("ij,ij->i", places, places) - 2 * places[:_PROBES] @ places.T
    np.fill_diagonal(distances, np.inf)
    task.spend(300 + distances.size // 300)
    own = residuals[:_PROBES]
    steps = own - residuals[distances.argmin(axis=1)]
    return 0.0 if steps @ steps / 2 < _SMOOTH * (own @ own) else error


def sample_of(rows: Rows, noise: float, budget: float, count: int | None) -> Rows:
    """`count` rows, or as many as suit the noise and the budget.

    They include each column's ends, so that no root or pole goes wrong just beyond them. Under noise, a third
    come from the largest weighted targets, where the noise hides least.
    """
    if count is None:
        wanted = min(32 + 16 * rows.width, 112) + 8 * math.log(1 + budget / 25_000)
        if noise:
            more = budget**0.4 * (2.0 if noise > _LOUD else 1.1) * min(0.3 + rows.width / 5, 1)
            wanted = max(wanted, min(more, 500))
        count = int(max(wanted, 4 * rows.width))
    if 1.3 * count >= rows.count:
        return rows
    chosen = np.zeros(rows.count, bool)
    chosen[rows.columns.argmin(axis=1)] = chosen[rows.columns.argmax(axis=1)] = True
    if noise:
        chosen[np.argsort(-np.abs(rows.y * rows.root), kind="stable")[: 2 * (count // 3) : 2]] = True
    chosen[np.flatnonzero(~chosen)[: max(count - chosen.sum(), 0)]] = True
    return rows.take(chosen)

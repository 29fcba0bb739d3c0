"""A task's rows, made fit for an engine that computes in float32 and takes no weights."""

from __future__ import annotations

import numpy as np

from dcsr_core import Task

# Operon starts each column's coefficient near 1. A column of about that size keeps its units.
_FREE_OCTAVES = 5
# Against the spread of y, a larger offset would use up digits that float32 does not have.
_FREE_OFFSET = 10.0


def search_rows(task: Task) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows X and y for Operon, and the power of two that each column was divided by."""
    chosen = _draw(task.weights, task.options.rows)
    X, y = task.X[chosen], task.y[chosen]
    octaves = np.frexp(np.abs(X).mean(axis=0))[1]
    units = np.ldexp(1.0, np.where(np.abs(octaves) > _FREE_OCTAVES, np.clip(octaves, -1000, 1000), 0))
    y = y / (np.abs(y).max() or 1.0)
    spread = y.std() or 1.0
    # Operon fits a tree's constants without an offset, so an offset that may be natural stays.
    if abs(y.mean()) > _FREE_OFFSET * spread:
        y = y - y.mean()
    return X / units, y / spread, units


def _draw(weights: np.ndarray, rows: int) -> np.ndarray:
    """Row numbers, each as often as its weight deserves; equal weights give distinct rows.

    Weights are capped at their median: in full, a few rows of a relative fit would be the whole sample.
    """
    count = min(rows, len(weights))
    total = np.cumsum(np.minimum(weights, np.median(weights)))
    return np.searchsorted(total, (np.arange(count) + 0.5) * total[-1] / count)

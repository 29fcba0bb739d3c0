"""Whether residuals are only noise, or still follow the inputs."""

from __future__ import annotations

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.targets.rows import Rows

_SIGNIFICANT = 4.2  # standard deviations: a hundred tests on pure noise stay below this 99.7 times in 100
_NEIGHBOUR_ROWS = 500
_WAVES = 4
_WIDEST = 30  # for products of two columns


def has_pattern(rows: Rows, predicted: Floats) -> bool:
    """Look for trends and runs along each column and the prediction, pair effects, and alike neighbours."""
    residual = (rows.y - predicted) * np.sqrt(rows.weights)
    n, limit = len(residual), 5 * np.quantile(np.abs(residual), 0.68)
    if n < 5 or not limit > 0:
        return bool(n >= 5 and residual.any())
    residual = np.clip(residual / limit, -1, 1)
    columns = np.column_stack([rows.X, predicted])
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    if not columns.size:
        return False
    order = columns.argsort(axis=0, kind="stable")
    along = residual[order]
    shares = (np.arange(n) + 0.5) / n
    waves = np.cos(np.pi * np.outer(np.arange(1, _WAVES + 1), shares))
    ranks = np.empty(columns.shape)
    np.put_along_axis(ranks, order, shares[:, None] - 0.5, axis=0)
    few, squares = ranks[:, :_WIDEST], residual**2
    near = ranks[:_NEIGHBOUR_ROWS]
    distances = np.sum(near**2, axis=1) - 2 * near @ near.T
    np.fill_diagonal(distances, np.inf)
    runs, alike = along[1:] * along[:-1], residual[: len(near)] * residual[distances.argmin(axis=1)]
    scores = [
        np.abs(waves @ along) / np.sqrt(waves**2 @ along**2),
        np.abs(few.T @ (few * residual[:, None])) / np.sqrt((few**2).T @ (few**2 * squares[:, None])),
        runs.sum(axis=0) / np.sqrt(np.sum(runs**2, axis=0)),
        alike.sum() / np.sqrt(1.7 * np.sum(alike**2)),  # most pairs of neighbours are counted twice
    ]
    # A few rows cannot reach the full threshold however smooth their residuals are.
    threshold = min(_SIGNIFICANT, 0.55 * np.sqrt(n) + 0.3)
    return bool(max(np.max(np.nan_to_num(found)) for found in scores) > threshold)


def is_rough(rows: Rows, predicted: Floats) -> bool:
    """Whether neighbours' residuals differ about as much as noise would make them."""
    near = rows.take(slice(1000))
    residuals = (near.y - predicted[:1000]) * np.sqrt(near.weights)
    places = np.nan_to_num(near.X - near.X.mean(axis=0)) / (near.X.std(axis=0) + 1e-300)
    distances = np.einsum("ij,ij->i", places, places) - 2 * places[:100] @ places.T
    np.fill_diagonal(distances, np.inf)
    own = residuals[:100]
    steps = own - residuals[distances.argmin(axis=1)]
    return bool(steps @ steps / 2 > 0.15 * (own @ own)) and rows.error(predicted) > 2e-3

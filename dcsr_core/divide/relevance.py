"""Which columns some values depend on, by the delta test (Pi and Peterson 1994).

The statistic is how much the values differ between nearest rows. Without an idle column the rows lie closer
in the others, and it falls; without a needed one it rises. Ranks keep poles from ruling it.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cache

import numpy as np
from scipy.spatial import KDTree

from dcsr_core.arrays import Floats, Ints

_ROWS = (60, 1000)  # at least, and at most
_WIDEST = 12  # in more columns no rows are near each other
_SIGNIFICANT = 4.5  # pairs share rows, so chance gives scores about 1.3 times the normal's
_NEIGHBOURS, _NOISE = 8, 0.5  # smooth functions of up to five columns leave a share under 0.3
_GAIN = 0.93  # of the statistic, which scatters by about 3% on 1000 rows


def idle_columns(X: Floats, values: Floats, candidates: Collection[int]) -> frozenset[int]:
    """Those of the `candidates` that the values clearly do without."""
    rows = np.flatnonzero(np.isfinite(values))[: _ROWS[1]]
    if len(rows) < _ROWS[0] or X.shape[1] > _WIDEST:
        return frozenset()
    places, heights = (own[rows].argsort(axis=0).argsort(axis=0).astype(float) for own in (X, values))

    @cache
    def nearest(idle: frozenset[int]) -> Ints:
        kept = np.delete(places, list(idle), axis=1)
        return KDTree(kept).query(kept, [2], eps=1.0)[1][:, 0]

    def delta(idle: frozenset[int]) -> float:
        return float(np.abs(heights[nearest(idle)] - heights).mean()) if len(idle) < X.shape[1] else np.inf

    def evidence(column: int) -> float:
        """Standard scores of how the differences between nearest rows follow those in an idle column."""
        rises, steps = (own[nearest(idle)] - own for own in (heights, places[:, column]))
        pairs = (np.sign(rises) * np.abs(rises) ** 0.5, steps), (np.abs(rises) ** 0.5, np.abs(steps))
        return max(abs(np.nan_to_num(np.corrcoef(*pair)[0, 1])) for pair in pairs) * len(rows) ** 0.5

    idle = frozenset[int]()
    for column in sorted(candidates, key=lambda column: delta(frozenset([column]))):
        idle = min(idle, idle | {column}, key=delta)
    # A weak column shows only now that the rows lie close.
    while idle and evidence(weak := max(idle, key=evidence)) > _SIGNIFICANT:
        idle -= {weak}
    if not delta(idle) < _GAIN * delta(frozenset()):
        return frozenset()
    return idle if _noise_share(np.delete(places, list(idle), axis=1), heights) < _NOISE else frozenset()


def _noise_share(places: Floats, heights: Floats) -> float:
    """The share of the difference between nearest rows that would stay if they coincided.

    This is the Gamma test (Stefansson, Koncar and Jones 1997), on sizes instead of squares. A column that
    acts only through a fast wave shows in no other way.
    """
    distances, rows = KDTree(places).query(places, list(range(2, _NEIGHBOURS + 2)))
    differences = np.abs(heights[rows] - heights[:, None]).mean(axis=0)
    return float(np.polyfit(distances.mean(axis=0), differences, 1)[1] / differences[0])

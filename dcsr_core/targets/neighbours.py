"""Which rows of a table lie near each other: along each column, and in all columns at once."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial import KDTree
from scipy.special import gammainc

from dcsr_core.arrays import Floats, Ints

_TREE_COLUMNS = 8  # in more, a k-d tree is no faster than comparing all pairs,
_PAIRED_ROWS = 600  # which is done for so many rows
KERNEL_ROWS = 64  # an eigendecomposition costs their cube; on more rows the other tests have the power
_LENGTH_SCALES = (0.3, 1.0, 3.0)  # in standard deviations of a column: ripples, bends and trends
SIGNAL_TO_NOISE = 10.0 ** np.arange(-0.5, 9)  # of a Gaussian process: from a faint trend to a clean misfit
LEVEL = 0.005  # of every significance test


class Neighbours:
    """The geometry of some inputs, worked out as it is asked for. `columns` are those that vary."""

    def __init__(self, X: Floats) -> None:
        self.columns = np.flatnonzero(np.ptp(X, axis=0) > 0)
        self._X = X[:, self.columns]

    @staticmethod
    def of(X: Floats) -> Neighbours:
        """Remembered, since a search asks about the same inputs for each new formula."""
        return _remembered(np.ascontiguousarray(X, dtype=np.float64).tobytes(), len(X))

    @cached_property
    def order(self) -> Ints:
        """For each column, the rows in its rising order."""
        return self._X.T.argsort(axis=1, kind="stable")

    @cached_property
    def ranks(self) -> Floats:
        """Each cell's place in its column, from -1/2 to 1/2. Equal cells share one."""
        ranks = np.empty(self._X.shape)
        for j, column in enumerate(self._X.T):
            ordered = column[self.order[j]]
            ranks[:, j] = ordered.searchsorted(column) + ordered.searchsorted(column, "right")
        return ranks / (2 * len(ranks)) - 0.5

    @cached_property
    def pairs(self) -> Ints:
        """Each row with its nearest, as two lines of row numbers: every pair once, the closest first."""
        return _nearest_pairs(self.ranks)

    @cached_property
    def repeats(self) -> Ints:
        """Those of the `pairs` whose inputs are equal."""
        a, b = self.pairs
        return self.pairs[:, (self._X[a] == self._X[b]).all(axis=1)]

    @cached_property
    def spectra(self) -> list[tuple[Floats, Floats]]:
        """Rising eigenvalues, and eigenvectors, of Gaussian kernels on the first rows.

        There is one for each length scale, on linear axes and on logarithmic ones for the positive columns.
        """
        X = self._X[:KERNEL_ROWS] / np.abs(self._X).max(axis=0)
        axes = np.array([X, np.log(X, out=X.copy(), where=(X > 0).all(axis=0))])
        places = (axes - axes.mean(axis=1, keepdims=True)) / (axes.std(axis=1, keepdims=True) + 1e-300)
        squares = np.mean((places[:, :, None] - places[:, None]) ** 2, axis=3)
        spectra = (
            np.linalg.eigh(np.exp(-own / (2 * scale**2))) for own in squares for scale in _LENGTH_SCALES
        )
        return [(np.maximum(sizes, 0.0), directions) for sizes, directions in spectra]

    def lie_together(self, marked: Ints) -> bool:
        """Whether marked rows are each other's neighbours too often for chance: a join-count test.

        Were they scattered, the links between two of them would be about Poisson in number.
        """
        count, rows = int(marked.sum()), len(marked)
        if count < 2 or not len(self.columns):
            return False
        links: list[Ints] = [*(np.array((order[1:], order[:-1])) for order in self.order), self.pairs]
        share = count * (count - 1) / (rows * (rows - 1))
        joins = [(np.count_nonzero(marked[a] & marked[b]), share * len(a)) for a, b in links]
        chance = min((gammainc(seen, expected) for seen, expected in joins if seen > 1), default=math.inf)
        return bool(chance * len(links) < LEVEL)


@lru_cache(maxsize=16)
def _remembered(cells: bytes, rows: int) -> Neighbours:
    return Neighbours(np.frombuffer(cells).reshape(rows, -1))


def _nearest_pairs(places: Floats) -> Ints:
    if places.shape[1] <= _TREE_COLUMNS:
        distances, found = KDTree(places).query(places, 2, eps=0.5)
        own = np.arange(len(places))
        nearest, distance = np.where(found[:, 1] == own, found[:, 0], found[:, 1]), distances[:, 1]
    else:
        places = places[:_PAIRED_ROWS]
        own, squares = np.arange(len(places)), np.sum(places**2, axis=1)
        table = squares + squares[:, None] - 2 * places @ places.T
        np.fill_diagonal(table, np.inf)
        nearest, distance = table.argmin(axis=1), table.min(axis=1)
    once = np.flatnonzero((nearest[nearest] != own) | (own < nearest))
    once = once[np.argsort(distance[once], kind="stable")]
    return np.array([once, nearest[once]])

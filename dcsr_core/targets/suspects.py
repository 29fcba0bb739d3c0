"""A row of a small table that no smooth function of the others explains, found before there is any formula.

Among a few rows one outlier bends every formula towards itself, and so hides. Here a Gaussian process of
all the rows is compared, by marginal likelihood, with one of all but a row that is stated outright. With P
the inverse covariance, leaving out row i takes (P y)_i**2/P_ii from y'Py and multiplies the determinant by
P_ii.
"""

from __future__ import annotations

import math

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.targets.neighbours import KERNEL_ROWS, SIGNAL_TO_NOISE, Neighbours
from dcsr_core.targets.noise import BLUNDERS, FEWEST_ROWS


def suspects(X: Floats, y: Floats) -> Ints:
    """Marks at most one row."""
    n, marked = len(y), np.zeros(len(y), dtype=bool)
    if (
        not FEWEST_ROWS <= n <= KERNEL_ROWS
        or not np.ptp(y) > 0
        or not len((near := Neighbours.of(X)).columns)
    ):
        return marked
    z, whole, without = (y - np.median(y)) / np.ptp(y), [], []
    for sizes, directions in near.spectra:
        variances = 1 + np.outer(SIGNAL_TO_NOISE, sizes)
        pulls, diagonal = (z @ directions / variances) @ directions.T, (1 / variances) @ directions.T**2
        squares, log_determinant = (pulls @ z)[:, None], np.log(variances).sum(axis=1, keepdims=True)
        rest = np.maximum(squares - pulls**2 / diagonal, 1e-12 * squares)
        whole.append(_length(squares, log_determinant, n))
        without.append(_length(rest, log_determinant + np.log(diagonal), n - 1))
    lengths = np.min(without, axis=(0, 1)) + math.log(n)  # which row it is; its value is uniform in the range
    marked[np.argmin(lengths)] = lengths.min() - math.log(BLUNDERS) < np.min(whole)
    return marked


def _length(squares: Floats, log_determinant: Floats, n: int) -> Floats:
    """Minus the log-likelihood, at the best scale."""
    return (n * np.log(math.tau * math.e * squares / n) + log_determinant) / 2

"""An additive model with interactions, sum f_i(x_i) + sum f_ij(x_i, x_j): the surrogate for wide tables.

Each term is a Legendre series, fitted by least squares. Pairs enter by a score test on the residuals r, and
the leave-one-out residuals are r_i / (1 - h_ii), with h the hat matrix.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import cholesky, solve_triangular

from dcsr_core.arrays import Floats
from dcsr_core.targets.scales import Features

_DEGREE = 10
_PAIR_DEGREE = 8
_SCREEN_DEGREE = 2
_SCREENINGS = 4  # each shows pairs that stronger ones had hidden
_ROWS_A_TERM = 3.0  # with fewer, polynomials swing between the rows
_SIGNIFICANT = 30.0  # chi-square of a pair's four screening terms; chance reaches it once in 200,000


class AdditiveModel:
    """Used like `GaussianProcess`."""

    def __init__(self) -> None:
        self._pairs: list[tuple[int, int]] = []

    def tune(self, features: Features, z: Floats, weights: Floats) -> Floats:
        """Choose the pairs, strongest first; return the leave-one-out residuals."""
        Z, residual = features.main, self.fit(features, z, weights)
        low = self._bases(Z)[:, :, 1 : 1 + _SCREEN_DEGREE].reshape(len(Z), -1)
        low = (low - low.mean(axis=0)) / (low.std(axis=0) + 1e-300)
        for _ in range(_SCREENINGS):
            weighted = residual * np.sqrt(weights)
            scores = (low.T @ (low * weighted[:, None])) ** 2 / (
                (low**2).T @ (low * weighted[:, None]) ** 2 + 1e-300
            )
            scores = np.triu(scores.reshape(self._width, _SCREEN_DEGREE, self._width, -1).sum(axis=(1, 3)), 1)
            ranked = zip(*np.unravel_index(np.argsort(-scores, axis=None), scores.shape), strict=True)
            found = [(int(i), int(j)) for i, j in ranked if scores[i, j] > _SIGNIFICANT]
            new = [pair for pair in found if pair not in self._pairs][: self._width - len(self._pairs)]
            if not new:
                break
            self._pairs += new
            residual = self.fit(features, z, weights)
        return residual

    def fit(self, features: Features, z: Floats, weights: Floats) -> Floats:
        """Least squares on these rows; return their leave-one-out residuals."""
        Z, self._width = features.main, features.main.shape[1]
        self._low, self._span = Z.min(axis=0), np.ptp(Z, axis=0) + 1e-300
        room = len(z) / _ROWS_A_TERM
        self._degree = int(np.clip(room / self._width / (1 + bool(self._pairs)), 1, _DEGREE))
        each = max(room - self._degree * self._width, 0) / max(len(self._pairs), 1)
        self._pair_degree = int(np.clip(np.sqrt(2 * each) + 0.5, 2, _PAIR_DEGREE))
        scale = np.sqrt(np.clip(weights / np.median(weights), 1e-8, 1e2))
        design = self._design(Z) * scale[:, None]
        gram = design.T @ design
        lower = cholesky(gram + 1e-12 * np.trace(gram) / len(gram) * np.eye(len(gram)), lower=True)
        basis = solve_triangular(lower, design.T, lower=True, check_finite=False)
        self._coefficients = solve_triangular(lower.T, basis @ (z * scale))
        leverage = np.minimum(np.einsum("ij,ij->j", basis, basis), 0.999)
        return (z - design @ self._coefficients / scale) / (1 - leverage)

    def predict(self, features: Features) -> Floats:
        return self._design(features.main) @ self._coefficients

    def error_ratio(self, features: Features) -> float:
        return 1.0

    def _bases(self, Z: Floats) -> Floats:
        return legvander(2 * (Z - self._low) / self._span - 1, _DEGREE)

    def _design(self, Z: Floats) -> Floats:
        bases = self._bases(Z)
        degrees = [(p, q) for p in range(1, self._pair_degree) for q in range(1, self._pair_degree + 1 - p)]
        first, second = (list(column) for column in zip(*degrees, strict=True))
        return np.hstack(
            [
                np.ones((len(Z), 1)),
                bases[:, :, 1 : 1 + self._degree].reshape(len(Z), -1),
                *(bases[:, i, first] * bases[:, j, second] for i, j in self._pairs),
            ]
        )

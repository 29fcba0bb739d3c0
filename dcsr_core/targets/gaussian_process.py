"""Gaussian-process regression with a length scale for each input, a linear trend and row weights."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from dcsr_core.arrays import Floats

_TUNING_ROWS = 200  # the likelihood costs n^3 a step, and this many rows fix the length scales well enough
_LEAST_NUGGET = 1e-13  # Cholesky fails below this
_TREND = 3.0  # prior variance of the linear trend, relative to the kernel's


class GaussianProcess:
    """Inputs `Z` must be standardised. `tune` finds the length scales; `fit` then takes all the rows."""

    def __init__(self, width: int) -> None:
        self._parameters = np.append(np.full(width, -1.5 - np.log(width) / 2), -7.0)

    def tune(self, Z: Floats, z: Floats, weights: Floats) -> Floats:
        """Maximise the likelihood on the first rows; return their leave-one-out residuals."""
        Z, z, variance = Z[:_TUNING_ROWS], z[:_TUNING_ROWS], _variances(weights[:_TUNING_ROWS])
        z = z - np.average(z, weights=1 / variance)
        gaps = ((Z.T[:, :, None] - Z.T[:, None, :]) ** 2).reshape(Z.shape[1], -1)
        trend, n = _trend(Z, Z), len(z)
        best = [np.inf, z]

        def cost(parameters: Floats) -> tuple[float, Floats]:
            rates, nugget = np.exp(parameters[:-1]), np.exp(parameters[-1]) * variance
            shape = np.exp(-(rates @ gaps)).reshape(n, n)
            lower, failed = lapack.dpotrf(shape + trend + np.diag(nugget), lower=1)
            if failed:
                return 1e3, np.zeros(len(parameters))
            inverse = lapack.dpotri(lower, lower=1)[0]
            inverse += np.tril(inverse, -1).T
            alpha = inverse @ z
            size = max(z @ alpha / n, 1e-300)
            value = np.log(size) / 2 + np.log(np.diag(lower)).mean()
            if value < best[0]:
                best[:] = value, alpha / np.diag(inverse)
            pull = (inverse - np.outer(alpha, alpha / size)) / (2 * n)
            return value, np.append(-rates * (gaps @ (pull * shape).ravel()), np.diag(pull) @ nugget)

        bounds = [(-22.0, 4.0)] * Z.shape[1] + [(np.log(10 * _LEAST_NUGGET), 4.0)]
        options = {"maxfun": 30, "maxiter": 25, "ftol": 2e-4}
        self._parameters = minimize(
            cost, self._parameters, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        ).x
        return np.asarray(best[1])

    def fit(self, Z: Floats, z: Floats, weights: Floats) -> Floats:
        """Condition on these rows; return their leave-one-out residuals."""
        self._Z, variance = Z, _variances(weights)
        self._level = np.average(z, weights=1 / variance)
        covariance, nugget = self._covariance(Z), np.exp(self._parameters[-1])
        while True:
            lower, failed = lapack.dpotrf(covariance + np.diag(nugget * variance), lower=1, overwrite_a=1)
            if not failed:
                break
            nugget *= 10.0
        self._alpha = lapack.dpotrs(lower, z - self._level, lower=1)[0]
        self._root = lapack.dtrtri(lower, lower=1, overwrite_c=1)[0]
        precision = np.einsum("ij,ij->j", self._root, self._root)
        self._left_out_variance = float(np.median(1 / precision))
        return self._alpha / precision

    def predict(self, Z: Floats) -> Floats:
        return self._level + self._covariance(Z) @ self._alpha

    def doubt(self, Z: Floats) -> float:
        """The typical error at `Z`, as a multiple of the typical leave-one-out residual."""
        explained = np.sum((self._root @ self._covariance(Z).T) ** 2, axis=0)
        prior = 1.0 + _TREND * (1.0 + np.sum(Z * Z, axis=1))
        return float(np.sqrt(max(np.median(prior - explained), 0.0) / self._left_out_variance))

    def _covariance(self, Z: Floats) -> Floats:
        rates = np.exp(self._parameters[:-1] / 2)
        A, B = Z * rates, self._Z * rates
        shape = A @ (2 * B.T)
        shape -= np.sum(A * A, axis=1)[:, None]
        shape -= np.sum(B * B, axis=1)
        np.exp(shape, out=shape)
        shape += _trend(Z, self._Z)
        return shape


def _trend(A: Floats, B: Floats) -> Floats:
    return np.column_stack([A, np.ones(len(A))]) @ (_TREND * np.vstack([B.T, np.ones(len(B))]))


def _variances(weights: Floats) -> Floats:
    return np.clip(np.median(weights) / weights, 1e-2, 1e8)

"""Gaussian-process regression, shaped for formulas: y = (a power law) * (a smooth function) + noise.

The smooth part has the kernel exp(-|u - u'|**2) + _TREND * (1 + u.u'), with u = features @ metric. The metric
is first diagonal (automatic relevance determination), then any linear map, which finds inputs that act only
together. L-BFGS maximises the marginal likelihood; the leave-one-out residuals are (K^-1 y)_i / (K^-1)_ii:
see Rasmussen and Williams, "Gaussian Processes for Machine Learning", 2006, chapter 5.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from dcsr_core.arrays import Floats
from dcsr_core.targets.scales import Features

_TUNING_ROWS = 168  # the likelihood costs n^3 a step, and this many rows fix the metric well enough
_JITTER = 1e-12  # Cholesky fails below this
_TREND = 3.0  # prior variance of the linear trend, relative to the kernel's
_BLOCK = 64  # points predicted at once, so that their covariances stay in the cache
_DIAGONAL_SEARCH = {"maxfun": 25, "maxiter": 25, "ftol": 1e-4}  # rough: it only has to rank the scales
_FULL_SEARCH = {"maxfun": 60, "maxiter": 60, "ftol": 1e-6}
_POWER_UNITS = 4  # the optimiser sees exponents times this, as the likelihood is far more sensitive to them


class _Hyperparameters(NamedTuple):
    metric: Floats  # from the main and extra features to the space in which distances count
    powers: Floats
    log_nugget: float


class GaussianProcess:
    """`tune` and `refine` set the metric from the first rows; `fit` then conditions on all."""

    def __init__(self, power_law: bool) -> None:
        self._power_law = power_law

    def tune(self, features: Features, z: Floats, weights: Floats) -> Floats:
        """Find a length scale for each input; return the first rows' leave-one-out residuals."""
        width, logs = features.main.shape[1], features.logs[:, : None if self._power_law else 0]
        size = np.log(np.abs(z) + 1e-3 * np.median(np.abs(z)) + 1e-300)
        self._log_unit = size.mean() if self._power_law else 0.0
        powers = np.linalg.lstsq(logs, size - size.mean())[0]
        shape = (width + features.extra.shape[1], width)

        def unpack(parameters: Floats) -> _Hyperparameters:
            return _Hyperparameters(
                np.eye(*shape) * np.exp(parameters[:width]),
                parameters[width:-1] / _POWER_UNITS,
                parameters[-1],
            )

        def pack(setting: _Hyperparameters, slope: _Hyperparameters) -> Floats:
            return np.r_[
                np.diag(slope.metric) * np.diag(setting.metric), slope.powers / _POWER_UNITS, slope.log_nugget
            ]

        start = np.r_[np.full(width, -0.6 - np.log(width) / 4), _POWER_UNITS * powers, -7.0]
        return self._maximise(features, z, weights, start, unpack, pack, _DIAGONAL_SEARCH)

    def refine(self, features: Features, z: Floats, weights: Floats) -> None:
        """Go on from the length scales to a full linear map of the features."""
        first = self._setting
        # Steps are relative to each input's own scale, but an input that was switched off may return.
        scales = np.diag(first.metric)
        units = 0.5 * np.maximum(np.r_[scales, 0.2 * scales[features.extra_of]], 0.02 * scales.max())[:, None]
        count = first.metric.size

        def unpack(parameters: Floats) -> _Hyperparameters:
            return _Hyperparameters(
                parameters[:count].reshape(first.metric.shape) * units,
                parameters[count:-1] / _POWER_UNITS,
                parameters[-1],
            )

        def pack(_: _Hyperparameters, slope: _Hyperparameters) -> Floats:
            return np.r_[(slope.metric * units).ravel(), slope.powers / _POWER_UNITS, slope.log_nugget]

        start = np.r_[(first.metric / units).ravel(), _POWER_UNITS * first.powers, first.log_nugget]
        self._maximise(features, z, weights, start, unpack, pack, _FULL_SEARCH)

    def fit(self, features: Features, z: Floats, weights: Floats) -> Floats:
        """Condition on these rows; return their leave-one-out residuals."""
        self._points, size = features.both @ self._setting.metric, self._size(features, self._setting)
        covariance = self._covariance(features)
        nugget = np.exp(self._setting.log_nugget) * self._variances(weights) / size**2 + _JITTER
        while True:
            matrix = covariance.copy()
            matrix.flat[:: len(z) + 1] += nugget
            lower, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
            if not failed or not np.isfinite(nugget).all():
                break
            nugget *= 10.0
        self._alpha = lapack.dpotrs(lower, (z - self._level) / size, lower=1)[0]
        self._inverse_cholesky = lapack.dtrtri(lower, lower=1, overwrite_c=1)[0]
        precision = np.einsum("ij,ij->j", self._inverse_cholesky, self._inverse_cholesky)
        self._left_out_variance = float(np.median(1 / precision))
        return size * self._alpha / precision

    def predict(self, features: Features) -> Floats:
        A, B = features.both @ self._setting.metric, self._points
        smooth = _TREND * (A @ (B.T @ self._alpha) + self._alpha.sum())
        for start in range(0, len(A), _BLOCK):
            smooth[start : start + _BLOCK] += _squared_exponential(A[start : start + _BLOCK], B) @ self._alpha
        return self._level + self._size(features, self._setting) * smooth

    def error_ratio(self, features: Features) -> float:
        """The typical error at these points, as a multiple of the typical leave-one-out residual."""
        explained = np.sum((self._inverse_cholesky @ self._covariance(features).T) ** 2, axis=0)
        prior = 1.0 + _TREND * (1.0 + np.sum((features.both @ self._setting.metric) ** 2, axis=1))
        return float(np.sqrt(max(np.median(prior - explained), 0.0) / self._left_out_variance))

    def _maximise(
        self,
        features: Features,
        z: Floats,
        weights: Floats,
        start: Floats,
        unpack: Callable[[Floats], _Hyperparameters],
        pack: Callable[[_Hyperparameters, _Hyperparameters], Floats],
        limits: dict[str, float],
    ) -> Floats:
        """Maximise the marginal likelihood, with the overall variance profiled out."""
        mean, self._typical_weight = float(np.mean(z)), float(np.median(weights))
        self._level = mean if not self._power_law or abs(mean) > 5 * np.std(z) else 0.0
        if self._power_law and self._level:
            self._log_unit = np.log(np.std(z) + 1e-300)
        features, z = features.first(_TUNING_ROWS), z[:_TUNING_ROWS] - self._level
        variance, Z, n = self._variances(weights[:_TUNING_ROWS]), features.both, len(z)
        least, left_out, self._setting = np.inf, z, unpack(start)

        def cost(parameters: Floats) -> tuple[float, Floats]:
            nonlocal least, left_out
            setting = unpack(parameters)
            points, size = Z @ setting.metric, self._size(features, setting)
            shape, scaled = _squared_exponential(points, points), z / size
            nugget = np.exp(setting.log_nugget) * variance / size**2
            matrix = shape + _trend(points, points)
            matrix.flat[:: n + 1] += nugget + _JITTER
            lower, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
            logs = np.log(np.diag(lower) * size).mean()
            if failed or not np.isfinite(logs):
                return 1e3, np.zeros(len(parameters))
            inverse_cholesky = lapack.dtrtri(lower, lower=1, overwrite_c=1)[0]
            inverse = inverse_cholesky.T @ inverse_cholesky
            alpha = inverse @ scaled
            level = max(scaled @ alpha / n, 1e-300)
            value = np.log(level) / 2 + logs
            if value < least:
                least, left_out, self._setting = value, size * alpha / np.diag(inverse), setting
            by_matrix = (inverse - np.outer(alpha, alpha / level)) / (2 * n)
            shape *= by_matrix
            by_points = (
                4 * (shape @ points - shape.sum(axis=1)[:, None] * points) + 2 * _TREND * by_matrix @ points
            )
            by_nugget = np.diag(by_matrix) * nugget
            by_size = (1 - alpha * scaled / level) / n - 2 * by_nugget
            by_powers = by_size @ features.logs[:, : len(setting.powers)]
            return value, pack(setting, _Hyperparameters(Z.T @ by_points, by_powers, by_nugget.sum()))

        minimize(cost, start, jac=True, method="L-BFGS-B", options={**limits, "maxcor": 20})
        return left_out

    def _size(self, features: Features, setting: _Hyperparameters) -> Floats:
        return np.exp(self._log_unit + features.logs[:, : len(setting.powers)] @ setting.powers)

    def _variances(self, weights: Floats) -> Floats:
        return np.exp(2 * self._log_unit) * np.clip(self._typical_weight / weights, 1e-100, 1e100)

    def _covariance(self, features: Features) -> Floats:
        A, B = features.both @ self._setting.metric, self._points
        covariance = _squared_exponential(A, B)
        covariance += _trend(A, B)
        return covariance


def _squared_exponential(A: Floats, B: Floats) -> Floats:
    """exp(-squared distance) between every row of A and every row of B."""
    left = np.column_stack([2 * A, -np.sum(A * A, axis=1), np.ones(len(A))])
    exponent = left @ np.vstack([B.T, np.ones(len(B)), -np.sum(B * B, axis=1)])
    # The floor keeps denormal numbers, which are very slow, out of the factorisation.
    return np.exp(np.maximum(exponent, -100.0, out=exponent), out=exponent)


def _trend(A: Floats, B: Floats) -> Floats:
    return np.column_stack([A, np.ones(len(A))]) @ (_TREND * np.vstack([B.T, np.ones(len(B))]))

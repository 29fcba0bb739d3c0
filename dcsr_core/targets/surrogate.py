"""Scattered rows as a target, through the smooth model that predicts left-out rows best."""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.targets.additive_model import AdditiveModel
from dcsr_core.targets.gaussian_process import GaussianProcess
from dcsr_core.targets.noise import estimate_noise
from dcsr_core.targets.rows import Rows
from dcsr_core.targets.sampling import unit_points
from dcsr_core.targets.scales import InputScale, SignRule
from dcsr_core.targets.target import Spent, Target, magnitude

LEAST_ROWS = 20
_PROCESS_ROWS = 1000  # a Gaussian process costs n^3
_WIDEST_PROCESS = 14  # beyond this many columns a thousand rows say nothing about a general function
_NARROWEST_ADDITIVE = 8
_MARGIN = 0.06  # tests stay this share of the rows away from each edge, where a surrogate is poorest
_LEAST_DOUBT = 0.3
_BEST_PRECISION = 1e-8  # relative: rounding in the ill-conditioned weights


class _Smoother:
    """One model on one pair of scales. With a sign rule it models log |y|."""

    def __init__(
        self, kind: type, rows: Rows, log_inputs: bool, sign: SignRule | None, relative: bool
    ) -> None:
        self.most_rows = _PROCESS_ROWS if kind is GaussianProcess else len(rows)
        self._inputs, self._sign, self._relative = InputScale(rows.X, log_inputs), sign, relative
        self._unit = float(np.median(magnitude(rows.y)))
        self.model = kind(self._inputs(rows.X[:1]).shape[1])

    def learn(self, rows: Rows, step: Callable[[Floats, Floats, Floats], Floats]) -> Floats:
        """Run the model's `tune` or `fit`; return its leave-one-out predictions of the rows it used."""
        Z, z, weights = self._inputs(rows.X), rows.y / self._unit, rows.weights
        if self._sign is not None:
            z, weights = self._logarithms(Z, z * self._sign(rows.X), weights)
        residual = step(Z, z, weights)
        return self._restore(rows.X[: len(residual)], z[: len(residual)] - residual)

    def predict(self, X: Floats) -> Floats:
        return self._restore(X, self.model.predict(self._inputs(X)))

    def doubt(self, X: Floats) -> float:
        return float(self.model.doubt(self._inputs(X)))

    def _restore(self, X: Floats, z: Floats) -> Floats:
        return self._unit * (z if self._sign is None else self._sign(X) * np.exp(z))

    def _logarithms(self, Z: Floats, size: Floats, weights: Floats) -> tuple[Floats, Floats]:
        if self._relative:
            return np.log(size), np.ones(len(size))
        # Additive noise makes log y biased or undefined where y is small, so linearise about a smooth guess.
        guess = np.maximum(size, np.quantile(np.abs(size), 0.2) + 1e-300)
        design = np.column_stack([np.ones(len(Z)), Z, Z * Z])
        for _ in range(4):
            scale = np.sqrt(weights) * guess
            working = np.log(guess) + np.clip(size / guess - 1, -3, 3)
            guess = np.exp(
                np.clip(design @ np.linalg.lstsq(design * scale[:, None], working * scale)[0], -300, 300)
            )
        noise = np.median(np.abs(size - guess) * np.sqrt(weights)) / np.sqrt(weights)
        clear = np.minimum(size, guess) > 10 * noise
        guess = np.where(clear, size, guess)
        return np.log(guess) + size / guess - 1, weights * guess**2 + 1e-300


class Surrogate(Target):
    """`noise` describes its leave-one-out residuals, and `error` is their weighted RMS."""

    exact = False
    batch = 48

    def __init__(self, rows: Rows, rng: np.random.Generator, out_of_time: Callable[[], bool] = bool) -> None:
        self.width, self._sorted, self._slack = rows.width, np.sort(rows.X, axis=0), 1.0
        for last in (False, False, True):
            self._smoother = _best_smoother(rows, out_of_time)
            used = rows.take(slice(self._smoother.most_rows))
            left_out = self._smoother.learn(used, self._smoother.model.fit)
            self.noise = estimate_noise(used.y, left_out)
            gross = self.noise.outliers & self.outliers(used.y, left_out)
            if last or not gross.any():
                break
            rows = used.take(~gross)
        self.error = used.rms(np.where(self.noise.outliers, 0.0, used.y - left_out))
        typical = np.median(np.abs(used.y - left_out) / self.noise.deviation(left_out)) / 0.6745
        self._doubt = typical * max(self._smoother.doubt(self.propose(32, rng)), _LEAST_DOUBT)

    def predict(self, X: Floats) -> Floats:
        return self._smoother.predict(X)

    def outliers(self, y: Floats, predicted: Floats) -> Ints:
        """The rows that are too far off to be the surrogate's own error, which is large at the edges."""
        miss = np.abs(y - predicted)
        return (miss > 10 * self.noise.deviation(predicted)) & (
            miss > 0.3 * magnitude(predicted - np.median(y))
        )

    def with_slack(self, slack: float) -> Surrogate:
        """The same surrogate, with error bounds of `slack` standard deviations."""
        other = copy.copy(self)
        other._slack = slack
        return other

    def propose(self, n: int, rng: np.random.Generator) -> Floats:
        shares = _MARGIN + (1 - 2 * _MARGIN) * unit_points(n, self.width, rng)
        return np.take_along_axis(self._sorted, (shares * len(self._sorted)).astype(int), axis=0)

    def probe(self, X: Floats) -> tuple[Floats, Floats]:
        inside = ((self._sorted[0] <= X) & (self._sorted[-1] >= X)).all(axis=1)
        y = np.where(inside, self._smoother.predict(X), np.nan)
        return y, self._slack * (self._doubt * self.noise.deviation(y) + _BEST_PRECISION * magnitude(y))


def _best_smoother(rows: Rows, out_of_time: Callable[[], bool]) -> _Smoother:
    sign = SignRule.of(rows)
    scales: list[tuple[bool, SignRule | None, bool]] = [(False, None, False)]
    if sign is not None:
        scales.append((True, sign, bool((rows.y * sign(rows.X) > 0).all())))
    smoothers = [
        _Smoother(GaussianProcess, rows, *scale) for scale in scales if rows.width <= _WIDEST_PROCESS
    ]
    if rows.width >= _NARROWEST_ADDITIVE:
        scales += [(not log_inputs, *rest) for log_inputs, *rest in scales]  # type: ignore[misc]
        smoothers += [_Smoother(AdditiveModel, rows, *scale) for scale in scales]
    costs = []
    for smoother in smoothers:
        if out_of_time():
            raise Spent
        left_out = smoother.learn(rows, smoother.model.tune)
        if rows.width >= _NARROWEST_ADDITIVE and len(left_out) < len(rows):  # compare at full strength
            left_out = smoother.learn(rows.take(slice(smoother.most_rows)), smoother.model.fit)
        costs.append(estimate_noise(rows.y[: len(left_out)], left_out).cost)
    return smoothers[int(np.argmin(np.nan_to_num(costs, nan=np.inf)))]

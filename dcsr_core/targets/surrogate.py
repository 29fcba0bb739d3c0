"""Scattered rows as a target, through the smooth model that predicts left-out rows best."""

from __future__ import annotations

import copy
from collections.abc import Callable
from itertools import product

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
_PROCESS_ROWS = 900  # a Gaussian process costs n^3
_WIDEST_PROCESS = 14  # beyond this many columns a thousand rows say nothing about a general function
_NARROWEST_ADDITIVE = 8
_MARGIN = 0.06  # tests stay this share of the rows away from each edge, where a surrogate is poorest
_LEAST_ERROR_RATIO = 0.3
_TAILS = (3.5, 6.0)  # 95th percentile over median of the misses: 2.9 for normal noise
_RIVAL = 1.0  # nats a row within which the second pair of scales may still win once refined
USELESS = 0.35  # relative: a surrogate with a larger error passes false splits, and refining will not mend it
_PRECISE = 5e-5  # relative: a surrogate this good tells true splits from false, so no dearer one is tried
_NORMAL_MEDIAN = 0.6745  # of |z| for a standard normal z
_OUTLIER_DEVIATIONS, _OUTLIER_SHARE = 10, 0.3  # an outlier misses by both: times the noise, and of its value
_BEST_PRECISION = 1e-8  # relative: rounding in the ill-conditioned weights


class _Smoother:
    """One model on one pair of scales. With a sign rule it models log |y|."""

    def __init__(
        self, model: GaussianProcess | AdditiveModel, rows: Rows, log_inputs: bool, sign: SignRule | None
    ) -> None:
        self.model, self._inputs, self._sign = model, InputScale(rows.X, log_inputs), sign
        self.rows = rows.take(slice(_PROCESS_ROWS)) if isinstance(model, GaussianProcess) else rows
        self._unit = float(np.median(magnitude(rows.y))) if sign is None else 1.0
        z, weights = self.rows.y / self._unit, self.rows.weights
        if sign is not None:
            z, weights = np.log(np.abs(z)), np.ones(len(z))
        self.data = self._inputs(self.rows.X), z, weights
        self._judge(model.tune(*self.data))

    def fit(self) -> _Smoother:
        self._judge(self.model.fit(*self.data))
        return self

    def predict(self, X: Floats) -> Floats:
        return self._restore(X, self.model.predict(self._inputs(X)))

    def error_ratio(self, X: Floats) -> float:
        return self.model.error_ratio(self._inputs(X))

    def _judge(self, residual: Floats) -> None:
        n = len(residual)
        self.left_out = self._restore(self.rows.X[:n], self.data[1][:n] - residual)
        self.noise = estimate_noise(self.rows.y[:n], self.left_out)

    def _restore(self, X: Floats, z: Floats) -> Floats:
        return self._unit * z if self._sign is None else self._sign(X) * np.exp(z)


class Surrogate(Target):
    """`noise` describes its leave-one-out residuals, and `error` is their weighted RMS."""

    exact = False
    batch = 48

    def __init__(
        self, rows: Rows, rng: np.random.Generator, deadline_passed: Callable[[], bool] = bool
    ) -> None:
        self.width, self._sorted, self._slack = rows.width, np.sort(rows.X, axis=0), 1.0
        for last in (False, False, True):
            self._smoother = _best_smoother(rows, deadline_passed)
            used, left_out, self.noise = self._smoother.rows, self._smoother.left_out, self._smoother.noise
            gross = self.noise.outliers & self.outliers(used.y, left_out)
            if last or not gross.any():
                break
            rows = used.take(~gross)
        self.rows = used
        self.error = used.rms(np.where(self.noise.outliers, 0.0, used.y - left_out))
        misses = np.abs(used.y - left_out) / self.noise.deviation(left_out)
        typical = np.median(misses) + 1e-300
        # Noise averages out of a surrogate, but its own misfit does not. Misfit shows in heavy tails.
        least = np.interp(np.quantile(misses, 0.95) / typical, _TAILS, (_LEAST_ERROR_RATIO, 1.0))
        self._error_scale = (
            typical / _NORMAL_MEDIAN * max(self._smoother.error_ratio(self.propose(32, rng)), float(least))
        )

    def predict(self, X: Floats) -> Floats:
        return self._smoother.predict(X)

    def outliers(self, y: Floats, predicted: Floats) -> Ints:
        """The rows that are too far off to be the surrogate's own error, which is large at the edges."""
        miss = np.abs(y - predicted)
        gross = miss > _OUTLIER_SHARE * magnitude(predicted - np.median(y))
        return gross & (miss > _OUTLIER_DEVIATIONS * self.noise.deviation(predicted))

    def matched_by(self, rebuilt: Floats) -> bool:
        """Whether values for the first of `rows` are about as close to them as the surrogate's own."""
        y, own = self.rows.y[: len(rebuilt)], self._smoother.left_out[: len(rebuilt)]
        known, deviation = np.isfinite(rebuilt), self.noise.deviation(own)
        theirs, ours = (np.median((np.abs(y - values) / deviation)[known]) for values in (rebuilt, own))
        typical = np.median(np.abs(y - np.median(y)) / deviation)
        # Slices run nearer the edges than most rows, so they may miss by more, if the miss stays small.
        return bool(theirs <= max(1.5 * ours, min((3 + 2 * self._slack) * ours, 0.15 * typical)))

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
        return y, self._slack * (self._error_scale * self.noise.deviation(y) + _BEST_PRECISION * magnitude(y))


def _best_smoother(rows: Rows, deadline_passed: Callable[[], bool]) -> _Smoother:
    def timely() -> bool:
        if deadline_passed():
            raise Spent
        return True

    def cost(smoother: _Smoother) -> float:
        return float(np.nan_to_num(smoother.noise.cost, nan=np.inf))

    def within(smoother: _Smoother, share: float) -> bool:
        return cost(smoother) < np.log(share * np.median(np.abs(rows.y - np.median(rows.y))) + 1e-300)

    def precise(smoother: _Smoother) -> bool:
        return within(smoother, _PRECISE)

    sign = SignRule.of(rows)
    fitted = []
    if rows.width >= _NARROWEST_ADDITIVE:
        scales = product((False, True), dict.fromkeys([None, sign]))
        fitted = [_Smoother(AdditiveModel(), rows, *scale) for scale in scales if timely()]
    if rows.width <= _WIDEST_PROCESS and not any(map(precise, fitted)):
        tuned = [
            _Smoother(GaussianProcess(rule is None), rows, logs, rule)
            for logs, rule in ((False, None), (True, sign))
            if timely()
        ]
        tuned.sort(key=cost)
        fitted.append(tuned[0].fit())
        for smoother in tuned[: 1 + (cost(tuned[1]) < cost(tuned[0]) + _RIVAL)]:
            if timely() and not any(map(precise, fitted)) and within(fitted[-1], USELESS):
                refined = copy.copy(smoother)
                refined.model = model = copy.copy(smoother.model)
                assert isinstance(model, GaussianProcess)
                model.refine(*refined.data)
                fitted.append(refined.fit())
    return min(fitted, key=cost)

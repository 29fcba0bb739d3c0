"""A function with bounds as a target."""

from __future__ import annotations

import inspect
import math
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, wait
from functools import partial
from pickle import PicklingError
from typing import Any

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.cluster import Cluster
from dcsr_core.errors import InputError
from dcsr_core.targets.sampling import unit_points
from dcsr_core.targets.target import ROUNDING, Spent, Target, magnitude

_LOG_RATIO = 100.0  # bounds further apart than this ratio are sampled evenly in the logarithm
_LEAST_ERROR = 1e-150  # a smaller bound underflows when it is squared
_NOISE_MARGIN = 8.0  # from a typical measured deviation to a bound that nearly all values keep
_WORTH_SENDING, _LONGEST_PART, _POLL = 0.05, 1.0, 0.1  # seconds: of calls for a cluster, and between looks


class FunctionTarget(Target):
    """Calls `function` inside the box `low`..`high` only, and counts the points in `calls`."""

    def __init__(
        self,
        function: Callable[..., Any],
        low: Floats,
        high: Floats,
        *,
        vectorized: bool | None = None,
        max_calls: int | None = None,
        sampling: str = "lhs",
        deadline_passed: Callable[[], bool] = bool,
        cluster: Cluster | None = None,
    ) -> None:
        if not callable(function):
            raise InputError(f"The function must be callable, not a {type(function).__name__}.")
        self.width, self.low, self.high = len(low), low, high
        self.calls, self.max_calls, self.deadline_passed = 0, max_calls, deadline_passed
        self.precision = ROUNDING
        self.refused = False  # whether the cap on calls has turned a request down
        self._vectorized, self._sampling = vectorized, sampling
        self._function = partial(
            _checked_call, function, self.width > 1 and _required_arguments(function) == self.width
        )
        self._cluster, self._seconds = cluster, 0.0  # that the last call here took, for each point
        self._logarithmic = (low > 0) & (high > _LOG_RATIO * low)

    def propose(self, n: int, rng: np.random.Generator) -> Floats:
        unit = unit_points(n, self.width, rng, self._sampling)
        X = self.low + unit * (self.high - self.low)
        wide = self._logarithmic
        if wide.any():
            X[:, wide] = self.low[wide] * (self.high[wide] / self.low[wide]) ** unit[:, wide]
        return np.clip(X, self.low, self.high)

    def probe(self, X: Floats) -> tuple[Floats, Floats]:
        inside = ((self.low <= X) & (self.high >= X)).all(axis=1)
        y = np.full(len(X), np.nan)
        if inside.any():
            y[inside] = self._values(X[inside])
        y[np.isinf(y)] = np.nan
        return y, np.maximum(self.precision * magnitude(y), _LEAST_ERROR)

    def measure_precision(self, X: Floats, y: Floats) -> None:
        """Learn the function's own noise from fourth differences over steps too small to show its shape.

        The fourth difference of independent errors has 70 times their variance: 1 + 16 + 36 + 16 + 1.
        """
        step = 1e-6 * np.minimum(np.abs(X), self.high - self.low)
        for shrink in (1.0, 1e-3):  # a very fast wave shows its shape at the first step but not the second
            points = np.concatenate([X + k * shrink * step for k in (-2, -1, 1, 2)])
            near = self.probe(points)[0].reshape(4, -1)
            scatter = np.abs(np.array([1, -4, -4, 1]) @ near + 6 * y) / np.sqrt(70) / magnitude(y)
            known = np.isfinite(scatter)
            if not known.any() or (shrink < 1 and (near[0] == near[3]).mean() > 0.5):  # below float32's step
                return
            self.precision = max(ROUNDING, _NOISE_MARGIN * float(np.quantile(scatter[known], 0.7)))
            if self.precision == ROUNDING:
                return

    def _values(self, X: Floats) -> Floats:
        if self.max_calls is not None and self.calls + len(X) > self.max_calls:
            self.refused = True
            raise Spent
        if self._vectorized is None:
            return self._learn_convention(X)
        if self._cluster and len(X) > 1 and len(X) * self._seconds > _WORTH_SENDING and self._cluster.workers:
            return self._on_cluster(X, self._cluster)
        return _each(self._call, self._vectorized, X)

    def _on_cluster(self, X: Floats, cluster: Cluster) -> Floats:
        """In parts that end soon enough to heed the deadline. What the cluster fails to do is done here."""
        waves = (
            1
            if self._vectorized
            else math.ceil(len(X) * self._seconds / len(cluster.workers) / _LONGEST_PART)
        )
        parts = np.array_split(X, min(waves * len(cluster.workers), len(X)))
        futures = (
            []
            if self.deadline_passed()
            else [cluster.submit(_each, self._function, self._vectorized, own) for own in parts]
        )
        while wait(futures, _POLL).not_done and not self.deadline_passed():
            cluster.watch()
        if not futures or not all(own.done() for own in futures):
            for future in futures:
                cluster.cancel(future)
            raise Spent
        values = []
        for part, future in zip(parts, futures, strict=True):
            if isinstance(error := future.exception(), PicklingError):
                raise InputError(f"The function cannot be sent to the workers ({error}). Make it picklable.")
            lost = isinstance(error, BrokenExecutor)
            values.append(_each(self._call, bool(self._vectorized), part) if lost else future.result())
            self.calls += 0 if lost else len(part)
        return np.concatenate(values)

    def _learn_convention(self, X: Floats) -> Floats:
        # With as many rows as columns, a point-by-point function could pass for a vectorised one.
        count = next(n for n in (2, 3) if n != self.width)
        try:
            self._call(np.resize(X, (count, self.width)))
            self._vectorized = True
        except InputError as as_rows:
            self.calls -= count
            try:
                self._call(X[0])
            except InputError as as_point:
                raise InputError(
                    f"{as_rows} Called point by point instead: {as_point}"
                ) from as_rows.__cause__
            self._vectorized = False
        return self._values(X)

    def _call(self, X: Floats) -> Floats:
        """One call, on rows or on a single point."""
        if self.deadline_passed():
            raise Spent
        count = len(X) if X.ndim == 2 else 1
        self.calls, started = self.calls + count, time.monotonic()
        values: Floats = self._function(X)
        self._seconds = (time.monotonic() - started) / count
        return values


def _each(call: Callable[[Floats], Floats], vectorized: bool, X: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return call(X) if vectorized else np.array([call(point)[0] for point in X])


def _checked_call(function: Callable[..., Any], spreads_arguments: bool, X: Floats) -> Floats:
    count = len(X) if X.ndim == 2 else 1
    given = f"an array of shape {X.shape}" if X.ndim == 2 else f"the point {X.tolist()}"
    try:
        answer = function(*X.T.copy()) if spreads_arguments else function(X.copy())
    except Exception as error:
        raise InputError(
            f"The function raised {type(error).__name__}: {error} (given {given}); "
            "where it is undefined, make it return NaN."
        ) from error
    values = np.asarray(answer)
    if values.dtype.kind not in "biufc":
        raise InputError(f"The function returned {answer!r:.60} for {given}; it must return numbers.")
    if values.shape not in ((count,), (count, 1)) and (values.ndim or X.ndim == 2):
        raise InputError(
            f"The function returned shape {values.shape} for {given}; it must return one value a point."
        )
    return np.where(values.imag == 0, values.real, np.nan).astype(np.float64).reshape(count)


def _required_arguments(function: Callable[..., Any]) -> int:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 1
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)

"""The one judge of how well values fit a target: its weights, its rounding, and a misfit's code length."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcsr_core.arrays import Floats

_LEAST_EXPLAINED = 0.1  # or a formula that explains nothing would get its constants free
_WITHIN_ROUNDING = 0.9  # of the rows. Next to a pole or a cancellation rounding is amplified,
_WORST_ROW = 1e4  # so the others may miss by this many times their bound


@dataclass(frozen=True)
class Likelihood:
    """Normal errors of unknown size about `y`, with variances in proportion to 1/`weights`.

    `rounding` is how far from `y` an exact formula may be. Other losses, and outliers, act through the
    weights. A table's rows also keep the user's own weights as `trust`; with error bars, `sigma` is that of a
    row of trust 1.
    """

    y: Floats
    weights: Floats
    rounding: Floats
    trust: Floats | None
    sigma: float | None

    def __len__(self) -> int:
        return len(self.y)

    @cached_property
    def mean(self) -> float:
        return float(self.weights @ self.y / self.weights.sum())

    @cached_property
    def spread(self) -> float:
        """The weighted RMS deviation of `y`, but no less than its rounding."""
        return max(self.rms(self.y - self.mean), self.rms(self.rounding), 1e-300)

    @cached_property
    def least_error(self) -> float:
        """The error that rounding alone may cause."""
        return max(self.rms(self.rounding) / self.spread, 1e-300)

    @cached_property
    def stated_error(self) -> float:
        """The error that the error bars lead one to expect; 0 without them."""
        if self.sigma is None or self.trust is None:
            return 0.0
        return self.rms(self.sigma / np.sqrt(self.trust)) / self.spread

    @property
    def constant(self) -> bool:
        """Whether `y` varies by no more than its rounding."""
        return bool((np.abs(self.y - self.mean) <= self.rounding).all())

    def rms(self, residual: Floats) -> float:
        """Weighted root mean square; infinite if a residual is not finite."""
        value = math.sqrt((self.weights * residual) @ residual / len(residual))
        return value if value == value else math.inf

    def error(self, values: Floats) -> float:
        """sqrt(1 - R^2) of these values, weighted."""
        return self.rms(self.y - values) / self.spread

    def is_exact(self, values: Floats) -> bool:
        """Whether rounding alone explains the residuals."""
        miss = np.abs(self.y - values)
        within = np.count_nonzero(miss <= self.rounding) >= _WITHIN_ROUNDING * len(miss)
        return bool(within and (miss <= _WORST_ROW * self.rounding).all())

    def code_length(self, error: float, constants: int, rows: int | None = None) -> float:
        """The nats for the residuals, and for `constants` fitted numbers to the precision that they need.

        With s the unbiased deviation, the residuals take n*log(s). The k constants share what is explained,
        so each takes log(1 + F)/2, with F = n*R^2/(k*s^2): Zellner's g-prior, as in gMDL (Hansen and Yu
        2001). With under two rows to spare, a good fit shows nothing. `rows` is n, if `error` is over fewer
        than all.
        """
        n = rows or len(self)
        spare = n - constants if n >= constants + 2 else 0
        deviation = max(error * math.sqrt(n / max(spare, 1)), self.least_error)
        shared = n * max(1 - error * error, _LEAST_EXPLAINED) / max(constants, 1)
        length = constants * math.log(shared + min(deviation, 1.0) ** 2) / 2
        if deviation < self.stated_error:  # known variance: chi-square/2, which meets the other branch here
            length += spare * ((deviation / self.stated_error) ** 2 - 1) / 2
            deviation = self.stated_error
        return length + (spare if deviation < 1 else n) * math.log(deviation)

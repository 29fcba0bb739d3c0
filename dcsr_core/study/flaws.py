"""The flaws of real data, put on the rows that a run fits."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import norm

from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError

_BLUNDERS = (0.1, 3.0, 10.0)  # what an outlier is multiplied by, as by a slipped decimal point


@dataclass(frozen=True)
class Flaws:
    """`relative` noise is a share of each value, `outliers` a share of the rows, and `rows` the most kept."""

    relative: float = 0.0
    outliers: float = 0.0
    rows: int | None = None

    def __post_init__(self) -> None:
        if not (0 <= self.relative <= 1 and 0 <= self.outliers < 0.5):
            raise InputError(
                "[flaws]: relative is a share from 0 to 1, and outliers one below 0.5; 0.01 is 1%."
            )
        if self.rows is not None and self.rows < 2:
            raise InputError("[flaws]: rows must be 2 or more.")

    def spoil(self, X: Floats, y: Floats, noise: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The rows with these flaws, and Gaussian `noise` as a share of the target's root mean square."""
        if self.rows is not None and self.rows < len(y):
            kept = rng.choice(len(y), self.rows, replace=False)
            X, y = X[kept], y[kept]
        if noise or self.relative:
            y = y + rng.normal(0.0, self.deviations(y, noise))
        if self.outliers:
            struck = rng.permutation(len(y)) < max(round(self.outliers * len(y)), 1)
            y = np.where(struck, y * rng.choice(_BLUNDERS, len(y)), y)
        return X, y

    def deviations(self, y: Floats, noise: float) -> Floats:
        """The standard deviation of the noise on each of the clean values `y`."""
        return np.hypot(noise * norm(y) / math.sqrt(len(y)), self.relative * y)


FLAWLESS = Flaws()

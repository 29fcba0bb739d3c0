"""One series of a smooth model as a target of its own, with the error bounds that the rows give it."""

from __future__ import annotations

import copy
import math
from dataclasses import replace

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.targets.smooth.model import Model
from dcsr_core.targets.smooth.parts import Series
from dcsr_core.targets.target import Target, magnitude

_DEVIATIONS = 5.0  # standard errors in a bound
_AS_A_FUNCTION = 1e-3  # relative: with bounds this narrow, its splits are about as sure as a function's
_BEST_PRECISION = 1e-11  # relative: rounding in the normal equations


class PartTarget(Target):
    """Its bounds leave out a common scale and offset, which engines fit anyway."""

    batch = 32

    def __init__(self, model: Model, i: int) -> None:
        part = model.parts[i]
        assert isinstance(part, Series)
        self._part, self.width, self._slack = part, len(part.columns), 1.0
        self._X = model.rows.X[model.rows.weights > 0][:, part.columns]
        self._low, self._high = self._X.min(axis=0), self._X.max(axis=0)
        influences, shape = model.influences[model.spans[i]][1:], part.numbers[1:]
        if not part.factor and part.base is None:
            influences = influences - np.outer(shape, shape @ influences) / (shape @ shape + 1e-300)
        self._covariance = influences @ influences.T
        # A term too weak to be kept may be missing.
        lever = model.levers[i] * (part.values if part.factor else 1.0)
        self._missing = math.log(len(lever)) * model.loss / len(lever) / (lever @ lever) / _DEVIATIONS
        values, errors = self.probe(self._X[: 4 * self.batch])
        self.precision = float(np.median(errors) / (np.std(values) + 1e-300))
        self.exact = self.precision < _AS_A_FUNCTION

    def with_slack(self, slack: float) -> PartTarget:
        other = copy.copy(self)
        other._slack = slack
        return other

    def logarithm(self) -> PartTarget:
        """Of a factor without a base."""
        other = copy.copy(self)
        other._part = replace(self._part, factor=False)
        return other

    def propose(self, n: int, rng: np.random.Generator) -> Floats:
        return self._X[rng.choice(len(self._X), n, replace=n > len(self._X))]

    def probe(self, X: Floats) -> tuple[Floats, Floats]:
        part, inside = self._part, ((self._low <= X) & (self._high >= X)).all(axis=1)
        design = part.design_at(X)
        y = np.where(inside, part.at(X, design), np.nan)
        variances = np.einsum("ij,ij->j", self._covariance @ design[1:], design[1:]) + self._missing
        error = _DEVIATIONS * self._slack * np.sqrt(variances) * (np.abs(y) if part.factor else 1.0)
        return y, error + _BEST_PRECISION * magnitude(y)

"""A known formula as a target, over the range of some rows."""

from __future__ import annotations

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.target import ROUNDING, Target, magnitude


class FormulaTarget(Target):
    batch = 12

    def __init__(self, formula: Expr, X: Floats) -> None:
        self.width, self._formula, self._X = X.shape[1], formula, X

    def propose(self, n: int, rng: np.random.Generator) -> Floats:
        return np.take_along_axis(self._X, rng.integers(len(self._X), size=(n, self.width)), axis=0)

    def probe(self, X: Floats) -> tuple[Floats, Floats]:
        y = evaluate(self._formula, X)
        return y, 10 * ROUNDING * magnitude(y)

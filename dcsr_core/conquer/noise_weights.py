"""Iteratively reweighted least squares for a table's rows: w = user's weight / estimated variance.

The variance comes from the residuals of the best predictor so far, a formula or the surrogate. A loss that
the user stated gives its own weights instead.
"""

from __future__ import annotations

import numpy as np

from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.losses import AUTO, Loss
from dcsr_core.recover.weights import differ, reweighted, tail_weights, tempered, weigh
from dcsr_core.scoring.artefacts import has_false_pole, unclipped
from dcsr_core.scoring.front import Front
from dcsr_core.targets.noise import estimate_noise, is_plain
from dcsr_core.targets.patterns import MANY_ROWS
from dcsr_core.targets.rows import Rows
from dcsr_core.targets.source import Source

_UNINFORMATIVE = 0.9  # the residuals of a formula with a larger error say nothing about the noise
_ITERATIONS = 4  # each shows outliers that larger ones had hidden
_TIE = 0.1  # nats a row by which a formula may trail the surrogate and still set the weights


class NoiseWeights:
    """`rows` carry the user's weights alone. Each method reweights the source and rescores the front."""

    def __init__(self, rows: Rows, loss: Loss = AUTO) -> None:
        self._plain = is_plain(rows.y)
        self._rows, self._loss, self._surrogate_cost = rows, loss, np.inf

    def follow_best(self, source: Source, front: Front) -> None:
        """Use the best formula's residuals, unless the surrogate predicts better."""
        for _ in range(_ITERATIONS):
            weighted = None if front.best.exact else self._by_best(source, front)
            if weighted is None or not _apply(weighted, source, front):
                return

    def _by_best(self, source: Source, front: Front) -> Rows | None:
        rows = self._rows
        if not front.best.expression.variables:
            return self._by_values()
        predicted = evaluate(_witness(front), rows.X)
        weighted, even, noise, _, robust = weigh(rows, predicted, self._loss, self._plain)
        if robust and front.best.error > _UNINFORMATIVE and not noise.outliers.any():
            return self._by_values()
        if robust and noise.cost > self._surrogate_cost + _TIE:
            return None
        # A row that was set aside returns only once a formula that has not seen it comes near it.
        aside = (source.rows.weights == 0) & (tail_weights(even, predicted) < 1)
        return weighted.weighted(weighted.weights * ~aside)

    def _by_values(self) -> Rows | None:
        """With no residuals to go by, at least keep a few huge values from deciding everything."""
        stated = self._loss.weights is not None or self._rows.sigma is not None
        return None if stated or self._plain or np.isfinite(self._surrogate_cost) else tempered(self._rows)

    def follow_smooth(self, smooth: Expr, source: Source, front: Front) -> None:
        """Use the residuals of a template whose holes are filled by smooth fits, if it predicts better."""
        rows, predicted = self._rows, evaluate(smooth, self._rows.X)
        if not front.best.exact and source.rows.error(predicted) < front.best.error:
            weighting = weigh(rows, predicted, self._loss, self._plain)
            self._surrogate_cost = weighting.noise.cost
            _apply(weighting.rows, source, front)

    def follow_surrogate(self, source: Source, front: Front) -> None:
        """Use a new surrogate's residuals, if it predicts better than the best formula."""
        rows, surrogate = self._rows, source.surrogate
        settled = self._loss.weights is not None or rows.sigma is not None or self._plain
        if surrogate is None or settled or np.isfinite(self._surrogate_cost):
            return
        self._surrogate_cost = surrogate.noise.cost
        of_formula = estimate_noise(rows.y, evaluate(front.best.expression, rows.X), rows.weights)
        if surrogate.noise.cost < of_formula.cost:
            predicted = surrogate.predict(rows.X)
            outliers = surrogate.outliers(rows.y, predicted)
            _apply(reweighted(rows, predicted, surrogate.noise, outliers), source, front)


def _witness(front: Front) -> Expr:
    """The best formula that does not hide an outlier under a pole or a kink of its own."""
    ranked = sorted(front.members(), key=lambda found: found.rank) if len(front.rows) <= MANY_ROWS else ()
    sound = (found for found in ranked if not has_false_pole(found.expression, front.rows))
    return unclipped(next(sound, front.best).expression, front.rows)


def _apply(rows: Rows, source: Source, front: Front) -> bool:
    """Unless the weights hardly differ, or would let a few huge values overflow the sum of squares."""
    if changed := bool(differ(source.rows.weights, rows.weights) and np.isfinite(rows.usable.spread)):
        source.rows = rows
        front.rescore(rows.usable)
    return changed

"""The whole problem: a node that also learns the table's noise, and knows when to stop."""

from __future__ import annotations

import numpy as np

from dcsr_core.conquer.node import Campaign, Node
from dcsr_core.conquer.steps import GROWTH, Steps
from dcsr_core.divide.search import Rules
from dcsr_core.expression.program import evaluate
from dcsr_core.recover.weights import differ, reweighted
from dcsr_core.targets.dataset import Dataset
from dcsr_core.targets.noise import estimate_noise

_USELESS = 0.9  # the residuals of a formula with a larger error say nothing about the noise
_REWEIGHINGS = 4  # each round shows outliers that larger ones had hidden
_QUIET_LEVELS = 2  # without a better formula, before a fit that is down to the noise stops
_LEAST_LEVEL = 3
_FEW_ROWS = 100  # with fewer, or with more noise than signal, the absence of a pattern is weak evidence


class Root(Node):
    def __init__(
        self, data: Dataset, rules: Rules, campaign: Campaign, rng: np.random.Generator, goal: float
    ) -> None:
        super().__init__(data.source, rules, campaign, rng, goal, noisy=data.source.target is None)
        self._plain = data.train.take(slice(len(data.source.rows)))  # with the user's weights alone
        self._history: list[list[str]] = []
        self._noise_cost = np.inf

    def finished(self) -> bool:
        """Ask after each level."""
        self._history.append([f"{node.op}{node.index}" for node in self.best.expression.nodes()])
        if self.done:
            return True
        weak = len(self.front.rows) < _FEW_ROWS or self.best.error > 0.7
        recent = self._history[-1 - _QUIET_LEVELS :]
        quiet = len(self._history) > _LEAST_LEVEL + 2 * weak and all(shape == recent[0] for shape in recent)
        return quiet and self.settled

    def _catch_up(self) -> Steps:
        """A surrogate's splits are only guesses, so the undivided search keeps over a third of the work."""
        while (
            self.source.surrogate
            and not self.done
            and self.campaign.work > 1.5 * GROWTH ** (self._searched + 1)
        ):
            yield from self._search(self._searched + 1)

    def _on_improvement(self) -> None:
        for _ in range(_REWEIGHINGS if self.noisy else 0):
            if self.best.exact or self.best.expression.size == 1:
                return
            predicted = evaluate(self.best.expression, self._plain.X)
            noise = estimate_noise(self._plain.y, predicted, self._plain.weights)
            if noise.cost > self._noise_cost + 0.1 or (
                self.best.error > _USELESS and not noise.outliers.any()
            ):
                return
            if not self._reweigh(reweighted(self._plain, predicted, noise, noise.outliers).weights):
                return

    def _on_new_split(self) -> None:
        """A surrogate that predicts better than any formula so far knows the noise better too."""
        surrogate = self.source.surrogate
        if surrogate is None or np.isfinite(self._noise_cost):
            return
        self._noise_cost = surrogate.noise.cost
        rows = self._plain
        if (
            self._noise_cost
            < estimate_noise(rows.y, evaluate(self.best.expression, rows.X), rows.weights).cost
        ):
            predicted = surrogate.predict(rows.X)
            self._reweigh(
                reweighted(rows, predicted, surrogate.noise, surrogate.outliers(rows.y, predicted)).weights
            )

    def _reweigh(self, weights: np.ndarray) -> bool:
        if not differ(self.source.rows.weights, weights):
            return False
        self.source.rows = self._plain.weighted(weights)
        self.front.rescore(self.source.rows.usable)
        return True

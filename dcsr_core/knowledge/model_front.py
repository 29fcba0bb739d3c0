"""The best models so far, by the same two-part code as plain formulas, with weights that follow the noise."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.cost import LEAF, cost
from dcsr_core.knowledge.least_squares import refit
from dcsr_core.knowledge.model import Model
from dcsr_core.knowledge.prior import Prior
from dcsr_core.losses import Loss
from dcsr_core.recover.weights import differ, weigh
from dcsr_core.scoring.score import is_exact
from dcsr_core.targets.noise import is_plain
from dcsr_core.targets.patterns import has_pattern
from dcsr_core.targets.rows import Rows

_MAY_BE_EXACT = 1e-3  # a larger error is beyond the rounding of any table
_ITERATIONS = 3
_SAME_ERROR = 1 - 1e-4
_MOST_MEMBERS = 14


@dataclass(frozen=True)
class Ranked:
    """As `Scored` is for a formula. `cost` is the part of `length` that is the formula's own."""

    model: Model
    error: float
    length: float
    cost: float
    exact: bool
    allowed: bool

    @property
    def rank(self) -> tuple[bool, bool, float]:
        return not (self.allowed and math.isfinite(self.error)), not self.exact, self.length


def model_is_exact(model: Model, values: Floats, rows: Rows) -> bool:
    if len(rows) < model.count + 2 or not rows.error(values) < _MAY_BE_EXACT:
        return False
    if not (model.groups and rows.digits):
        return is_exact(model.formula(), values, rows)
    members = ((group, rows.X[:, -1] == group) for group in range(model.groups))
    return all(is_exact(model.formula(g), values[own], rows.take(own)) for g, own in members if own.any())


class ModelFront:
    """`given` are rows with the user's weights, and `rows` the same with those to start from."""

    def __init__(self, given: Rows, rows: Rows, loss: Loss, prior: Prior) -> None:
        self.given, self.weighted, self.loss, self.prior = given, rows, loss, prior
        self._found: dict[object, Ranked] = {}

    @property
    def rows(self) -> Rows:
        return self.weighted.usable

    @property
    def best(self) -> Ranked:
        return min(self._found.values(), key=lambda found: found.rank)

    @property
    def at_noise(self) -> bool:
        return not has_pattern(self.rows, self.best.model.predict(self.rows.X))

    def score(self, model: Model) -> Ranked:
        rows = self.rows
        values, own = model.predict(rows.X), cost(model.formula(), model.width, LEAF)
        if not math.isfinite(error := rows.error(values)):
            return Ranked(model, math.inf, math.inf, own, False, False)
        exact = model_is_exact(model, values, rows)
        length = own + rows.code_length(rows.least_error if exact else error, model.count)
        price = (
            self.prior(model.expression, map(model.formula, range(model.groups or 1))) if self.prior else 0.0
        )
        return Ranked(
            model, error, length + (price if price < math.inf else 0.0), own, exact, price < math.inf
        )

    def add(self, found: Ranked) -> None:
        rival = self._found.get(found.model.shape)
        if rival is None or found.rank < rival.rank:
            self._found[found.model.shape] = found

    def reweight(self, model: Model) -> None:
        """Let the residuals of a good model set the weights, and refit the members."""
        before = self.weighted
        for _ in range(_ITERATIONS):
            predicted = model.predict(self.given.X)
            if not np.isfinite(predicted).all() or self.score(model).exact:
                break
            rows = weigh(self.given, predicted, self.loss, is_plain(self.given.y)).rows
            if not differ(self.weighted.weights, rows.weights):
                break
            self.weighted, model = rows, refit(model, rows.usable)
        if self.weighted is not before:
            self._found = {f.model.shape: self.score(refit(f.model, self.rows)) for f in self.members()}

    def members(self) -> list[Ranked]:
        """The best, and those that no other beats at a lower cost; by rising size."""
        best, kept = self.best, list[Ranked]()
        for found in sorted(self._found.values(), key=lambda found: (round(found.cost, 6), found.rank)):
            closer = not kept or (found.error < _SAME_ERROR * kept[-1].error and not kept[-1].exact)
            same_cost = kept and math.isclose(found.cost, kept[-1].cost)
            if found is best or (closer and not same_cost and not found.rank[0]):
                kept.append(found)
        kept = sorted(kept, key=lambda found: found.rank)[:_MOST_MEMBERS]
        return sorted(kept, key=lambda found: (found.model.expression.size, found.cost))

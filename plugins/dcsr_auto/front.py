"""Every model that a search has found, and the ways to compare them."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from dcsr_auto import length
from dcsr_auto.forms import Floats, Form
from dcsr_auto.rows import Rows
from dcsr_auto.translate import is_expressible

_LONGEST = 220  # nats, about 20 terms; each column allows `_PER_COLUMN` more
_PER_COLUMN = 15
_NOISE_SHARE = 0.96  # of the least squared error so far, taken to be beyond any model
_MERIT_OF_A_NAT = 0.035  # in log error
_FEW_ROWS = 40  # below this, the rows that constants use up are worth counting


class Model(NamedTuple):
    """A fitted form, with its description `length` given the rows and its own `cost`, both in nats."""

    length: float
    cost: float
    error: float
    form: Form


class Front:
    """Keeps the `models` that the operators can express. Errors below `floor` count as equal."""

    def __init__(self, rows: Rows, operators: frozenset[str], floor: float) -> None:
        self.rows, self.operators, self.floor = rows, operators, floor
        self.models: list[Model] = []
        self._longest = _LONGEST + _PER_COLUMN * rows.width
        self._cheapest: dict[float, float] = {}  # by error: equal errors mean equal functions
        self._least_errors = np.full(self._longest + 1, 1e3)  # of the models up to each cost

    def cost(self, form: Form) -> float:
        return min(length.cost(form, length.column_cost(self.rows.width)), self._longest)

    def add(self, form: Form, loss: float) -> Model:
        """Score a form whose weighted sum of squares is known, and keep it if it is new."""
        error, cost, count = math.sqrt(loss / self.rows.spread), self.cost(form), self.rows.count
        spare = count - (length.fitted_numbers(form) if count < _FEW_ROWS else 0)
        if spare < 2 and len(form) > 1:  # so many constants can pass through any rows
            return Model(math.inf, self._longest, 1.0, form)
        misfit = math.log(max(error, self.floor))
        model = Model(spare * (misfit + math.log(count / max(spare, 1)) / 2) + cost, cost, error, form)
        key = round(misfit * count / 2, 2)
        if cost < self._cheapest.get(key, self._longest) and is_expressible(form, self.operators):
            self._cheapest[key] = cost
            self.models.append(model)
            longer = self._least_errors[int(cost) :]
            if error < longer[0]:
                np.minimum(longer, error, out=longer)
        return model

    def least_error(self, cost: float = -1) -> float:
        """The least error of any model, or of those up to a cost."""
        return float(self._least_errors[int(cost)])

    def excess(self, losses: Floats) -> Floats:
        """Sums of squares less the part that looks like noise, which would make them all seem alike."""
        least = np.fmin.reduce(losses, axis=None, initial=self.least_error() ** 2 * self.rows.spread)
        return losses - _NOISE_SHARE * least

    def merit(self, error: Any, cost: Any) -> Any:
        """How good a model is to build on, for numbers or arrays; lower is better.

        Description length takes a misfit for independent noise, and so always favours one more term.
        """
        noise = _NOISE_SHARE * np.minimum(error, self.least_error()) ** 2
        odds = (np.maximum(error, self.floor) ** 2 - noise) / np.maximum(1 - error**2, 0.01)
        return 0.5 * np.log(odds) + _MERIT_OF_A_NAT * cost

    def best(self, most: int) -> list[Model]:
        """The models of least description length, then shorter ones that no other beats on both counts."""
        ranked = sorted(self.models)
        frontier: list[Model] = []
        for model in sorted(ranked, key=lambda model: (model.cost, model.error)):
            if not frontier or model.length < frontier[-1].length:
                frontier.append(model)
        best = ranked[: max(most // 3, most - len(frontier))]
        rest = [model for model in reversed(frontier) if model not in best]
        room = most - len(best)
        return best + rest[:: math.ceil(len(rest) / room) or 1] if room else best

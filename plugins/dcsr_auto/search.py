"""What the stages share: the rows, the budget, and every model found so far."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from dcsr_auto import forms, length
from dcsr_auto.edits import deletions
from dcsr_auto.fitting import Fit, Freedom
from dcsr_auto.forms import GROUP, VAR, Floats, Form
from dcsr_auto.pool import least_squares
from dcsr_auto.rounding import rounded, snapped
from dcsr_auto.rows import Rows
from dcsr_core import Task

EXACT = 1e-9  # a target below this asks for the formula itself, not for a fit to within noise
_ROUNDING = 3e-14  # errors below this differ only by how sums were rounded
_LONGEST = 220.0  # nats; about 20 terms
_MOST_NUMBERS = 60  # free exponents in one fit, whose cost grows as their square
_SHORT = 30.0  # nats; a longer formula may be a series that only imitates the true one
_NOISE_SHARE = 0.97  # of the least squared error so far, taken to be beyond any model
_MERIT_OF_A_NAT = 0.05  # in log error
_CLOSE = 1.25  # times the least error so far: near enough to be a rival
_BOLD = 3.0  # nats for each unit of log loss: so few that nearly everything is rounded


class Model(NamedTuple):
    """A fitted form, with its description `length` given the rows and its own `cost`, both in nats."""

    length: float
    cost: float
    error: float
    form: Form


class Finished(Exception):
    """The budget is spent, or the target met."""


class Search:
    """Fits and keeps forms. One evaluation is charged for about a microsecond's work."""

    def __init__(self, task: Task, rows: Rows, budget: float) -> None:
        self.task, self.rows, self.budget = task, rows, budget
        self.operators = frozenset(task.operators)
        self.models: list[Model] = []
        self.patient = False  # whether to go on after meeting the target
        self.met = False  # whether some model meets the target
        self._start, self._end = task.spent, task.spent + budget
        self.target = max(task.target_error, _ROUNDING)
        self._floor = self.target / 2
        self._per_column = length.column_cost(rows.width)
        self._cheapest: dict[float, float] = {}  # by error: equal errors mean equal functions
        self._least_errors = np.full(int(_LONGEST) + 1, 1e3)  # of the models up to each cost
        self._polished: set[tuple[float, bool]] = set()

    def charge(self, evaluations: float) -> None:
        self.task.spend(int(evaluations))

    @property
    def used(self) -> float:
        """The share of the budget that is spent."""
        return (self.task.spent - self._start) / self.budget

    @property
    def least_error(self) -> float:
        return self.least_error_within(_LONGEST)

    def least_error_within(self, cost: float) -> float:
        return float(self._least_errors[int(cost)])

    def excess(self, losses: Floats) -> Floats:
        """Sums of squares, less the part that looks beyond mending, so that their ratios still tell under noise."""
        least = np.fmin.reduce(losses, axis=None, initial=self.least_error**2 * self.rows.spread)
        return losses - 0.95 * least

    def lined(self, form: Form) -> Form:
        """A form that is right only up to scale and offset, with those fitted."""
        rows = self.rows
        lines = np.array([forms.values(form, rows.columns) * rows.root, rows.root])
        gain, level = least_squares(lines, rows.y * rows.root)[0].tolist()
        self.charge(120)
        return forms.total(forms.scaled(form, gain), forms.constant(level))

    def check(self) -> None:
        if self.task.spent >= self._end or self.task.exhausted:
            raise Finished

    def fit(
        self, form: Form, freedom: Freedom = Freedom.COEFFICIENTS, thorough: bool = False
    ) -> Model | None:
        """Fit a form and keep it; None if it is undefined on some row."""
        if freedom is Freedom.EXPONENTS:
            numbers = sum(1 for _ in forms.terms(form)) * (len(self.rows.scalable) + 1)
            freedom = freedom if numbers <= self._most_numbers else Freedom.COEFFICIENTS
        fit = Fit(form, self.rows, freedom)
        loss = fit.run(40, 1e-5) if thorough else fit.run(20, 0.1 / self.evidence)
        self.charge(fit.work)
        fitted = fit.form() if math.isfinite(loss) else None
        return self.keep(fitted, loss) if fitted else None

    def keep(self, form: Form, loss: float) -> Model:
        """Record a form whose weighted sum of squares is known."""
        error = math.sqrt(loss / self.rows.spread)
        cost = min(length.cost(form, self._per_column), _LONGEST)
        model = Model(self.evidence * 2 * math.log(max(error, self._floor)) + cost, cost, error, form)
        key = round(math.log(max(error, self._floor)) * self.evidence, 2)
        if cost < self._cheapest.get(key, _LONGEST) and self._allows(form):
            self._cheapest[key] = cost
            self.models.append(model)
            longer = self._least_errors[int(cost) :]
            if error < longer[0]:
                np.minimum(longer, error, out=longer)
        return model

    @property
    def _most_numbers(self) -> float:
        return min(_MOST_NUMBERS, 0.6 * self.rows.count)

    @property
    def evidence(self) -> float:
        """The nats that the rows lose for each unit of log loss."""
        return self.rows.count / 2

    def polish(self, model: Model, loosen: bool = True) -> Model:
        """Free a model's exponents, then round what can be rounded; return the best version."""
        if (key := (round(model.length, 1), loosen)) in self._polished:
            return model
        self._polished.add(key)
        current = model
        if loosen and model.error > self._floor:
            loose = self.fit(model.form, Freedom.EXPONENTS, thorough=True)
            if loose and self.evidence * 2 * math.log(model.error / max(loose.error, self._floor)) > 3:
                current = loose
        simpler = self._simplified(current, self.evidence)
        best = min(model, simpler)
        if best.error > self.target and not all(map(forms.is_round, forms.exponents(simpler.form))):
            # A misfit is not noise: it makes wrong exponents look significant. Round them all the same.
            best = min(best, self._simplified(simpler, _BOLD))
        if best.error <= self.target:
            best = self._trimmed(best)
            self.reached(best)
        self._polished.add((round(best.length, 1), loosen))
        return best

    def _simplified(self, model: Model, evidence: float) -> Model:
        best = model
        for _ in range(3):
            form = rounded(model.form, self.rows, self._floor**2 * self.rows.spread, evidence)
            form = length.factored(form, self.rows.signed)
            self.charge(80 + model.cost * (4 + self.rows.count / 400))
            if length.cost(form, self._per_column) > model.cost - 0.1:
                break
            if not (simpler := self.fit(form, Freedom.PINNED, thorough=True)):
                break
            model, best = simpler, min(best, simpler)
            if all(map(forms.is_round, forms.exponents(form))) and model.error > self.target:
                break
        return best

    def _snapped(self, model: Model) -> Model:
        """Under noise many forms fit alike, and the true one stands out only by its simple numbers."""
        form = snapped(model.form)
        self.charge(2 * model.cost)
        if length.cost(form, self._per_column) > model.cost - 0.1:
            return model
        return self.fit(length.factored(form, self.rows.signed), Freedom.PINNED) or model

    def _trimmed(self, model: Model) -> Model:
        """Delete terms and factors, one at a time, while the description gets shorter."""
        while model.cost > _SHORT and not self.task.exhausted:
            shorter = min(filter(None, map(self.fit, deletions(model.form, self.rows))), default=model)
            if shorter.length > model.length - 0.1:
                break
            model = self._simplified(shorter, self.evidence)
        return model

    def offer(self, candidates: Iterable[Form], polish: int = 1, loosen: bool = True) -> None:
        """Fit each candidate, and polish the best few."""
        fitted: dict[float, Model] = {}
        for form in candidates:
            self.check()
            if model := self.fit(form):
                if model.error <= self.target < EXACT:
                    self.polish(model, loosen=False)
                elif model.error < _CLOSE * self.least_error and model.cost < 2 * _SHORT:
                    model = min(model, self._snapped(model))
                fitted.setdefault(round(model.length, 1), model)
        for model in sorted(fitted.values(), key=lambda model: self.merit(model.error, model.cost))[:polish]:
            self.check()
            if self.is_promising(model):
                self.polish(model, loosen)

    def merit(self, error: Any, cost: Any) -> Any:
        """Lower is better, for numbers or arrays. Unlike description length, it suits models that misfit.

        It goes by the error beyond that of the best model, which under noise is the part that can be mended.
        """
        excess = np.maximum(error, self._floor) ** 2 - _NOISE_SHARE * np.minimum(error, self.least_error) ** 2
        return 0.5 * np.log(excess) + _MERIT_OF_A_NAT * cost

    def is_promising(self, model: Model) -> bool:
        """Whether polishing is worth its price: the model is not very long, and no much shorter one beats it."""
        rival = self.least_error_within(0.6 * model.cost)
        longest = 50 + self._per_column * 2 * self.rows.width + self.budget**0.5 / 40
        return model.error <= self.target or (model.error < 1.02 * rival and model.cost < longest)

    def reached(self, model: Model) -> None:
        """Stop, now that a model meets the target: at once if it is short, else after a look for a shorter."""
        if not self._allows(model.form):
            return
        self.met = True
        if self.patient:
            return
        spare = model.cost - self._per_column * len(forms.columns_of(model.form))
        if self.target < EXACT:
            grace = 0.0 if spare < _SHORT else 300 * spare if spare < 2 * _SHORT else math.inf
        else:
            grace = 0.0 if spare < _SHORT / 2 else math.inf
        self._end = min(self._end, self.task.spent + grace)

    def _allows(self, form: Form) -> bool:
        return all(
            (op in (VAR, GROUP) or op in self.operators)
            and (
                "pow" in self.operators
                or (exponent.is_integer() and (exponent > 0 or "div" in self.operators))
                or ((2 * exponent).is_integer() and "sqrt" in self.operators)
                or ((3 * exponent).is_integer() and "cbrt" in self.operators)
            )
            for factors, _ in forms.terms(form)
            for (op, _), exponent in factors
        )

    def front(self, most: int) -> list[Model]:
        """The models of least description length, then shorter ones that no other beats on both counts."""
        ranked = sorted(self.models)
        if not ranked or (ranked[0].error <= self.target < EXACT):
            return ranked[:1]
        frontier: list[Model] = []
        for model in sorted(ranked, key=lambda model: model[1:3]):
            if not frontier or model.length < frontier[-1].length:
                frontier.append(model)
        best = ranked[: max(most // 3, most - len(frontier))]
        rest = [model for model in reversed(frontier) if model not in best]
        room = most - len(best)
        return best + rest[:: math.ceil(len(rest) / room) or 1] if room else best

"""What the stages share: the rows, the budget, and every model found so far."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from dcsr_auto import forms, length
from dcsr_auto.fitting import Freedom, fit
from dcsr_auto.forms import GROUP, VAR, Form
from dcsr_auto.rounding import rounded
from dcsr_auto.rows import Rows
from dcsr_core import Task

EXACT = 1e-9  # a target below this asks for the formula itself, not for a fit to within noise
_ROUNDING = 1e-14  # errors below this differ only by how sums were rounded
_LONGEST = 220.0  # nats; about 20 terms
_MOST_NUMBERS = 60  # free exponents in one fit, whose cost grows as their square
_SURELY_SHORT = 55.0  # nats; a longer formula may be a series that only imitates the true one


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
        self._start, self._end = task.spent, task.spent + budget
        self._floor = max(task.target_error / 2, _ROUNDING)
        self._per_column = length.column_cost(rows.width)
        self._cheapest: dict[float, float] = {}  # by error: equal errors mean equal functions
        self._polished: set[Form] = set()

    def charge(self, evaluations: float) -> None:
        self.task.spend(int(evaluations))

    @property
    def used(self) -> float:
        """The share of the budget that is spent."""
        return (self.task.spent - self._start) / self.budget

    def check(self) -> None:
        if self.task.spent >= self._end or self.task.exhausted:
            raise Finished

    def fit(self, form: Form, freedom: Freedom = Freedom.COEFFICIENTS, steps: int = 15) -> Model | None:
        """Fit a form and keep it; None if it is undefined on some row."""
        count = sum(1 for _ in forms.terms(form))
        if freedom is Freedom.EXPONENTS and count * (len(self.rows.scalable) + 1) > self._most_numbers:
            freedom = Freedom.COEFFICIENTS
        form, loss, size = fit(form, self.rows, freedom, steps)
        self.charge(50 + size * (5 + self.rows.count * (steps if math.isfinite(loss) else 1) / 600))
        error = math.sqrt(loss / self.rows.spread)
        if not math.isfinite(error) or not all(math.isfinite(term[1]) for term in forms.terms(form)):
            return None
        cost = min(length.cost(form, self._per_column), 2 * _LONGEST)
        model = Model(self.evidence * 2 * math.log(max(error, self._floor)) + cost, cost, error, form)
        key = float(f"{max(error, self._floor):.6g}")
        if cost < min(self._cheapest.get(key, math.inf), _LONGEST) and self._allows(form):
            self._cheapest[key] = cost
            self.models.append(model)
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
        if model.form in self._polished:
            return model
        self._polished.add(model.form)
        best = current = model
        if loosen and model.error > self._floor:
            loose = self.fit(model.form, Freedom.EXPONENTS, 25)
            if loose and self.evidence * 2 * math.log(model.error / max(loose.error, self._floor)) > 3:
                current = loose
        for _ in range(3):
            form = rounded(current.form, self.rows, self._floor**2 * self.rows.spread, self.evidence)
            form = length.factored(form, self.rows.signed)
            self.charge(150 + 4 * current.cost + self.rows.count * current.cost / 300)
            if length.cost(form, self._per_column) > current.cost - 0.1:
                break
            simpler = self.fit(form, Freedom.PINNED)
            if not simpler:
                break
            current, best = simpler, min(best, simpler)
        best = min(best, current)
        self._polished.add(best.form)
        self._note(best)
        return best

    def offer(self, candidates: Iterable[Form], polish: int = 1, loosen: bool = True) -> None:
        """Fit each candidate, and polish the best few."""
        fitted: dict[float, Model] = {}
        for form in candidates:
            self.check()
            if model := self.fit(form):
                if model.error <= self.task.target_error:
                    self.polish(model, loosen=False)
                fitted.setdefault(round(model.length, 2), model)
        for model in sorted(fitted.values())[:polish]:
            self.check()
            self.polish(model, loosen)

    def _note(self, model: Model) -> None:
        """Once the target is met, stop: at once if beyond doubt, else after a look for a shorter form."""
        if model.error > self.task.target_error or self.patient or not self._allows(model.form):
            return
        sure = model.cost < _SURELY_SHORT * (1.0 if self.task.target_error < EXACT else 0.0)
        sure = sure or (len(list(forms.terms(model.form))) <= 2 and all(map(_is_plain, model.form)))
        grace = 0 if sure else 2 * (self.task.spent - self._start) + 5000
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
        if not ranked or (ranked[0].error <= self.task.target_error < EXACT):
            return ranked[:1]
        frontier: list[Model] = []
        for model in sorted(ranked, key=lambda model: model[1:3]):
            if not frontier or model.length < frontier[-1].length:
                frontier.append(model)
        best = ranked[: max(most // 3, most - len(frontier))]
        rest = [model for model in reversed(frontier) if model not in best]
        room = most - len(best)
        return best + rest[:: math.ceil(len(rest) / room) or 1] if room else best


def _is_plain(term: forms.Term) -> bool:
    return all(atom[0] == VAR and (2 * exponent).is_integer() for atom, exponent in term[0])

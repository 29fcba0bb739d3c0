"""What the stages share: they offer forms, and this fits and polishes them within the budget."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from dcsr_auto import forms, length
from dcsr_auto.edits import deletions
from dcsr_auto.fitting import Fit, Freedom
from dcsr_auto.forms import Form
from dcsr_auto.front import Front, Model
from dcsr_auto.pool import least_squares
from dcsr_auto.rounding import rounded, snapped
from dcsr_auto.rows import Rows
from dcsr_auto.translate import is_expressible
from dcsr_core import Task

EXACT = 1e-9  # a target below this asks for the formula itself, not for a fit to within noise
_ROUNDING = 3e-14  # errors below this differ only by how sums were rounded
_MOST_NUMBERS = 60  # free exponents in one fit, whose cost grows as their square
_SHORT = 30.0  # nats; a longer formula may be a series that only imitates the true one
_CLOSE = 1.25  # times the least error so far: near enough to be a rival
_BOLD = 3.0  # nats for each unit of log loss: so few that nearly everything is rounded
_SIGNIFICANT = 3.0  # nats; a smaller gain from freeing exponents is chance


class Finished(Exception):
    """The budget is spent, or the target met."""


class Search:
    """A search on some rows. One evaluation is charged for about a microsecond's work.

    `met` says that some model meets the target. A `patient` search goes on even then.
    """

    def __init__(self, task: Task, rows: Rows, budget: float) -> None:
        self.task, self.rows, self.budget = task, rows, budget
        self.operators, self.target = frozenset(task.operators), max(task.target_error, _ROUNDING)
        self.front = Front(rows, self.operators, self.target / 2)
        self.met = self.patient = False
        self._start, self._end = task.spent, task.spent + budget
        self._evidence = rows.count / 2  # the nats that the rows lose for each unit of log loss
        # The highest cost that is worth polishing.
        self._longest = 50 + 2 * rows.width * length.column_cost(rows.width) + budget**0.5 / 40
        self._polished: set[tuple[float, bool]] = set()

    def charge(self, evaluations: float) -> None:
        self.task.spend(int(evaluations))

    @property
    def used(self) -> float:
        """The share of the budget that is spent."""
        return (self.task.spent - self._start) / self.budget

    def check(self) -> None:
        if self.task.spent >= self._end or self.task.exhausted:
            raise Finished

    def lined(self, form: Form) -> Form:
        """A form that is right only up to scale and offset, with those fitted."""
        rows = self.rows
        lines = np.array([forms.values(form, rows.columns) * rows.root, rows.root])
        gain, level = least_squares(lines, rows.y * rows.root)[0].tolist()
        self.charge(120)
        return forms.total(forms.scaled(form, gain), forms.constant(level))

    def fit(
        self, form: Form, freedom: Freedom = Freedom.COEFFICIENTS, thorough: bool = False
    ) -> Model | None:
        """Fit a form and keep it; None if it is undefined on some row."""
        if freedom is Freedom.EXPONENTS:
            numbers = sum(1 for _ in forms.terms(form)) * (len(self.rows.scalable) + 1)
            freedom = (
                freedom if numbers <= min(_MOST_NUMBERS, 0.6 * self.rows.count) else Freedom.COEFFICIENTS
            )
        fit = Fit(form, self.rows, freedom)
        loss = fit.run(40, 1e-5) if thorough else fit.run(20, 0.1 / self._evidence)
        self.charge(fit.work)
        fitted = fit.form() if math.isfinite(loss) else None
        return self.front.add(fitted, loss) if fitted else None

    def offer(self, candidates: Iterable[Form], polish: int = 1, loosen: bool = True) -> None:
        """Fit each candidate, and polish the best few. Lazy candidates cost nothing once the search ends."""
        self.check()
        fitted: dict[float, Model] = {}
        for form in candidates:
            self.check()
            if model := self.fit(form):
                if model.error <= self.target < EXACT:
                    self.polish(model, loosen=False)
                    self.check()
                elif model.error < _CLOSE * self.front.least_error() and model.cost < 1.5 * self._longest:
                    model = min(model, self._snapped(model))
                fitted.setdefault(round(model.length, 1), model)
        for model in sorted(fitted.values(), key=lambda model: self.front.merit(model.error, model.cost))[
            :polish
        ]:
            self.check()
            if self._is_promising(model):
                self.polish(model, loosen)

    def offer_loosely(self, candidates: Iterable[Form]) -> None:
        """Fit each candidate with every exponent free, and round the best if no short model beats it."""
        fitted = []
        for form in candidates:
            self.check()
            fitted.append(self.fit(form, Freedom.EXPONENTS))
        best = min(filter(None, fitted), key=lambda model: model.error, default=None)
        if best and best.error < self.front.least_error(_SHORT):
            self.polish(best, loosen=False)

    def _is_promising(self, model: Model) -> bool:
        """Whether to pay for polishing: the model is not very long, and no much shorter one beats it."""
        unbeaten = model.error < 1.02 * self.front.least_error(0.6 * model.cost)
        return model.error <= self.target or (unbeaten and model.cost < self._longest)

    def polish(self, model: Model, loosen: bool = True) -> None:
        """Round what can be rounded; if `loosen`, after refitting with every exponent free."""
        if (key := (round(model.length, 1), loosen)) in self._polished:
            return
        self._polished.add(key)
        current, floor = model, self.front.floor
        if loosen and model.error > floor:
            loose = self.fit(model.form, Freedom.EXPONENTS, thorough=True)
            if loose and 2 * self._evidence * math.log(model.error / max(loose.error, floor)) > _SIGNIFICANT:
                current = loose
        simpler = self._simplified(current, self._evidence)
        best = min(model, simpler)
        if best.error > self.target and not forms.has_round_exponents(simpler.form):
            # A misfit is not noise: it makes wrong exponents look significant. Round them all the same.
            best = min(best, self._simplified(simpler, _BOLD))
        if best.error <= self.target:
            best = self._trimmed(best)
            self.reached(best)
        self._polished.add((round(best.length, 1), loosen))

    def _simplified(self, model: Model, evidence: float) -> Model:
        best = model
        for _ in range(3):
            form = rounded(model.form, self.rows, self.front.floor**2 * self.rows.spread, evidence)
            form = length.factored(form, self.rows.signed)
            self.charge(100 + model.cost * (5 + self.rows.count / 400))
            if self.front.cost(form) > model.cost - 0.1:
                break
            if not (simpler := self.fit(form, Freedom.PINNED, thorough=True)):
                break
            model, best = simpler, min(best, simpler)
            if forms.has_round_exponents(form) and (model.error > self.target or model.cost < _SHORT):
                break
        return best

    def _snapped(self, model: Model) -> Model:
        """Under noise many forms fit alike, and the true one stands out only by its simple numbers."""
        form = snapped(model.form)
        self.charge(2 * model.cost)
        if self.front.cost(form) > model.cost - 0.1:
            return model
        return self.fit(length.factored(form, self.rows.signed), Freedom.PINNED) or model

    def _trimmed(self, model: Model) -> Model:
        """Delete terms and factors, one at a time, while the description gets shorter."""
        while self._spare(model) > _SHORT / 2 and model.cost < 10 * _SHORT and not self.task.exhausted:
            shorter = min(filter(None, map(self.fit, deletions(model.form, self.rows))), default=model)
            if shorter.length > model.length - 0.1:
                break
            model = self._simplified(shorter, self._evidence)
        return model

    def _spare(self, model: Model) -> float:
        """The cost beyond that of a plain sum of the model's columns, which no formula could do without."""
        count = len(forms.columns_of(model.form))
        return model.cost - count * length.column_cost(self.rows.width) - 6 * max(count - 3, 0)

    def reached(self, model: Model) -> None:
        """A model meets the target. Stop at once if it is short, else after a look for a shorter one."""
        if not is_expressible(model.form, self.operators):
            return
        self.met, spare = True, self._spare(model)
        if self.target < EXACT:
            grace = 0.0 if spare < _SHORT else 300 * spare if spare < 2 * _SHORT else math.inf
        else:
            grace = 0.0 if spare < _SHORT / 2 else math.inf
        if not self.patient:
            self._end = min(self._end, self.task.spent + grace)

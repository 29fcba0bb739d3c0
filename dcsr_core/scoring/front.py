"""The Pareto front of one problem: the formulas worth keeping, error against size."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from dcsr_core.expression.cost import LEAF
from dcsr_core.expression.fitting import adjustable, fit_line
from dcsr_core.expression.model import form_of, free_count
from dcsr_core.expression.prior import Prior
from dcsr_core.expression.program import Programs, evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.scoring.artefacts import is_aliased
from dcsr_core.scoring.least_squares import refit
from dcsr_core.scoring.origins import simplified
from dcsr_core.scoring.polish import CLOSE, polish, refits
from dcsr_core.scoring.score import Scored, score
from dcsr_core.targets.patterns import has_pattern, is_rough
from dcsr_core.targets.rows import Rows

# Of each batch, so many are refitted on all rows and so many polished, which costs several fits each.
_REFITTED, _POLISHED = 6, 2
_TUNING_ROWS, _TUNING_STEPS = 128, 12  # enough to pin down a few constants
_RIVAL = 40.0  # nats behind the best within which pruning and snapping could still put a formula ahead
_CLOSE_CALL, _RUNNERS_UP = 10.0, 6  # nats behind the best that other weights may reverse; so many are kept
_SAME = 1 - 1e-6  # a longer formula that keeps more of the error is a shorter one in disguise
_WORSE = 1.2  # times the error of a shorter formula: refitting will not close a larger gap
_SMALL = 25  # nodes up to which simplifying is cheap
_LONGEST, _NODES_A_COLUMN = 500, 12
_MANY_CONSTANTS = 7  # with this many, a formula that is not close is a mere approximation: tidying can wait


class Front:
    """The best formula of each size on some rows, such as `task.likelihood`. It starts with a constant.

    `best` has the least description length. With `tidy`, the best are simplified, pruned and snapped;
    without, they keep their form, and only their constants are fitted. While the rows' prior allows none at
    all, the closest stands in as `best`, with an infinite length.
    """

    def __init__(self, rows: Rows, deadline_passed: Callable[[], bool] = bool, tidy: bool = True) -> None:
        self._deadline_passed, self._tidy = deadline_passed, tidy
        self.prior = rows.prior
        self._start(rows)

    def offer(self, candidates: Iterable[Expr]) -> bool:
        """Take candidates that are each right only up to scale and offset. True if the best changed."""
        before = self.best
        new = [candidate for candidate in dict.fromkeys(candidates) if self._is_new(candidate)]
        self._seen.update(new)
        lined = [self._lined(candidate) for candidate in new]
        if not any(found.exact for found in lined) and not self._deadline_passed():
            lined = [min(pair, key=_rank) for pair in zip(lined, self._tuned(new, lined), strict=True)]
            lined.sort(key=_rank)
            lined[:_REFITTED] = map(self._refitted, lined[:_REFITTED])
        for place, found in enumerate(sorted(lined, key=_rank)):
            self._keep(self._polished(found) if self._is_worth_polishing(found, place) else found)
        return self.best is not before

    def add(self, formula: Expr) -> bool:
        """Take a complete formula. True if it is now the best."""
        before = self.best
        if self._is_new(formula):
            self._seen.add(formula)
            if formula.size > _SMALL and not (given := score(formula, self.rows)).exact:
                fits = [score(own, self.rows) for own in refits(formula, self.rows, 2 * _TUNING_STEPS)]
                found = min(*fits, given, key=_rank)
                self._keep(self._polished(found) if found.error < _WORSE * self.best.error else found)
            else:
                self._keep(polish(formula, self.rows, self._deadline_passed))
        return self.best is not before

    def rescore(self, rows: Rows) -> None:
        """Refit and rank everything again on other values or weights."""
        members = [*self.members(), *self.runners_up()]
        self._start(rows)
        rescored = [  # tidying a long formula again would take longer than a search
            score(refit(old.expression, rows), self.rows, old.polished and old.expression.size > _SMALL)
            for old in members
        ]
        for place, found in enumerate(sorted(rescored, key=_rank)):
            self._keep(self._polished(found) if place == 0 and not found.polished else found)

    def set_prior(self, prior: Callable[[Expr], float]) -> None:
        """From now on, add the nats of `prior` to every tidy formula. Infinitely many rule one out."""
        self.prior = Prior(prior)
        self.rescore(self.rows)

    def members(self) -> list[Scored]:
        """By rising size, each with a lower error than the last. The best is always among them."""
        members: list[Scored] = []
        for _, found in sorted({**self._by_size, self.best.expression.size: self.best}.items()):
            if (
                found is self.best
                or not members
                or (found.error < members[-1].error and not members[-1].exact)
            ):
                members.append(found)
        return members

    def runners_up(self) -> list[Scored]:
        """The forms that are nearly as likely as the best and yet are no `members`, likeliest first."""
        shown, bar = {form_of(own.expression) for own in self.members()}, self.best.length + _CLOSE_CALL
        close = (own for form, own in self._by_form.items() if own.length < bar and form not in shown)
        return [] if self.best.exact else sorted(close, key=_rank)[:_RUNNERS_UP]

    def candidates(self, most: int = 15) -> list[Expr]:
        """The members for an engine to hand back, shortest first, thinned where one gains least."""
        members = [own for own in self.members()[1:] if free_count(own.expression) < len(self.rows)]
        formulas = [found.expression for found in members or [self.best]]
        rows = self.rows
        errors = [math.sqrt(fit_line(evaluate(own, rows.X), rows.y, rows.weights)[2]) for own in formulas]
        while len(formulas) > 1:
            kept = {i: errors[i] / errors[i - 1] if errors[i - 1] else 1.0 for i in range(1, len(formulas))}
            needed = {len(kept), *(i for i in kept if formulas[i] is self.best.expression)}  # closest, best
            idle = max(kept, key=lambda i: kept[i] * (i not in needed or kept[i] > _SAME))
            if len(formulas) <= most and kept[idle] <= _SAME:
                break
            del formulas[idle], errors[idle]
        return [f if self._tidy or f.size == 1 else f.args[0].args[1] for f in formulas]

    @property
    def is_rough(self) -> bool:
        """Whether what the best formula leaves differs between near rows about as much as noise would."""
        return not self.best.exact and is_rough(self.rows, evaluate(self.best.expression, self.rows.X))

    @property
    def may_be_noise(self) -> bool:
        """Whether it is rough, and shows no pattern either."""
        best = self.best.expression
        return self.is_rough and not has_pattern(self.rows, evaluate(best, self.rows.X), free_count(best))

    def least_error(self, size: float = math.inf) -> float:
        """The least error of any formula with no more nodes than `size`."""
        return min(found.error for own, found in self._by_size.items() if own <= max(size, 1))

    def _start(self, rows: Rows) -> None:
        self.rows = rows = (
            replace(rows, prior=self.prior) if self.prior and rows.prior is not self.prior else rows
        )
        self._seen = set[Expr]()
        self.best = score(Expr.constant(rows.mean), rows, polished=True)
        if self.best.exact:
            self.best = polish(self.best.expression, rows)
        self._by_size, self._by_form = {1: self.best}, dict[object, Scored]()

    def _is_new(self, formula: Expr) -> bool:
        """And short enough to fit: a step takes the cube of its constants, and cannot be cut short."""
        longest = _LONGEST + _NODES_A_COLUMN * self.rows.width
        return formula not in self._seen and (formula.size <= longest or bool(self.prior.template))

    @np.errstate(all="ignore")
    def _lined(self, candidate: Expr) -> Scored:
        """With its best scale and offset; or with no offset, if that does not pay for itself."""
        rows, values = self.rows, evaluate(candidate, self.rows.X)
        scale, offset, loss = fit_line(values, rows.y, rows.weights)
        through_zero = (rows.weights * values) @ rows.y / ((rows.weights * values) @ values)
        errors = rows.error(through_zero * values), math.sqrt(loss / len(rows)) / rows.spread
        if rows.code_length(errors[0], 1) < rows.code_length(errors[1], 2) + 2 * LEAF:
            scale, offset = float(through_zero), 0.0
        found = score((scale or 1.0) * candidate + offset, rows)
        if self._tidy and len(rows) <= _TUNING_ROWS and not found.exact:  # each spare constant counts here
            return score(self._simplified(found.expression), rows)
        return found

    def _tuned(self, candidates: list[Expr], lined: list[Scored]) -> list[Scored]:
        """With their constants fitted on the first rows."""
        free, first = list(map(adjustable, candidates)), self.rows.take(slice(_TUNING_ROWS))
        if not any(free):
            return lined
        programs = Programs.of(candidates, free)
        programs.fit(Programs.rows(first.X, first.y, first.weights), _TUNING_STEPS, 1e-4)
        return [self._lined(programs.formula(p)) if free[p] else found for p, found in enumerate(lined)]

    def _is_worth_polishing(self, found: Scored, place: int) -> bool:
        """Whether it could then be the best. On few rows that is quick, and more get the chance."""
        if place >= _POLISHED:
            quick = len(self.rows) <= _TUNING_ROWS and found.expression.size <= _SMALL and place < _REFITTED
            close = not self.best.exact and found.length < self.best.length + _CLOSE_CALL
            return quick and close and not self._deadline_passed()
        if self.best.exact:
            return found.exact
        return found.error < 1.05 * self.best.error or found.length < self.best.length + _RIVAL

    def _polished(self, found: Scored) -> Scored:
        rough = not self.prior and (
            found.error > CLOSE and free_count(found.expression) > _MANY_CONSTANTS + self.rows.width
        )
        return (
            polish(found.expression, self.rows, self._deadline_passed) if self._tidy and not rough else found
        )

    def _refitted(self, found: Scored) -> Scored:
        hopeless = not found.error < _WORSE * self.least_error(found.expression.size - 4)
        if found.exact or hopeless or self._deadline_passed():
            return found
        fits = [self._simplified(fitted) for fitted in refits(found.expression, self.rows, _TUNING_STEPS)]
        return min(*(score(fitted, self.rows) for fitted in fits), found, key=_rank)

    def _simplified(self, formula: Expr) -> Expr:
        return simplified(formula, self.rows) if self._tidy and formula.size <= _SMALL else formula

    def _keep(self, found: Scored) -> None:
        if not math.isfinite(found.error):
            return
        aliased = is_aliased(found.expression, self.rows)
        if not (aliased or found.polished) and found.rank < self.best.rank:
            found = self._polished(found)
        if aliased or found.length == math.inf or (not self._tidy and self.prior(found.expression)):
            closer = found.error < self.best.error or not self.best.expression.variables
            if self.best.length == math.inf and closer:
                self.best = replace(found, length=math.inf, exact=False)
            return
        rival = self._by_size.get(found.expression.size)
        if rival is None or found.rank < rival.rank:
            self._by_size[found.expression.size] = found
        if found.length < self.best.length + _CLOSE_CALL and not found.exact:
            form = form_of(found.expression)
            self._by_form[form] = min(self._by_form.get(form, found), found, key=_rank)
        if found.rank < (not self.best.exact, self.best.length - 1e-3):
            self.best = found


def _rank(found: Scored) -> tuple[bool, float]:
    return found.rank

"""One problem, the whole or a piece: its rows, its best formulas, and whether it is solved."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from dcsr_core.conquer.budget import Budget
from dcsr_core.conquer.noise_weights import NoiseWeights
from dcsr_core.divide.search import Rules
from dcsr_core.divide.smooth import all_splits
from dcsr_core.divide.split import Split, shape_of
from dcsr_core.expression.cost import FITTED, cost
from dcsr_core.expression.model import free_count
from dcsr_core.expression.parameter import Parameter
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.recover.weights import differ
from dcsr_core.scoring.front import Front
from dcsr_core.scoring.score import Scored
from dcsr_core.targets.patterns import only_noise_left
from dcsr_core.targets.rows import Rows
from dcsr_core.targets.source import Source
from dcsr_core.targets.target import Target

GROWTH = 3  # of the effort from one level to the next: all earlier searches then cost half the last
_MANY_CONSTANTS = 4  # beyond one a variable: so many can match a gentle curve to rounding with the wrong form
_CONFIRMING_LEVELS = 3  # further levels in which such a formula can be beaten
_LEAST_TARGET = 1e-13  # engines score in plain float64 sums, which cannot confirm less
_HINTS = 8
_SEES_MORE = 0.8  # of the best formula's typical miss: a surrogate with less has structure that it lacks
_NEGLIGIBLE_CHANGE = 0.1  # of the best formula's error: it moves the squared error by 1%
_STALE_SURROGATE = 0.5  # of a surrogate's error: a change this large had blurred its tests


@dataclass(frozen=True)
class Request:
    """One search of one problem, with `GROWTH**level` times the engine's least effort."""

    rows: Rows
    level: int
    target_error: float
    rng: np.random.Generator
    hints: tuple[Expr, ...]
    fallback: bool
    operators: tuple[str, ...] = ()
    parameters: tuple[Parameter, ...] = ()


@dataclass(frozen=True)
class Answer:
    candidates: tuple[Expr, ...]
    solver: str
    seconds: float


@dataclass(frozen=True)
class SearchContext:
    """What a problem hands down to its pieces. Each piece of a function gets `piece_rows` rows.

    `operators` narrow those of the fit. `parameters` are a template's, at their latest values.
    """

    budget: Budget
    piece_rows: int
    stop_early: bool = True
    operators: tuple[str, ...] = ()
    parameters: list[Parameter] = field(default_factory=list)


class ToldBranch(ABC):
    """A split that comes from the user's knowledge, and needs no test. A `binding` one is the only way.

    `piece` is the problem that it wants searched now, if any. It is `live` while it has more to try.
    """

    binding, live = False, True

    def __init__(self, parent: Problem) -> None:
        self.parent = parent
        self.piece: Problem | None = None

    @abstractmethod
    def searches(self, level: int) -> Iterator[int]:
        """One turn. It sets `piece`, and yields the level to search that at, as often as it needs."""

    @abstractmethod
    def formulas(self) -> Iterator[Expr]:
        """Models for the parent, from what `piece` has found. Each is taken in before the next is made."""

    def for_all_rows(self, model: Expr) -> Expr:
        """One of the parent's models, made to cover any groups that the search left out."""
        return model


class Problem:
    """`goal` is an error that the user is content with; `noisy` rows may hold noise of unknown size."""

    def __init__(
        self,
        source: Source,
        rules: Rules,
        context: SearchContext,
        rng: np.random.Generator,
        goal: float,
        noisy: bool,
        noise_weights: NoiseWeights | None = None,
    ) -> None:
        self.source, self.rules, self.context, self.goal, self.noisy = source, rules, context, goal, noisy
        self.front = Front(source.rows.usable, context.budget.deadline_passed)
        self.searched = -1  # the highest level at which an engine has searched these rows
        self.told: list[ToldBranch] = []
        self.solver: str | None = None
        self.seconds = 0.0
        self._unsmoothed = (
            source.scattered and source.rows.width > 1
        )  # a curve or a function needs no surrogate
        self.rng, self._noise_weights, self._confirm_until = rng, noise_weights, -1
        self._noise_test: tuple[Scored | None, bool] = (None, False)
        self._splits = self._find_splits()

    @property
    def best(self) -> Scored:
        return self.front.best

    @property
    def shape(self) -> object:
        return shape_of(self.best.expression)

    @property
    def bound(self) -> bool:
        """Whether a template or groups dictate the search."""
        return any(branch.binding for branch in self.told)

    @property
    def solved(self) -> bool:
        if self.goal and self.best.error <= self.goal and self.best.length < math.inf:
            return True
        return self.best.exact and self.searched >= self._confirm_until

    @property
    def at_noise(self) -> bool:
        """Whether what the best formula leaves looks like noise."""
        if self.noisy and self._noise_test[0] is not self.best:
            rows, formula = self.front.rows, self.best.expression
            values = evaluate(formula, rows.X)
            self._noise_test = self.best, only_noise_left(rows, values, free_count(formula))
        return self._noise_test[1]

    @property
    def searched_to_noise(self) -> bool:
        return self.solver is not None and self.at_noise

    @property
    def smooth(self) -> bool | None:
        """Whether a surrogate sees more in the rows than the best formula does; None until one is tried."""
        if (surrogate := self.source.surrogate) is None:
            return None if self._unsmoothed else False
        rows, values = surrogate.rows, evaluate(self.best.expression, surrogate.rows.X)
        misses = np.median(
            np.abs([surrogate.fit.left_out - rows.y, values - rows.y]) * np.sqrt(rows.weights), axis=1
        )
        return not misses[0] >= _SEES_MORE * misses[1]

    @property
    def plain(self) -> bool:
        """Whether the best formula has at most one fitted constant, and so is hardly an imitation."""
        return free_count(self.best.expression) <= 1

    @property
    def excess_cost(self) -> float:
        """What the searched parts of the best formula cost beyond multiples of their columns' products."""
        parts = self.front.prior.parts_of(self.best.expression) or ()
        return sum(cost(part) - FITTED - 2 * len(part.variables) for part in parts)

    def leaders(self, count: int | None = None) -> list[Expr]:
        """The front's formulas, best first."""
        return [own.expression for own in sorted(self.front.members(), key=lambda own: own.rank)[:count]]

    def request(self, level: int, fallback: bool) -> Request:
        """The next search. It may end at rounding error, or at a clear gain on an exact or noisy best."""
        rows, best = self.front.rows, self.best
        target = max(self.goal, rows.rms(rows.rounding) / rows.spread, _LEAST_TARGET)
        if best.exact:
            target = min(target, best.error / 2)
        elif self.searched_to_noise:
            paying = math.exp(-2 * FITTED / len(rows))  # on few rows, any longer formula gains less by chance
            target = max(target, min(1 - _NEGLIGIBLE_CHANGE, paying) * best.error)
        ranked = sorted(self.front.members(), key=lambda found: found.rank)
        spread = [
            *ranked[:1],
            *ranked[1 :: len(ranked) // _HINTS + 1],
        ]  # the truth is seldom next to the longest
        hints = tuple(found.expression for found in spread if found.expression.size > 1 and not found.exact)
        self.searched = max(self.searched, level)
        operators, parameters = self.context.operators, tuple(self.context.parameters)
        return Request(rows, level, target, self.rng.spawn(1)[0], hints, fallback, operators, parameters)

    def accept(self, answer: Answer) -> bool:
        """Take an engine's candidates. True if one of them is now the best."""
        self.seconds += answer.seconds
        was_exact = self.best.exact
        if not self.front.offer(answer.candidates):
            if not self.best.expression.variables:
                self._reweight()
            return False
        self.solver, formula = answer.solver, self.best.expression
        if free_count(formula) < _MANY_CONSTANTS + len(formula.variables):
            self._confirm_until = -1
        elif not was_exact:
            self._confirm_until = self.searched + _CONFIRMING_LEVELS
        self._reweight()
        return True

    def add(self, formulas: Iterable[Expr]) -> bool:
        """Take formulas that were put together from pieces. True if one of them is now the best."""
        improved = False
        for formula in formulas:
            if self.front.add(formula):
                improved, self._confirm_until = True, -1
                self._reweight()
            if self.best.exact or self.context.budget.deadline_passed():
                break
        return improved

    def next_split(self) -> tuple[Split, Target] | None:
        """The likeliest split that is still untried, with the view that it was found on."""
        with self.context.budget.phase("t1"):
            found = next(self._splits, None)
        self._unsmoothed &= found is not None and self.source.surrogate is None
        if self._noise_weights is not None:
            self._noise_weights.follow_surrogate(self.source, self.front)
        return found

    def update(self, rows: Rows) -> None:
        """The same points with better values or weights, now that more of the other pieces is known."""
        old, surrogate = self.source.rows, self.source.surrogate
        change = rows.usable.rms((rows.y - old.y)[rows.weights > 0])
        negligible = change <= _NEGLIGIBLE_CHANGE * self.best.error * self.front.rows.spread
        if negligible and not differ(old.weights, rows.weights):
            return
        self.source.rows, self.searched = rows, -1
        self.front.rescore(rows.usable)
        if surrogate is not None and change > _STALE_SURROGATE * surrogate.error:
            self.source = Source(rows)
            self._splits = self._find_splits()

    def piece(
        self, source: Source, split: Split, noisy: bool, guessed: bool = False, divisible: bool = True
    ) -> Problem:
        """A problem for one of the pieces of `split`."""
        rules = self.rules.below(split, guessed)
        rules = rules if divisible else replace(rules, enabled=False)
        return Problem(source, rules, self.context, self.rng.spawn(1)[0], self.goal, noisy)

    def told_piece(
        self, rows: Rows, context: SearchContext | None = None, noise_weights: NoiseWeights | None = None
    ) -> Problem:
        """A problem for a piece of a told split. It may be divided as this one could."""
        rules, rng = replace(self.rules, partition=()), self.rng.spawn(1)[0]
        return Problem(Source(rows), rules, context or self.context, rng, 0.0, True, noise_weights)

    def for_all_rows(self, model: Expr) -> Expr:
        return self.told[0].for_all_rows(model) if self.told else model

    def follow(self, smooth: Expr) -> None:
        """Let the residuals of a smooth fit set the weights, if it is closer than the best formula."""
        if self._noise_weights is not None:
            self._noise_weights.follow_smooth(smooth, self.source, self.front)

    def _find_splits(self) -> Iterator[tuple[Split, Target]]:
        return all_splits(self.source, self.rules, self.rng.spawn(1)[0], self.context.budget.deadline_passed)

    def _reweight(self) -> None:
        if self._noise_weights is not None:
            self._noise_weights.follow_best(self.source, self.front)

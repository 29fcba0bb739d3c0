"""One open problem: the engine's tries at it, and the splits that might solve it instead."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dcsr_core.conquer.branch import Branch
from dcsr_core.conquer.budget import Budget
from dcsr_core.conquer.steps import GROWTH, Request, Steps
from dcsr_core.divide.search import Rules, find_splits
from dcsr_core.expression.program import evaluate
from dcsr_core.scoring.front import Front
from dcsr_core.targets.patterns import has_pattern
from dcsr_core.scoring.score import Scored, free_constants
from dcsr_core.targets.rows import Rows
from dcsr_core.targets.source import Source

_FALLBACK_LEVEL = 2  # the first engine has had three tries by then
_SURROGATE_WORK = 12  # first tries of the default engine that take as long
_SETTLED_LAG = 2
_MANY_CONSTANTS = 4  # beyond one a variable: so many can match a gentle curve to rounding with the wrong form
_SECOND_OPINIONS = 3  # further levels in which such a formula can be beaten
_LEAST_TARGET = 1e-13  # engines score in plain float64 sums, which cannot confirm less


@dataclass
class Campaign:
    """What all the nodes of a fit share. `work` counts first tries: unlike time, it is repeatable."""

    budget: Budget
    has_fallback: bool
    piece_rows: int
    work: float = 0.0


class Node:
    """Effort rises by levels, and each later split runs a level behind the one before it.

    So a split that leads nowhere costs a bounded share of the time, and the undivided search always
    has its turn. `goal` is an error that the user is content with; `noisy` says that the rows may hold
    noise of unknown size.
    """

    def __init__(
        self,
        source: Source,
        rules: Rules,
        campaign: Campaign,
        rng: np.random.Generator,
        goal: float,
        noisy: bool,
    ) -> None:
        self.source, self.rules, self.campaign, self.goal, self.noisy = source, rules, campaign, goal, noisy
        self.front = Front(source.rows.usable, campaign.budget.out_of_time)
        self.winner: Branch | None = None  # where the best formula came from, if not from the engine
        self.solver: str | None = None
        self.seconds = 0.0
        self._rng, self._searched, self._patience = rng, -1, 0
        self._checked: tuple[Scored | None, bool] = (None, False)
        self._restart_splits()

    @property
    def best(self) -> Scored:
        return self.front.best

    @property
    def done(self) -> bool:
        if self.goal and self.best.error <= self.goal:
            return True
        if not self.best.exact:
            return False
        if self.winner is not None:
            return not any(child.best.exact and not child.done for child in self.winner.children)
        return self._searched >= self._patience or self.solver is None

    @property
    def settled(self) -> bool:
        """Whether what the best formula leaves looks like noise."""
        if self.noisy and self._checked[0] is not self.best:
            rows = self.front.rows
            self._checked = self.best, not has_pattern(rows, evaluate(self.best.expression, rows.X))
        return self.noisy and self._checked[1]

    def advance(self, level: int) -> Steps:
        """Spend one level's effort."""
        # A surrogate costs more than the engine's first try, so scattered rows get that try first.
        if self.source.scattered and not self.rules.flat and not self.rules.partition:
            yield from self._search(level)
            if self.done:
                return
        rank = place = 0
        while not self.done and (lag := self._lag(rank)) <= level and (branch := self._branch(place)):
            place += 1
            if not branch.spent:
                yield from branch.advance(level - lag)
                if branch.promising:
                    self._consider(branch)
            if self.rules.flat:
                return
            if place == 1 and not self.source.scattered:
                lead = 0 if branch.spent else 2 if branch.certain else self.source.rows.width > 2
                yield from self._search(level - lead)
            rank += not branch.spent
            yield from self._catch_up()
        if not self.branches or self.source.scattered:
            yield from self._search(level)

    def collect(self) -> None:
        """When the search is cut short: carry upwards whatever the pieces have found."""
        for branch in self.branches:
            if self.best.exact or (branch is not self.branches[0] and self.campaign.budget.past(0.98)):
                return
            for child in branch.children:
                child.collect()
            self._consider(branch)

    def spawn(self, source: Source, rules: Rules, noisy: bool) -> Node:
        return Node(source, rules, self.campaign, self._rng.spawn(1)[0], self.goal, noisy)

    def update(self, rows: Rows) -> None:
        """The same points with better values or weights, now that more of the other pieces is known."""
        old, surrogate = self.source.rows, self.source.surrogate
        change = rows.usable.rms((rows.y - old.y)[rows.weights > 0])
        if change <= 0.1 * self.best.error * self.front.rows.spread and (rows.weights > 0).sum() == len(
            old.usable
        ):
            return
        self.source.rows = rows
        self.front.rescore(rows.usable)
        self._searched = -1
        if surrogate is not None and change > 0.5 * surrogate.error:  # what is gone now blurred its tests
            self.source = Source(rows)
            self._restart_splits()

    def _restart_splits(self) -> None:
        self.branches: list[Branch] = []
        self._splits = find_splits(
            self.source, self.rules, self._rng.spawn(1)[0], self.campaign.budget.out_of_time
        )

    def _lag(self, rank: int) -> int:
        if self.source.target is not None:
            return (rank + 1) // 2
        # Once the undivided search is down to the noise, a split can at best find something shorter.
        return rank + (_SETTLED_LAG if self.solver and self.source.scattered and self.settled else 0)

    def _branch(self, place: int) -> Branch | None:
        if place == len(self.branches):
            known = self.source.surrogate
            with self.campaign.budget.phase("t1"):
                found = next(self._splits, None)
            self.campaign.work += _SURROGATE_WORK * (self.source.surrogate is not known)
            self._on_new_split()
            if found is not None:
                self.branches.append(Branch(self, *found, self._rng.spawn(1)[0]))
        return self.branches[place] if place < len(self.branches) else None

    def _search(self, level: int) -> Steps:
        if level <= self._searched or self.done:
            return
        self._searched = level
        self.campaign.work += GROWTH**level
        yield from self._ask(level, False)
        if self.campaign.has_fallback and level >= _FALLBACK_LEVEL and not self.done:
            yield from self._ask(level - _FALLBACK_LEVEL, True)

    def _ask(self, level: int, fallback: bool) -> Steps:
        rows, best = self.front.rows, self.best
        target = max(self.goal, rows.rms(rows.rounding) / rows.spread, _LEAST_TARGET)
        if best.exact:
            target = min(target, best.error / 2)
        elif self.solver and self.settled:
            target = max(target, 0.9 * best.error)
        ranked = sorted(self.front.members(), key=lambda found: found.rank)
        hints = tuple(
            found.expression for found in ranked[:4] if found.expression.size > 1 and not found.exact
        )
        (answer,) = yield [Request(rows, level, target, self._rng.spawn(1)[0], hints, fallback)]
        self.seconds += answer.seconds
        if self.front.offer(answer.candidates):
            self.winner, self.solver = None, answer.solver
            if not best.exact:
                self._patience = level + _SECOND_OPINIONS
            formula = self.best.expression
            if len(free_constants(formula)) < _MANY_CONSTANTS + len(formula.variables):
                self._patience = 0
            self._on_improvement()

    def _consider(self, branch: Branch) -> None:
        for formula in branch.formulas():
            if self.front.add(formula):
                self.winner = branch
                self._on_improvement()
            if self.best.exact or self.campaign.budget.out_of_time():
                return

    def _catch_up(self) -> Steps:
        """For the root to extend."""
        yield from ()

    def _on_improvement(self) -> None:
        """For the root to extend."""

    def _on_new_split(self) -> None:
        """For the root to extend."""

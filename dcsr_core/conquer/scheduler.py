"""Who gets the budget: iterative deepening over a tree of problems and their splits.

The search runs in rounds 0, 1, 2, ..., and a search at level k costs 3**k. In round k an unsolved problem
gives a turn to the engine (its direct search) and to each of its branches, and opens further branches as
their turns come. Each contender runs at level k less its lag: the less promising it is, the longer the lag,
so a split that leads nowhere takes a bounded share. A branch's turn is a round, at that level, for each of
its pieces side by side. A solved problem gets nothing, and a branch whose pieces stop changing is retired.

Effort is counted in levels, never in seconds, so a seed gives the same requests on any machine. Turns are
generators that yield requests and are sent the answers: the recursion reads in order, and yet all the
pieces that wait at one moment reach the engines as one batch. The numbers were set on the benchmark suites.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterable
from typing import TypeAlias

from dcsr_core.conquer.branch import Branch, Remainders
from dcsr_core.conquer.problem import Answer, Problem, Request
from dcsr_core.targets.source import Source

Turn: TypeAlias = Generator[list[Request], list[Answer], None]

_ROUNDS = 20  # 3**20 first searches: only an engine that gives up at once gets this far
_LONG_LAG = 2  # a ninth of the effort, for a contender that is unlikely to be needed
_IDLE_LIMIT = 3  # turns with all pieces at their noise and the whole not; one without change counts twice
_STABLE_ROUNDS = 3
_LEAST_ROUNDS = 2
_LONG = (
    5.0,
    12.0,
    20.0,
)  # nats beyond a product of its columns, at each of which a formula waits a round more


def noisy_fit_is_finished(problem: Problem, shapes: list[object]) -> bool:
    """Whether to stop a fit that is not exact, given the shape of its best formula after each round.

    It stops once only noise is left and the same shape has led for some rounds. A rival would have to be
    shorter, so the shorter the formula, the fewer rounds it takes to rule one out.
    """
    least = _LEAST_ROUNDS + sum(problem.excess_cost > nats for nats in _LONG) + problem.noise_test_is_weak
    stable = all(shape == shapes[-1] for shape in shapes[-min(least, _STABLE_ROUNDS) :])
    return len(shapes) >= least and stable and problem.at_noise and problem.context.stop_early


class Scheduler:
    """`next_branch` is asked whenever a problem has room for one more, even after it has said None."""

    def __init__(
        self,
        root: Problem,
        next_branch: Callable[[Problem], Branch | None],
        has_fallback: bool = False,
        remainder_branches: Callable[[Problem, Remainders], Remainders] = lambda problem, current: current,
    ) -> None:
        self.root, self._next_branch, self._has_fallback = root, next_branch, has_fallback
        self._remainder_branches = remainder_branches
        self._remainders = defaultdict[Problem, Remainders](Remainders)
        self.winners: dict[Problem, Branch] = {}  # where a best formula came from, if not from the engine
        # By source: a problem that replaces its source starts its splits afresh.
        self._branches: defaultdict[Source, list[Branch]] = defaultdict(list)
        self._idle: Counter[Branch] = Counter()
        self._behind: set[Branch] = set()

    def branches(self, problem: Problem) -> list[Branch]:
        """Its branches so far, best first."""
        return self._branches[problem.source]

    def add_branch(self, problem: Problem, branch: Branch, first: bool = False) -> None:
        """Enter a branch, at any time: behind the others, or `first` and so without lag."""
        branches = self.branches(problem)
        branches.insert(0 if first else len(branches), branch)

    def run(self, answer: Callable[[list[Request]], list[Answer]], must_stop: Callable[[], bool]) -> bool:
        """Run rounds until the root is finished (True) or the budget is (False)."""
        shapes: list[object] = []
        for level in range(_ROUNDS):
            complete = self.play(level, answer, must_stop)
            shapes.append(self.root.shape)
            if self.root.solved or (complete and noisy_fit_is_finished(self.root, shapes)):
                return True
            if must_stop():
                break
        return False

    def play(
        self, level: int, answer: Callable[[list[Request]], list[Answer]], must_stop: Callable[[], bool]
    ) -> bool:
        """Run one round. False if it was cut short."""
        turn = self._round(self.root, level)
        requests = _resume(turn, None)
        while requests and not must_stop():
            requests = _resume(turn, answer(requests))
        return not requests

    def collect(self, problem: Problem, deadline_passed: Callable[[], bool]) -> None:
        """When the search was cut short: carry upwards whatever the pieces have found."""
        for place, branch in enumerate(filter(None, [*self.branches(problem), *self._remainders[problem][:-1]])):
            if problem.best.exact or (place and deadline_passed()):
                return
            for piece in branch.pieces:
                self.collect(piece, deadline_passed)
            self._combine(problem, branch)

    def _round(self, problem: Problem, level: int) -> Turn:
        # A surrogate costs more than the engine's first searches, so scattered rows get those first.
        free = not problem.rules.flat and not problem.rules.partition
        if problem.source.scattered and free:
            yield from self._undivided(problem, level)
        rank = place = 0
        while not problem.solved and (lag := self._branch_lag(problem, rank)) <= level:
            early = free and level == lag == 0 and problem.source.scattered and not problem.source.inherits
            if (early and place == len(self.branches(problem))) or (
                branch := self._branch_at(problem, place)
            ) is None:
                break
            lag += branch.vagueness + (branch in self._behind) + (branch.speculative and problem is not self.root)
            if not self._retired(branch) and lag <= level:
                yield from self._pursue(problem, branch, level - lag)
            if problem.rules.flat:  # the paper's method: one split, and no direct search beside it
                return
            if place == 0 and not problem.source.scattered:
                lag = 0 if self._retired(branch) else _direct_lag(problem, branch)
                yield from self._undivided(problem, level - lag)
            place, rank = place + 1, rank + (not self._retired(branch))
        if not self.branches(problem) and not (problem.source.scattered and free):
            yield from self._undivided(problem, level)

    def _undivided(self, problem: Problem, level: int) -> Turn:
        """The direct search, and then what its best formula leaves over."""
        yield from self._direct(problem, level - self._remainder_leads(problem))
        self._remainders[problem] = own = self._remainder_branches(problem, self._remainders[problem])
        wide_lag = _LONG_LAG if problem.smooth or self._is_live(own.narrowed) else int(problem is not self.root and problem.smooth is None)
        for branch, lag in ((own.narrowed, 0), (own.part, 1), (own.whole, wide_lag)):
            if branch is not None and not (problem.solved or branch.failed) and lag <= level:
                yield from self._pursue(problem, branch, max(level - lag - _LONG_LAG * self._retired(branch), 0))

    def _remainder_leads(self, problem: Problem) -> bool:
        """One in fewer columns does; and any, where a surrogate sees nothing beyond the formula."""
        own = self._remainders[problem]
        leads = self._is_live(own.narrowed) or (problem.smooth is False and own.whole is not None)
        return leads and not problem.at_noise

    def _is_live(self, branch: Branch | None) -> bool:
        return branch is not None and not (branch.failed or (branch.pieces and branch.pieces_finished))

    def _direct(self, problem: Problem, level: int) -> Turn:
        if level <= problem.searched or problem.solved:
            return
        if level and problem.searched < 0 and problem is not self.root and problem.source.rows.width == 1:
            yield from self._ask(problem, 0, fallback=False)  # most curves need no more
            if problem.solved or (level := level - _noise_lag(problem)) <= 0:
                return
        yield from self._ask(problem, level, fallback=False)
        if self._has_fallback and level >= _LONG_LAG and not problem.solved:
            yield from self._ask(problem, level - _LONG_LAG, fallback=True)

    def _ask(self, problem: Problem, level: int, fallback: bool) -> Turn:
        (answer,) = yield [problem.request(level, fallback)]
        if problem.accept(answer):
            self.winners.pop(problem, None)

    def _branch_at(self, problem: Problem, place: int) -> Branch | None:
        branches = self.branches(problem)
        if place == len(branches) and (branch := self._next_branch(problem)):
            self.add_branch(problem, branch)
        return branches[place] if place < len(branches) else None

    def _pursue(self, problem: Problem, branch: Branch, level: int) -> Turn:
        before = [piece.shape for piece in branch.pieces]
        for stage in branch.stages():
            yield from _side_by_side(self._round(piece, max(level - _noise_lag(piece), 0)) for piece in stage)
        if branch.pieces_finished and not problem.goal and not problem.at_noise:
            self._idle[branch] += 1 + (before == [piece.shape for piece in branch.pieces])
        else:
            self._idle[branch] = 0
        if branch.ready:
            self._combine(problem, branch)

    def _combine(self, problem: Problem, branch: Branch) -> None:
        if problem.add(branch.formulas()):
            self.winners[problem] = branch
        if branch.guessed and self.winners.get(problem) is not branch:
            self._behind.add(branch)
        else:
            self._behind.discard(branch)

    def _branch_lag(self, problem: Problem, rank: int) -> int:
        """For the branch with `rank` live ones ahead of it."""
        if problem.source.target is not None:  # a function's splits are cheap to open, and seldom false
            return (rank + 1) // 2
        # Beside a remainder that leads, or a direct search that is down to the noise, a guess is seldom
        # needed.
        spare = problem.source.scattered and (problem.searched_to_noise or self._remainder_leads(problem))
        return rank + _LONG_LAG * (spare or problem.rules.depth > 0)

    def _retired(self, branch: Branch) -> bool:
        return branch.failed or self._idle[branch] >= _IDLE_LIMIT


def _noise_lag(piece: Problem) -> int:
    """A piece at its noise gets less, not nothing: what it leaves may be its siblings' errors."""
    return piece.searched_to_noise * (1 + (piece.excess_cost <= _LONG[0]))


def _direct_lag(problem: Problem, first: Branch) -> int:
    """For the direct search, beside a first branch that was found on real values."""
    return _LONG_LAG if first.certain else int(problem.source.rows.width > 2)


def _side_by_side(turns: Iterable[Turn]) -> Turn:
    """Advance several turns together, pooling their requests."""
    active: list[tuple[Turn, list[Answer] | None]] = [(turn, None) for turn in turns]
    while waiting := [(turn, requests) for turn, answers in active if (requests := _resume(turn, answers))]:
        pooled = iter((yield [request for _, requests in waiting for request in requests]))
        active = [(turn, [next(pooled) for _ in requests]) for turn, requests in waiting]


def _resume(turn: Turn, answers: list[Answer] | None) -> list[Request]:
    """The next requests; none once the turn has ended."""
    try:
        return next(turn) if answers is None else turn.send(answers)
    except StopIteration:
        return []

"""Who gets the budget: iterative deepening over a tree of problems and their splits.

The search runs in rounds 0, 1, 2, ..., and a search at level k costs 3**k. In round k an unsolved problem
gives a turn to the engine (its direct search), to the remainders of its best formula, and to each of its
splits, which are opened as their turns come. Splits that the user's knowledge gave go before these, and a
binding one replaces them. Each contender runs at level k less its lag, which `lags.py` sets. A branch's turn
is a round, at that level, for each of its pieces side by side. A solved problem gets nothing, and a branch
whose pieces stop changing is retired.

Effort is counted in levels, never in seconds, so a seed gives the same requests on any machine. Turns are
generators that yield requests and are sent the answers: the recursion reads in order, and yet all the
pieces that wait at one moment reach the engines as one batch.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterable
from typing import TypeAlias

from dcsr_core.conquer import lags
from dcsr_core.conquer.branch import Branch, Remainders
from dcsr_core.conquer.problem import Answer, Problem, Request, ToldBranch
from dcsr_core.conquer.stopping import noisy_fit_is_finished
from dcsr_core.divide.split import shape_of
from dcsr_core.targets.source import Source

Turn: TypeAlias = Generator[list[Request], list[Answer], None]
Answering: TypeAlias = Callable[[list[Request]], list[Answer]]

ROUNDS = range(20)  # 3**20 first searches: only an engine that gives up at once gets this far
_IDLE_LIMIT = 3  # turns with all pieces at their noise and the whole not; one without change counts twice


class Scheduler:
    """`next_branch` is asked whenever a problem has room for one more, even after it has said None."""

    def __init__(
        self,
        root: Problem,
        next_branch: Callable[[Problem], Branch | None],
        has_fallback: bool = False,
        remainder_branches: Callable[[Problem, Remainders], Remainders] = lambda problem, current: current,
    ) -> None:
        self.root, self._has_fallback = root, has_fallback
        self._next_branch, self._remainder_branches = next_branch, remainder_branches
        self.winners: dict[Problem, Branch] = {}  # where a best formula came from, if not from the engine
        # By source: a problem that replaces its source starts its splits afresh.
        self._branches: defaultdict[Source, list[Branch]] = defaultdict(list)
        self._remainders = defaultdict[Problem, Remainders](Remainders)
        self._idle: Counter[Branch] = Counter()
        self._behind: set[Branch] = set()  # guesses whose formula did not beat the best
        self._leaders: dict[Problem, ToldBranch | None] = {}  # None is the problem's own search
        self._shapes: list[object] = []  # of the root's best formula, after each round

    def branches(self, problem: Problem) -> list[Branch]:
        """Its splits so far, best first."""
        return self._branches[problem.source]

    def run(self, answer: Answering, must_stop: Callable[[], bool], levels: range = ROUNDS) -> bool:
        """Run rounds until the root is finished (True), or the budget or the `levels` are (False)."""
        for level in levels:
            complete = self._play(level, answer, must_stop)
            self._shapes.append(self.root.shape)
            if self.root.solved or (complete and noisy_fit_is_finished(self.root, self._shapes)):
                return True
            if must_stop():
                break
            if self.root.bound and not self.root.told[0].live:
                return True
        return False

    def _play(self, level: int, answer: Answering, must_stop: Callable[[], bool]) -> bool:
        """Run one round. False if it was cut short."""
        turn = self._round(self.root, level)
        requests = _resume(turn, None)
        while requests and not must_stop():
            requests = _resume(turn, answer(requests))
        return not requests

    def collect(self, problem: Problem, deadline_passed: Callable[[], bool]) -> None:
        """When the search was cut short: carry upwards whatever the pieces have found."""
        for told in problem.told:
            if told.piece and (told.binding or not deadline_passed()):
                self.collect(told.piece, deadline_passed)
            problem.add(told.formulas())
        narrowed, whole, part, _ = self._remainders[problem]
        for place, branch in enumerate(filter(None, [narrowed, *self.branches(problem), whole, part])):
            if problem.best.exact or (place and deadline_passed()):
                return
            for piece in branch.pieces:
                self.collect(piece, deadline_passed)
            self._combine(problem, branch)

    def _round(self, problem: Problem, level: int) -> Turn:
        contenders: list[ToldBranch | None] = [*problem.told] if problem.bound else [*problem.told, None]
        for told in contenders:
            leads, before = told is self._leaders.get(problem, contenders[0]), problem.best
            lag = lags.NONE if leads else lags.of_follower(level, told in (contenders[0], None))
            if not problem.solved and lag <= level:
                yield from self._told(problem, told, level - lag) if told else self._own(problem, level - lag)
            if not leads and problem.shape != shape_of(before.expression):
                self._leaders[problem] = told

    def _told(self, problem: Problem, branch: ToldBranch, level: int) -> Turn:
        for piece_level in branch.searches(level):
            if branch.piece is not None:
                yield from self._round(branch.piece, piece_level)
            if problem.add(branch.formulas()):
                self.winners.pop(problem, None)
            if problem.solved:
                return

    def _own(self, problem: Problem, level: int) -> Turn:
        """The direct search, and the splits that the problem's own values show."""
        leading = [own for own in self.branches(problem)[:1] if own not in self._behind]
        direct_first = lags.direct_goes_first(problem, leading)
        if direct_first:
            yield from self._undivided(problem, level)
            if level < lags.of_surrogate(problem, problem is self.root) and not self.branches(problem):
                return
        rank = place = 0
        while (
            not problem.solved
            and (lag := lags.of_rank(problem, rank, self._remainders[problem], problem is self.root)) <= level
        ):
            if (branch := self._branch_at(problem, place)) is None:
                break
            lag += lags.of_doubt(branch, problem is self.root, branch in self._behind)
            if not self._retired(branch) and lag <= level:
                yield from self._pursue(problem, branch, level - lag)
            if problem.rules.flat:  # the paper's method: one split, and no direct search beside it
                return
            if place == 0 and not direct_first:
                lag = lags.NONE if self._retired(branch) else lags.of_direct_search(problem, branch)
                yield from self._undivided(problem, level - lag)
            place += 1
            rank += 0 if self._retired(branch) else 1
        if not self.branches(problem) and not direct_first:
            yield from self._undivided(problem, level)

    def _undivided(self, problem: Problem, level: int) -> Turn:
        """The direct search, and then what its best formula leaves over."""
        follows = lags.remainder_leads(problem, self._remainders[problem])
        yield from self._direct(problem, level - lags.SHORT_LAG if follows else level)
        self._remainders[problem] = own = self._remainder_branches(problem, self._remainders[problem])
        for branch in filter(None, (own.narrowed, own.part, own.whole)):
            if problem.solved or branch.failed:
                continue
            if (lag := lags.of_remainder(problem, branch, own, problem is self.root)) <= level:
                yield from self._pursue(problem, branch, level - lag)

    def _direct(self, problem: Problem, level: int) -> Turn:
        if level > 0 > problem.searched and problem is not self.root and problem.source.rows.width == 1:
            yield from self._direct(problem, 0)  # most curves need no more
            level -= lags.at_noise(problem)
        if level <= problem.searched or problem.solved:
            return
        yield from self._ask(problem, level, fallback=False)
        if self._has_fallback and level >= lags.LONG_LAG and not problem.solved:
            yield from self._ask(problem, level - lags.LONG_LAG, fallback=True)

    def _ask(self, problem: Problem, level: int, fallback: bool) -> Turn:
        (answer,) = yield [problem.request(level, fallback)]
        if problem.accept(answer):
            self.winners.pop(problem, None)

    def _branch_at(self, problem: Problem, place: int) -> Branch | None:
        branches = self.branches(problem)
        if place == len(branches) and (branch := self._next_branch(problem)):
            branches.append(branch)
        return branches[place] if place < len(branches) else None

    def _pursue(self, problem: Problem, branch: Branch, level: int) -> Turn:
        before = [piece.shape for piece in branch.pieces]
        for stage in branch.stages():
            yield from _side_by_side(self._round(own, max(level - lags.at_noise(own), 0)) for own in stage)
        if branch.pieces_finished and not problem.goal and not problem.at_noise:
            self._idle[branch] += 2 if before == [piece.shape for piece in branch.pieces] else 1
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

    def _retired(self, branch: Branch) -> bool:
        return branch.failed or self._idle[branch] >= _IDLE_LIMIT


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

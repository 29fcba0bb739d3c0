"""How many levels each contender for a problem's budget runs behind the round.

A lag of one level is a third of the effort. The less promising a contender is, the longer its lag, so one
that leads nowhere takes a bounded share. The numbers were set on the benchmark suites.
"""

from __future__ import annotations

from dcsr_core.conquer.branch import Branch, Remainders
from dcsr_core.conquer.problem import Problem
from dcsr_core.conquer.stopping import SHORT
from dcsr_core.divide.structure import SplitKind

NONE, SHORT_LAG, LONG_LAG = 0, 1, 2
_MANY_COLUMNS = 5


def of_rank(problem: Problem, rank: int, remainders: Remainders, at_root: bool) -> int:
    """For the split with `rank` live ones ahead of it. It is not even looked for before its turn."""
    source = problem.source
    if source.target is not None:  # a function's splits are cheap to open, and seldom false
        return (rank + 1) // 2
    wide = at_root and source.rows.width >= _MANY_COLUMNS
    if wide and not (rank or problem.searched_to_noise or _is_outdone(problem)):
        return NONE
    if source.scattered and problem.searched_to_noise:
        return rank + SHORT_LAG + at_noise(problem)
    if (source.scattered and remainder_leads(problem, remainders)) or problem.rules.depth:
        return rank + LONG_LAG
    if not problem.rules.pure and not source.inherits:  # it takes a new surrogate, of doubtful rows
        return rank + SHORT_LAG
    return rank


def of_doubt(branch: Branch, at_root: bool, behind: bool) -> int:
    """On top of its rank's: a level for each reason to doubt a split. It is `behind` if its last try lost."""
    unchecked = bool(branch.pieces) and not branch.complete and branch.split.kind is not SplitKind.SHARED
    reasons = [behind, unchecked, branch.speculative and not at_root]
    return branch.vagueness + reasons.count(True)


def of_direct_search(problem: Problem, first: Branch) -> int:
    """Beside a live first split that was found on real values."""
    if first.split.kind is SplitKind.SHARED and not first.vagueness:  # tested, formula or not
        return LONG_LAG
    if not first.complete:
        return NONE
    if first.certain:
        return LONG_LAG
    return SHORT_LAG if problem.source.rows.width > 2 else NONE


def of_surrogate(problem: Problem, at_root: bool) -> int:
    """It costs as much as the engine's second search, which in many columns seldom succeeds."""
    wide = at_root and problem.source.rows.width >= _MANY_COLUMNS
    return NONE if wide or problem.source.inherits else SHORT_LAG


def direct_goes_first(problem: Problem, leading: list[Branch]) -> bool:
    """Where splits are dear to find or may be false, unless a smooth model's split is `leading`."""
    shown = any(own.certain and own.live for own in leading) and not _is_outdone(problem)
    return problem.source.scattered and not (shown or problem.rules.flat or problem.rules.partition)


def _is_outdone(problem: Problem) -> bool:
    """Whether a plain formula has all that a surrogate can see, so that only its remainder is left."""
    return problem.plain and problem.smooth is False and not problem.at_noise


def remainder_leads(problem: Problem, remainders: Remainders) -> bool:
    """One in fewer columns does; and any, where a surrogate sees nothing beyond a plain formula."""
    if remainders.narrowed and remainders.narrowed.live:
        return not problem.at_noise
    return bool(remainders.whole) and _is_outdone(problem)


def of_remainder(problem: Problem, branch: Branch, remainders: Remainders, at_root: bool) -> int:
    if problem.at_noise:
        return LONG_LAG
    if branch is remainders.narrowed:
        return NONE if branch.live else LONG_LAG
    if branch is remainders.part:
        return SHORT_LAG
    if problem.smooth or (remainders.narrowed and remainders.narrowed.live):
        return LONG_LAG
    return NONE if at_root or problem.smooth is False else SHORT_LAG


def at_noise(piece: Problem) -> int:
    """A piece at its noise gets less, not nothing: what it leaves may be its siblings' errors."""
    if not piece.searched_to_noise:
        return NONE
    return LONG_LAG if piece.excess_cost <= SHORT else SHORT_LAG


def of_follower(level: int, first_choice: bool) -> int:
    """For a told split, or the problem's own search, when another of them last improved the best formula."""
    if level == 0:
        return NONE
    return SHORT_LAG if first_choice or level <= 2 else LONG_LAG

"""The runs of a study, grouped by contestant and set against each other."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np

from dcsr_core.study.design import Study
from dcsr_core.study.records import Method, Record, Run
from dcsr_core.study.statistics import Span, holm, share_interval, sign_test

_TIE = 1.05  # times or errors closer than this ratio are a draw
_FEWEST_WIDTHS = 3  # to show how time grows
_ROUNDING = 1e-9  # test errors below this are all the same

Pair = tuple[Record, Record]


def time_bounds(record: Record) -> Span:
    """The time to a solution. For an unsolved run it is censored: longer than the run, by any amount."""
    spent = record.seconds or 0.0
    return Span(spent, spent if record.solved else math.inf)


def half_solved_by(records: list[Record]) -> float:
    """The time by which half of the runs were solved; infinite if half never were."""
    return sorted(time_bounds(record).high for record in records)[(len(records) - 1) // 2]


def error_of(record: Record) -> float:
    """The test error; infinite where there is no formula."""
    return math.inf if record.test_error is None else record.test_error


# What contestants are compared by. Less is better.
MEASURES: Mapping[str, Callable[[Record], float]] = {
    "solved": lambda record: float(not record.solved),
    "time": lambda record: time_bounds(record).high,
    "error": lambda record: max(error_of(record), _ROUNDING),
}


@dataclass(eq=False)
class Contestant:
    """An engine with a method, at one noise level. `judged` are its runs that could have been solved."""

    engine: str
    method: Method
    noise: float
    records: list[Record] = field(default_factory=list)
    judged: list[Record] = field(default_factory=list)
    by_problem: dict[str, list[Record]] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return f"{self.engine} ({self.method.label})"

    @property
    def share(self) -> float:
        """The share of its runs that were solved."""
        return sum(record.solved for record in self.judged) / max(len(self.judged), 1)

    @property
    def interval(self) -> Span:
        """The interval for that share."""
        return share_interval(self.share, units(self.judged))

    @property
    def rank(self) -> tuple[float, ...]:
        """A key that puts the best first: by runs solved, then by test error, then by time."""
        errors, times = ([MEASURES[name](record) for record in self.records] for name in ("error", "time"))
        return -self.share, float(np.median(errors)), sum(filter(math.isfinite, times))


@dataclass(frozen=True)
class Duel:
    """The units that one contestant won and lost against another, and the sign test's adjusted p-value."""

    wins: int
    losses: int
    p: float


def units(records: list[Record]) -> int:
    """The independent observations among runs: their problems, or the seeds if there is one problem."""
    problems = len({record.run.problem for record in records})
    return problems if problems > 1 else len(records)


def paired(first: list[Record], second: list[Record]) -> list[Pair]:
    """The runs that both made on the same rows."""
    rivals = {(record.run.problem, record.run.seed): record for record in second}
    keyed = ((record, (record.run.problem, record.run.seed)) for record in first)
    return [(record, rivals[key]) for record, key in keyed if key in rivals]


def _tally(pairs: list[Pair], measure: str) -> tuple[int, int]:
    """The units won and lost by the first of each pair. A problem goes to whoever wins more of its seeds."""
    by_seed = len({first.run.problem for first, _ in pairs}) == 1
    leads: Counter[object] = Counter()
    for pair in pairs:
        unit = pair[0].run.seed if by_seed else pair[0].run.problem
        ours, theirs = map(MEASURES[measure], pair)
        leads[unit] += (_TIE * ours < theirs) - (_TIE * theirs < ours)
    return sum(lead > 0 for lead in leads.values()), sum(lead < 0 for lead in leads.values())


def duels(cases: list[list[Pair]], measure: str) -> list[Duel]:
    """A test of each case, corrected together as one family."""
    tallies = [_tally(pairs, measure) for pairs in cases]
    adjusted = holm([sign_test(*counts) for counts in tallies]) if tallies else []
    return [Duel(*counts, p) for counts, p in zip(tallies, adjusted, strict=True)]


class Standings:
    """The finished runs in the study's own order, whatever order they ended in."""

    def __init__(self, study: Study, finished: Mapping[Run, Record]) -> None:
        self.study = study
        self.records = [finished[run] for run in study.runs() if run in finished]
        has_target = study.protocol.budget.target_error is not None
        self.known = {each.name for each in study.problems if each.truth is not None}
        self.solvable = {each.name for each in study.problems} if has_target else self.known
        self.contestants: dict[tuple[str, Method, float], Contestant] = {}
        for record in self.records:
            key = record.run.engine, record.run.method, record.run.noise
            contestant = self.contestants.setdefault(key, Contestant(*key))
            contestant.records.append(record)
            contestant.by_problem.setdefault(record.run.problem, []).append(record)
            if record.run.problem in self.solvable:
                contestant.judged.append(record)

    @property
    def noise_levels(self) -> list[float]:
        """Those that have runs."""
        return list(dict.fromkeys(noise for _, _, noise in self.contestants))

    def at(self, noise: float) -> list[Contestant]:
        """The contestants at a noise level, in the study's order."""
        return [each for each in self.contestants.values() if each.noise == noise]

    def ranked(self, noise: float) -> list[Contestant]:
        """The same, best first."""
        return sorted(self.at(noise), key=lambda each: each.rank)

    @cached_property
    def widths(self) -> list[int]:
        """The numbers of variables among the problems that can be solved, if they are enough for a trend."""
        found = {len(each.variables) for each in self.study.problems if each.name in self.solvable}
        return sorted(found) if len(found) >= _FEWEST_WIDTHS else []

    def by_width(self, contestant: Contestant) -> dict[int, list[Record]]:
        """Its runs at each of those numbers that has any."""
        width = {each.name: len(each.variables) for each in self.study.problems}
        runs = {n: [each for each in contestant.judged if width[each.run.problem] == n] for n in self.widths}
        return {n: records for n, records in runs.items() if records}

    def with_and_without(self) -> Iterator[tuple[Contestant, Contestant]]:
        """Each contestant of another method, with the direct search by the same engine."""
        for each in self.contestants.values():
            direct = self.contestants.get((each.engine, Method.DIRECT, each.noise))
            if direct and direct is not each and paired(each.judged, direct.judged):
                yield each, direct

    @cached_property
    def head_to_head(self) -> dict[tuple[Contestant, Contestant], dict[str, Duel]]:
        """Every pair, the better ranked first. All pairs are corrected for, as the data pick the leader."""
        rivals = [pair for noise in self.noise_levels for pair in combinations(self.ranked(noise), 2)]
        found: dict[tuple[Contestant, Contestant], dict[str, Duel]] = {pair: {} for pair in rivals}
        for measure in MEASURES if self.solvable else ["error"]:
            family = duels([paired(a.records, b.records) for a, b in rivals], measure)
            for pair, duel in zip(rivals, family, strict=True):
                found[pair][measure] = duel
        return found

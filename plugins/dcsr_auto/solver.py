"""The plugin itself: the stages in turn, and then the evolution for the rest of the budget."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dcsr_auto.context import Finished, SearchContext
from dcsr_auto.evolution.restarts import evolve, load_kernels
from dcsr_auto.families import fitted_curves
from dcsr_auto.options import Options
from dcsr_auto.spelling import written_in
from dcsr_auto.stages import BEFORE_EVOLUTION, STAGES, Stage
from dcsr_auto.weak_effects import sums_of_effects
from dcsr_core import OPERATORS, Expr, Front, SubfunctionSolver, Task, get_solver

_EFFORT = 25_000
# What the first search has left, the evolution finds in a third of the time that the stages take. So in a
# longer search it goes first, and they then build on its formulas.
_LONG, _STAGED_SHARE = 2 * _EFFORT, 0.45
_LONG_FOR_CURVES = 500_000  # on a noisy curve, peaks and decays need the stages' full budget for longer
_FOR_EFFECTS = 0.2  # of the budget, on a rough table of several columns
_LEAST_FOR_PME = 50_000  # evaluations; with fewer it finds only what enumeration has


class AutoSolver(SubfunctionSolver):
    """Regressions for the common kinds of formula, then guided genetic programming."""

    Options = Options
    operators = tuple(OPERATORS)
    default_operators = (*SubfunctionSolver.operators, "min", "max", "step")
    own_operators = True
    effort = _EFFORT

    def prepare(self) -> None:
        load_kernels()

    def solve(self, task: Task) -> Iterator[Expr]:
        with np.errstate(all="ignore"):
            front = Front(task.likelihood, tidy=False)
            try:
                front.offer(task.hints)
                others = sums_of_effects(task, front, _FOR_EFFECTS * _EFFORT * 3.0**task.attempt)
                _attempt(task, front)
            except KeyboardInterrupt:
                yield from _candidates(task, front)
                raise
            others = [] if front.best.exact else others + fitted_curves(task)
        yield from _candidates(task, front)
        yield from (written_in(own, task.operators) for own in others)


def _candidates(task: Task, front: Front) -> list[Expr]:
    return [written_in(own, task.operators) for own in front.candidates()[-1 if front.best.exact else 0 :]]


def _attempt(task: Task, front: Front) -> None:
    """One search that suits the attempt; if budget is left after that, more, each three times as long."""
    budget = _EFFORT * 3.0**task.attempt
    while not task.exhausted and not task.likelihood.constant and (task.X[0] != task.X).any():
        budget, before = task.evaluations_left if task.evaluations_left < 2 * budget else budget, task.spent
        if task.island:
            met = _search(task, front, budget, ())
        elif budget < _LONG:
            met = _search(task, front, budget, STAGES)
        elif budget < _LONG_FOR_CURVES and task.X.shape[1] == 1 and front.is_rough:
            met = _search(task, front, budget, BEFORE_EVOLUTION + STAGES)
        else:
            staged, for_pme = _STAGED_SHARE * budget, (task.options or Options()).pme_share * budget
            met = _search(task, front, budget - staged, BEFORE_EVOLUTION, int(for_pme))
            met = met or _search(task, front, staged, STAGES)
        gave_up = task.spent - before < budget / 2  # there was nothing left to try
        if met or gave_up or task.evaluations_left < budget / 2:
            return
        budget *= 3


def _search(task: Task, front: Front, budget: float, stages: Sequence[Stage], for_pme: int = 0) -> bool:
    """The stages, and then the evolution for the rest of this budget. True if the target was met."""
    if task.exhausted:
        return False
    search = SearchContext(task, front, budget, (task.options or Options()).rows)
    try:
        for stage in stages:
            search.offer(stage(search))
        search.offer(_from_pme(search, for_pme))
        evolve(search)
    except Finished:
        pass
    finally:
        search.hand_over()
    return search.met


def _from_pme(search: SearchContext, evaluations: int) -> Iterator[Expr]:
    if evaluations < _LEAST_FOR_PME:
        return
    engine, sample = get_solver("pme"), search.sample
    rows = {"X": sample.columns.T, "y": sample.y, "weights": sample.weights}
    own = replace(
        search.task, **rows, seconds=search.task.seconds_left, evaluations=evaluations, options=None
    )
    yield from engine.run(own).candidates
    search.charge(own.spent)

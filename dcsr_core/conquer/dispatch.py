"""Turning requests into engine runs: which engine, with what share of the budget, on which core.

One request can keep many cores busy as independent searches with different seeds (islands, without
migration). Under a time limit alone, each idle core runs one more, in full. Under a limit on evaluations,
a long search is always cut into the same islands, which share its evaluations: so a seed gives the same
formula on any number of cores.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcsr_core.cluster import Cluster
from dcsr_core.conquer.budget import Budget
from dcsr_core.conquer.jobs import Job, Run, run_job
from dcsr_core.conquer.problem import GROWTH, Answer, Request
from dcsr_core.conquer.workers import Workers
from dcsr_core.errors import SolverError
from dcsr_core.settings import Settings
from dcsr_core.solvers.engine import Engine
from dcsr_core.solvers.registry import get_solver

_FIRST_SECONDS = 0.5  # for an engine that declares no effort
_FIRST_EVALUATIONS = 2000  # likewise, where only evaluations are limited
_START_WORKERS = 1.0  # seconds, about what starting them takes: a negative `n_jobs` waits so long
_FIRST_SHARED_LEVEL, _MOST_ISLANDS = 3, 64  # below that level a search is too short to be worth sharing
_MOST_NOTES = 10
_FAILURES = 3  # in a row, after which an engine is not asked again


@dataclass
class _EngineState:
    engine: Engine
    operators: tuple[str, ...]
    options: Any
    delivered: bool = False
    failures: int = 0

    @property
    def broken(self) -> bool:
        return self.failures >= (_FAILURES if self.delivered else 1)


@dataclass(frozen=True)
class _Island:
    """One of `count` searches for the request at `place`."""

    place: int
    number: int
    count: int
    rng: np.random.Generator


def _run_here(jobs: Iterable[Job], budget: Budget) -> list[Run]:
    runs, won = list[Run](), set[int | None]()
    for job in jobs:
        runs.append(
            Run() if budget.deadline_passed() or job.race in won else run_job(job, lambda: budget.interrupted)
        )
        won |= {job.race} if runs[-1].won else set()
    return runs


class Dispatcher:
    """Loads the engines at once, so that a wrong name or option fails before any work is done."""

    def __init__(self, settings: Settings, cluster: Cluster | None = None) -> None:
        self.cluster = cluster
        self.notes: list[str] = []
        self._max_size = settings.max_size
        self._engines = [self._load(settings.solver, settings, settings.solver_options)]
        if settings.fallback is not None:
            self._engines.append(self._load(settings.fallback, settings, None))
        self._workers = Workers(
            settings.n_jobs, [state.engine for state in self._engines], self.notes, cluster
        )

    @property
    def solver(self) -> str:
        return self._engines[0].engine.name

    def lacks(self, operator: str) -> bool:
        return not self._engines[0].engine.knows(operator)

    @property
    def has_fallback(self) -> bool:
        return len(self._engines) > 1

    @property
    def broken(self) -> bool:
        return all(state.broken for state in self._engines)

    def answer(self, requests: Sequence[Request], budget: Budget) -> list[Answer]:
        """Raises SolverError if no engine has ever delivered and none is left to try."""
        if budget.elapsed > _START_WORKERS:
            self._workers.start()
        allowance = budget.evaluations_left / len(requests)
        states = [self._choose(request) for request in requests]
        islands = [
            _Island(place, number, count, rng)
            for place, request in enumerate(requests)
            for count in [self._island_count(request, len(requests), allowance)]
            for number, rng in enumerate([request.rng, *request.rng.spawn(count - 1)])
        ]
        # Made one by one, so that the time one piece leaves goes to those after it.
        jobs = (
            self._job(states[own.place], requests[own.place], own, allowance, budget, len(islands) - done)
            for done, own in enumerate(islands)
        )
        with budget.phase("t2"):
            if len(islands) > 1 and self._workers.ready_count > 1:
                runs = self._workers.run(jobs, lambda: budget.interrupted)
            else:
                runs = _run_here(jobs, budget)
        counted: list[list[Run]] = [[] for _ in requests]
        for island, run in zip(islands, runs, strict=True):
            if math.isinf(allowance) or not any(earlier.won for earlier in counted[island.place]):
                counted[island.place].append(run)
                self._account(states[island.place], run, budget)
        return [
            Answer(
                tuple(candidate for run in own for candidate in run.outcome.candidates),
                state.engine.name,
                sum(run.seconds for run in own),
            )
            for state, own in zip(states, counted, strict=True)
        ]

    def _island_count(self, request: Request, requests: int, allowance: float) -> int:
        if math.isfinite(allowance):
            return min(1 << max(request.level + 1 - _FIRST_SHARED_LEVEL, 0), _MOST_ISLANDS)
        return max(self._workers.ready_count // requests, 1) if request.level else 1

    def _load(self, solver: Any, settings: Settings, options: Any) -> _EngineState:
        engine = get_solver(solver)
        operators, lacking = engine.choose_operators(settings.operators)
        if lacking:
            self.notes.append(f"Solver {engine.name!r} lacks {', '.join(lacking)}, and searches without.")
        state = _EngineState(engine, operators, engine.make_options(options))
        engine.prepare()
        return state

    def _choose(self, request: Request) -> _EngineState:
        order = self._engines[::-1] if request.fallback else self._engines
        return next((state for state in order if not state.broken), order[0])

    def _job(
        self,
        state: _EngineState,
        request: Request,
        island: _Island,
        allowance: float,
        budget: Budget,
        waiting: int,
    ) -> Job:
        scale, effort = GROWTH**request.level, state.engine.effort
        seconds = budget.seconds_left / math.ceil(waiting / self._workers.ready_count)
        evaluations = allowance
        if effort is not None or math.isfinite(allowance):
            evaluations = min(allowance, (effort or _FIRST_EVALUATIONS) * scale)
            evaluations /= island.count if math.isfinite(allowance) else 1
        else:
            seconds = min(seconds, _FIRST_SECONDS * scale)
        rows = request.rows
        task = {
            "X": rows.X,
            "y": rows.y,
            "weights": rows.weights,
            "operators": tuple(own for own in state.operators if own in request.operators) or state.operators,
            "options": state.options,
            "seconds": seconds,
            "evaluations": max(int(evaluations), 1) if math.isfinite(evaluations) else None,
            "target_error": request.target_error,
            "rng": island.rng,
            "island": island.number,
            "attempt": request.level,
            "hints": request.hints,
            "prior": rows.prior.for_engines,
            "parameters": request.parameters,
            "max_size": self._max_size,
        }
        return Job(state.engine, task, island.place if island.count > 1 else None, math.isfinite(allowance))

    def _account(self, state: _EngineState, run: Run, budget: Budget) -> None:
        budget.spent += run.evaluations
        budget.interrupted |= run.outcome.interrupted
        state.delivered |= bool(run.outcome.candidates)
        failure: SolverError | None = run.outcome.failure
        state.failures = state.failures + 1 if failure else 0
        if failure is None:
            return
        if self.broken and not any(other.delivered for other in self._engines):
            raise failure
        if str(failure) not in self.notes and len(self.notes) < _MOST_NOTES:
            self.notes.append(str(failure))

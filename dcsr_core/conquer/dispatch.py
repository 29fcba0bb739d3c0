"""Turning requests into engine runs: which engine, with what share of the budget, on which core."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dcsr_core.conquer.budget import Budget
from dcsr_core.conquer.problem import GROWTH, Answer, Request
from dcsr_core.conquer.workers import Job, Run, Workers, run_job
from dcsr_core.errors import SolverError
from dcsr_core.settings import Settings
from dcsr_core.solvers.engine import Engine
from dcsr_core.solvers.registry import get_solver

_FIRST_SECONDS = 0.5  # for an engine that declares no effort
_FIRST_EVALUATIONS = 2000  # likewise, where only evaluations are limited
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


class Dispatcher:
    """Loads the engines at once, so that a wrong name or option fails before any work is done."""

    def __init__(self, settings: Settings) -> None:
        self.notes: list[str] = []
        self.known: dict[str, Any] = {}  # further fields of every task
        self._engines = [self._load(settings.solver, settings, settings.solver_options)]
        if settings.fallback is not None:
            self._engines.append(self._load(settings.fallback, settings, None))
        self._workers = Workers(settings.n_jobs, [state.engine for state in self._engines])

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
        chosen = [self._choose(request) for request in requests]
        allowance = budget.evaluations_left / len(requests)
        # Made one by one, so that the time one piece leaves goes to those after it.
        jobs = (
            self._job(state, request, allowance, budget, len(requests) - place)
            for place, (state, request) in enumerate(zip(chosen, requests, strict=True))
        )
        with budget.phase("t2"):
            if len(requests) > 1 and self._workers.ready_count > 1:
                runs = self._workers.run(jobs, lambda: budget.interrupted)
            else:
                runs = [
                    Run() if budget.deadline_passed() else run_job(job, lambda: budget.interrupted)
                    for job in jobs
                ]
        for state, run in zip(chosen, runs, strict=True):
            self._account(state, run, budget)
        return [
            Answer(run.outcome.candidates, state.engine.name, run.seconds)
            for state, run in zip(chosen, runs, strict=True)
        ]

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
        self, state: _EngineState, request: Request, allowance: float, budget: Budget, waiting: int
    ) -> Job:
        scale, effort = GROWTH**request.level, state.engine.effort
        seconds = budget.seconds_left / math.ceil(waiting / self._workers.ready_count)
        evaluations = allowance
        if effort is not None or math.isfinite(allowance):
            evaluations = min(allowance, (effort or _FIRST_EVALUATIONS) * scale)
        else:
            seconds = min(seconds, _FIRST_SECONDS * scale)
        rows = request.rows
        task = {
            "X": rows.X,
            "y": rows.y,
            "weights": rows.weights,
            "operators": state.operators,
            "options": state.options,
            "seconds": seconds,
            "evaluations": max(int(evaluations), 1) if math.isfinite(evaluations) else None,
            "target_error": request.target_error,
            "rng": request.rng,
            "attempt": request.level,
            "hints": request.hints,
            "prior": getattr(rows.prior, "for_engines", None),
            **self.known,
        }
        return Job(state.engine, task)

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

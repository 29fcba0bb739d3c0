"""Turning requests into engine runs: which engine, with what share of the budget, on which core."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dcsr_core.conquer.budget import Budget
from dcsr_core.conquer.steps import GROWTH, Answer, Request
from dcsr_core.conquer.workers import Job, Run, Workers, run_job
from dcsr_core.errors import SolverError
from dcsr_core.settings import Settings
from dcsr_core.solvers.engine import Engine
from dcsr_core.solvers.registry import get_solver

_FIRST_SECONDS = 0.5  # for an engine that declares no effort
_FIRST_EVALUATIONS = 2000  # likewise, where only evaluations are limited
_FAILURES = 3  # in a row, after which an engine is not asked again


@dataclass
class _Hired:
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
        self._hired = [self._hire(settings.solver, settings, settings.solver_options)]
        if settings.fallback is not None:
            self._hired.append(self._hire(settings.fallback, settings, None))
        self._workers = Workers(settings.n_jobs, [hired.engine for hired in self._hired])

    @property
    def solver(self) -> str:
        return self._hired[0].engine.name

    @property
    def has_fallback(self) -> bool:
        return len(self._hired) > 1

    @property
    def broken(self) -> bool:
        return all(hired.broken for hired in self._hired)

    def answer(self, requests: Sequence[Request], budget: Budget) -> list[Answer]:
        """Raises SolverError if no engine has ever delivered and none is left to try."""
        chosen = [self._choose(request) for request in requests]
        allowance = budget.evaluations_left / len(requests)
        # Made one by one, so that the time one piece leaves goes to those after it.
        jobs = (
            self._job(hired, request, allowance, budget, len(requests) - place)
            for place, (hired, request) in enumerate(zip(chosen, requests, strict=True))
        )
        with budget.phase("t2"):
            if self._workers.worthwhile(requests):
                runs = self._workers.run(jobs, lambda: budget.interrupted)
            else:
                runs = [
                    Run() if budget.out_of_time() else run_job(job, lambda: budget.interrupted)
                    for job in jobs
                ]
        for hired, run in zip(chosen, runs, strict=True):
            self._account(hired, run, budget)
        return [
            Answer(run.outcome.candidates, h.engine.name, run.seconds)
            for h, run in zip(chosen, runs, strict=True)
        ]

    def _hire(self, solver: Any, settings: Settings, options: Any) -> _Hired:
        engine = get_solver(solver)
        operators, lacking = engine.choose_operators(settings.operators)
        if lacking:
            self.notes.append(f"Solver {engine.name!r} lacks {', '.join(lacking)}, and searches without.")
        hired = _Hired(engine, operators, engine.make_options(options))
        engine.prepare()
        return hired

    def _choose(self, request: Request) -> _Hired:
        order = self._hired[::-1] if request.fallback else self._hired
        return next((hired for hired in order if not hired.broken), order[0])

    def _job(self, hired: _Hired, request: Request, allowance: float, budget: Budget, waiting: int) -> Job:
        scale, effort = GROWTH**request.level, hired.engine.effort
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
            "operators": hired.operators,
            "options": hired.options,
            "seconds": seconds,
            "evaluations": max(int(evaluations), 1) if math.isfinite(evaluations) else None,
            "target_error": request.target_error,
            "rng": request.rng,
            "attempt": request.level,
            "hints": request.hints,
        }
        return Job(hired.engine, task)

    def _account(self, hired: _Hired, run: Run, budget: Budget) -> None:
        budget.spent += run.evaluations
        budget.interrupted |= run.outcome.interrupted
        hired.delivered |= bool(run.outcome.candidates)
        failure: SolverError | None = run.outcome.failure
        hired.failures = hired.failures + 1 if failure else 0
        if failure is None:
            return
        if self.broken and not any(other.delivered for other in self._hired):
            raise failure
        if str(failure) not in self.notes and len(self.notes) < 10:
            self.notes.append(str(failure))

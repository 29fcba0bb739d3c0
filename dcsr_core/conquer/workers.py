"""Running engine jobs, here or in other processes: most engines hold the GIL or a global RNG."""

from __future__ import annotations

import signal
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from typing import Any

from dcsr_core import clock
from dcsr_core.conquer.steps import Request
from dcsr_core.errors import SolverError
from dcsr_core.numerics import quiet_single_thread
from dcsr_core.solvers.engine import Engine, Outcome
from dcsr_core.solvers.task import Task

_POLL = 0.1  # seconds between looks at Ctrl-C


@dataclass(frozen=True)
class Job:
    """`task` holds a `Task`'s keywords: its clock must start where it runs."""

    engine: Engine
    task: dict[str, Any]


@dataclass(frozen=True)
class Run:
    outcome: Outcome = Outcome(())  # noqa: RUF009  (immutable)
    evaluations: int = 0
    seconds: float = 0.0


def run_job(job: Job, cancelled: Callable[[], bool] = bool) -> Run:
    started, task = clock.now(), Task(**job.task, cancelled=cancelled)
    outcome = job.engine.run(task)
    # An engine that does not count is charged in full, or a budget of evaluations would never end.
    return Run(outcome, task.spent or task.evaluations or 0, clock.now() - started)


class Workers:
    """They start in the background. Until they are up, jobs run here, with the same results."""

    def __init__(self, n_jobs: int | None, engines: Sequence[Engine]) -> None:
        self._count, self._starting = 1, list[Future[None]]()
        if n_jobs not in (None, 1):
            from joblib import effective_n_jobs
            from joblib.externals.loky import get_reusable_executor

            self._count = effective_n_jobs(n_jobs)
            if self._count > 1:
                self._pool = get_reusable_executor(self._count, timeout=60, initializer=_ignore_interrupts)
                self._starting = [self._pool.submit(_prepare, engines) for _ in range(self._count)]

    @property
    def ready_count(self) -> int:
        """The jobs that can run at once."""
        up = all(future.done() and future.exception() is None for future in self._starting)
        return self._count if up else 1

    def worthwhile(self, requests: Sequence[Request]) -> bool:
        return len(requests) > 1 and self.ready_count > 1

    def run(self, jobs: Iterable[Job], cancelled: Callable[[], bool]) -> list[Run]:
        """Takes each job only when a worker is free for it."""
        futures: list[Future[Run] | None] = []
        running: set[Future[Run]] = set()

        def wait_for(most: int) -> None:
            while len(running) > most and not cancelled():
                running.difference_update(wait(running, _POLL, FIRST_COMPLETED).done)

        try:
            for job in jobs:
                futures.append(None if cancelled() or self._count == 1 else self._submit(job, running))
                wait_for(self._count - 1)
            wait_for(0)
            return [_result(future) for future in futures]
        finally:
            if running:
                self._pool.shutdown(wait=False, kill_workers=True)
                self._count = 1

    def _submit(self, job: Job, running: set[Future[Run]]) -> Future[Run] | None:
        try:
            future: Future[Run] = self._pool.submit(_run_remote, job)
        except BrokenExecutor:
            self._count = 1
            return None
        running.add(future)
        return future


def _result(future: Future[Run] | None) -> Run:
    if future is None or not future.done():
        return Run()
    if error := future.exception():
        return Run(Outcome((), SolverError(f"A worker process failed: {error!r:.300}. Try n_jobs=1.")))
    return future.result()


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _prepare(engines: Sequence[Engine]) -> None:
    for engine in engines:
        engine.prepare()


def _run_remote(job: Job) -> Run:
    with quiet_single_thread():
        return run_job(job)

"""Running engine jobs, here or in other processes: most engines hold the GIL or a global RNG."""

from __future__ import annotations

import os
import signal
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from dcsr_core import clock
from dcsr_core.errors import SolverError
from dcsr_core.numerics import quiet_single_thread
from dcsr_core.solvers.engine import Engine, Outcome
from dcsr_core.solvers.task import Task

_POLL = 0.1  # seconds between looks at Ctrl-C
_IDLE_SECONDS = 60  # after which a worker exits; the next job starts another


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

            self._count = effective_n_jobs(n_jobs)
            if self._count > 1:
                try:
                    self._start(engines)
                except RuntimeError:  # the pool of an earlier fit has since broken or been shut down
                    _pool.cache_clear()
                    self._start(engines)

    def _start(self, engines: Sequence[Engine]) -> None:
        self._pool = _pool(self._count, os.getpid())
        self._starting = [self._pool.submit(_prepare, engines) for _ in range(self._count)]

    @property
    def ready_count(self) -> int:
        """The jobs that can run at once."""
        up = all(future.done() and future.exception() is None for future in self._starting)
        return self._count if up else 1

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


@lru_cache(maxsize=1)
def _pool(count: int, process: int) -> Any:
    """Kept between the fits of one process. Not loky's reusable executor, which joblib takes for its own."""
    from joblib.externals.loky import ProcessPoolExecutor

    return ProcessPoolExecutor(count, timeout=_IDLE_SECONDS, initializer=_ignore_interrupts)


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

"""Running engine jobs, here or in other processes: most engines hold the GIL or a global RNG."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from pickle import PicklingError
from typing import Any

from dcsr_core import clock
from dcsr_core.errors import SolverError
from dcsr_core.expression.fitting import load_kernels
from dcsr_core.numerics import quiet_single_thread
from dcsr_core.solvers.engine import Engine, Outcome
from dcsr_core.solvers.task import Task

_POLL = 0.1  # seconds between looks at Ctrl-C
_HANDOVER = 0.3  # seconds that workers get, after Ctrl-C, to return their best
_IDLE_SECONDS = 60  # after which a worker exits; the next job starts another

_pools: dict[tuple[int, int], _Pool] = {}  # one, kept between the fits of a process
_cancel: list[Any] = []  # in a worker: the event that ends its job


@dataclass(frozen=True)
class Job:
    """`task` holds a `Task`'s keywords: its clock must start where it runs.

    Jobs of one `race` search the same rows, and are needless once one has met the target. If they are
    `ordered`, only a job that comes earlier counts, so that the outcome does not depend on which ends first.
    """

    engine: Engine
    task: dict[str, Any]
    race: int | None = None
    ordered: bool = False


@dataclass(frozen=True)
class Run:
    outcome: Outcome = Outcome(())  # noqa: RUF009  (immutable)
    evaluations: int = 0
    seconds: float = 0.0
    won: bool = False


def run_job(job: Job, cancelled: Callable[[], bool] = bool) -> Run:
    started, task = clock.now(), Task(**job.task, cancelled=cancelled)
    outcome = job.engine.run(task)
    won = job.race is not None and any(task.error(own) <= task.target_error for own in outcome.candidates)
    # An engine that does not count is charged in full, or a budget of evaluations would never end.
    return Run(outcome, task.spent or task.evaluations or 0, clock.now() - started, won)


class Workers:
    """They start in the background. Until they are up, jobs run here."""

    def __init__(self, n_jobs: int | None, engines: Sequence[Engine]) -> None:
        self._wanted, self._engines = n_jobs or 1, engines
        self._count, self._starting = 1, list[Future[None]]()
        if self._wanted > 1:
            self.start()

    def start(self) -> None:
        """Does nothing the second time."""
        wanted, self._wanted = self._wanted, 1
        if wanted == 1:
            return
        from joblib import effective_n_jobs

        self._count = effective_n_jobs(wanted)
        if self._count > 1:
            try:
                self._prepare()
            except RuntimeError:  # the pool of an earlier fit has since broken or been shut down
                _pools.clear()
                self._prepare()

    def _prepare(self) -> None:
        self._pool = _pool_of(self._count)
        self._starting = [self._pool.executor.submit(_prepare, self._engines) for _ in range(self._count)]

    @property
    def ready_count(self) -> int:
        """The jobs that can run at once."""
        up = all(future.done() and future.exception() is None for future in self._starting)
        return self._count if up else 1

    def run(self, jobs: Iterable[Job], cancelled: Callable[[], bool]) -> list[Run]:
        """In the other processes. Takes each job only when a worker is free for it."""
        taken: list[tuple[Job, Future[Run] | None]] = []
        running: dict[Future[Run], int] = {}

        def needless(place: int) -> bool:
            job = taken[place][0]
            rivals = (
                future for other, future in taken[: place if job.ordered else None] if other.race == job.race
            )
            return job.race is not None and any(_result(future).won for future in rivals)

        def wait_until(finished: Callable[[], bool]) -> None:
            while running and not finished():
                for future in wait(running, _POLL, FIRST_COMPLETED).done:
                    del running[future]

        with self._pool.in_use:
            try:
                for job in jobs:
                    taken.append((job, None))
                    if not (cancelled() or needless(len(taken) - 1)) and (future := self._submit(job)):
                        taken[-1], running[future] = (job, future), len(taken) - 1
                    wait_until(lambda: cancelled() or len(running) < self._count)
                wait_until(lambda: cancelled() or all(map(needless, running.values())))
                self._pool.cancel.set()
                wait_until(cancelled)
                running = dict.fromkeys(wait(running, _HANDOVER).not_done, 0)
            finally:
                if running:
                    self._pool.executor.shutdown(wait=False, kill_workers=True)
                    self._count = 1
                else:
                    self._pool.cancel.clear()
        return [self._finished(job, future, cancelled) for job, future in taken]

    def _submit(self, job: Job) -> Future[Run] | None:
        try:
            return None if self._count == 1 else self._pool.executor.submit(_run_remote, job)
        except BrokenExecutor:
            self._count = 1
            return None

    def _finished(self, job: Job, future: Future[Run] | None, cancelled: Callable[[], bool]) -> Run:
        if future is None or not future.done() or not isinstance(future.exception(), PicklingError):
            return _result(future)
        self._count = 1  # the task holds something of the user's that cannot leave this process
        return run_job(job, cancelled)


class _Pool:
    """Not loky's reusable executor, which joblib takes for its own."""

    def __init__(self, count: int) -> None:
        from joblib.externals.loky import ProcessPoolExecutor
        from joblib.externals.loky.backend import get_context

        self.cancel, self.in_use = get_context().Event(), threading.Lock()
        self.executor: Any = ProcessPoolExecutor(
            count, timeout=_IDLE_SECONDS, initializer=_start_worker, initargs=(self.cancel,)
        )


def _pool_of(count: int) -> _Pool:
    if (key := (count, os.getpid())) not in _pools:
        _pools.clear()
        _pools[key] = _Pool(count)
    return _pools[key]


def stop_workers() -> None:
    """For a program that is about to end, and need not wait for workers that are still starting."""
    while _pools:
        _pools.popitem()[1].executor.shutdown(kill_workers=True)


def _result(future: Future[Run] | None) -> Run:
    if future is None or not future.done():
        return Run()
    if error := future.exception():
        return Run(Outcome((), SolverError(f"A worker process failed: {error!r:.300}. Try n_jobs=1.")))
    return future.result()


def _start_worker(cancel: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _cancel.append(cancel)


def _prepare(engines: Sequence[Engine]) -> None:
    load_kernels()
    for engine in engines:
        engine.prepare()


def _run_remote(job: Job) -> Run:
    with quiet_single_thread():
        return run_job(job, _cancel[0].is_set)

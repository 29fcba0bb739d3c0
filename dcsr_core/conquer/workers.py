"""Running engine jobs, here or in other processes: most engines hold the GIL or a global RNG.

A worker whose parent is killed exits within a second, or once an engine's native code releases the GIL.
"""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from multiprocessing.util import Finalize
from pickle import PicklingError
from typing import Any, TypeAlias

from dcsr_core.cluster import Cluster, refuse_faults, sealed
from dcsr_core.conquer.jobs import Job, Run, prepare_engines, run_job
from dcsr_core.conquer.remote import RemoteWorker
from dcsr_core.errors import SolverError
from dcsr_core.numerics import quiet_single_thread
from dcsr_core.solvers.engine import Engine, Outcome

_POLL = 0.1  # seconds between looks at Ctrl-C
_HANDOVER = 0.3  # seconds that workers get, after Ctrl-C, to return their best
_IDLE_SECONDS = 60  # after which a worker exits; the next job starts another
_WATCH = 0.5  # seconds between a worker's looks at its parent
_REPLACEMENTS = 3  # in one fit, for each worker
_BEFORE_QUEUES_CLOSE = 30  # multiprocessing closes its queues at priority 10
_LOST = (
    "A worker process was killed or crashed, and the fit went on without its search. "
    "If memory is short, lower n_jobs."
)

_Place: TypeAlias = "_Worker | RemoteWorker"
_pools: dict[tuple[int, int], _Pool] = {}  # one, kept between the fits of a process
_cancel: list[Any] = []  # in a worker: the semaphore that ends its job


class Workers:
    """They start in the background. Until they are up, jobs run here. `notes` gets a line if one is lost."""

    def __init__(
        self,
        n_jobs: int | None,
        engines: Sequence[Engine],
        notes: list[str] | None = None,
        cluster: Cluster | None = None,
    ) -> None:
        self._wanted, self._engines, self._notes = n_jobs or 1, engines, [] if notes is None else notes
        self._prepared: dict[_Place, Future[None]] = {}
        self._replacements = 0  # that are left
        self._cluster, self._in_use = cluster, threading.Lock()
        if cluster is not None and cluster.workers:
            refuse_faults(cluster.client.run(sealed(prepare_engines, engines)))
            self._wanted, self._replacements = 1, _REPLACEMENTS * len(cluster.workers)
            self._prepared = {
                own: own.prepare(engines) for own in (RemoteWorker(cluster) for _ in cluster.workers)
            }
        elif cluster is not None:
            self._notes.append(
                "The cluster had no workers, so the fit ran on this machine. Start them first."
            )
        if self._wanted > 1:
            self.start()

    def start(self) -> None:
        """Does nothing the second time."""
        wanted, self._wanted = self._wanted, 1
        if wanted == 1:
            return
        from joblib import effective_n_jobs

        if (count := effective_n_jobs(wanted)) > 1:
            self._pool, self._replacements = _pool_of(count), _REPLACEMENTS * count
            self._prepared = {worker: worker.prepare(self._engines) for worker in self._pool.workers}
            self._in_use = self._pool.in_use

    @property
    def _starting(self) -> list[Future[None]]:
        return list(self._prepared.values())

    @property
    def ready_count(self) -> int:
        """The jobs that can run at once."""
        return max(len(self._ready()), 1)

    def _ready(self) -> list[_Place]:
        for worker in [worker for worker, future in self._prepared.items() if _lost(future)]:
            self._replace(worker)
        return [worker for worker, own in self._prepared.items() if own.done() and own.exception() is None]

    def _replace(self, worker: _Place) -> None:
        """Workers that die again and again, as for want of memory, are better left dead."""
        if _LOST not in self._notes and not isinstance(worker, RemoteWorker):  # the pipeline tells of those
            self._notes.append(_LOST)
        self._prepared.pop(worker, None)
        if self._replacements:
            self._replacements -= 1
            self._prepared[worker] = worker.prepare(self._engines)

    def run(self, jobs: Iterable[Job], cancelled: Callable[[], bool]) -> list[Run]:
        """In the other processes. Takes each job only when a worker is free for it."""
        taken: list[tuple[Job, Future[Run] | None]] = []
        running: dict[Future[Run], tuple[int, _Place]] = {}

        def needless(place: int) -> bool:
            job = taken[place][0]
            rivals = (
                future for other, future in taken[: place if job.ordered else None] if other.race == job.race
            )
            return job.race is not None and any(_result(future).won for future in rivals)

        def free() -> list[_Place]:
            busy = {worker for _, worker in running.values()}
            return [worker for worker in self._ready() if worker not in busy]

        def wait_until(finished: Callable[[], bool]) -> None:
            while running and not finished():
                done = wait(running, _POLL, FIRST_COMPLETED).done
                if self._cluster and not done:
                    self._cluster.watch()
                for future in done:
                    worker = running.pop(future)[1]
                    if _lost(future):
                        self._replace(worker)

        def begin(job: Job) -> Future[Run]:
            while idle := free():
                try:
                    future = idle[0].submit(job)
                except RuntimeError:  # it died between two jobs
                    self._replace(idle[0])
                else:
                    running[future] = len(taken) - 1, idle[0]
                    return future
            here = Future[Run]()
            here.set_result(run_job(job, cancelled))
            return here

        with self._in_use:
            try:
                for job in jobs:
                    taken.append((job, None))
                    if not (cancelled() or needless(len(taken) - 1)):
                        taken[-1] = job, begin(job)
                    wait_until(lambda: cancelled() or bool(free()))
                wait_until(lambda: cancelled() or all(needless(place) for place, _ in running.values()))
                for _, worker in running.values():
                    worker.cancel()
                wait_until(cancelled)
                wait(running, _HANDOVER)
                runs = [self._finished(job, future, cancelled) for job, future in taken]
            finally:
                for future, (_, worker) in running.items():
                    if not future.done():
                        worker.stop(wait=False)
                        self._prepared.pop(worker, None)
        return runs

    def _finished(self, job: Job, future: Future[Run] | None, cancelled: Callable[[], bool]) -> Run:
        if future is None or not future.done() or not isinstance(future.exception(), PicklingError):
            return _result(future)
        self._prepared.clear()  # the task holds something of the user's that cannot leave this process
        return run_job(job, cancelled)


class _Worker:
    """One process with an executor of its own, since an executor that loses one process kills the others.

    For the same reason it shares no lock with them, and is cancelled by a semaphore, which nobody waits for.
    """

    def __init__(self) -> None:
        self._renew()

    def _renew(self) -> None:
        # Not loky's reusable executor, which joblib takes for its own.
        from joblib.externals.loky import ProcessPoolExecutor
        from joblib.externals.loky.backend import get_context

        self._cancel = get_context().Semaphore(0)
        self._executor: Any = ProcessPoolExecutor(
            1, timeout=_IDLE_SECONDS, initializer=_start_worker, initargs=(self._cancel, os.getpid())
        )

    def prepare(self, engines: Sequence[Engine]) -> Future[None]:
        """Load the engines, in a new process if the last one was killed or stopped."""
        try:
            future: Future[None] = self._executor.submit(prepare_engines, engines)
        except RuntimeError:
            self._renew()
            future = self._executor.submit(prepare_engines, engines)
        return future

    def submit(self, job: Job) -> Future[Run]:
        self._cancel.acquire(False)  # the last job may have ended before it saw its cancellation
        future: Future[Run] = self._executor.submit(_run_remote, job)
        return future

    def cancel(self) -> None:
        self._cancel.release()

    def stop(self, wait: bool) -> None:
        self._executor.shutdown(wait=wait, kill_workers=True)


class _Pool:
    def __init__(self, count: int) -> None:
        self.workers, self.in_use = [_Worker() for _ in range(count)], threading.Lock()


def _pool_of(count: int) -> _Pool:
    if (key := (count, os.getpid())) not in _pools:
        _pools.clear()
        _pools[key] = _Pool(count)
        # A child of `multiprocessing` waits for its own children before any `atexit` function runs.
        Finalize(None, stop_workers, exitpriority=_BEFORE_QUEUES_CLOSE)
    return _pools[key]


def stop_workers() -> None:
    """For a program that is about to end, and need not wait for workers that are still starting."""
    while _pools:
        (_, owner), pool = _pools.popitem()
        for worker in pool.workers if owner == os.getpid() else ():
            worker.stop(wait=True)


def _lost(future: Future[Any]) -> bool:
    return future.done() and isinstance(future.exception(), BrokenExecutor)


def _result(future: Future[Run] | None) -> Run:
    """A lost job is no failure of its engine, which would then not be asked again."""
    if future is None or not future.done() or _lost(future):
        return Run()
    if error := future.exception():
        return Run(Outcome((), SolverError(f"A worker process failed: {error!r:.300}. Try n_jobs=1.")))
    return future.result()


def _start_worker(cancel: Any, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _cancel.append(cancel)
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers, so each watches for that itself."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH)
    os._exit(1)


def _run_remote(job: Job) -> Run:
    seen = False

    def cancelled() -> bool:
        nonlocal seen
        seen = seen or _cancel[0].acquire(False)
        return seen

    with quiet_single_thread():
        return run_job(job, cancelled)

"""A place for one engine job at a time on a Dask cluster."""

from __future__ import annotations

import ctypes
import os
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress

from dcsr_core.cluster import Cluster
from dcsr_core.conquer.jobs import Job, Run, prepare_engines, run_job
from dcsr_core.numerics import quiet_single_thread
from dcsr_core.solvers.engine import Engine

_TRIM, _MAP, _USUAL_MAP, _AMPLE = -1, -3, 1 << 17, 1 << 25  # glibc's options, and sizes in bytes
_LOOK = 0.1  # seconds between a job's questions to the scheduler
_alone = threading.Lock()  # on a worker: engines may hold a global generator, so its threads take turns


class RemoteWorker:
    """Dask chooses the worker for each job. A job is cancelled by an event that the scheduler keeps."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster, self._event, self._job = cluster, "", Future[Run]()

    def prepare(self, engines: Sequence[Engine]) -> Future[None]:
        """The cluster's workers are prepared at the start. One that joins later prepares with its job."""
        future = Future[None]()
        future.set_result(None)
        return future

    def submit(self, job: Job) -> Future[Run]:
        if not self._cluster.workers:
            raise RuntimeError("no workers")
        self._event = f"dcsr-{uuid.uuid4().hex}"
        self._job = self._cluster.submit(_run, job, self._event)
        return self._job

    def cancel(self) -> None:
        from distributed import Event

        with suppress(Exception):  # a cluster that is gone runs nothing
            Event(self._event, self._cluster.client).set()

    def stop(self, wait: bool) -> None:
        self.cancel()
        self._cluster.cancel(self._job)


@contextmanager
def _memory_kept() -> Iterator[None]:
    """Dask has glibc hand back every array that is freed, which slows a search by a third. Not for a job."""
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    option = getattr(ctypes.CDLL(None), "mallopt", None) if trim.isdigit() and os.name == "posix" else None
    try:
        if option:
            option(_TRIM, 2 * _AMPLE)
            option(_MAP, _AMPLE)
        yield
    finally:
        if option:
            option(_TRIM, int(trim))
            option(_MAP, _USUAL_MAP)


def _run(job: Job, name: str) -> Run:
    from distributed import Event

    event, looked, seen = Event(name), time.monotonic(), False

    def cancelled() -> bool:
        nonlocal looked, seen
        if not seen and time.monotonic() > looked + _LOOK:
            seen, looked = event.is_set(), time.monotonic()
        return seen

    with _alone, _memory_kept(), quiet_single_thread():
        prepare_engines([job.engine])
        run = run_job(job, cancelled)
    if seen:
        event.clear()
    return run

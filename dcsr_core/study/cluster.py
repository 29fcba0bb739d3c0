"""Running jobs on a Dask cluster. Each thread of a Dask worker watches a process of its own."""

from __future__ import annotations

import uuid
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice

from dcsr_core.errors import DCSRError, InputError
from dcsr_core.study.worker import Finished, Job, Workers

_CONNECT_SECONDS = 10
_AHEAD = 2  # jobs sent for each thread: none idles, and the scheduler never holds every job's table

# On a Dask worker: its warm processes, by study. Tasks have no other place to keep state between them.
_pools: dict[str, Workers] = {}


def run_on_cluster(jobs: Iterator[Job], address: str) -> Generator[Finished, None, None]:
    """Yield each job's end as it comes. Dask gives the jobs of a worker that dies to another."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError(
            "A scheduler needs Dask; install dcsr with its extra: pip install '.[dask]'."
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r} ({error}). Check the address.") from None
    study = uuid.uuid4().hex
    with client:
        running = as_completed(loop=client.loop)
        try:
            while True:
                room = _AHEAD * max(sum(client.nthreads().values()), 1) - running.count()
                for job in islice(jobs, max(room, 0)):
                    running.add(client.submit(_run, study, job, pure=False))
                if running.is_empty():
                    return
                yield next(running).result()
        except (KilledWorker, CancelledError, OSError) as error:
            raise DCSRError(
                f"The cluster failed ({error}). Mend it, and run the same command to resume."
            ) from error
        finally:
            running.clear()
            with suppress(Exception):  # a cluster that is gone has no processes left to end
                client.run(_close, study, on_error="ignore")


def _run(study: str, job: Job) -> Finished:
    return _pools.setdefault(study, Workers()).run(job)


def _close(study: str) -> None:
    """The closed pool stays, to turn away any of the study's tasks that are still queued."""
    _pools.setdefault(study, Workers()).close()

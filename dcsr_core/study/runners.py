"""Running jobs on this machine's cores or on a Dask cluster. Either way, a thread watches each process."""

from __future__ import annotations

import pickle
import uuid
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from functools import lru_cache, partial
from itertools import islice

import cloudpickle

from dcsr_core.cluster import Cluster, connected, refuse_faults, sealed
from dcsr_core.errors import DCSRError, DCSRWarning
from dcsr_core.solvers.engine import Engine
from dcsr_core.study.roster import versions
from dcsr_core.study.worker import Finished, Job, Workers

_AHEAD = 2  # jobs sent for each thread: none idles, and the scheduler never holds every job's table

Roster = tuple[tuple[str, bytes], ...]
"""Each engine's name, and its pickle."""

# On a Dask worker: its warm processes, by study. Tasks have no other place to keep state between them.
_pools: dict[str, Workers] = {}


def run_locally(jobs: Iterator[Job], cores: int) -> Generator[Finished, None, None]:
    """Yield each job's end as it comes. Closing the generator kills what is still running."""
    with ThreadPoolExecutor(cores) as threads, closing(Workers()) as workers:
        yield from _ends(jobs, lambda job: threads.submit(workers.run, job), lambda: cores)


def run_on_cluster(
    jobs: Iterator[Job], address: str, engines: Mapping[str, Engine]
) -> Generator[Finished, None, None]:
    """Yield each job's end as it comes. Dask gives the jobs of a worker that dies to another."""
    study, roster = uuid.uuid4().hex, tuple((name, cloudpickle.dumps(each)) for name, each in engines.items())
    with connected(address) as client:
        cluster = Cluster(client)
        try:
            refuse_faults(client.run(sealed(_inspect, study, roster)))
            if not cluster.workers:
                waiting = f"The scheduler at {address!r} has no workers; waiting for one."
                warnings.warn(waiting, DCSRWarning, stacklevel=3)
            submit = partial(cluster.submit, _run, study, roster)
            yield from _ends(jobs, submit, lambda: _AHEAD * max(sum(client.nthreads().values()), 1))
        except (BrokenExecutor, OSError) as error:
            raise DCSRError(
                f"The cluster failed ({error}). Mend it, and run the same command to resume."
            ) from error
        finally:
            cluster.cancel_all()
            with suppress(Exception):  # a cluster that is gone has no processes left to end
                client.run(sealed(_close, study), on_error="ignore")


def _ends(
    jobs: Iterator[Job], submit: Callable[[Job], Future[Finished]], room: Callable[[], int]
) -> Iterator[Finished]:
    """Keep as many jobs under way as there is `room` for."""
    running: set[Future[Finished]] = set()
    while running := running | {*map(submit, islice(jobs, max(room() - len(running), 0)))}:
        done, running = wait(running, return_when=FIRST_COMPLETED)
        yield from (future.result() for future in done)


@lru_cache(maxsize=8)
def _inspect(study: str, roster: Roster) -> dict[str, str]:
    """The engines' versions on this worker, found once a study. Raises ImportError if one cannot run."""
    engines, faults = {}, []
    for name, pickled in roster:
        try:
            engines[name] = pickle.loads(pickled)
            reason = engines[name].not_ready()
        except Exception as error:
            reason = str(error)
        faults += [f"engine {name!r}: {reason}"] if reason else []
    if faults:
        raise ImportError("; ".join(faults))
    return versions(engines)


def _run(study: str, roster: Roster, job: Job) -> Finished:
    own_versions = _inspect(study, roster)
    record, environment = _pools.setdefault(study, Workers()).run(job)
    return record, environment | own_versions


def _close(study: str) -> None:
    """The closed pool stays, to turn away any of the study's tasks that are still queued."""
    _pools.setdefault(study, Workers()).close()

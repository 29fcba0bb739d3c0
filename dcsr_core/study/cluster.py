"""Running jobs on a Dask cluster. Each thread of a Dask worker watches a process of its own."""

from __future__ import annotations

import pickle
import uuid
import warnings
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import lru_cache
from itertools import islice

import cloudpickle

from dcsr_core.cluster import connected, refuse_faults, sealed
from dcsr_core.errors import DCSRError, DCSRWarning
from dcsr_core.solvers.engine import Engine
from dcsr_core.study.roster import versions
from dcsr_core.study.worker import Finished, Job, Workers

_AHEAD = 2  # jobs sent for each thread: none idles, and the scheduler never holds every job's table

Roster = tuple[tuple[str, bytes], ...]
"""Each engine's name, and its pickle."""

# On a Dask worker: its warm processes, by study. Tasks have no other place to keep state between them.
_pools: dict[str, Workers] = {}


def run_on_cluster(
    jobs: Iterator[Job], address: str, engines: Mapping[str, Engine]
) -> Generator[Finished, None, None]:
    """Yield each job's end as it comes. Dask gives the jobs of a worker that dies to another."""
    study, roster = uuid.uuid4().hex, tuple((name, cloudpickle.dumps(each)) for name, each in engines.items())
    with connected(address) as client:
        from distributed import KilledWorker, as_completed

        running = as_completed(loop=client.loop)
        try:
            checked = client.run(sealed(_inspect, study, roster))
            refuse_faults(checked)
            if not checked:
                warnings.warn(
                    f"The scheduler at {address!r} has no workers; waiting for one.",
                    DCSRWarning,
                    stacklevel=3,
                )
            while True:
                room = _AHEAD * max(sum(client.nthreads().values()), 1) - running.count()
                for job in islice(jobs, max(room, 0)):
                    running.add(client.submit(sealed(_run, study, roster, job), pure=False))
                if running.is_empty():
                    return
                future = next(running)
                if isinstance(finished := future.result(), str):  # from a worker that joined late
                    refuse_faults({", ".join(client.who_has([future])[future.key]): finished})
                yield pickle.loads(finished)
        except (KilledWorker, CancelledError, OSError) as error:
            raise DCSRError(
                f"The cluster failed ({error}). Mend it, and run the same command to resume."
            ) from error
        finally:
            running.clear()
            with suppress(Exception):  # a cluster that is gone has no processes left to end
                client.run(sealed(_close, study), on_error="ignore")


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

"""Running jobs on a Dask cluster. Each thread of a Dask worker watches a process of its own."""

from __future__ import annotations

import pickle
import uuid
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import lru_cache, partial
from itertools import islice
from typing import Any

import cloudpickle

from dcsr_core.errors import DCSRError, DCSRWarning, InputError
from dcsr_core.solvers.engine import Engine
from dcsr_core.study.roster import versions
from dcsr_core.study.worker import Finished, Job, Workers

_CONNECT_SECONDS = 10
_MOST_NAMED = 5  # workers in one message
_AHEAD = 2  # jobs sent for each thread: none idles, and the scheduler never holds every job's table

Roster = tuple[tuple[str, bytes], ...]
"""Each engine's name, and its pickle."""

# On a Dask worker: its warm processes, by study. Tasks have no other place to keep state between them.
_pools: dict[str, Workers] = {}


def run_on_cluster(
    jobs: Iterator[Job], address: str, engines: Mapping[str, Engine]
) -> Generator[Finished, None, None]:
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
    study, roster = uuid.uuid4().hex, tuple((name, cloudpickle.dumps(each)) for name, each in engines.items())
    with client:
        running = as_completed(loop=client.loop)
        try:
            checked = client.run(_sealed(_inspect, study, roster))
            _refuse_faults(checked)
            if not checked:
                warnings.warn(
                    f"The scheduler at {address!r} has no workers; waiting for one.",
                    DCSRWarning,
                    stacklevel=3,
                )
            while True:
                room = _AHEAD * max(sum(client.nthreads().values()), 1) - running.count()
                for job in islice(jobs, max(room, 0)):
                    running.add(client.submit(_sealed(_run, study, roster, job), pure=False))
                if running.is_empty():
                    return
                future = next(running)
                if isinstance(finished := future.result(), str):  # from a worker that joined late
                    _refuse_faults({", ".join(client.who_has([future])[future.key]): finished})
                yield pickle.loads(finished)
        except (KilledWorker, CancelledError, OSError) as error:
            raise DCSRError(
                f"The cluster failed ({error}). Mend it, and run the same command to resume."
            ) from error
        finally:
            running.clear()
            with suppress(Exception):  # a cluster that is gone has no processes left to end
                client.run(_sealed(_close, study), on_error="ignore")


def _sealed(function: Callable[..., object], *arguments: object) -> Callable[[], bytes | str]:
    """The call as a task that returns its pickled result, or in words what its worker lacks.

    Dask shuts down a worker that cannot unpickle a task. A closure travels by value, and this one holds
    only bytes, so neither a worker nor the scheduler needs dcsr to open it.
    """
    call = cloudpickle.dumps(partial(function, *arguments))

    def dcsr_task() -> bytes | str:
        try:
            return pickle.dumps(pickle.loads(call)())
        except (ImportError, AttributeError) as error:
            return f"it cannot run this study ({error})"

    return dcsr_task


def _refuse_faults(answers: Mapping[str, Any]) -> None:
    faults = [f"Worker {worker}: {answer}." for worker, answer in answers.items() if isinstance(answer, str)]
    if faults:
        raise InputError(
            f"{' '.join(faults[:_MOST_NAMED])} Install what is missing on every worker, or retire those "
            "that lack it, and run the same command. Nothing was counted against any engine."
        )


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

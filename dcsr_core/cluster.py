"""Work on a Dask cluster, for fits and studies: connecting, and tasks that cannot bring a worker down."""

from __future__ import annotations

import pickle
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from functools import partial
from typing import Any

import cloudpickle

from dcsr_core.errors import InputError

_CONNECT_SECONDS, _WATCH_SECONDS = 10, 0.5
_MOST_NAMED = 5  # workers in one message


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A Dask client for an address or a cluster. The user's own client is left open."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask; install dcsr with its extra: pip install '.[dask]'."
        ) from None
    if isinstance(scheduler, Client):
        if scheduler.status != "running":
            raise InputError("The Dask client is closed. Give an open one, or its scheduler's address.")
        yield scheduler
        return
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Check the address."
        ) from None
    with client:
        yield client


def sealed(function: Callable[..., object], *arguments: object) -> Callable[[], bytes | str]:
    """The call as a task that returns its pickled result, or in words what its worker lacks.

    Dask shuts down a worker that cannot unpickle a task. A closure travels by value, and this one holds
    only bytes, so neither a worker nor the scheduler needs dcsr to open it.
    """
    call = cloudpickle.dumps(partial(function, *arguments))

    def dcsr_task() -> bytes | str:
        try:
            return pickle.dumps(pickle.loads(call)())
        except (ImportError, AttributeError) as error:
            return f"it cannot run this ({error})"

    return dcsr_task


def refuse_faults(answers: Mapping[str, Any]) -> None:
    faults = [f"Worker {worker}: {answer}." for worker, answer in answers.items() if isinstance(answer, str)]
    if faults:
        raise InputError(
            f"{' '.join(faults[:_MOST_NAMED])} Install what is missing on every worker, or retire those "
            "that lack it, and run the same command."
        )


class Cluster:
    """Tasks, as the standard library's futures. Dask gives those of a lost worker to another."""

    def __init__(self, client: Any) -> None:
        self.client, self._running = client, dict[Future[Any], Any]()
        self.workers, self.lost, self._watched = self._present(), False, 0.0

    def submit(self, function: Callable[..., object], *arguments: object) -> Future[Any]:
        """It ends in `BrokenExecutor` if the cluster could not see it through."""
        future = Future[Any]()

        def ended(task: Any) -> None:
            if self._running.pop(future, None) is None:
                return
            try:
                if isinstance(answer := task.result(_CONNECT_SECONDS), str):
                    refuse_faults({", ".join(self.client.who_has([task])[task.key]): answer})
                future.set_result(pickle.loads(answer))
            except BaseException as error:
                broken = BrokenExecutor(str(error) or repr(error))
                future.set_exception(error if isinstance(error, InputError) else broken)

        try:
            call = sealed(function, *arguments)
        except (pickle.PicklingError, TypeError) as error:
            future.set_exception(pickle.PicklingError(error))
            return future
        try:
            self._running[future] = task = self.client.submit(call, pure=False)
            task.add_done_callback(ended)
        except Exception as error:
            future.set_exception(BrokenExecutor(repr(error)))
        return future

    def watch(self) -> None:
        """Give up the tasks if no worker is left, since Dask would keep them waiting for ever."""
        if time.monotonic() < self._watched + _WATCH_SECONDS:
            return
        self._watched = time.monotonic()
        if (present := self._present()) != self.workers:
            self.lost, self.workers = self.lost or bool(self.workers - present), present
        if not present:
            self.cancel_all()

    def cancel_all(self) -> None:
        for future in [*self._running]:
            self.cancel(future)

    def cancel(self, future: Future[Any]) -> None:
        if (task := self._running.pop(future, None)) is not None:
            task.release()
            future.set_exception(BrokenExecutor())

    def _present(self) -> set[str]:
        try:
            return set(self.client.nthreads()) if self.client.status == "running" else set()
        except Exception:  # the scheduler is gone
            return set()

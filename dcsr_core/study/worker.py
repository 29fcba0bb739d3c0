"""A warm process for runs, watched from outside and replaced after a crash, a hang or a runaway."""

from __future__ import annotations

import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import IO, Any

import psutil

from dcsr_core.errors import DCSRError
from dcsr_core.limits import MIB
from dcsr_core.study.environment import describe_environment
from dcsr_core.study.records import Outcome, Record, Run

LOADING_SECONDS = 600.0  # for imports and an engine's `prepare`, which may start a whole runtime
_COMPILING_SECONDS = 60.0  # added to the time limit when a kernel starts to compile
_CHORE_SECONDS = 30.0  # the least for warming up and scoring, which a tight limit must not cut short
_GLANCE_SECONDS = 0.05  # between looks at its memory
_CENSUS_SECONDS = 0.5  # between searches for processes that it started, which cost far more
_LAST_WORDS = 1500  # bytes of its output that are kept after a crash
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")

Finished = tuple[Record, dict[str, str]]
"""A record, and the environment that it was measured in."""


class Phase(StrEnum):
    """What the process is doing. Each phase has the time limit anew."""

    LOADING = "loading"
    WARMING = "warming up"
    COMPILING = "compiling"
    FITTING = "fitting"
    SCORING = "scoring"


@dataclass(frozen=True)
class Job:
    """A pickled `Trial` and its limits. Only the watched process opens it, and so loads the engine."""

    run: Run
    trial: bytes
    seconds: float
    memory_mb: float


def relay(pipe: IO[bytes], inbox: queue.SimpleQueue[Any]) -> None:
    """Put the messages of a pipe on a queue, until it closes."""
    with suppress(EOFError, OSError, pickle.UnpicklingError), pipe:
        while True:
            inbox.put(pickle.load(pipe))


def kill_group(pid: int) -> None:
    """Kill a worker process and whatever it started."""
    with suppress(psutil.Error, OSError):
        if sys.platform == "win32":
            for member in [*psutil.Process(pid).children(recursive=True), psutil.Process(pid)]:
                member.kill()
        else:
            os.killpg(pid, signal.SIGKILL)


class Worker:
    """One process. It is not started by `multiprocessing`, which a Dask worker may not use."""

    def __init__(self) -> None:
        self._output = tempfile.TemporaryFile("a+b")  # noqa: SIM115 (closed by `close`)
        threads = dict.fromkeys(_THREAD_VARIABLES, "1")
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", "from dcsr_core.study.child import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._output,
            env={**os.environ, **threads, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,  # so that Ctrl-C reaches the study alone, and cuts no run short
        )
        self._family = [psutil.Process(self._process.pid)]
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._reader = threading.Thread(target=relay, args=(self._process.stdout, self._inbox), daemon=True)
        self._reader.start()
        self._fresh_mb = 0.0
        self._killed = False

    @property
    def alive(self) -> bool:
        return not self._killed and self._process.poll() is None

    def run(self, job: Job) -> Finished:
        """Run a job to its end, whatever that is."""
        assert self._process.stdin is not None
        self._output.truncate(0)
        with suppress(OSError):  # it has died, as the watch will find
            pickle.dump((job.run, job.trial), self._process.stdin)
            self._process.stdin.flush()
        phase, record, environment = self._watch(job)
        # What earlier runs leaked must not be blamed on a later one.
        bloated = self._memory_mb() > (self._fresh_mb + job.memory_mb) / 2
        if bloated or record.outcome in (Outcome.CRASHED, Outcome.HUNG, Outcome.OUT_OF_MEMORY):
            self.kill()
        if phase is Phase.LOADING:  # the engine has not been given any problem yet
            record = replace(record, outcome=Outcome.NOT_STARTED)
        return record, environment

    def _watch(self, job: Job) -> tuple[Phase, Record, dict[str, str]]:
        phase, peak = Phase.LOADING, 0.0
        began = counted = time.monotonic()
        deadline = began + LOADING_SECONDS
        while True:
            try:
                message = self._inbox.get(timeout=_GLANCE_SECONDS)
            except queue.Empty:
                message = None
            now = time.monotonic()
            if now > counted + _CENSUS_SECONDS:
                counted = now
                with suppress(psutil.Error):
                    self._family[1:] = self._family[0].children(recursive=True)
            memory = self._memory_mb()
            peak = max(peak, memory)
            if isinstance(message, tuple):
                return phase, replace(message[0], peak_memory_mb=peak), message[1]
            if message is Phase.COMPILING:
                deadline = max(deadline, now + job.seconds + _COMPILING_SECONDS)
            elif message is not None:
                phase, began = message, now
                deadline = now + (job.seconds if phase is Phase.FITTING else max(job.seconds, _CHORE_SECONDS))
                if phase is Phase.FITTING and not self._fresh_mb:
                    self._fresh_mb = memory
            elif self._process.poll() is not None:
                outcome, why = Outcome.CRASHED, self._post_mortem(phase)
                break
            if memory > job.memory_mb:
                outcome, why = Outcome.OUT_OF_MEMORY, f"Killed at {job.memory_mb:g} MB, while {phase}."
                break
            if now > deadline:
                outcome, why = Outcome.HUNG, f"Killed after {now - began:.0f} s, while {phase}."
                break
        return phase, Record(job.run, outcome, peak_memory_mb=peak, detail=why), describe_environment()

    def _memory_mb(self) -> float:
        total = 0
        for member in self._family:
            with suppress(psutil.Error):
                total += member.memory_info().rss
        return total / MIB

    def _post_mortem(self, phase: Phase) -> str:
        status = self._process.returncode
        cause = f"exit status {status}" if status >= 0 else f"signal {-status} ({signal.strsignal(-status)})"
        self._output.seek(0)
        output = self._output.read().partition(b"\nExtension modules:")[0]  # faulthandler's long list
        last_words = output[-_LAST_WORDS:].decode(errors="replace")
        return f"Its process ended with {cause}, while {phase}.\n{last_words}".strip()

    def kill(self) -> None:
        """End the process now. Any thread may call this."""
        if not self._killed:
            self._killed = True
            kill_group(self._process.pid)

    def close(self) -> None:
        """End the process, and free what it held."""
        assert self._process.stdin is not None
        self.kill()
        self._process.wait()
        with suppress(OSError):
            self._process.stdin.close()
        self._output.close()


class Workers:
    """As many warm workers as there are threads that run jobs at once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[Worker] = []
        self._busy: set[Worker] = set()
        self._closed = False

    def run(self, job: Job) -> Finished:
        """Run a job on an idle worker, or on a new one."""
        with self._lock:
            if self._closed:
                raise DCSRError("The study has been stopped.")
            while self._idle and not self._idle[-1].alive:
                self._idle.pop().close()
            worker = self._idle.pop() if self._idle else Worker()
            self._busy.add(worker)
        try:
            finished = worker.run(job)
        finally:
            with self._lock:
                self._busy.remove(worker)
                if worker.alive:
                    self._idle.append(worker)
                else:
                    worker.close()
        if self._closed:  # we killed it ourselves, which is no outcome of the engine's
            raise DCSRError("The study has been stopped.")
        return finished

    def close(self) -> None:
        """End every process, busy or not."""
        with self._lock:
            self._closed = True
            for worker in self._busy:
                worker.kill()
            while self._idle:
                self._idle.pop().close()

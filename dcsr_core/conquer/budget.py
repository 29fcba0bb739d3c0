"""A fit's time and evaluations, where they went, and the user's wish to stop."""

from __future__ import annotations

import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from dcsr_core import clock
from dcsr_core.result import Stop, Timings

_GRACE = 0.6  # seconds that an engine gets to notice Ctrl-C and hand over its best, before it is broken off


class Budget:
    """The search ends `reserve` seconds early, which leaves time for recovery."""

    def __init__(self, seconds: float | None, evaluations: int | None) -> None:
        self._seconds = math.inf if seconds is None else seconds
        self._evaluations = math.inf if evaluations is None else evaluations
        self._started = clock.now()
        self._phases = {"t1": 0.0, "t2": 0.0}
        self.reserve = 0.0
        self.spent = 0
        self.interrupted = False
        self._break_timer: threading.Timer | None = None

    def restart(self) -> None:
        """Start the clock afresh: loading engines and kernels, once in a process, is not the fit's time."""
        self._started = clock.now()

    @property
    def elapsed(self) -> float:
        return clock.now() - self._started

    @property
    def seconds_left(self) -> float:
        return max(self._seconds - min(self.reserve, self._seconds / 3) - self.elapsed, 0.0)

    @property
    def evaluations_left(self) -> float:
        return max(self._evaluations - self.spent, 0)

    @property
    def stop(self) -> Stop | None:
        """Why the search must end, if it must."""
        if self.interrupted:
            return Stop.INTERRUPTED
        if self.evaluations_left <= 0:
            return Stop.EVALUATIONS
        return Stop.TIME if self.seconds_left <= 0 else None

    def spend(self, evaluations: int) -> bool:
        """Count fits that the core made itself. True if the search may go on."""
        self.spent += evaluations
        return self.stop is None

    def deadline_passed(self) -> bool:
        return self.interrupted or self.seconds_left <= 0

    def past(self, share: float) -> bool:
        """Whether this share of the whole time is gone, or the user is waiting for the fit to end."""
        return self.interrupted or self.elapsed > share * self._seconds

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Count the block's time as "t1" or "t2". Whatever is not counted is recovery, t3."""
        started = clock.now()
        try:
            yield
        finally:
            self._phases[name] += clock.now() - started

    def timings(self) -> Timings:
        t1, t2 = self._phases.values()
        return Timings(t1, t2, max(self.elapsed - t1 - t2, 0.0))

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Inside the block a first Ctrl-C only sets `interrupted`, unless the program has its own handler."""

        def on_interrupt(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True
            if self._break_timer is not None:
                self._break_timer.start()

        ours = threading.current_thread() is threading.main_thread()
        ours = ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if ours:
            signal.signal(signal.SIGINT, on_interrupt)
        try:
            yield
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)

    @contextmanager
    def breakable(self) -> Iterator[None]:
        """A block that is broken off, quietly, if it has not ended soon after Ctrl-C."""
        self._break_timer = timer = threading.Timer(_GRACE, _interrupt_main)
        try:
            yield
        except KeyboardInterrupt:
            self.interrupted = True
        finally:
            self._break_timer = None
            timer.cancel()


def _interrupt_main() -> None:
    if hasattr(signal, "pthread_kill"):  # a real signal also wakes a sleeping thread
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    else:
        signal.raise_signal(signal.SIGINT)

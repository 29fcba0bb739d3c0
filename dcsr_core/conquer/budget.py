"""A fit's time and evaluations, where they went, and the user's wish to stop."""

from __future__ import annotations

import _thread
import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from dcsr_core import clock
from dcsr_core.result import Stop, Timings

_GRACE = 1.0  # seconds that an engine gets to notice Ctrl-C and hand over its best, before it is broken off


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

    def out_of_time(self) -> bool:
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
    def interruptible(self) -> Iterator[None]:
        """Ctrl-C sets `interrupted` and, if the block has not ended soon after, ends it."""
        insist = threading.Timer(_GRACE, _thread.interrupt_main)
        insist.daemon = True

        def on_interrupt(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True
            insist.start()

        ours = threading.current_thread() is threading.main_thread()
        ours = ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if ours:
            signal.signal(signal.SIGINT, on_interrupt)
        try:
            yield
        except KeyboardInterrupt:
            self.interrupted = True
        finally:
            insist.cancel()
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)

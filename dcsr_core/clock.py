"""The clock that budgets run on. It stands still while Numba compiles a kernel for the first time."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event


class _CompileWatch(event.Listener):
    """Adds up compile time. Loading a kernel from the disk cache is not compiling, and counts."""

    def __init__(self) -> None:
        self.total = 0.0
        self.depth = 0
        self.since = 0.0
        self.observers: list[Callable[[], None]] = []

    def on_start(self, event: object) -> None:
        self.depth += 1
        if self.depth == 1:
            self.since = time.perf_counter()
            for observer in self.observers:
                observer()

    def on_end(self, event: object) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.total += time.perf_counter() - self.since


_watch = _CompileWatch()
event.register("numba:compile", _watch)


def now() -> float:
    """Seconds from an arbitrary start, without the time spent compiling."""
    return time.perf_counter() - _watch.total


@contextmanager
def on_compile(observer: Callable[[], None]) -> Iterator[None]:
    """Call `observer` whenever a compilation starts inside the block."""
    _watch.observers.append(observer)
    try:
        yield
    finally:
        _watch.observers.remove(observer)

"""Progress on standard error: a live line on a terminal, and only the compiling notice in a pipe."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from dcsr_core.cli.terminal import harmless, notify

if TYPE_CHECKING:
    from dcsr_core.result import Progress

_COMPILING = "Compiling kernels. This happens once, and does not count against the time limit."
_LONGEST_FORMULA = 300  # more than a terminal's width


class _Display:
    def __init__(self, stage: str, quiet: bool) -> None:
        self.stage = stage
        self.best: Progress | None = None
        self.evaluations = 0
        self.announced = quiet
        self.started = time.monotonic()

    def update(self, progress: Progress) -> None:
        self.stage = progress.stage
        self.evaluations = max(self.evaluations, progress.evaluations)
        if progress.formula is not None:
            self.best = progress
        if progress.stage == "compiling" and not self.announced:
            self.announced = True
            notify(_COMPILING)

    def __rich_console__(self, console: Any, options: Any) -> Iterator[Any]:
        from rich.text import Text

        seconds = time.monotonic() - self.started
        parts = ["|/-\\"[int(seconds * 8) % 4] + f" {self.stage}", f"{seconds:.1f} s"]
        if self.evaluations:
            parts.append(f"{self.evaluations:,} evaluations")
        if self.best is not None:
            error = "" if self.best.error is None else f" (error {self.best.error:.2g})"
            parts.append(f"best{error}: {harmless(str(self.best.formula)[:_LONGEST_FORMULA])}")
        line = Text("  ".join(parts))
        # A full line would wrap when the terminal echoes ^C, and then stay on the screen.
        line.truncate(max(options.max_width - 6, 1), overflow="ellipsis")
        yield line


@contextmanager
def showing(stage: str, quiet: bool) -> Iterator[Callable[[Progress], None]]:
    """Show `stage` while the block runs, and give it a callback for what follows."""
    display = _Display(stage, quiet)
    if quiet or not sys.stderr.isatty():
        yield display.update
        return
    from rich.console import Console
    from rich.live import Live

    with Live(
        display, console=Console(file=sys.stderr), transient=True, refresh_per_second=8, redirect_stdout=False
    ):
        yield display.update

"""Compiling the kernels once, before a fit's clock starts, and on two cores where there are two.

Numba compiles one kernel at a time in a process. So while the engines compile theirs, another process puts
the core's fitter, which is the largest, into the disk cache.
"""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from dcsr_core.expression import kernels
from dcsr_core.expression.fitting import load_kernels
from dcsr_core.expression.jit import awaits_cache

_PROGRAM = "from dcsr_core.expression.fitting import load_kernels; load_kernels()"


@contextmanager
def loading_kernels(announce: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Prepare the engines inside the block. At its end the core's kernels are ready as well."""
    helper = None
    if awaits_cache(kernels.levenberg_marquardt) and (os.cpu_count() or 1) > 1 and not hasattr(sys, "frozen"):
        announce()
        environment, quiet = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}, subprocess.DEVNULL
        with suppress(OSError):  # then this process compiles them, as it does if the helper fails
            helper = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM],
                env=environment,
                stdin=quiet,
                stdout=quiet,
                stderr=quiet,
            )
    try:
        yield
        if helper is not None:
            helper.wait()
    finally:
        if helper is not None:
            helper.kill()
            helper.wait()
    load_kernels()

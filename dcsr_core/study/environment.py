"""The software and the hardware that a run was measured on."""

from __future__ import annotations

import platform
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

import psutil

from dcsr_core.limits import MIB

_PACKAGES = ("dcsr", "numpy", "scipy", "numba", "scikit-learn", "pandas")


@cache
def describe_environment() -> dict[str, str]:
    """This machine and its packages. The host's name is left out, as results are meant to be published."""
    facts = {
        "processor": _processor(),
        "cores": str(psutil.cpu_count()),
        "memory": f"{psutil.virtual_memory().total / (1024 * MIB):.0f} GiB",
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
    }
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            facts[package] = metadata.version(package)
    return facts


def _processor() -> str:
    with suppress(OSError):  # on Linux, `platform` does not know the model
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()

"""How long a whole `dcsr fit` takes on the paper's flat-plate table, against importing its libraries.

    python examples/benchmarks/startup.py

The first run has an empty Numba cache, and so compiles; the later ones use what it left.
"""

from __future__ import annotations

import argparse
import math
import os
import shutil
import statistics
import subprocess
import sys
import sysconfig
import tempfile
import time
from pathlib import Path

IMPORTS = [sys.executable, "-c", "import numba, sklearn.base, sympy"]


def write_flat_plate(path: Path) -> None:
    lines = ["theta,Re_x,St"]
    for theta in map(math.radians, range(1, 11)):
        for reynolds in range(1000, 10001, 1000):
            lines.append(
                f"{theta},{reynolds},{2.274 * math.sin(theta) * math.sqrt(math.cos(theta) / reynolds)}"
            )
    path.write_text("\n".join(lines) + "\n")


def timed(command: list[str], cache: Path) -> tuple[float, subprocess.CompletedProcess[str]]:
    started = time.perf_counter()
    done = subprocess.run(
        command, env={**os.environ, "NUMBA_CACHE_DIR": str(cache)}, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
    return time.perf_counter() - started, done


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--repeats", type=int, default=5, help="of the imports and of the compiled fit")
    repeats = max(parser.parse_args().repeats, 1)
    dcsr = shutil.which("dcsr", path=sysconfig.get_path("scripts")) or "dcsr"
    with tempfile.TemporaryDirectory() as folder:
        table, cache = Path(folder, "flat_plate.csv"), Path(folder, "numba")
        write_flat_plate(table)
        fit = [dcsr, "fit", str(table), "--target", "St", "--seed", "0"]
        timed(IMPORTS, cache)  # so that neither side pays for a cold disk
        first, first_run = timed(fit, cache)
        # In turns, so that a change in the machine's load falls on both.
        turns = [(timed(IMPORTS, cache), timed(fit, cache)) for _ in range(repeats)]
    imports, compiled = (
        statistics.median(seconds for seconds, _ in side) for side in zip(*turns, strict=True)
    )
    said = "says" if "compil" in (first_run.stdout + first_run.stderr).lower() else "does not say"
    print(turns[-1][1][1].stdout)
    print(f"{IMPORTS[-1]:<36}{imports:6.2f} s")
    print(f"{'dcsr fit, once compiled':<36}{compiled:6.2f} s {compiled / imports:6.2f} times")
    print(
        f"{'dcsr fit, first run':<36}{first:6.2f} s {first / imports:6.2f} times; it {said} that it compiles"
    )


if __name__ == "__main__":
    main()

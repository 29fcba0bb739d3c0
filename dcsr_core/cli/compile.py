"""`dcsr compile`: fill the kernels' disk cache ahead of time."""

from __future__ import annotations

import contextlib
import sys
import time

import click

_EVALUATIONS = 20_000  # enough for an engine to use each of its kernels


@click.command(short_help="Compile the kernels now, so that no fit has to.")
@click.argument("solvers", nargs=-1)
def compile(solvers: tuple[str, ...]) -> None:
    """Compile the kernels of the core and of SOLVERS (default: auto and pme), so that no fit has to.

    For images and clusters. They are kept beside the package, or in NUMBA_CACHE_DIR, and are valid for one
    kind of processor.
    """
    import numpy as np

    from dcsr_core.compiling import loading_kernels
    from dcsr_core.dynamics.search import load_integrator
    from dcsr_core.errors import InputError
    from dcsr_core.expression.jit import cache_folder
    from dcsr_core.expression.kernels import levenberg_marquardt
    from dcsr_core.solvers.registry import get_solver
    from dcsr_core.solvers.task import Task

    started, rng = time.monotonic(), np.random.default_rng(0)
    engines = [get_solver(name) for name in solvers or ("auto", "pme")]
    if (folder := cache_folder(levenberg_marquardt)) is None:
        raise InputError("There is no folder to keep the kernels in. Set NUMBA_CACHE_DIR to a writable one.")
    with contextlib.redirect_stdout(sys.stderr):
        with loading_kernels():
            for engine in engines:
                click.echo(f"Preparing {engine.name}", err=True)
                engine.prepare()
            load_integrator()
        for engine in engines:
            task = Task(
                X=rng.random((40, 2)),
                y=rng.random(40),
                operators=engine.default_operators,
                evaluations=_EVALUATIONS,
                seconds=1.0,
                rng=rng,
            )
            if failure := engine.run(task).failure:
                raise failure
    click.echo(
        f"The kernels are ready, after {time.monotonic() - started:.1f} s. The core's are in {folder}."
    )

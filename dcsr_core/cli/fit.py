"""`dcsr fit`."""

from __future__ import annotations

import shlex
import sys
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Any

import click

from dcsr_core.cli import options
from dcsr_core.cli.options import flag, flags
from dcsr_core.cli.progress import showing
from dcsr_core.cli.terminal import notify, notify_all
from dcsr_core.errors import InputError

if TYPE_CHECKING:
    from dcsr_core.result import Result
    from dcsr_core.system import System


@click.command(cls=options.Command, short_help="Find the formula behind a table or a function.")
@click.argument("file", required=False)
@options.column_flags
@flags(
    "A table",
    flag("--targets", "A,B", "Several columns to explain, in one fit.", multiple=True),
    flag("--weights", "COLUMN", "A column of row weights, such as 1/variance."),
    flag(
        "--sigma",
        "[NAME=]COLUMN",
        "The target's error bars, as standard deviations: a column or a number. For several, by name.",
        multiple=True,
    ),
    flag("--input-sigma", "NAME=COLUMN", "An input's error bars: a column or a number.", multiple=True),
)
@flags(
    "Differential equations",
    flag("--time", "COLUMN", "The times. The other columns, or those in --targets, are then states."),
    flag("--order", "N", "1 (the default) for rates, or 2 for accelerations.", type=int),
    flag("--inputs", "A,B", "Columns that drive the system, and need no equation.", multiple=True),
    flag("--runs", "COLUMN", "A column of labels: each run has its own start."),
)
@options.function_flags
@flags(
    "Searching",
    flag("-s --solver", "NAME", "The engine; `dcsr solvers` lists them. Default: auto."),
    flag("--option solver_options", "NAME=VALUE", "One of the engine's own options.", multiple=True),
    flag("--fallback", "NAME", "An engine for the pieces that the first leaves unsolved."),
    flag("--operators", "A,B", "Such as add,mul,sqrt, or your own: 'f(u) = u/(1 + u)'.", multiple=True),
    flag("--loss", "NAME", "What to minimise, such as squared, relative or huber. Default: auto."),
    flag("--max-time", "SECONDS", "The limit for the whole fit, or inf. Default: 10.", type=float),
    flag("--max-evaluations", "N", "The limit on evaluations, for a repeatable run.", type=options.count),
    flag("--target-error", "E", "Stop at this error, relative to the target's spread.", type=float),
    flag("--stop-early/--no-stop-early", None, "End once only noise is left. Default: yes.", default=None),
    flag("-j --jobs --n-jobs n_jobs", "N", "Cores to search on. Default: all, after a second.", type=int),
    flag("--scheduler", "ADDRESS", "Search on the workers of a Dask cluster, such as tcp://host:8786."),
)
@options.knowledge_flags
@options.divide_flags
@options.result_flags
@options.dialect_flags
def fit(**given: Any) -> None:
    """Find the formula behind a table or a function.

    FILE is CSV, TSV, aligned text (any of them gzipped), xlsx, Parquet or .npy, or - for standard input.
    Ctrl-C ends the search, and prints and saves the best formula so far.

    \b
      dcsr fit data.csv --target y --save model.json --report fit.html
      dcsr fit data.csv --target rate --template 'A*exp(-E/T)*f(c)' --units header
      dcsr fit data.csv --targets left,made
      dcsr fit series.csv --time t
      dcsr fit --formula 'a**2*sin(b)' --bounds a=1:3 --bounds b=0:pi
      dcsr fit --function laws.py:drag --bounds v=1:50 --bounds rho=0.5:2
    """
    from dcsr_core.cli.outputs import Outputs, picked
    from dcsr_core.result import Stop
    from dcsr_core.system import results_of

    outputs = Outputs(given, [given["file"], given["config"]])
    result = _search(given)
    try:
        result = picked(result, given["pick"])
    except InputError as error:  # known only now, and no reason to lose the result
        notify(f"{error} The default is in use.", "Warning")
    saved = f"dcsr show {shlex.quote(outputs.save)} --pick N" if outputs.save else "add --pick N"
    outputs.deliver(result, saved)
    if results_of(result)[-1].stop is Stop.INTERRUPTED:
        raise KeyboardInterrupt


def _search(given: dict[str, Any]) -> Result | System:
    from dcsr_core.cli.keywords import settings_and_start, split_names

    if given["target"] and given["targets"]:
        raise InputError("Give --target or --targets, not both.")
    if len({*given["target"]}) > 1:
        notify("Only the last --target counts; --targets A,B fits several.", "Warning")
    given = {**given, "target": split_names(given["targets"]) or given["target"][-1:]}
    settings, earlier = settings_and_start(given)
    quiet = given["quiet"]
    # What a user's function or an engine prints must not end up in the result.
    with showing("reading", quiet) as progress, redirect_stdout(sys.stderr):
        from dcsr_core.cli.fitting import fitted

        result, read = fitted(given, settings, earlier, progress)
    from dcsr_core.conquer.workers import stop_workers
    from dcsr_core.system import with_notes

    stop_workers()
    notify_all(result.notes, quiet)
    return with_notes(result, read)

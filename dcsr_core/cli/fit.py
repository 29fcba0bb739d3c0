"""`dcsr fit`."""

from __future__ import annotations

import shlex
import sys
from contextlib import redirect_stdout
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from dcsr_core.cli import options
from dcsr_core.cli.options import flag, flags
from dcsr_core.cli.progress import showing
from dcsr_core.cli.terminal import notify, notify_all
from dcsr_core.cli.told import knowledge_flags
from dcsr_core.errors import InputError

if TYPE_CHECKING:
    from dcsr_core.cli.problems import Problem
    from dcsr_core.result import Result
    from dcsr_core.settings import Settings


@click.command(cls=options.Command, short_help="Find the formula behind a table or a function.")
@click.argument("file", required=False)
@options.column_flags
@flags(
    "A table",
    flag("--weights", "COLUMN", "A column of row weights, such as 1/variance."),
    flag("--sigma", "COLUMN", "A column of the target's error bars, as standard deviations."),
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
    flag("--max-evaluations", "N", "The limit on evaluations, for a repeatable run.", type=int),
    flag("--target-error", "E", "Stop at this error, relative to the target's spread.", type=float),
    flag("--stop-early/--no-stop-early", None, "End once only noise is left. Default: yes.", default=None),
    flag("-j --jobs --n-jobs n_jobs", "N", "Cores to search on. Default: all, after a second.", type=int),
)
@knowledge_flags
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
      dcsr fit --formula 'a**2*sin(b)' --bounds a=1:3 --bounds b=0:pi
      dcsr fit --function laws.py:drag --bounds v=1:50 --bounds rho=0.5:2
    """
    from dcsr_core.cli.outputs import Outputs, picked
    from dcsr_core.result import Stop

    outputs = Outputs(given, [given["file"], given["config"]])
    result = _search(given)
    try:
        result = picked(result, given["pick"])
    except InputError as error:  # known only now, and no reason to lose the result
        notify(f"{error} The default is in use.", "Warning")
    saved = f"dcsr show {shlex.quote(outputs.save)} --pick N" if outputs.save else "add --pick N"
    outputs.deliver(result, saved)
    if result.stop is Stop.INTERRUPTED:
        raise KeyboardInterrupt


def _problem(given: dict[str, Any], settings: Settings, earlier: Result | None) -> tuple[Problem, Settings]:
    """With every column that the settings name, and the earlier fit's error bars and weights."""
    from dcsr_core.cli.keywords import named_columns
    from dcsr_core.cli.problems import problem_of

    given = {**given, "sigma": settings.sigma, "groups": settings.groups}
    roles = {role: getattr(earlier.knowledge, role) for role in ("sigma", "weights")} if earlier else {}
    inherited = {role: name for role, name in roles.items() if name and not given[role]}
    problem = problem_of(given, "*" in (settings.units or ()), named_columns(settings, earlier), inherited)
    return problem, replace(settings, sigma=None) if given["file"] else settings  # its column is read already


def _search(given: dict[str, Any]) -> Result:
    from dcsr_core.cli.keywords import settings_and_start, with_names

    settings, earlier = settings_and_start(given)
    quiet = given["quiet"]
    # What a user's function or an engine prints must not end up in the result.
    with showing("reading", quiet) as progress, redirect_stdout(sys.stderr):
        problem, settings = _problem(given, settings, earlier)
        notify_all(problem.notes, quiet)
        settings = with_names(settings, problem.names, getattr(problem.data, "name", None))
        from dcsr_core import pipeline  # slow to load, so only once the input is sound
        from dcsr_core.conquer.workers import stop_workers
        from dcsr_core.knowledge.headers import with_fitted_names
        from dcsr_core.knowledge.timeline import on_fitted_axes
        from dcsr_core.recover.caveats import label_notes

        if callable(problem.target):
            result = pipeline.fit_function(
                problem.target, problem.data, settings, None, progress, earlier, given["target"] or "f"
            )
        else:
            X, y = problem.target, problem.data
            result = pipeline.fit_table(
                X, y, problem.weights, settings, y.name, progress, problem.sigma, earlier
            )
            known, explained = replace(result.knowledge, **problem.headers), []  # type: ignore[arg-type]
            if problem.labels and not settings.groups:
                inputs = on_fitted_axes(with_fitted_names(X, known), result).to_numpy()
                explained = [*label_notes(result, inputs, y.to_numpy(), problem.labels)]
            result = replace(result, knowledge=known, notes=(*result.notes, *explained))
    stop_workers()
    notify_all(result.notes, quiet)
    return replace(result, notes=problem.notes + result.notes)

"""`dcsr compare`: a head-to-head study."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from dcsr_core.cli.terminal import notify, say


@click.command()
@click.argument("study", metavar="STUDY.toml")
@click.option("--out", metavar="DIR", help="The folder for the results; a study there is resumed.")
@click.option(
    "--jobs", "n_jobs", type=int, default=-1, metavar="N", help="Runs at once. [default: one a core]"
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
@click.option(
    "--suite",
    metavar="NAME|PATH",
    help="Take these problems instead: a built-in suite, a suite file, a Feynman CSV or a PMLB folder.",
)
@click.option("--only", metavar="REGEX", help="Of each suite, take the problems whose name matches.")
@click.option("--every", type=int, metavar="N", help="Of those, take every N-th.")
@click.option("--save-suite", metavar="FILE", help="Write the problems as a suite file, and run nothing.")
def compare(study: str, out: str | None, save_suite: str | None, **choices: Any) -> None:
    """Run engines head to head, and say who won.

    Writes results.csv, tables.md, tables.tex and report.html. Each run is on disk as soon as it ends:
    after Ctrl-C or a crash, the same command resumes.
    """
    if (out is None) == (save_suite is None):
        raise click.UsageError("Give either --out DIR, to run the study, or --save-suite FILE.")
    if out is None:
        return _save_suite(study, str(save_suite), {key: choices[key] for key in ("suite", "only", "every")})
    from dcsr_core.study import run

    try:
        with _progress() as progress:
            comparison = run.compare(study, out, progress=progress, **choices)
    except KeyboardInterrupt:
        notify(f"The runs that ended are kept in {out}. The same command resumes.")
        raise
    say(f"{comparison}\n\nAll tables, charts and formulas: {os.path.join(out, 'report.html')}")


def _save_suite(study: str, path: str, subset: dict[str, Any]) -> None:
    from dcsr_core.files.atomic import write_atomic
    from dcsr_core.files.rows import counted
    from dcsr_core.study.design import read_study
    from dcsr_core.study.suite import suite_text

    problems = read_study(study, **subset).problems
    write_atomic(path, suite_text(problems))
    say(f"Wrote {counted(len(problems), 'problem')} to {path}.")


@contextmanager
def _progress() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal; elsewhere, only the word that a study is resumed."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = ("Runs", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    bar = Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=2)

    def advance(done: int, total: int) -> None:
        if not bar.tasks:
            if done:
                notify(f"Resuming: {done:,} of {total:,} runs are on disk.")
            bar.add_task("", total=total)
            if sys.stderr.isatty():
                bar.start()
        bar.update(bar.task_ids[0], completed=done)

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()

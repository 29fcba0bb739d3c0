"""A whole study: plan it, run what is missing, and write the results."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle
import joblib
import pandas as pd

from dcsr_core.errors import InputError, SolverError
from dcsr_core.files.atomic import write_atomic
from dcsr_core.solvers.engine import Engine
from dcsr_core.solvers.registry import get_solver
from dcsr_core.study import formats
from dcsr_core.study.cluster import run_on_cluster
from dcsr_core.study.design import Study, read_study
from dcsr_core.study.journal import Journal, open_journal
from dcsr_core.study.local import run_locally
from dcsr_core.study.page import study_html
from dcsr_core.study.records import Run
from dcsr_core.study.standings import Standings
from dcsr_core.study.summary import summarise
from dcsr_core.study.trial import Trial
from dcsr_core.study.worker import Job


@dataclass(frozen=True)
class Comparison:
    """What `compare` returns. Print it for the tables and the findings.

    Attributes
    ----------
    runs
        A row for each run, with the columns of results.csv.
    skipped
        For each engine that could not run, the reason.
    """

    runs: pd.DataFrame = field(repr=False)
    skipped: Mapping[str, str]
    _text: str = field(repr=False)

    def __str__(self) -> str:
        return self._text


def compare(
    study: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str],
    *,
    n_jobs: int = -1,
    scheduler: str | None = None,
    suite: str | os.PathLike[str] | None = None,
    only: str | None = None,
    every: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Comparison:
    """Run a study, or resume it, and write its results.

    On Ctrl-C the results so far are written, and KeyboardInterrupt is raised.

    Parameters
    ----------
    study
        A study file, or a mapping with the same keys.
    out
        The folder for the results. It is made if it is missing.
    n_jobs
        How many runs to make at once on this machine; -1 for one on each physical core.
    scheduler
        The address of a Dask scheduler, to run on its workers instead.
    suite
        A built-in suite or a suite file, to take the place of the study's problems.
    only, every
        Of each suite, take the problems whose name matches this regular expression, and of them every n-th.
    progress
        Called with the number of runs on disk and the number planned: at the start, and after each run.
    """
    if type(n_jobs) is not int or not (n_jobs > 0 or n_jobs == -1):
        raise InputError(f"n_jobs must be a number of cores, or -1 for all, not {n_jobs!r}.")
    plan = read_study(study, suite=suite, only=only, every=every)
    engines, skipped = _muster(plan)
    with open_journal(Path(out), plan) as journal:
        planned = [run for run in plan.runs() if run.engine in engines]
        missing = [run for run in planned if run not in journal.records]
        versions = {f"engine {name}": engine.version() or "(no version)" for name, engine in engines.items()}
        jobs = _jobs(plan, engines, missing)
        cores = joblib.cpu_count(only_physical_cores=True) if n_jobs == -1 else n_jobs
        ends = run_on_cluster(jobs, scheduler) if scheduler and missing else run_locally(jobs, cores)
        tell = progress or (lambda done, total: None)
        try:
            with closing(ends):
                tell(len(planned) - len(missing), len(planned))
                for done, (record, environment) in enumerate(ends, len(planned) - len(missing) + 1):
                    journal.add(record, environment | versions)
                    tell(done, len(planned))
        except KeyboardInterrupt:
            _publish(Path(out), plan, journal, skipped)
            raise
        return _publish(Path(out), plan, journal, skipped)


def _muster(study: Study) -> tuple[dict[str, Engine], dict[str, str]]:
    """The engines that can run, and why the others cannot. A mistake in the study is an error, not a skip."""
    ready, skipped = {}, {}
    for entrant in study.engines:
        try:
            engine = get_solver(entrant.solver)
            engine.make_options(entrant.options)
            engine.choose_operators(study.protocol.operators)
            cloudpickle.dumps(engine)
            reason = engine.not_ready()
        except SolverError as error:
            reason = str(error)
        except (pickle.PicklingError, TypeError) as error:
            reason = f"It cannot be sent to another process ({error}); register its class, not an instance."
        if reason:
            skipped[entrant.name] = reason
        else:
            ready[entrant.name] = engine
    if not ready:
        reasons = " ".join(f"{name}: {reason}" for name, reason in skipped.items())
        raise InputError(f"No engine of the study is ready. {reasons}")
    return ready, skipped


def _jobs(study: Study, engines: Mapping[str, Engine], runs: list[Run]) -> Iterator[Job]:
    problems = {problem.name: problem for problem in study.problems}
    entrants = {entrant.name: entrant for entrant in study.engines}
    limits = study.protocol.limits
    for run in runs:
        trial = Trial(run, problems[run.problem], entrants[run.engine], engines[run.engine], study.protocol)
        yield Job(run, cloudpickle.dumps(trial), limits.seconds, limits.memory_mb)


def _publish(folder: Path, study: Study, journal: Journal, skipped: dict[str, str]) -> Comparison:
    standings = Standings(study, journal.records)
    summary = summarise(standings, skipped, journal.environments)
    runs = formats.as_frame(standings.records)
    write_atomic(folder / "results.csv", formats.as_csv(runs))
    write_atomic(folder / "tables.md", formats.as_markdown(summary))
    write_atomic(folder / "tables.tex", formats.as_latex(summary))
    write_atomic(folder / "report.html", study_html(standings, summary))
    return Comparison(runs, skipped, formats.as_text(summary))

"""A whole study: plan it, run what is missing, and write the results."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import cloudpickle
import joblib
import pandas as pd

from dcsr_core.errors import InputError
from dcsr_core.files.atomic import write_atomic
from dcsr_core.solvers.engine import Engine
from dcsr_core.study import formats, roster
from dcsr_core.study.design import Study, read_study
from dcsr_core.study.journal import Journal, open_journal
from dcsr_core.study.page import study_html
from dcsr_core.study.records import Outcome, Run
from dcsr_core.study.runners import run_locally, run_on_cluster
from dcsr_core.study.standings import Standings
from dcsr_core.study.summary import cause, summarise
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
    scheduler: Any = None,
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
        The address of a Dask scheduler, or a `Client`, to run on its workers instead.
    suite
        To take the place of the study's problems: a built-in suite, a suite file, a CSV file of the
        Feynman database, or a folder of PMLB tables.
    only, every
        Of each suite, take the problems whose name matches this regular expression, and of them every n-th.
    progress
        Called with the number of runs on disk and the number planned: at the start, and after each run.
    """
    if type(n_jobs) is not int or not (n_jobs > 0 or n_jobs == -1):
        raise InputError(f"n_jobs must be a number of cores, or -1 for all, not {n_jobs!r}.")
    plan = read_study(study, suite=suite, only=only, every=every)
    engines, skipped = roster.muster(plan)
    with open_journal(Path(out), plan, roster.shared_operators(plan, engines)) as journal:
        plan = replace(plan, protocol=replace(plan.protocol, operators=journal.operators))
        planned = [run for run in plan.runs() if run.engine in engines]
        missing = [run for run in planned if run not in journal.records]
        jobs = _jobs(plan, engines, (run for run in missing if run.engine not in skipped))
        cores = joblib.cpu_count(only_physical_cores=True) if n_jobs == -1 else n_jobs
        ends = run_on_cluster(jobs, scheduler, engines) if scheduler and missing else run_locally(jobs, cores)
        versions = {} if scheduler else roster.versions(engines)  # a cluster's workers give their own
        tell, done = progress or (lambda done, total: None), len(planned) - len(missing)
        try:
            with closing(ends):
                tell(done, len(planned))
                for record, environment in ends:
                    if record.outcome is Outcome.NOT_STARTED:
                        skipped[record.run.engine] = f"It could not be started: {cause(record)}"
                        continue
                    journal.add(record, environment | versions)
                    tell(done := done + 1, len(planned))
        except KeyboardInterrupt:
            _publish(Path(out), plan, journal, engines, skipped)
            raise
        if not journal.records:
            roster.check_some_ready(plan, skipped)
        return _publish(Path(out), plan, journal, engines, skipped)


def _jobs(study: Study, engines: Mapping[str, Engine], runs: Iterator[Run]) -> Iterator[Job]:
    problems = {problem.name: problem for problem in study.problems}
    entrants = {entrant.name: entrant for entrant in study.engines}
    limits = study.protocol.limits
    for run in runs:
        trial = Trial(run, problems[run.problem], entrants[run.engine], engines[run.engine], study.protocol)
        yield Job(run, cloudpickle.dumps(trial), limits.seconds, limits.memory_mb)


def _publish(
    folder: Path, study: Study, journal: Journal, engines: Mapping[str, Engine], skipped: dict[str, str]
) -> Comparison:
    standings = Standings(study, journal.records)
    summary = summarise(standings, skipped, journal.environments, [*roster.operator_notes(study, engines)])
    runs = formats.as_frame(standings.records)
    write_atomic(folder / "results.csv", formats.as_csv(runs))
    write_atomic(folder / "tables.md", formats.as_markdown(summary))
    write_atomic(folder / "tables.tex", formats.as_latex(summary))
    write_atomic(folder / "report.html", study_html(standings, summary))
    return Comparison(runs, skipped, formats.as_text(summary))

"""One run of an engine, as it travels to a worker and back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from dcsr_core import clock
from dcsr_core.expression.fitting import load_kernels
from dcsr_core.solvers.engine import Engine, Outcome
from dcsr_core.solvers.task import Task


@dataclass(frozen=True)
class Job:
    """`task` holds a `Task`'s keywords: its clock must start where it runs.

    Jobs of one `race` search the same rows, and are needless once one has met the target. If they are
    `ordered`, only a job that comes earlier counts, so that the outcome does not depend on which ends first.
    """

    engine: Engine
    task: dict[str, Any]
    race: int | None = None
    ordered: bool = False


@dataclass(frozen=True)
class Run:
    outcome: Outcome = Outcome(())  # noqa: RUF009  (immutable)
    evaluations: int = 0
    seconds: float = 0.0
    won: bool = False


def run_job(job: Job, cancelled: Callable[[], bool] = bool) -> Run:
    started, task = clock.now(), Task(**job.task, cancelled=cancelled)
    outcome = job.engine.run(task)
    won = job.race is not None and any(task.error(own) <= task.target_error for own in outcome.candidates)
    # An engine that does not count is charged in full, or a budget of evaluations would never end.
    return Run(outcome, task.spent or task.evaluations or 0, clock.now() - started, won)


def prepare_engines(engines: Sequence[Engine]) -> None:
    load_kernels()
    for engine in engines:
        engine.prepare()

"""The paper's three steps: detect the structure (t1), solve the pieces (t2), recover the formula (t3).

The first two are interleaved: `conquer/scheduler.py` says who gets the budget. Whatever the user told the fit
enters as a prior on its rows, and as splits that need no detecting.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dcsr_core import clock
from dcsr_core.cluster import Cluster, connected
from dcsr_core.compiling import loading_kernels
from dcsr_core.conquer.branch import remainder_branches
from dcsr_core.conquer.budget import Budget
from dcsr_core.conquer.dispatch import Dispatcher
from dcsr_core.conquer.outline import outline, piece_notes
from dcsr_core.conquer.problem import Answer, Request, SearchContext
from dcsr_core.conquer.scheduler import ROUNDS, Scheduler
from dcsr_core.conquer.smooth_branch import next_branch
from dcsr_core.divide.search import Rules
from dcsr_core.errors import InputError
from dcsr_core.expression.model import as_numbers
from dcsr_core.expression.text import to_text
from dcsr_core.knowledge.branches import told_problem
from dcsr_core.knowledge.outcome import told_structure, with_knowledge
from dcsr_core.knowledge.table import prepared
from dcsr_core.knowledge.told import Told, load_libraries
from dcsr_core.losses import loss_of
from dcsr_core.numerics import generator, quiet_single_thread
from dcsr_core.recover.final import Recovered, finish
from dcsr_core.recover.members import sound_members
from dcsr_core.result import Progress, Result, Stop
from dcsr_core.scoring.score import Scored
from dcsr_core.settings import Settings
from dcsr_core.targets.dataset import Dataset, from_function
from dcsr_core.targets.error_bars import error_bar_notes

Observer = Callable[[Progress], object]

_MOST_PIECE_ROWS = 200
_LEAST_PIECE_ROWS = 12
_CALLS_A_PIECE_ROW = 5  # under `max_calls`, the other four go to finding splits
_AMPLE_CALLS = 50_000
_FEW_ROWS = 5
_LOST_WORKER = "A worker left the cluster during the fit, and its work was done again."
_DRAWING_SHARE = 0.2  # of the time, at most, for a slow function's first rows
_RECOVERY_SHARE = 0.98  # of the time, after which recovery does only what it must


@dataclass
class Run:
    """What the searches of one fit share. They leave `reserve` seconds, beyond what one table needs."""

    budget: Budget
    dispatcher: Dispatcher
    rng: np.random.Generator
    observer: Observer | None
    reserve: float = 0.0
    stop: Stop = Stop.SOLVED

    @property
    def over(self) -> bool:
        return self.budget.stop is not None or self.dispatcher.broken

    def deadline_passed(self) -> bool:
        """For recovery, which then does only what it must."""
        return self.budget.past(_RECOVERY_SHARE)


class Search(NamedTuple):
    """One target, and the problems into which it is divided."""

    told: Told
    scheduler: Scheduler
    run: Run


def fit_table(
    X: Any,
    y: Any,
    weights: Any,
    settings: Settings,
    target: str = "y",
    observer: Observer | None = None,
    sigma: Any = None,
    earlier: Result | None = None,
) -> Result:
    """Find the formula behind a table. `sigma` are error bars, or the name of their column in `X`.

    The search continues from an `earlier` result.
    """
    table = prepared(X, y, weights, sigma, settings, target, earlier)
    with running(table.settings, observer, earlier) as run:
        return table.noted(_fit(partial(table.told, run.rng), earlier, run))


def fit_function(
    function: Callable[..., Any],
    bounds: Any,
    settings: Settings,
    vectorized: bool | None = None,
    observer: Observer | None = None,
    earlier: Result | None = None,
    target: str = "f",
) -> Result:
    """Find the formula behind a function, inside its bounds."""
    for name, given in (("sigma", settings.sigma), ("groups", settings.groups)):
        if given is not None:
            raise InputError(f"{name} names a column of a table, and a function has none. Leave it out.")
    if settings.input_sigma or isinstance(settings.template, Mapping):
        raise InputError(
            "A function has exact inputs and one value; leave out input_sigma and templates by name."
        )
    if "*" in (settings.units or ()):
        raise InputError("A function has no headers to read units from; give them by name.")

    def told(run: Run) -> Told:
        data = from_function(
            function,
            bounds,
            run.rng,
            settings.anchors,
            vectorized=vectorized,
            max_calls=settings.max_calls,
            sampling=settings.sampling,
            deadline_passed=lambda: run.budget.past(_DRAWING_SHARE),
            loss=loss_of(settings.loss),
            cluster=run.dispatcher.cluster,
        )
        return Told(settings, data, target, ())

    with running(settings, observer, earlier) as run:
        return _fit(partial(told, run), earlier, run)


@contextmanager
def running(settings: Settings, observer: Observer | None, earlier: Result | None) -> Iterator[Run]:
    """Load the engines and kernels, start the clock, and listen for Ctrl-C."""
    rng, budget = generator(settings.random_state), Budget(settings.max_time, settings.max_evaluations)
    if earlier is not None:  # or the same seed would repeat the same search
        rng = np.random.default_rng([earlier.evaluations, *rng.integers(2**32, size=2)])
    compiling = partial(_report, observer, budget, "compiling")
    connection = nullcontext() if settings.scheduler is None else connected(settings.scheduler)
    with connection as client, quiet_single_thread(), clock.on_compile(compiling):
        with loading_kernels(compiling):
            dispatcher = Dispatcher(settings, client and Cluster(client))
            load_libraries(settings)
        budget.restart()
        with budget.listening():
            yield Run(budget, dispatcher, rng, observer)


def _fit(load: Callable[[], Told], earlier: Result | None, run: Run) -> Result:
    with run.budget.phase("t1"):
        told = load()
    search = divide(told, earlier, run)
    conquer(search)
    return result_of(search, recover(search))


def divide(told: Told, earlier: Result | None, run: Run) -> Search:
    """The whole problem, with the splits that it was told. Its others are detected as their turns come."""
    data, settings, budget = told.data, told.settings, run.budget
    width, piece_rows = len(data.names), _MOST_PIECE_ROWS
    budget.reserve = run.reserve + _recovery_seconds(told, 0)
    if data.function is not None:
        data.function.deadline_passed = budget.deadline_passed
        # A slow or capped function gives each piece fewer rows, so that all the pieces get some.
        affordable = settings.max_calls // (_CALLS_A_PIECE_ROW * width) if settings.max_calls else piece_rows
        piece_rows = max(min(piece_rows, data.size // 2, affordable), _LEAST_PIECE_ROWS)
    rules = Rules.of(settings.divide, settings.operators, settings.partition, data.names)
    rules = replace(rules, thrifty=(settings.max_calls or _AMPLE_CALLS) < _AMPLE_CALLS)
    context = SearchContext(budget, piece_rows, settings.stop_early)
    root = told_problem(told, earlier, run.dispatcher.lacks, rules, context, run.rng)
    return Search(told, Scheduler(root, next_branch, run.dispatcher.has_fallback, remainder_branches), run)


def conquer(search: Search, levels: range = ROUNDS) -> bool:
    """Play rounds, and hand their pieces to the engines. True if the problem is finished in time."""
    told, scheduler, run = search

    def report(stage: str) -> None:
        if run.observer is not None:
            text = to_text(as_numbers((best := scheduler.root.best).expression), told.names, 6)
            _report(run.observer, run.budget, stage, text, best.error)

    def answer(requests: list[Request]) -> list[Answer]:
        report("solving")
        run.budget.reserve = run.reserve + _recovery_seconds(told, scheduler.root.best.expression.size)
        return run.dispatcher.answer(requests, run.budget)

    solved = False
    with run.budget.breakable():
        report("dividing" if told.settings.divide else "solving")
        solved = scheduler.run(answer, lambda: run.over, levels)
        report("recovering")
    run.stop = Stop.SOLVED if solved else run.budget.stop or Stop.EVALUATIONS
    if not solved and (run.over or levels.stop == ROUNDS.stop):
        scheduler.collect(scheduler.root, run.deadline_passed)
    return solved


def members_of(search: Search) -> list[Scored]:
    """The formulas of its front that are fit to be shown."""
    told, root = search.told, search.scheduler.root
    return sound_members(
        root.front, told.data, told.settings.operators, search.run.deadline_passed, root.for_all_rows
    )


def recover(search: Search) -> Recovered:
    """Pick from the front, refit the pick on all rows, and judge it."""
    return finish(members_of(search), search.told.data, search.run.deadline_passed)


def result_of(search: Search, recovered: Recovered) -> Result:
    """With an outline of how the pick divides."""
    told, scheduler, run = search
    if scheduler.root.bound:
        structure = told_structure(told, recovered)
    else:
        structure = outline(scheduler, recovered.models[recovered.chosen], told.data.names, run.rng)
    data, budget = told.data, run.budget
    result = Result(
        names=data.names,
        target=told.target,
        front=recovered.front,
        chosen=recovered.chosen,
        structure=replace(structure, calls=data.function.calls if data.function else 0),
        ranges=data.ranges,
        noise=recovered.noise,
        timings=budget.timings(),
        stop=Stop.INTERRUPTED if budget.interrupted else run.stop,
        solver=run.dispatcher.solver,
        evaluations=budget.spent,
        rows=data.size,
        held_out=len(data.test),
        notes=(
            *run.dispatcher.notes,
            *[_LOST_WORKER] * bool(run.dispatcher.cluster and run.dispatcher.cluster.lost),
            *_notes(scheduler, data, told.target),
            *recovered.notes,
            *piece_notes(structure),
        ),
        X=recovered.shown.X,
        y=recovered.shown.y,
        outlier_rows=recovered.outliers,
        rivals=tuple(each[0] for each in recovered.rivals),
        loss=data.loss.name,
    )
    return with_knowledge(result, recovered, told)


def _report(
    observer: Observer | None,
    budget: Budget,
    stage: str,
    formula: str | None = None,
    error: float | None = None,
) -> None:
    if observer is not None:
        observer(Progress(stage, budget.elapsed, budget.spent, formula, error))


def _recovery_seconds(told: Told, nodes: int) -> float:
    """A rough allowance for the last refit and the outline, which grow with the table and the formula."""
    columns, rows = len(told.data.names) + len(told.labels), len(told.data.train) + len(told.data.test)
    return 0.15 + 0.005 * columns + 2e-6 * rows + 0.003 * nodes


def _notes(scheduler: Scheduler, data: Dataset, target: str) -> list[str]:
    root, branches, notes = scheduler.root, scheduler.branches(scheduler.root), []
    if data.size < _FEW_ROWS:
        notes.append(f"Many formulas fit {data.size} row(s); do not trust this one beyond them.")
    if data.function is None:
        notes += error_bar_notes(data.names, target)
    evidence = branches[0].split.evidence if root.rules.partition and branches else None
    if evidence is not None and evidence.error > evidence.tolerance:
        notes.append(
            f"The given partition does not hold: it rebuilds the target with error {evidence.error:.1e}."
        )
    if data.function is not None and data.function.refused and not root.solved:
        notes.append("max_calls ran out, so some splits were not tried; raise it to try them.")
    return notes

"""The paper's three steps: detect the structure (t1), solve the pieces (t2), recover the formula (t3).

The first two are interleaved: `conquer/scheduler.py` says who gets the budget. Whatever the user told the fit
enters as a prior on its rows, and as splits that need no detecting.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dcsr_core import clock
from dcsr_core.compiling import loading_kernels
from dcsr_core.conquer.branch import remainder_branches
from dcsr_core.conquer.budget import Budget
from dcsr_core.conquer.dispatch import Dispatcher
from dcsr_core.conquer.outline import outline, piece_notes
from dcsr_core.conquer.problem import Answer, Request, SearchContext
from dcsr_core.conquer.scheduler import Scheduler
from dcsr_core.conquer.smooth_branch import next_branch
from dcsr_core.divide.search import Rules
from dcsr_core.divide.structure import Structure
from dcsr_core.errors import InputError
from dcsr_core.expression.model import as_numbers
from dcsr_core.expression.text import to_text
from dcsr_core.knowledge.branches import told_problem
from dcsr_core.knowledge.headers import with_bars_converted, with_header_units
from dcsr_core.knowledge.labels import with_group_numbers
from dcsr_core.knowledge.outcome import told_structure, with_knowledge
from dcsr_core.knowledge.timeline import on_time_axes
from dcsr_core.knowledge.told import Told, load_libraries
from dcsr_core.known import Knowledge
from dcsr_core.losses import loss_of
from dcsr_core.numerics import generator, quiet_single_thread
from dcsr_core.recover.final import Recovered, finish
from dcsr_core.recover.members import sound_members
from dcsr_core.result import Progress, Result, Stop
from dcsr_core.settings import Settings
from dcsr_core.targets.dataset import Dataset, from_function, from_table
from dcsr_core.targets.error_bars import error_bar_notes, split_error_bars
from dcsr_core.targets.inputs import frame_names

Observer = Callable[[Progress], object]

_MOST_PIECE_ROWS = 200
_LEAST_PIECE_ROWS = 12
_CALLS_A_PIECE_ROW = 5  # under `max_calls`, the other four go to finding splits
_AMPLE_CALLS = 50_000
_FEW_ROWS = 5
_DRAWING_SHARE = 0.2  # of the time, at most, for a slow function's first rows
_RECOVERY_SHARE = 0.98  # of the time, after which recovery does only what it must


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
    known = earlier.knowledge if earlier else Knowledge()
    if sigma is None:
        sigma = settings.sigma or (known.sigma if known.sigma in frame_names(X) else None)
    X, settings, axes, notes = on_time_axes(X, settings, earlier)
    X, labels = (X, ()) if settings.groups is None else with_group_numbers(X, settings.groups)
    column = sigma if isinstance(sigma, str) else None
    X, sigma = split_error_bars(X, sigma)
    if column is not None:
        sigma, settings = with_bars_converted(sigma, column, y, target, settings)
    X, target, settings = with_header_units(X, target, settings)

    def load(rng: np.random.Generator, _: Budget) -> Dataset:
        return from_table(X, y, weights, rng, settings.anchors, sigma, loss_of(settings.loss))

    result = _fit(load, settings, target, observer, earlier, labels)
    known = replace(result.knowledge, times=axes, sigma=column)
    return replace(result, knowledge=known, notes=(*notes, *result.notes))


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
    if "*" in (settings.units or ()):
        raise InputError("A function has no headers to read units from; give them by name.")

    def load(rng: np.random.Generator, budget: Budget) -> Dataset:
        return from_function(
            function,
            bounds,
            rng,
            settings.anchors,
            vectorized=vectorized,
            max_calls=settings.max_calls,
            sampling=settings.sampling,
            deadline_passed=lambda: budget.past(_DRAWING_SHARE),
            loss=loss_of(settings.loss),
        )

    return _fit(load, settings, target, observer, earlier)


def _fit(
    load: Callable[[np.random.Generator, Budget], Dataset],
    settings: Settings,
    target: str,
    observer: Observer | None,
    earlier: Result | None,
    labels: tuple[str, ...] = (),
) -> Result:
    rng, budget = generator(settings.random_state), Budget(settings.max_time, settings.max_evaluations)
    if earlier is not None:  # or the same seed would repeat the same search
        rng = np.random.default_rng([earlier.evaluations, *rng.integers(2**32, size=2)])
    compiling = partial(_report, observer, budget, "compiling")
    with quiet_single_thread(), clock.on_compile(compiling):
        with loading_kernels(compiling):
            dispatcher = Dispatcher(settings)
            load_libraries(settings)
        budget.restart()
        with budget.listening():
            with budget.phase("t1"):
                told = Told(settings, load(rng, budget), target, labels)
            scheduler = _divide(told, earlier, dispatcher, budget, rng)
            stop = _conquer(scheduler, told, dispatcher, budget, observer)
            recovered, structure = _recover(scheduler, told, budget, rng)
    data = told.data
    result = Result(
        names=data.names,
        target=target,
        front=recovered.front,
        chosen=recovered.chosen,
        structure=replace(structure, calls=data.function.calls if data.function else 0),
        ranges=data.ranges,
        noise=recovered.noise,
        timings=budget.timings(),
        stop=Stop.INTERRUPTED if budget.interrupted else stop,
        solver=dispatcher.solver,
        evaluations=budget.spent,
        rows=data.size,
        held_out=len(data.test),
        notes=(
            *dispatcher.notes,
            *_notes(scheduler, data, target),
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


def _divide(
    told: Told, earlier: Result | None, dispatcher: Dispatcher, budget: Budget, rng: np.random.Generator
) -> Scheduler:
    """The whole problem, with the splits that it was told. Its others are detected as their turns come."""
    data, settings = told.data, told.settings
    width, piece_rows = len(data.names), _MOST_PIECE_ROWS
    budget.reserve = _recovery_seconds(told, 0)
    if data.function is not None:
        data.function.deadline_passed = budget.deadline_passed
        # A slow or capped function gives each piece fewer rows, so that all the pieces get some.
        affordable = settings.max_calls // (_CALLS_A_PIECE_ROW * width) if settings.max_calls else piece_rows
        piece_rows = max(min(piece_rows, data.size // 2, affordable), _LEAST_PIECE_ROWS)
    rules = Rules.of(settings.divide, settings.operators, settings.partition, data.names)
    rules = replace(rules, thrifty=(settings.max_calls or _AMPLE_CALLS) < _AMPLE_CALLS)
    context = SearchContext(budget, piece_rows, settings.stop_early)
    root = told_problem(told, earlier, dispatcher.lacks, rules, context, rng)
    return Scheduler(root, next_branch, dispatcher.has_fallback, remainder_branches)


def _conquer(
    scheduler: Scheduler, told: Told, dispatcher: Dispatcher, budget: Budget, observer: Observer | None
) -> Stop:
    """Play rounds, and hand their pieces to the engines, until the problem or the budget is finished."""

    def report(stage: str) -> None:
        if observer is not None:
            best = scheduler.root.best
            _report(observer, budget, stage, to_text(as_numbers(best.expression), told.names, 6), best.error)

    def answer(requests: list[Request]) -> list[Answer]:
        report("solving")
        budget.reserve = _recovery_seconds(told, scheduler.root.best.expression.size)
        return dispatcher.answer(requests, budget)

    solved = False
    with budget.breakable():
        report("dividing" if told.settings.divide else "solving")
        solved = scheduler.run(answer, lambda: budget.stop is not None or dispatcher.broken)
        report("recovering")
    if solved:
        return Stop.SOLVED
    stop = budget.stop or Stop.EVALUATIONS
    scheduler.collect(scheduler.root, partial(budget.past, _RECOVERY_SHARE))
    return stop


def _recover(
    scheduler: Scheduler, told: Told, budget: Budget, rng: np.random.Generator
) -> tuple[Recovered, Structure]:
    """Pick from the front, refit the pick on all rows, judge it, and outline how it divides."""
    root, data, deadline_passed = scheduler.root, told.data, partial(budget.past, _RECOVERY_SHARE)
    members = sound_members(root.front, data, told.settings.operators, deadline_passed, root.for_all_rows)
    recovered = finish(members, data, deadline_passed)
    if root.bound:
        return recovered, told_structure(told, recovered)
    return recovered, outline(scheduler, recovered.models[recovered.chosen], data.names, rng)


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

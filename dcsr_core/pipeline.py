"""The paper's three steps: detect the structure (t1), solve the pieces (t2), recover the formula (t3).

The first two are interleaved: `conquer/scheduler.py` says who gets the budget. If the user told the fit
anything, `knowledge/informed.py` plays the rounds instead, on this problem and on others that it derives.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dcsr_core import clock
from dcsr_core.compiling import loading_kernels
from dcsr_core.conquer.branch import next_branch, remainder_branches
from dcsr_core.conquer.budget import Budget
from dcsr_core.conquer.dispatch import Dispatcher
from dcsr_core.conquer.noise_weights import NoiseWeights
from dcsr_core.conquer.outline import outline
from dcsr_core.conquer.problem import Answer, Problem, Request, SearchContext
from dcsr_core.conquer.scheduler import Scheduler
from dcsr_core.divide.search import Rules
from dcsr_core.errors import InputError
from dcsr_core.expression.text import to_text
from dcsr_core.knowledge.headers import with_header_units
from dcsr_core.knowledge.informed import InformedSearch
from dcsr_core.knowledge.labels import with_group_numbers
from dcsr_core.knowledge.outcome import checked, from_models, with_knowledge
from dcsr_core.knowledge.searcher import Searcher
from dcsr_core.knowledge.told import Told, load_libraries
from dcsr_core.losses import loss_of
from dcsr_core.numerics import generator, quiet_single_thread
from dcsr_core.recover.final import finish
from dcsr_core.result import Progress, Result, Stop
from dcsr_core.settings import Settings
from dcsr_core.targets.dataset import Dataset, from_function, from_table
from dcsr_core.targets.error_bars import error_bar_notes, split_error_bars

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
    X, labels = (X, ()) if settings.groups is None else with_group_numbers(X, settings.groups)
    X, sigma = split_error_bars(X, settings.sigma if sigma is None else sigma)
    X, target, settings = with_header_units(X, target, settings)

    def load(rng: np.random.Generator, _: Budget) -> Dataset:
        return from_table(X, y, weights, rng, settings.anchors, sigma, loss_of(settings.loss))

    return _fit(load, settings, target, observer, earlier, labels)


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
    def report(stage: str, root: Problem | None = None) -> None:
        if observer is not None:
            best = root and (informed.best if informed else root.best)
            text, error = (to_text(best.expression, data.names, 6), best.error) if best else (None, None)
            observer(Progress(stage, budget.elapsed, budget.spent, text, error))

    def answer(requests: list[Request]) -> list[Answer]:
        report("solving", root)
        return dispatcher.answer(requests, budget)

    def must_stop() -> bool:
        return budget.stop is not None or dispatcher.broken

    def deadline_passed() -> bool:
        return budget.past(_RECOVERY_SHARE)

    rng, budget = generator(settings.random_state), Budget(settings.max_time, settings.max_evaluations)
    if earlier is not None:  # or the same seed would repeat the same search
        rng = np.random.default_rng([earlier.evaluations, *rng.integers(2**32, size=2)])
    with quiet_single_thread(), clock.on_compile(lambda: report("compiling")):
        with loading_kernels(lambda: report("compiling")):
            dispatcher = Dispatcher(settings)
            load_libraries(settings)
        budget.restart()
        with budget.listening():
            with budget.phase("t1"):
                data = load(rng, budget)
            root, stop = _whole_problem(data, settings, budget, rng), None
            scheduler = Scheduler(root, next_branch, dispatcher.has_fallback, remainder_branches)
            informed = None
            if settings.informed or earlier is not None:
                searcher = Searcher(settings, dispatcher, root.context, rng, answer)
                informed = InformedSearch(Told(settings, data, target, labels), scheduler, searcher, earlier)
            with budget.breakable():
                report("dividing" if settings.divide else "solving", root)
                solved = informed.run() if informed else scheduler.run(answer, must_stop)
                stop = Stop.SOLVED if solved else budget.stop or Stop.EVALUATIONS
                report("recovering", root)
            if stop is not Stop.SOLVED:
                scheduler.collect(root, deadline_passed)
            if informed and informed.front:
                recovered, structure = from_models(informed, deadline_passed)
            else:
                recovered = finish(root.front, data, settings.operators, deadline_passed)
                recovered = checked(informed.told, recovered) if informed else recovered
                structure = outline(scheduler, recovered.front[recovered.chosen].expression, data.names, rng)
    result = Result(
        names=data.names,
        target=target,
        front=recovered.front,
        chosen=recovered.chosen,
        structure=replace(structure, calls=data.function.calls if data.function else 0),
        ranges=data.ranges,
        noise=recovered.noise,
        timings=budget.timings(),
        stop=Stop.INTERRUPTED if budget.interrupted or stop is None else stop,
        solver=dispatcher.solver,
        evaluations=budget.spent,
        rows=data.size,
        held_out=len(data.test),
        notes=(*dispatcher.notes, *_notes(scheduler, data, target), *recovered.notes),
        X=recovered.shown.X,
        y=recovered.shown.y,
        outlier_rows=recovered.outliers,
        rivals=recovered.rivals,
        loss=data.loss.name,
    )
    return with_knowledge(result, informed.told) if informed else result


def _whole_problem(data: Dataset, settings: Settings, budget: Budget, rng: np.random.Generator) -> Problem:
    width, piece_rows = len(data.names), _MOST_PIECE_ROWS
    budget.reserve = _recovery_seconds(width, len(data.train) + len(data.test))
    if data.function is not None:
        data.function.deadline_passed = budget.deadline_passed
        # A slow or capped function gives each piece fewer rows, so that all the pieces get some.
        affordable = settings.max_calls // (_CALLS_A_PIECE_ROW * width) if settings.max_calls else piece_rows
        piece_rows = max(min(piece_rows, data.size // 2, affordable), _LEAST_PIECE_ROWS)
    rules = Rules.of(settings.divide, settings.operators, settings.partition, data.names)
    rules = replace(rules, thrifty=(settings.max_calls or _AMPLE_CALLS) < _AMPLE_CALLS)
    context, noisy = SearchContext(budget, piece_rows, settings.stop_early), data.source.target is None
    weights = NoiseWeights(data.train.take(slice(len(data.source.rows))), data.loss) if noisy else None
    return Problem(data.source, rules, context, rng, settings.target_error or 0.0, noisy, weights)


def _recovery_seconds(columns: int, rows: int) -> float:
    """A rough allowance for the last refit and the outline, which grow with the table."""
    return 0.15 + 0.005 * columns + 2e-6 * rows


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

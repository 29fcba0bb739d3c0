"""The paper's three steps: detect the structure (t1), solve the pieces (t2), recover the formula (t3).

They run in rounds. Each round gives every unsolved piece three times the effort of the last and opens
one more split, so easy pieces cost little and what they leave goes to the hard ones.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dcsr_core import clock
from dcsr_core.conquer.budget import Budget
from dcsr_core.conquer.dispatch import Dispatcher
from dcsr_core.conquer.node import Campaign
from dcsr_core.conquer.outline import outline
from dcsr_core.conquer.root import Root
from dcsr_core.conquer.steps import resume
from dcsr_core.divide.search import Rules
from dcsr_core.expression.fitting import load_kernels
from dcsr_core.expression.text import to_text
from dcsr_core.numerics import generator, quiet_single_thread
from dcsr_core.recover.final import finish
from dcsr_core.result import Progress, Result, Stop
from dcsr_core.settings import Settings
from dcsr_core.targets.dataset import Dataset, from_function, from_table

Observer = Callable[[Progress], object]

_LEVELS = 20  # 3**20 first tries: only an engine that gives up at once gets this far
_PIECE_ROWS = 200
_FEW_ROWS = 5
_PLOTTED_ROWS = 500
_DRAWING_SHARE = 0.2  # of the time, at most, for a slow function's first rows


def fit_table(
    X: Any, y: Any, weights: Any, settings: Settings, target: str = "y", observer: Observer | None = None
) -> Result:
    """Find the formula behind a table."""
    return _fit(lambda rng, _: from_table(X, y, weights, rng, settings.anchors), settings, target, observer)


def fit_function(
    function: Callable[..., Any],
    bounds: Any,
    settings: Settings,
    vectorized: bool | None = None,
    observer: Observer | None = None,
) -> Result:
    """Find the formula behind a function, inside its bounds."""

    def load(rng: np.random.Generator, budget: Budget) -> Dataset:
        return from_function(
            function,
            bounds,
            rng,
            settings.anchors,
            vectorized=vectorized,
            max_calls=settings.max_calls,
            sampling=settings.sampling,
            hurry=lambda: budget.past(_DRAWING_SHARE),
        )

    return _fit(load, settings, "f", observer)


def _fit(
    load: Callable[[np.random.Generator, Budget], Dataset],
    settings: Settings,
    target: str,
    observer: Observer | None,
) -> Result:
    def report(stage: str, root: Root | None = None) -> None:
        if observer is not None:
            best = to_text(root.best.expression, data.names, digits=6) if root else None
            observer(Progress(stage, budget.elapsed, budget.spent, best, root.best.error if root else None))

    rng, budget = generator(settings.random_state), Budget(settings.max_time, settings.max_evaluations)
    with quiet_single_thread(), clock.on_compile(lambda: report("compiling")):
        dispatcher = Dispatcher(settings)
        load_kernels()
        budget.restart()
        with budget.listening():
            with budget.phase("t1"):
                data = load(rng, budget)
            root, stop = _root(data, settings, budget, dispatcher, rng), None
            with budget.breakable():
                report("dividing" if settings.divide else "solving", root)
                stop = _search(root, dispatcher, budget, lambda: report("solving", root))
                report("recovering", root)
            if stop is not Stop.SOLVED:
                root.collect()
            recovered = finish(root.front, data, settings.operators, lambda: budget.past(0.98))
            structure = outline(root, recovered.front[recovered.chosen], len(data.test), data.names, rng)
    shown = data.train.take(slice(_PLOTTED_ROWS))
    return Result(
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
        notes=(*dispatcher.notes, *_notes(root, data, recovered.noise.outliers)),
        X=shown.X.copy(),
        y=shown.y.copy(),
    )


def _root(
    data: Dataset, settings: Settings, budget: Budget, dispatcher: Dispatcher, rng: np.random.Generator
) -> Root:
    width, piece_rows = len(data.names), _PIECE_ROWS
    budget.reserve = 0.15 + 0.005 * width + 2e-6 * (len(data.train) + len(data.test))
    if data.function is not None:
        data.function.out_of_time = budget.out_of_time
        # A slow or capped function gives each piece fewer rows, so that all the pieces get some.
        piece_rows = min(piece_rows, data.size // 2, (settings.max_calls or 10**9) // (5 * width))
    rules = Rules.of(settings.divide, settings.operators, settings.partition, data.names)
    campaign = Campaign(budget, dispatcher.has_fallback, max(piece_rows, 12))
    return Root(data, rules, campaign, rng, settings.target_error or 0.0)


def _search(root: Root, dispatcher: Dispatcher, budget: Budget, report: Callable[[], None]) -> Stop:
    for level in range(_LEVELS):
        steps = root.advance(level)
        requests = resume(steps, None)
        while requests and not budget.stop and not dispatcher.broken:
            report()
            requests = resume(steps, dispatcher.answer(requests, budget))
        if root.done or (not requests and root.finished()):
            return Stop.SOLVED
        if budget.stop or dispatcher.broken:
            break
    return budget.stop or Stop.EVALUATIONS


def _notes(root: Root, data: Dataset, outliers: int) -> list[str]:
    notes = []
    if data.size < _FEW_ROWS:
        notes.append(f"Many formulas fit {data.size} row(s); do not trust this one beyond them.")
    if outliers:
        notes.append(f"{outliers} row(s) are gross outliers, and were left out of the fit and its error.")
    evidence = root.branches[0].split.evidence if root.rules.partition and root.branches else None
    if evidence is not None and evidence.error > evidence.tolerance:
        notes.append(
            f"The given partition does not hold: it rebuilds the target with error {evidence.error:.1e}."
        )
    if data.function is not None and data.function.refused and not root.done:
        notes.append("max_calls ran out, so some splits were not tried; raise it to try them.")
    return notes

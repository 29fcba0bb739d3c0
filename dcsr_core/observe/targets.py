"""A table with one or several targets. Each has a search and a noise of its own, and they take turns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dcsr_core import pipeline
from dcsr_core.arrays import Floats
from dcsr_core.conquer.scheduler import ROUNDS
from dcsr_core.errors import InputError
from dcsr_core.expression.model import free_count, parameters_of
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.headers import split_header, with_bars_converted
from dcsr_core.knowledge.table import Table, prepared
from dcsr_core.observe.each_target import by_name, fair_share, settings_by_target, with_unit_notes
from dcsr_core.observe.input_errors import InputErrors
from dcsr_core.observe.joint import Joint, stacked
from dcsr_core.pipeline import Observer, Search, conquer, divide, recover, result_of, running
from dcsr_core.recover.describe import listed_parameters
from dcsr_core.recover.final import Recovered, conclude
from dcsr_core.recover.profiles import traces_of
from dcsr_core.recover.weights import weigh
from dcsr_core.result import Result, Stop
from dcsr_core.scoring.least_squares import refit
from dcsr_core.scoring.score import score
from dcsr_core.scoring.uncertainty import Linearised
from dcsr_core.settings import Settings
from dcsr_core.system import System, results_of
from dcsr_core.targets.error_bars import checked_sigma
from dcsr_core.targets.inputs import checked_inputs, column_numbers, columns_of, frame_names, frame_of
from dcsr_core.targets.rows import Rows

_REWEIGHTINGS, _STEPS = 4, 100
_RESERVE = 0.15  # seconds for each target's recovery


@dataclass(eq=False)
class _Plain:
    """The search for a target whose inputs are exact."""

    search: Search

    def play(self, level: int) -> bool:
        return conquer(self.search, range(level, level + 1))

    def recover(self) -> Recovered:
        return recover(self.search)


def fit_targets(
    X: Any,
    targets: dict[str, Any],
    weights: Any,
    settings: Settings,
    observer: Observer | None = None,
    sigma: Any = None,
    earlier: Result | System | None = None,
) -> Result | System:
    """Find a formula for each of the `targets`, which are columns by name. Several make a system."""
    names, before = [*targets], results_of(earlier) if earlier else ()
    starts = [
        next((own for own in before if own.target in (name, split_header(name)[0])), None) for name in names
    ]
    starts = [*before] if len(names) == len(before) == 1 else starts
    sigmas = by_name(settings.sigma if sigma is None else sigma, names, "sigma")
    input_sigma, converted = _input_sigma(X, settings) if settings.input_sigma else ({}, settings)
    each = settings_by_target(converted, names, names, [*columns_of(X)])
    if len(names) == 1 and not settings.input_sigma:
        return pipeline.fit_table(
            X, targets[names[0]], weights, each[0], names[0], observer, sigmas[0], starts[0]
        )
    for name in names if len(names) > 1 else ():
        checked_inputs(frame_of({name: targets[name]}))
    stated = [own for own in (*sigmas, *(settings.input_sigma or {}).values()) if isinstance(own, str)]
    tables = [
        prepared(_without(X, stated, bars), targets[name], weights, bars, own, name, start)
        for name, bars, own, start in zip(names, sigmas, each, starts, strict=True)
    ]
    bars = _input_bars(tables[0], input_sigma) if input_sigma else None
    with running(tables[0].settings, observer, starts[0]) as run:
        run.reserve = _RESERVE * len(names)
        fits = [
            _Plain(divide(table.told(run.rng), start, run))
            if bars is None
            else InputErrors(table, bars, start, run)
            for table, start in zip(tables, starts, strict=True)
        ]
        templates = filter(None, (fit.search.told.prior.template for fit in fits))
        for name, uses in Counter(name for own in templates for name in own.part_names).items():
            if uses > 1:
                raise InputError(f"Targets cannot share the unknown part {name!r}; give each its own name.")
        waiting = [*fits]
        for level in ROUNDS:
            for place, fit in enumerate([*waiting], 1 - len(waiting)):
                with fair_share(run, -place):
                    if fit.play(level):
                        waiting.remove(fit)
            if not waiting or run.over:
                break
        run.stop = (run.budget.stop or Stop.EVALUATIONS) if waiting else Stop.SOLVED
        found = [fit.recover() for fit in fits]
        searches = [fit.search for fit in fits]
        results = map(result_of, searches, _with_shared_parameters(searches, found))
        noted = [_with_input_errors(own, settings) for own in map(Table.noted, tables, results)]
    return System(with_unit_notes(noted)) if len(noted) > 1 else noted[0]


def _with_input_errors(result: Result, settings: Settings) -> Result:
    pairs = (
        (name, f"`{own}`" if isinstance(own, str) else "" if np.ndim(own) else repr(float(own)))
        for name, own in (settings.input_sigma or {}).items()
        if own is not None
    )
    return replace(result, knowledge=replace(result.knowledge, input_sigma=tuple(pairs)))


def _without(X: Any, stated: Sequence[str], kept: Any) -> Any:
    """Without the columns of error bars, but for the target's own."""
    column_numbers(stated, frame_names(X))
    dropped = {name for name in stated if not (isinstance(kept, str) and name == kept)}
    return (
        frame_of({name: own for name, own in columns_of(X).items() if name not in dropped}) if dropped else X
    )


def _input_sigma(X: Any, settings: Settings) -> tuple[dict[str, Any], Settings]:
    """With each column of error bars read, in its input's unit; and the settings without that column's."""
    given, columns = dict(settings.input_sigma or {}), columns_of(X) or dict.fromkeys(checked_inputs(X)[0])
    for name, own in zip(columns, by_name(given, [*columns], "input_sigma"), strict=True):
        if isinstance(own, str):
            column_numbers([own], frame_names(X))
            bars, settings = with_bars_converted(
                checked_inputs(X, [own])[1][:, 0], own, X[name], name, settings
            )
            given[name if name in given else split_header(name)[0]] = bars
    return given, settings


def _input_bars(table: Table, input_sigma: dict[str, Any]) -> Floats:
    names, values = checked_inputs(table.X)
    given = {key if key in names else split_header(key)[0]: own for key, own in input_sigma.items()}
    bars = np.zeros(values.shape)
    for j, own in enumerate(by_name(given, names[: len(names) - bool(table.labels)], "input_sigma")):
        bars[:, j] = (
            0.0 if own is None else checked_sigma(own, len(values), f"input_sigma of {names[j]!r}", True)
        )
    if not bars.any():
        raise InputError("Every error in input_sigma is 0; leave it out.")
    return bars


def _with_shared_parameters(searches: Sequence[Search], found: Sequence[Recovered]) -> Iterator[Recovered]:
    """Picks whose templates share a name are refitted together, each weighted by its own noise."""
    models = [own.models[own.chosen] for own in found]
    free = [
        {own.name for own in parameters_of(model).values() if own.name and not own.fixed} for model in models
    ]
    uses = Counter(name for names in free for name in names)
    tied = [i for i, names in enumerate(free) if any(uses[name] > 1 for name in names)]
    if not tied:
        yield from found
        return
    datas = [searches[i].told.data for i in tied]
    tables = [data.train.followed_by(data.test) for data in datas]
    joint, parts = Joint([models[i] for i in tied], tables[0].width), [models[i] for i in tied]
    trials = [joint.started_from(part) for part in parts]
    for _ in range(_REWEIGHTINGS):
        weighted = [
            weigh(own, evaluate(part, own.X), data.loss, data.plain).rows.usable
            for own, part, data in zip(tables, parts, datas, strict=True)
        ]
        rows = stacked(weighted, list(map(_noise_level, weighted, parts)))
        fits = (refit(trial, rows, steps=_STEPS, tolerance=1e-14) for trial in trials)
        trials = [min(fits, key=lambda model: rows.error(evaluate(model, rows.X)))]
        parts = joint.parts(trials[0])
    fit, results = Linearised(trials[0], rows), [*found]
    for place, (i, part, data) in enumerate(zip(tied, parts, datas, strict=True)):
        traces = [*traces_of(fit, rows, listed_parameters(part, data))]
        doubt = joint.doubt(place, fit.standard_errors(), fit.covariance_root(), traces)
        results[i] = conclude([score(part, data.train)], data, searches[i].run.deadline_passed, doubt)
    yield from results


def _noise_level(rows: Rows, model: Expr) -> float:
    unbiased = (len(rows) / max(len(rows) - free_count(model), 1)) ** 0.5
    return rows.spread * (
        rows.stated_error or max(unbiased * rows.error(evaluate(model, rows.X)), rows.least_error)
    )

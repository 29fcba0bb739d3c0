"""From the flags of `dcsr fit` to the kind of fit that they ask for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dcsr_core.cli.keywords import is_number, named_columns, split_names, with_names
from dcsr_core.cli.problems import Problem, problem_of
from dcsr_core.cli.terminal import notify_all
from dcsr_core.errors import InputError
from dcsr_core.files.names import find
from dcsr_core.settings import DynamicsSettings, Settings
from dcsr_core.system import System, results_of

if TYPE_CHECKING:  # the pipeline is slow to load, so that waits until the input is sound
    from dcsr_core.pipeline import Observer
    from dcsr_core.result import Result


def fitted(
    given: Mapping[str, Any], settings: Settings, earlier: Result | System | None, progress: Observer | None
) -> tuple[Result | System, tuple[str, ...]]:
    """The result, and the notes on reading its table, which have been shown."""
    dynamic, first = isinstance(settings, DynamicsSettings), results_of(earlier)[0] if earlier else None
    targets = [*given["target"]]
    if isinstance(earlier, System) and not targets:
        targets = [*earlier.motion.states] if earlier.motion else earlier.targets
    if dynamic and not given["file"]:
        raise InputError("--time goes with a table, not with a formula or a function. Leave it out.")
    if targets[1:] and not given["file"]:
        raise InputError("A function has one value; --targets goes with a table.")
    problem = _read(given, settings, targets, first)
    notify_all(problem.notes, given["quiet"])
    if callable(problem.target):
        from dcsr_core.pipeline import fit_function

        settings, name = with_names(settings, problem.names), [*targets, "f"][0]
        return fit_function(problem.target, problem.data, settings, None, progress, first, name), ()
    X = problem.target.assign(**{problem.data.name: problem.data})
    columns = [*X.columns]

    def spelled(name: Any) -> Any:
        return columns[find(name, columns)] if isinstance(name, str) else name

    bars: dict[str, Any] = {"sigma": None}
    bars |= {
        key: {name: spelled(own) for name, own in stated.items()}
        for key in ("sigma", "input_sigma")
        if isinstance(stated := getattr(settings, key), Mapping)
    }
    if isinstance(settings.sigma, str) and problem.sigma is None:
        bars["sigma"] = spelled(settings.sigma)
    settings = replace(with_names(settings, problem.names, problem.data.name), **bars)
    if isinstance(settings, DynamicsSettings):
        from dcsr_core.dynamics.search import fit_dynamics

        roles = {key: spelled(getattr(settings, key)) for key in ("time", "runs")}
        settings = replace(settings, inputs=[*map(spelled, settings.inputs or ())], **roles)
        before = earlier if isinstance(earlier, System) else None
        return fit_dynamics(
            X, None, settings, progress, problem.weights, problem.sigma, before
        ), problem.notes
    from dcsr_core.observe.targets import fit_targets

    ys = {name: X.pop(name) for name in dict.fromkeys([*map(spelled, targets[:-1]), problem.data.name])}
    found = fit_targets(X, ys, problem.weights, settings, progress, problem.sigma, earlier)
    return found if isinstance(found, System) else _with_headers(found, problem), problem.notes


def _read(given: Mapping[str, Any], settings: Settings, targets: list[str], first: Result | None) -> Problem:
    """With every column that the settings name, and the earlier fit's error bars and weights."""
    stated = [
        own
        for each in (settings.sigma, settings.input_sigma)
        if isinstance(each, Mapping)
        for own in each.values()
    ]
    sigma = settings.sigma if isinstance(settings.sigma, str) else None
    if sigma and not is_number(sigma) and (targets[1:] or isinstance(settings, DynamicsSettings)):
        stated, sigma = [*stated, sigma], None  # each target reads the column in its own unit
    needed, labels = [own for own in stated if isinstance(own, str)], [settings.groups]
    if isinstance(settings, DynamicsSettings):
        targets = targets or split_names(given["columns"])
        needed += [str(settings.time), *(settings.inputs or ())]
        given = {**given, "columns": [f"`{settings.time}`"] * bool(targets)}
        labels.insert(0, settings.runs)
    level = sigma if sigma and given["file"] and is_number(sigma) else None  # unless a column is so named
    given = {**given, "sigma": None if level else sigma, "groups": (*dict.fromkeys(filter(None, labels)),)}
    roles = {role: getattr(first.knowledge, role) for role in ("sigma", "weights")} if first else {}
    inherited = {role: name for role, name in roles.items() if name and not (given[role] or stated)}
    inherited |= {"sigma": level} if level else {}
    units, named = "*" in (settings.units or ()), named_columns(settings, first)
    given |= {"target": targets[-1:] if given["file"] else targets, "scheduler": settings.scheduler}
    inherited |= {"target": first.target} if first and not targets else {}
    problem = problem_of(given, units, named, inherited, [*targets[:-1], *needed])
    if level and problem.sigma is None:
        notes = tuple(own for own in problem.notes if f"sigma, {level!r}" not in own)
        problem = replace(problem, sigma=np.full(len(problem.data), float(level)), notes=notes)
    if isinstance(settings, DynamicsSettings):  # there is no target
        return replace(
            problem, notes=tuple(own for own in problem.notes if not own.endswith("as the target."))
        )
    return problem


def _with_headers(result: Result, problem: Problem) -> Result:
    """With the columns of its weights and error bars, and a note on any labels that were left out."""
    from dcsr_core.knowledge.headers import with_fitted_names
    from dcsr_core.knowledge.timeline import on_fitted_axes
    from dcsr_core.recover.caveats import label_notes

    known, explained = replace(result.knowledge, **problem.headers), []  # type: ignore[arg-type]
    if problem.labels and not known.groups:
        inputs = on_fitted_axes(with_fitted_names(problem.target, known), result)[[*result.names]].to_numpy()
        explained = [*label_notes(result, inputs, problem.data.to_numpy(), problem.labels)]
    return replace(result, knowledge=known, notes=(*result.notes, *explained))

"""The study file: who runs on what, under which budget."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from enum import StrEnum
from pathlib import Path
from typing import Any

from dcsr_core.errors import InputError
from dcsr_core.expression.operators import operator_names
from dcsr_core.files.config import check_version, read_toml
from dcsr_core.settings import Settings
from dcsr_core.study.flaws import FLAWLESS, Flaws
from dcsr_core.study.problem import Mode, Problem
from dcsr_core.study.records import Method, Run
from dcsr_core.study.sections import check_distinct, check_keys, check_name, inside, read_section
from dcsr_core.study.suite import MOST_ROWS, SuiteSource, TableSource

MOST_RUNS = 1_000_000
_LONGEST_LIMIT = 1e7  # seconds; timers overflow not far above this
_KEYS = (
    *("version", "title", "engines", "methods", "seeds", "noise", "problems"),
    *("mode", "rows", "operators", "solved", "budget", "limits", "flaws"),
)


class Goal(StrEnum):
    """When a run counts as solved."""

    RECOVERED = "recovered"
    TARGET_ERROR = "target_error"


@dataclass(frozen=True)
class Budget:
    """What every fit may spend, and where it stops: the keywords of `DCSRRegressor`."""

    max_time: float | None = None
    max_evaluations: int | None = None
    max_calls: int | None = None
    target_error: float | None = None


@dataclass(frozen=True)
class Limits:
    """When a run's process is killed."""

    seconds: float
    memory_mb: float = 4096.0


@dataclass(frozen=True)
class Entrant:
    """An engine with its options, under the name that the results give it."""

    solver: str
    name: str
    options: Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """What is the same for every run."""

    budget: Budget
    limits: Limits
    rows: int = 2000
    operators: tuple[str, ...] | None = None
    own_operators: bool = False
    solved: Goal = Goal.RECOVERED
    flaws: Flaws = FLAWLESS


@dataclass(frozen=True, kw_only=True)
class Study:
    """A study file, checked, with its problems loaded."""

    protocol: Protocol
    engines: tuple[Entrant, ...]
    problems: tuple[Problem, ...]
    title: str = "Comparison of engines"
    methods: tuple[Method, ...] = (Method.DC, Method.DIRECT)
    seeds: tuple[int, ...] = (0,)
    noise: tuple[float, ...] = (0.0,)

    def runs(self) -> list[Run]:
        """Every run. Rivals come next to each other, so that a study stopped early is still balanced."""
        return [
            Run(problem.name, engine.name, method, noise, seed)
            for seed in self.seeds
            for noise in self.noise
            for problem in self.problems
            for engine in self.engines
            for method in self.methods
        ]


def read_study(source: str | os.PathLike[str] | Mapping[str, Any], **subset: Any) -> Study:
    """The study in a file, or in a mapping of the same keys.

    `subset` may hold `suite`, which takes the place of the study's problems, and `only` and `every`,
    which replace those of each of its suites.
    """
    subset = {key: value for key, value in subset.items() if value is not None}
    if isinstance(source, Mapping):
        return _read(dict(source), Path(), subset)
    document = read_toml(source, "study file")
    with inside(repr(os.fspath(source))):
        return _read(document, Path(source).parent, subset)


def _read(document: dict[str, Any], folder: Path, subset: dict[str, Any]) -> Study:
    check_version(document)
    for key in document.keys() & {field.name for field in fields(Budget)}:
        raise InputError(f"{key} belongs under [budget]; move it there.")
    check_keys(document, _KEYS, "the study")
    protocol = _protocol(document)
    engines = tuple(_entrant(entry) for entry in _listed(document, "engines", '["pme", "gplearn"]'))
    check_distinct([engine.name for engine in engines], "engines", "give each a name of its own")
    factors = {key: document[key] for key in ("title", "methods", "seeds", "noise") if key in document}
    if type(count := factors.get("seeds")) is int:
        _check_size(count)
        factors["seeds"] = list(range(max(count, 0)))
    if isinstance(factors.get("noise"), int | float):
        factors["noise"] = [factors["noise"]]
    study = read_section(Study, factors, "the study", protocol=protocol, engines=engines, problems=())
    study = replace(study, problems=_problems(document, folder, subset))
    _check(study)
    return study


def _listed(document: Mapping[str, Any], key: str, example: str) -> list[Any]:
    if not isinstance(document.get(key), list | tuple):
        raise InputError(f"The study needs a list of {key}, such as {key} = {example}.")
    return list(document[key])


def _protocol(document: Mapping[str, Any]) -> Protocol:
    budget = read_section(Budget, document.get("budget", {}), "[budget]")
    if budget.max_time is None and budget.max_evaluations is None:
        budget = replace(budget, max_time=Settings.max_time)
    Settings(**vars(budget))
    if budget.max_time == math.inf:
        budget = replace(budget, max_time=None)
    patience = 2 * budget.max_time + 30 if budget.max_time else 600.0
    limits = read_section(Limits, _over({"seconds": patience}, document.get("limits", {})), "[limits]")
    if not (budget.max_time or 0) < limits.seconds < _LONGEST_LIMIT:
        raise InputError(f"[limits]: seconds must be above 0 and max_time, and below {_LONGEST_LIMIT:,.0f}.")
    if not 0 < limits.memory_mb < math.inf:
        raise InputError("[limits]: memory_mb must be a positive number.")
    shared = {key: document[key] for key in ("rows", "operators", "solved") if key in document}
    if shared.get("operators") == "own":
        shared |= {"operators": None, "own_operators": True}
    flaws = read_section(Flaws, document.get("flaws", {}), "[flaws]")
    protocol = read_section(Protocol, shared, "the study", budget=budget, limits=limits, flaws=flaws)
    if not 2 <= protocol.rows <= MOST_ROWS:
        raise InputError(f"rows must be from 2 to {MOST_ROWS:,}.")
    if protocol.solved is Goal.TARGET_ERROR and budget.target_error is None:
        raise InputError('solved = "target_error" needs a target_error under [budget].')
    if protocol.operators is None:
        return protocol
    return replace(protocol, operators=operator_names(protocol.operators))


def _over(defaults: dict[str, Any], section: Any) -> Any:
    """`section` laid over `defaults`. What is no table is left for `read_section` to refuse."""
    return {**defaults, **section} if isinstance(section, Mapping) else section


def _entrant(entry: Any) -> Entrant:
    section = {"solver": entry} if isinstance(entry, str) else entry
    check_keys(section, ("solver", "name", "options"), "an engine")
    section = _over({"name": section.get("solver", "")}, section)
    try:
        options = json.loads(json.dumps(section.pop("options", {}), allow_nan=False))
    except (TypeError, ValueError):
        options = None
    if not isinstance(options, dict):
        raise InputError(
            "An engine's options must be a table of finite numbers, text, true, false and lists."
        )
    entrant = read_section(Entrant, section, "an engine", options=options)
    check_name(entrant.name, "An engine's name")
    return entrant


def _problems(document: Mapping[str, Any], folder: Path, subset: dict[str, Any]) -> tuple[Problem, ...]:
    if "suite" in subset:
        document, folder = {**document, "problems": [{}]}, Path()
    sections = _listed(document, "problems", '[{ suite = "textbook" }]')
    mode = {"mode": document.get("mode", "table")}
    problems = []
    for section in sections:
        if isinstance(section, Mapping) and "table" in section:
            source = read_section(TableSource, section, "[[problems]]")
        else:
            chosen = {**mode, **section, **subset} if isinstance(section, Mapping) else section
            source = SuiteSource.read(chosen)
        problems += source.load(folder)
    return tuple(problems)


def _check(study: Study) -> None:
    check_name(study.title, "The title")
    names = [problem.name for problem in study.problems]
    for name in names:
        check_name(name, "A problem's name")
    check_distinct(names, "problems", "give its suite a prefix, or its table a name")
    check_distinct([method.value for method in study.methods], "methods")
    check_distinct(study.seeds, "seeds")
    check_distinct(study.noise, "noise levels")
    if not all(0 <= level <= 100 for level in study.noise):
        raise InputError("Each noise level is a share of the target's RMS, from 0 to 100; 0.01 is 1%.")
    flawed = any(study.noise) or study.protocol.flaws != FLAWLESS
    if flawed and any(problem.mode is Mode.FUNCTION for problem in study.problems):
        raise InputError('Noise and flaws are for tables only; use mode = "table", or drop them.')
    _check_size(math.prod(map(len, (names, study.engines, study.methods, study.seeds, study.noise))))


def _check_size(runs: int) -> None:
    if runs > MOST_RUNS:
        raise InputError(f"The study is over the limit of {MOST_RUNS:,} runs; take fewer seeds or problems.")

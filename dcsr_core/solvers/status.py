"""What there is to say about an engine without running it."""

from __future__ import annotations

import inspect
import re
import warnings
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from dcsr_core.errors import DCSRError, DCSRWarning, InputError
from dcsr_core.solvers.engine import Engine
from dcsr_core.solvers.options import describe_type, option_types
from dcsr_core.solvers.registry import get_solver


class State(StrEnum):
    """Whether an engine can run."""

    READY = "ready"
    NOT_READY = "not ready"
    BROKEN = "broken"


@dataclass(frozen=True)
class Option:
    """One of an engine's settings."""

    name: str
    type: str
    default: Any
    help: str


@dataclass(frozen=True)
class Status:
    """An engine's entry in `dcsr solvers`. `remedy` says why it cannot run, and what would help."""

    name: str
    state: State
    remedy: str | None = None
    summary: str = ""
    version: str | None = None
    package: str | None = None
    operators: tuple[str, ...] = ()
    default_operators: tuple[str, ...] = ()
    options: tuple[Option, ...] = ()
    warnings: tuple[str, ...] = ()


def status_of(name: str) -> Status:
    """The status of a known engine, however broken it is. An unknown name raises InputError."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DCSRWarning)
        engine = None
        try:
            engine = get_solver(name)
            options = _options(engine)
        except DCSRError as error:
            if engine is None and isinstance(error, InputError):
                raise
            return Status(name, State.BROKEN, str(error))
    remedy = engine.not_ready()
    return Status(
        name,
        State.NOT_READY if remedy else State.READY,
        remedy,
        summary=inspect.cleandoc(engine.solver.__doc__ or "").partition("\n")[0],
        version=engine.version(),
        package=engine.package,
        operators=engine.operators,
        default_operators=engine.default_operators,
        options=options,
        warnings=tuple(str(warning.message) for warning in caught if warning.category is DCSRWarning),
    )


def _options(engine: Engine) -> tuple[Option, ...]:
    defaults = engine.make_options()
    # In a NumPy-style docstring, an attribute's name stands on a line and its meaning is indented below.
    entries = re.findall(r"^(\w+)(?: :.*)?\n((?:[ \t]+.*\n?)+)", inspect.getdoc(engine.Options) or "", re.M)
    meanings = {name: " ".join(text.split()) for name, text in entries}
    return tuple(
        Option(name, describe_type(kind), getattr(defaults, name), meanings.get(name, ""))
        for name, kind in option_types(engine.Options).items()
    )

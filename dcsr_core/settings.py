"""The settings of a fit, checked once, whether they come from Python, flags or a config file."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from dcsr_core.errors import InputError, unknown
from dcsr_core.expression.own import chosen_operators
from dcsr_core.expression.parameter import as_parameter
from dcsr_core.known import HEADER
from dcsr_core.losses import loss_of

SAMPLINGS = ("lhs", "orthogonal")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The parameters of `DCSRRegressor`, which documents them."""

    solver: Any = "auto"
    divide: bool | str = True
    max_time: float | None = 10.0
    random_state: Any = None
    n_jobs: int | None = 1
    operators: str | Sequence[str] | None = None
    solver_options: Mapping[str, Any] | None = None
    fallback: Any = None
    max_evaluations: int | None = None
    max_calls: int | None = None
    target_error: float | None = None
    partition: Sequence[Sequence[str]] | None = None
    anchors: Mapping[str, float] | None = None
    sampling: str = "lhs"
    loss: str | Callable[..., Any] = "auto"
    sigma: Any = None
    input_sigma: Mapping[str, Any] | None = None
    template: Any = None
    parameters: Mapping[str, Any] | None = None
    guesses: Sequence[str] | None = None
    units: Any = None
    groups: str | None = None
    constraints: Mapping[str, Any] | None = None
    max_size: int | None = None
    warm_start: bool = False
    stop_early: bool = True
    scheduler: Any = None

    def __post_init__(self) -> None:
        if self.divide not in (True, False, "paper"):
            raise InputError(f"divide must be True, False or 'paper', not {self.divide!r}.")
        for name in ("max_time", "target_error", "max_evaluations", "max_calls", "max_size"):
            value, whole = getattr(self, name), name not in ("max_time", "target_error")
            if value is not None and not (_is(value, Integral if whole else Real) and value > 0):
                raise InputError(f"{name} must be a positive {'whole ' * whole}number, not {value!r}.")
        if self.max_time in (None, math.inf) and self.max_evaluations is None:
            raise InputError("The fit has no budget; set max_time, max_evaluations or both.")
        if self.n_jobs is not None and (not _is(self.n_jobs, Integral) or self.n_jobs == 0):
            raise InputError(f"n_jobs must be a number of cores, or -1 for all, not {self.n_jobs!r}.")
        seed = self.random_state
        if not (seed is None or hasattr(seed, "bytes") or (_is(seed, Integral) and seed >= 0)):
            raise InputError(f"The seed (random_state) must be a whole number from 0 up, not {seed!r}.")
        for name in ("warm_start", "stop_early"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r:.60}.")
        if not (isinstance(self.scheduler, str | None) or hasattr(self.scheduler, "scheduler")):
            raise InputError(f"scheduler must be an address or a Dask Client, not {self.scheduler!r:.60}.")
        if self.sampling not in SAMPLINGS:
            raise unknown("sampling", self.sampling, SAMPLINGS)
        loss_of(self.loss)
        if not isinstance(self.sigma, str | Mapping | None):
            raise InputError("The setting sigma names a column; pass numbers as fit(X, y, sigma=...).")
        if self.operators is not None:
            if not isinstance(self.operators, str | list | tuple | set | frozenset):
                raise InputError(f"operators must be a list of names, not {self.operators!r}.")
            object.__setattr__(self, "operators", chosen_operators(self.operators))
        self._read_knowledge()
        if not isinstance(self.solver_options, Mapping | None):
            raise InputError(f"solver_options must map names to values, not {self.solver_options!r}.")
        if self.anchors is not None and not (
            isinstance(self.anchors, Mapping) and all(_is(value, Real) for value in self.anchors.values())
        ):
            raise InputError(f"anchors must map column names to numbers, not {self.anchors!r}.")
        if self.partition is not None and not (
            isinstance(self.partition, list | tuple)
            and all(isinstance(block, list | tuple) and block for block in self.partition)
        ):
            raise InputError("partition must be a list of groups of columns, such as [['a'], ['b', 'c']].")

    @property
    def templates(self) -> list[str]:
        """Those of all targets."""
        return [
            *filter(None, self.template.values() if isinstance(self.template, Mapping) else [self.template])
        ]

    def _read_knowledge(self) -> None:
        """Only the kinds of the values: their text is read once the columns are known."""
        guesses = [self.guesses] if isinstance(self.guesses, str) else self.guesses
        units = HEADER if isinstance(self.units, str) and self.units == "header" else self.units
        templates = self.template.values() if isinstance(self.template, Mapping) else [self.template]
        for name, texts, example in (
            ("template", templates, "'a*exp(-b*x)'"),
            ("groups", [self.groups], "a column's name"),
        ):
            for text in (own for own in texts if not (own is None or (isinstance(own, str) and own))):
                raise InputError(f"{name} must be text, such as {example}, not {text!r:.60}.")
        if guesses is not None and not (
            isinstance(guesses, list | tuple) and all(isinstance(guess, str) for guess in guesses)
        ):
            raise InputError(f"guesses must be a list of formulas as text, not {guesses!r:.60}.")
        for name, given, example in (
            ("parameters", self.parameters, "{'E': 5000}"),
            ("input_sigma", self.input_sigma, "{'x': 0.1}"),
            ("units", units, "{'T': 'K'}, or be 'header'"),
            ("constraints", self.constraints, "{'T': 'increasing'}"),
        ):
            if given is not None and not (
                isinstance(given, Mapping) and all(isinstance(k, str) for k in given)
            ):
                raise InputError(f"{name} must map names to values, as in {example}; not {given!r:.60}.")
        if self.partition and (self.template or self.groups):
            raise InputError("A partition does not go with a template or groups; write it as f(a)*g(b, c).")
        parameters = {name: as_parameter(name, given) for name, given in (self.parameters or {}).items()}
        for name, value in (("guesses", guesses), ("units", units), ("parameters", parameters)):
            object.__setattr__(self, name, value or None)


@dataclass(frozen=True, kw_only=True)
class DynamicsSettings(Settings):
    """With the further parameters of `DCSRDynamics`."""

    order: int = 1
    inputs: Sequence[str] | None = None
    runs: str | None = None
    time: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (_is(self.order, Integral) and self.order in (1, 2)):
            raise InputError(f"order must be 1 or 2, not {self.order!r:.60}.")
        inputs = [self.inputs] if isinstance(self.inputs, str) else self.inputs or []
        names = [*inputs, self.runs or "", self.time or ""] if isinstance(inputs, list | tuple) else [None]
        if not all(isinstance(name, str) for name in names):
            raise InputError("time and runs each name a column, and inputs is a list of such names.")
        if self.input_sigma:
            raise InputError("input_sigma does not go with dynamics; give the states' errors as sigma.")
        object.__setattr__(self, "inputs", tuple(inputs))


def _is(value: Any, kind: type) -> Any:
    return isinstance(value, kind) and not isinstance(value, bool)

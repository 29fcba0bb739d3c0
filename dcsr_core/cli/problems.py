"""What a command is asked to explain: a table, a formula or a Python function."""

from __future__ import annotations

import importlib
import os
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from pathlib import Path
from typing import Any

from dcsr_core.arrays import Floats, Ints
from dcsr_core.cli.keywords import number, split_names
from dcsr_core.cli.options import DIALECT
from dcsr_core.errors import InputError, unknown
from dcsr_core.files.tables import read_table

_TABLE_FLAGS = ("columns", "exclude", "weights", "sigma", "groups", *DIALECT)
_TO_USE_DATES = " To use dates as an input, name them in --columns or a template."


@dataclass(frozen=True)
class Problem:
    """`target` and `data` are X and y, or a function and its bounds, as `detect_structure` takes them."""

    target: Any
    data: Any
    names: tuple[str, ...]
    weights: Floats | None = None
    notes: tuple[str, ...] = ()
    sigma: Floats | None = None
    labels: Mapping[str, Ints] = field(default_factory=dict)
    headers: Mapping[str, str] = field(default_factory=dict)


def problem_of(
    given: Mapping[str, Any],
    units: bool = False,
    named: Sequence[str] = (),
    inherited: Mapping[str, str] | None = None,
    needed: Sequence[str] = (),
) -> Problem:
    """The one problem that the flags describe.

    With `units`, a table's go into its columns' names. Its columns that are `named` are not left out.
    `inherited` are an earlier fit's columns, by role. Those `needed` are read as inputs.
    """
    if sum(given[key] is not None for key in ("file", "formula", "function")) != 1:
        raise InputError("Give one of: a table (FILE, or - for standard input), --formula or --function.")
    if given["file"] is not None:
        if given["bounds"]:
            raise InputError("--bounds goes with --formula or --function, not with a table. Leave it out.")
        table = read_table(
            given["file"],
            [None, *given["target"]][-1],
            columns=(columns := split_names(given["columns"])) and [*columns, *needed],
            exclude=split_names(given["exclude"]),
            include=[*named, *needed],
            weights=given.get("weights"),
            sigma=given.get("sigma"),
            groups=given.get("groups"),
            units=units,
            if_present=inherited,
            **{key: given[key] for key in DIALECT},
        )
        names = tuple(table.X.columns)
        table.X.index = table.y.index = table.y.set_axis(table.rows).index.rename("row")
        notes = tuple(
            note + _TO_USE_DATES * bool(re.match(r"Left out \d+ date", note)) for note in table.notes
        )
        return Problem(
            table.X, table.y, names, table.weights, notes, table.sigma, table.labels, table.headers
        )
    for key in _TABLE_FLAGS:
        if given.get(key) not in (None, ()):
            raise InputError(f"--{key} goes with a table, not with a formula or a function. Leave it out.")
    bounds = parsed_bounds(given["bounds"])
    if given["formula"] is not None:
        return _formula_problem(given["formula"], bounds)
    if not bounds or "" in bounds:
        raise InputError(
            "Give --bounds NAME=LOW:HIGH for each variable, in the order the function takes them."
        )
    return Problem(_function(given["function"], bool(given.get("scheduler"))), bounds, tuple(bounds))


def _formula_problem(text: str, bounds: dict[str, tuple[float, float]]) -> Problem:
    from dcsr_core.expression.parser import free_names, parse
    from dcsr_core.expression.program import evaluate

    variables = free_names(text)
    common = bounds.pop("", None)
    for name in variables:
        if name not in bounds:
            if common is None:
                raise InputError(f"The variable {name!r} has no bounds. Add --bounds '{name}=LOW:HIGH'.")
            bounds[name] = common
    if not bounds:
        raise InputError("The formula has no variables. Write one such as 'a*sin(b)'.")
    return Problem(partial(evaluate, parse(text, list(bounds))), bounds, tuple(bounds))


def parsed_bounds(texts: Sequence[str]) -> dict[str, tuple[float, float]]:
    """Each variable's range; the one for all other variables is under the empty name."""
    bounds = {}
    for text in texts:
        for part in split_names([text]) if text.count(":") > 1 else [text]:
            name, _, span = (piece.strip(" `") for piece in part.rpartition("="))
            ends = re.split(r":|,|\.\.", span)
            if len(ends) != 2:
                raise InputError(f"--bounds takes NAME=LOW:HIGH, such as x=0:2*pi, not {part!r}.")
            if name in bounds:
                raise InputError(f"--bounds is given twice for {name or 'all variables'!r}. Keep one.")
            bounds[name] = number(ends[0]), number(ends[1])
    return bounds


def _send_by_value(function: Callable[..., Any], folder: str) -> None:
    """Have the code of loose files in `folder` travel with it: a cluster's workers cannot import them."""
    import cloudpickle

    for module in [*sys.modules.values()]:
        if os.path.dirname(getattr(module, "__file__", None) or "") == folder:
            cloudpickle.register_pickle_by_value(module)
            try:
                cloudpickle.dumps(function)
            except Exception:  # it holds a lock or the like, so the workers need that module after all
                cloudpickle.unregister_pickle_by_value(module)


def _function(reference: str, travels: bool) -> Callable[..., Any]:
    """The user's own code, imported as `python -m` would find it."""
    home, _, name = reference.rpartition(":")
    if not home or not name:
        raise InputError(
            f"--function takes MODULE:NAME, such as laws:drag or laws.py:drag, not {reference!r}."
        )
    folder = os.getcwd()
    if home.endswith(".py"):
        if not os.path.isfile(home):
            raise InputError(f"There is no file {home!r}. Check the path.")
        folder, home = str(Path(home).resolve().parent), Path(home).stem
    sys.path.insert(0, folder)
    try:
        module = importlib.import_module(home)
    except (Exception, SystemExit) as error:
        raise InputError(f"Cannot import {home!r}: {type(error).__name__}: {error}") from error
    try:
        function: Any = reduce(getattr, name.split("."), module)
    except AttributeError:
        public = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        raise unknown(f"function of {getattr(module, '__file__', home)}:", name, public) from None
    if not callable(function):
        raise InputError(f"{reference} is a {type(function).__name__}, not a function.")
    if travels:
        _send_by_value(function, folder)
    return function

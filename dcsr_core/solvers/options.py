"""An engine's `Options` dataclass, filled from a user's mapping and checked against its annotations."""

from __future__ import annotations

import dataclasses
import math
import os
import reprlib
import types
import typing
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal, Union

import numpy as np

from dcsr_core.errors import InputError, unknown

_WORDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    Path: "a path",
    type(None): "None",
}
_MISFIT = object()


def option_types(options: type[Any] | None) -> dict[str, Any]:
    """The annotation of each option that a user can set."""
    if options is None:
        return {}
    try:
        hints = typing.get_type_hints(options)
    except (NameError, TypeError):  # annotations that name something imported only for type checkers
        hints = {}
    return {field.name: hints.get(field.name, Any) for field in dataclasses.fields(options) if field.init}


def build_options(solver: str, options: type[Any] | None, given: Mapping[str, Any] | None) -> Any:
    """An instance of `options` with the values in `given`, or None for an engine without options."""
    if options is None:
        if given:
            raise InputError(f"Solver {solver!r} has no options; leave out {', '.join(map(repr, given))}.")
        return None
    values = {}
    kinds = option_types(options) if given else {}
    for name, value in (given or {}).items():
        if name not in kinds:
            raise unknown(f"{solver} option", name, kinds)
        values[name] = _convert(value, kinds[name])
        if values[name] is _MISFIT:
            wanted = describe_type(kinds[name])
            raise InputError(f"The {solver} option {name!r} must be {wanted}, not {reprlib.repr(value)}.")
    try:
        return options(**values)
    except (ValueError, TypeError) as error:  # the dataclass's own checks, in `__post_init__`
        raise InputError(f"Bad options for solver {solver!r}: {error}") from error


def describe_type(kind: Any) -> str:
    """An annotation in the words of a message."""
    origin, parts = typing.get_origin(kind) or kind, typing.get_args(kind)
    if origin in (Union, types.UnionType):
        return " or ".join(map(describe_type, parts))
    if origin is Literal:
        return "one of " + ", ".join(map(repr, parts))
    if origin in (tuple, list, Sequence):
        if origin is tuple and parts and ... not in parts:
            return f"a list [{', '.join(map(describe_type, parts))}]"
        return f"a list (each {describe_type(parts[0])})" if parts else "a list"
    if origin in (dict, Mapping):
        return "a table of names and values"
    return _WORDS.get(origin) or ("anything" if kind is Any else f"a {getattr(origin, '__name__', origin)}")


def _convert(value: Any, kind: Any) -> Any:
    """`value` as the annotation asks for it, or `_MISFIT`. TOML has no tuples and writes 1.0 as 1."""
    origin, parts = typing.get_origin(kind) or kind, typing.get_args(kind)
    if isinstance(value, np.generic):  # as scikit-learn's parameter searches pass them
        value = value.item()
    number = isinstance(value, Real) and not isinstance(value, bool)
    if origin in (Union, types.UnionType):
        return next((found for part in parts if (found := _convert(value, part)) is not _MISFIT), _MISFIT)
    if origin is Literal:
        return value if any(type(value) is type(part) and value == part for part in parts) else _MISFIT
    if origin is int:
        return int(value) if number and (isinstance(value, Integral) or value % 1 == 0) else _MISFIT
    if origin is float:
        return float(value) if number and _is_float(value) else _MISFIT
    if origin is Path:
        return Path(value) if isinstance(value, str | os.PathLike) else _MISFIT
    if origin in (tuple, list, Sequence):
        return _convert_items(value, origin, parts) if isinstance(value, list | tuple) else _MISFIT
    if origin in (dict, Mapping):
        return dict(value) if isinstance(value, Mapping) else _MISFIT
    return value if kind is Any or not isinstance(origin, type) or isinstance(value, origin) else _MISFIT


def _convert_items(values: Sequence[Any], origin: Any, parts: tuple[Any, ...]) -> Any:
    if origin is not tuple or not parts or ... in parts:
        parts = (parts[0] if parts else Any,) * len(values)
    if len(parts) != len(values):
        return _MISFIT
    items = [_convert(value, part) for value, part in zip(values, parts, strict=True)]
    if any(item is _MISFIT for item in items):
        return _MISFIT
    return items if origin is list else tuple(items)


def _is_float(value: Any) -> bool:
    try:
        return not math.isnan(value)
    except OverflowError:
        return False

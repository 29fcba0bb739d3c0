"""The result types as JSON values and back. Their annotations are the schema that a file is held to."""

from __future__ import annotations

import base64
import dataclasses
import math
import types
from collections.abc import Mapping
from enum import Enum
from functools import cache
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from dcsr_core import limits
from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError
from dcsr_core.expression.operators import OPERATORS
from dcsr_core.expression.tree import Expr

_NOT_FINITE = ("nan", "inf", "-inf")  # JSON has no such numbers, so they are stored as text
_LARGEST_COUNT = 2**63

_NONE: Mapping[str, str] = types.MappingProxyType({})

_hints = cache(get_type_hints)


class MissingFunction(Exception):
    """A formula uses the Python function of this name, which a file cannot hold."""


def encode(value: Any) -> Any:
    """`value` as plain JSON values, without loss."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Expr):
        return [_encode_node(node) for node in value.nodes()]
    if isinstance(value, np.ndarray):
        packed = base64.b64encode(value.astype("<f8").tobytes()).decode()
        return {"shape": list(value.shape), "float64": packed}
    if dataclasses.is_dataclass(value):
        return {field.name: encode(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, tuple | list):
        return [encode(item) for item in value]
    return repr(value) if isinstance(value, float) and not math.isfinite(value) else value


def _encode_node(node: Expr) -> Any:
    return f"x{node.index}" if node.op == "var" else encode(node.value) if node.op == "const" else node.op


def decode(kind: Any, value: Any, where: str, depth: int = 0, own: Mapping[str, str] = _NONE) -> Any:
    """The object of type `kind` that `value` stands for. `where` names its place, for messages.

    `own` are the user's operators by name; as plain text, one whose function was not given.
    """
    if depth > limits.MODEL_DEPTH:
        raise limits.too_large("its nesting", limits.MODEL_DEPTH, "levels", "no fit makes such a structure")
    if kind == Floats:
        return _decode_array(value, where)
    if kind is Expr:
        return _decode_expression(value, where, own)
    if get_origin(kind) is types.UnionType:
        return None if value is None else decode(get_args(kind)[0], value, where, depth, own)
    if get_origin(kind) is tuple:
        _require(isinstance(value, list), where, "a list")
        kinds = get_args(kind)
        kinds = kinds[:1] * len(value) if kinds[-1] is ... else kinds
        _require(len(kinds) == len(value), where, f"a list of {len(kinds)}")
        return tuple(
            [decode(kinds[i], item, f"{where}[{i}]", depth + 1, own) for i, item in enumerate(value)]
        )
    if dataclasses.is_dataclass(kind):
        return _decode_record(kind, value, where, depth, own)
    if issubclass(kind, Enum):
        choices = [member.value for member in kind]
        _require(value in choices, where, f"one of {', '.join(choices)}")
        return kind(value)
    return _decode_scalar(kind, value, where)


def _decode_scalar(kind: type, value: Any, where: str) -> Any:
    if kind is float:
        whole = type(value) is int and abs(value) < _LARGEST_COUNT
        _require(whole or type(value) is float or value in _NOT_FINITE, where, "a number")
        return float(value)
    if kind is int:
        _require(type(value) is int and 0 <= value < _LARGEST_COUNT, where, "a whole number from 0 up")
        return value
    _require(type(value) is kind, where, "text" if kind is str else "true or false")
    # JSON can spell half of a surrogate pair, which no stream could print.
    return value.encode("utf-8", "replace").decode() if kind is str else value


def _decode_record(kind: Any, value: Any, where: str, depth: int, own: Mapping[str, str]) -> Any:
    """Unknown keys are passed over and missing ones take their defaults, so that a format can grow."""
    _require(isinstance(value, dict), where, "an object")
    found = {}
    for field in dataclasses.fields(kind):
        place = f"{where}.{field.name}"
        if field.name in value:
            found[field.name] = decode(_hints(kind)[field.name], value[field.name], place, depth + 1, own)
        else:
            _require(field.default is not dataclasses.MISSING, place, "present")
    return kind(**found)


def _decode_array(value: Any, where: str) -> Floats:
    try:
        shape = decode(tuple[int, ...], value["shape"], where)
        array = np.frombuffer(base64.b64decode(value["float64"], validate=True), "<f8").reshape(shape).copy()
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{where} must be an array with a shape and its float64 values") from error
    if shape and shape[0] > limits.MODEL_ROWS:
        raise limits.too_large(where, limits.MODEL_ROWS, "rows", "no fit stores so many")
    return array


def _decode_expression(value: Any, where: str, own: Mapping[str, str]) -> Expr:
    _require(isinstance(value, list), where, "a list in postfix order")
    if len(value) > limits.MODEL_FORMULA_NODES:
        raise limits.too_large(where, limits.MODEL_FORMULA_NODES, "nodes", "no fit makes such a formula")
    stack: list[Expr] = []
    for i, item in enumerate(value):
        if not isinstance(item, str) or item in _NOT_FINITE:
            stack.append(Expr.constant(_decode_scalar(float, item, f"{where}[{i}]")))
        elif item in own and own[item] not in OPERATORS:
            raise MissingFunction(item)
        elif (item := own.get(item, item)) in OPERATORS:
            first = len(stack) - OPERATORS[item].arity
            _require(first >= 0, f"{where}[{i}]", "preceded by its operands")
            stack[first:] = [Expr(item, tuple(stack[first:]))]
        else:
            column = item[:1] == "x" and item[1:].isdecimal() and len(item) < 10
            _require(column, f"{where}[{i}]", "a number, a column such as 'x0', or an operator")
            stack.append(Expr.variable(int(item[1:])))
    _require(len(stack) == 1, where, "exactly one formula")
    return stack[0]


def _require(condition: bool, where: str, wanted: str) -> None:
    if not condition:
        raise InputError(f"{where} must be {wanted}")

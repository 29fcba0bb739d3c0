"""The operator table. Invalid arithmetic gives NaN: nothing here is protected."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from dcsr_core.errors import InputError, unknown


@dataclass(frozen=True)
class Operator:
    """An operator's name, its number of operands, and the NumPy function that defines it."""

    name: str
    arity: int
    function: np.ufunc


OPERATORS: Mapping[str, Operator] = MappingProxyType(
    {
        name: Operator(name, function.nin, function)
        for name, function in {
            "add": np.add,
            "sub": np.subtract,
            "mul": np.multiply,
            "div": np.divide,
            "pow": np.power,
            "neg": np.negative,
            "square": np.square,
            "sqrt": np.sqrt,
            "cbrt": np.cbrt,
            "abs": np.absolute,
            "exp": np.exp,
            "log": np.log,
            "sin": np.sin,
            "cos": np.cos,
            "tan": np.tan,
            "tanh": np.tanh,
            "asin": np.arcsin,
            "acos": np.arccos,
            "atan": np.arctan,
        }.items()
    }
)

PAPER_OPERATORS = ("add", "sub", "mul", "div", "square", "sqrt", "exp", "log", "sin", "cos")

_ALIASES = {"+": "add", "-": "sub", "*": "mul", "/": "div", "**": "pow", "^": "pow", "ln": "log"}


def operator_names(names: str | Iterable[str]) -> tuple[str, ...]:
    """The table's names for what a user wrote: names or signs, in a list or separated by commas."""
    written = names.replace(",", " ").split() if isinstance(names, str) else [str(name) for name in names]
    chosen = [_ALIASES.get(name, name) for name in written]
    for name in chosen:
        if name not in OPERATORS:
            raise unknown("operator", name, OPERATORS)
    if not chosen:
        raise InputError("The operator list is empty; name at least one, or leave it out for the default.")
    return tuple(name for name in OPERATORS if name in chosen)

"""The outer functions F worth trying in y = F(g): inside one, g may separate, or be a plain sum."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.operators import OPERATORS
from dcsr_core.expression.tree import Expr

_V = Expr.variable(0)
_POWERS = (0.5, -1.0, -0.5, 2.0, -2.0)
_FUNCTIONS = ("log", "asin", "acos", "atan", "tanh")
_MOSTLY = 0.8  # noise may push the other rows out of a function's image
_LARGEST_LOG = 100.0  # beyond this the exponentials of the values differ too much to compare


def outer_functions(y: Floats) -> Iterator[tuple[Expr, Expr]]:
    """Each F that can give nearly all of these values, with its inverse. Both are formulas in x0."""
    unit = float(np.median(np.abs(y)) * np.sign(np.median(y))) or 1.0
    one_sign, sign = np.mean(y / unit > 0) > _MOSTLY, float(np.sign(unit))
    for power in _POWERS if one_sign else (-1.0,):
        yield outer_power(power, 0.0, unit)
    yield _V**3, Expr.call("cbrt", _V)
    if one_sign:
        yield sign * Expr.call("exp", _V), Expr.call("log", sign * _V)
    for record in map(OPERATORS.__getitem__, _FUNCTIONS):
        low, high = np.clip(record.image, -_LARGEST_LOG, _LARGEST_LOG)
        for v in (_V, -_V) if record.name == "log" else (_V,):
            if np.mean((low < y) & (y < high)) > _MOSTLY:
                yield v.substitute([Expr.call(record.name, _V)]), Expr.call(str(record.inverse), v)


def outer_power(power: float, offset: float, unit: float) -> tuple[Expr, Expr]:
    """offset + unit * g**power, and its inverse."""
    outer = unit * _V**power
    return (offset + outer if offset else outer), ((_V - offset) / unit) ** (1 / power)

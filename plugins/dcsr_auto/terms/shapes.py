"""Functions of c*u + d on a grid of constants that suits the range of u: the starts for inner constants.

The table is a prior, and it favours the curves of textbook physics.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from dcsr_auto.sample import Floats
from dcsr_auto.terms.enumeration import FUNCTIONS, is_allowed
from dcsr_auto.terms.library import Batch, Pool, applied, template
from dcsr_core import Expr, SubfunctionSolver

_BELOW_POLE = (-0.97, -0.75, -0.35, 0.5, 0.95, 3.0, 12.0, 60.0)
_TURNS = tuple(np.arange(1.0, 30.0, 1.5))
_FURTHER = (0.5, 1, 2, 3.5, 5, 7, 9, 12, 16, 22, 40)  # for any other operator that the task allows
_CENTRES = (0.1, 0.23, 0.37, 0.5, 0.63, 0.77, 0.9)


class _Shape(NamedTuple):
    """c is each of `grid` over the "range" of u, or over its value of "most" or "least" size.

    With `centres`, d measures u from each of those shares of its range. `cost` is in nats.
    """

    text: str | Expr
    cost: float
    measure: str = "most"
    grid: tuple[float, ...] = (1.0,)
    centres: tuple[float, ...] = (math.nan,)


_SHAPES = (
    _Shape("exp(c*u)", 6, "range", (-40, -16, -7, -3, -1, 1, 3, 8)),
    _Shape("sin(c*u)", 7, "range", _TURNS),
    _Shape("cos(c*u)", 7, "range", _TURNS),
    _Shape("1/(1 + c*u)", 6, "most", _BELOW_POLE),
    _Shape("1/square(1 + c*u)", 9, "most", _BELOW_POLE),
    _Shape("sqrt(1 + c*u)", 8, "most", _BELOW_POLE),
    _Shape("1/sqrt(1 + c*u)", 8, "most", _BELOW_POLE),
    _Shape("log(1 + c*u)", 8, "most", _BELOW_POLE),
    *(
        _Shape(text, 9, "least", (1.03, 1.4, 2.5))
        for text in ("1/(c*u - 1)", "sqrt(c*u - 1)", "log(c*u - 1)")
    ),
    _Shape("1/(exp(c*u) - 1)", 10, "most", (0.2, 0.7, 2, 4, 9, 20)),
    _Shape("exp(c*u) - 1", 10, "most", (-20, -6, -2, -0.5, 1, 3)),
    _Shape("1/(exp(c*u) + exp(-c*u))", 13, "most", (0.7, 2, 4, 9, 20)),
    _Shape("tanh(c*u)", 9, "most", (0.7, 2, 5, 15, 50)),
    _Shape("atan(c*u)", 10, "most", (1, 3, 10, 30)),
    _Shape("asin(c*u)", 10, "most", (0.6, 0.9, 0.995)),
    _Shape("tan(c*u)", 10, "most", (0.8, 1.15, 1.4, 1.52)),
    _Shape("sin(c*u + d)", 11, "range", _TURNS[1:12], (0.37, 0.5)),
    _Shape("exp(-square(c*u + d))", 11, "range", (2.5, 7), _CENTRES),
    _Shape("exp(-square(c*u + d))", 13, "range", (18,), tuple(np.arange(0.04, 1, 0.055))),
    _Shape("1/(1 + square(c*u + d))", 12, "range", (5,), _CENTRES),
    _Shape("tanh(c*u + d)", 12, "range", (3, 8), _CENTRES),
    _Shape("1/(1 + exp(c*u + d))", 11, "range", (-9,), _CENTRES),
    _Shape("abs(c*u + d)", 10, "range", (1,), _CENTRES),
    _Shape("max(c*u + d, 0)", 12, "range", (1, -1), _CENTRES[1::2]),
    *(_Shape(f"{name}(c*u, 1)", 9, "most", (1.2, 1.6, 2.5, 5)) for name in ("min", "max")),
)
POINTS = sum(len(shape.grid) * len(shape.centres) for shape in _SHAPES)
# Functions with no constant to fit: those of the enumeration, and three of a sum.
CALLS = (
    *(_Shape(rule.text, rule.size) for rule in FUNCTIONS),
    *(_Shape(text, 5) for text in ("sqrt(1 + u)", "sqrt(1 - u)", "exp(u) - 1")),
)


def shapes_for(operators: Collection[str]) -> tuple[_Shape, ...]:
    """The table, and a shape for each further operator."""
    further = [name for name in operators if name not in (*SubfunctionSolver.operators, "min", "max")]
    return (*_SHAPES, *(_Shape(applied(name, "c*u"), 7, "most", _FURTHER) for name in further))


def shapes_of(arguments: Pool, shapes: Iterable[_Shape], operators: Collection[str]) -> Pool:
    """Every allowed shape of every argument at every point of its grid."""
    library, lines = arguments.library, arguments.values
    low, high = lines.min(axis=1), lines.max(axis=1)
    most, least = np.where(high > -low, [high, low], [low, high])
    measures = {"range": high - low, "most": most, "least": least}
    first, costs = library.size, [np.empty(0)]
    for shape in shapes:
        if is_allowed(template(shape.text), operators):
            steps, centres = _points(shape.grid, shape.centres)
            constants, operands = (
                np.empty((len(steps), len(lines), 2)),
                np.empty((len(steps), len(lines), 2), int),
            )
            constants[..., 0], operands[:] = steps / measures[shape.measure], arguments.terms[:, None]
            constants[..., 1] = -constants[..., 0] * (low + centres * measures["range"])
            library.add(Batch(template(shape.text), operands.reshape(-1, 2), constants.reshape(-1, 2)))
            costs += [arguments.costs + (shape.cost - 2)] * len(steps)
    sizes = np.abs(library.values[first : library.size]).max(axis=1, initial=0.0)
    usable = np.flatnonzero((sizes > 1e-50) & (sizes < 1e50))
    return Pool(library, first + usable, np.concatenate(costs)[usable])


@cache
def _points(grid: tuple[float, ...], centres: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Every pair of a step and a centre, as two columns."""
    return np.repeat(grid, len(centres))[:, None], np.tile(centres, len(grid))[:, None]

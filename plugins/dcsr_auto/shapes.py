"""Functions of c*u + d, on a grid of constants that suits the range of u: the starts for inner constants."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from dcsr_auto import forms
from dcsr_auto.forms import ONE, Floats, Form, call, constant, power, scaled, total
from dcsr_auto.pool import Pool
from dcsr_auto.rows import Rows
from dcsr_core import Task

_U = forms.column(0)
_SHIFTED, _LOWERED = total(ONE, _U), total(constant(-1.0), _U)
_EXP, _SQUARE = call("exp", _U), power(_U, 2)
_BELOW_POLE = (-0.97, -0.75, -0.35, 0.5, 0.95, 3.0, 12.0, 60.0)
_TURNS = tuple(np.arange(1.0, 20.0, 1.5))
_NATURAL = (0.5, 1.0, 2.0, math.pi, 2 * math.pi)
_CENTRES = (0.1, 0.23, 0.37, 0.5, 0.63, 0.77, 0.9)  # as shares of the range
_NUDGE = 1e-5  # the relative change of a constant for a finite difference


class Shape(NamedTuple):
    """A form in column 0, which stands for c*u, where c is each of `grid` over a `measure` of u.

    With `centres`, u is measured from each of those places in its range.
    """

    needs: str
    form: Form
    cost: float
    measure: str
    grid: tuple[float, ...]
    centres: tuple[float, ...] = ()


SHAPES = (
    *(Shape("mul", power(_U, p), 1, "unit", (1.0,)) for p in (1, 2, -1, -2)),
    Shape("sqrt", power(_U, 0.5), 2, "unit", (1.0,)),
    Shape("exp", _EXP, 4, "unit", (-1.0, 1.0)),
    Shape("exp", _EXP, 7, "range", (-40, -16, -7, -3, -1, 1, 3, 8)),
    Shape("sin", call("sin", _U), 8, "range", _TURNS),
    Shape("cos", call("cos", _U), 8, "range", _TURNS),
    Shape("sin", call("sin", _U), 6, "unit", _NATURAL),
    Shape("cos", call("cos", _U), 6, "unit", _NATURAL),
    Shape("sin", power(call("sin", _U), 2), 9, "range", tuple(turn / 2 for turn in _TURNS)),
    Shape("div", power(_SHIFTED, -1), 7, "most", _BELOW_POLE),
    Shape("div", power(_SHIFTED, -2), 9, "most", _BELOW_POLE),
    Shape("sqrt", power(_SHIFTED, 0.5), 9, "most", _BELOW_POLE),
    Shape("sqrt", power(_SHIFTED, -0.5), 9, "most", _BELOW_POLE),
    Shape("log", call("log", _SHIFTED), 9, "most", _BELOW_POLE),
    *(Shape("div", power(_SHIFTED, p), 3.5 - p, "unit", (-1.0, 1.0)) for p in (-1, -2)),
    *(Shape("sqrt", power(_SHIFTED, p), 4, "unit", (-1.0, 1.0)) for p in (0.5, -0.5)),
    Shape("div", power(_LOWERED, -1), 8, "least", (1.05, 1.4, 2.5)),
    Shape("sqrt", power(_LOWERED, 0.5), 10, "least", (1.02, 1.4, 2.5)),
    Shape("log", call("log", _LOWERED), 10, "least", (1.05, 1.4, 2.5)),
    Shape("log", call("log", _U), 4, "unit", (1.0,)),
    Shape("log", call("log", _U), 8, "most", (1.0, 3.0, 10.0)),
    Shape("exp", power(total(_EXP, constant(-1.0)), -1), 11, "most", (0.2, 0.7, 2, 4, 9, 20)),
    Shape("exp", total(_EXP, constant(-1.0)), 11, "most", (-20, -6, -2, -0.5)),
    Shape("exp", power(total(_EXP, power(_EXP, -1)), -1), 13, "most", (0.7, 2, 4, 9, 20)),
    Shape("exp", power(total(_EXP, ONE), -1), 11, "most", (-8, -3, 3, 8)),
    Shape("tanh", call("tanh", _U), 6, "unit", (1.0,)),
    Shape("exp", total(_EXP, constant(-1.0)), 7, "unit", (-1.0, 1.0)),
    Shape("exp", power(total(_EXP, constant(-1.0)), -1), 7, "unit", (1.0,)),
    Shape("exp", power(total(_EXP, power(_EXP, -1)), -1), 8, "unit", (1.0,)),
    Shape("tanh", call("tanh", _U), 9, "most", (0.7, 2, 5, 15, 50)),
    Shape("atan", call("atan", _U), 10, "most", (1, 3, 10, 30)),
    Shape("asin", call("asin", _U), 10, "most", (0.6, 0.9, 0.995)),
    Shape("tan", call("tan", _U), 10, "most", (0.8, 1.15, 1.4, 1.52)),
    Shape("sin", call("sin", _U), 11, "range", _TURNS[1:], (0.37, 0.5)),
    Shape("exp", call("exp", scaled(_SQUARE, -1.0)), 12, "range", (2.5, 7), _CENTRES),
    Shape("div", power(total(ONE, _SQUARE), -1), 12, "range", (5,), _CENTRES),
    Shape("tanh", call("tanh", _U), 12, "range", (3, 8), _CENTRES),
    Shape("exp", power(total(_EXP, ONE), -1), 12, "range", (-9,), _CENTRES),
    Shape("abs", call("abs", _U), 10, "range", (1,), _CENTRES),
    Shape("abs", total(_U, call("abs", _U)), 14, "range", (1, -1), _CENTRES[1::2]),
)
_MEASURES = ("range", "most", "least", "unit")


@cache
def _points(operators: tuple[str, ...]) -> tuple[list[Shape], list[slice], Floats]:
    """The shape at each grid point; each shape's points; and lines of step, centre, measure and cost."""
    owners: list[Shape] = []
    spans, points = [], []
    for shape in SHAPES:
        if shape.needs in operators:
            own = [(step, centre) for step in shape.grid for centre in shape.centres or (math.nan,)]
            spans.append(slice(len(owners), len(owners) + len(own)))
            owners += [shape] * len(own)
            points += [(*point, _MEASURES.index(shape.measure), shape.cost) for point in own]
    return owners, spans, np.array(points).reshape(-1, 4).T


def shapes_of(rows: Rows, task: Task, arguments: Sequence[Form], costs: Sequence[float]) -> Pool:
    """Every shape of every argument at every point of its grid, with its derivative by log c."""
    owners, spans, (steps, centres, measures, nats) = _points(tuple(task.operators))
    lines = np.array([forms.values(argument, rows.columns) for argument in arguments])
    low, high = lines.min(axis=1), lines.max(axis=1)
    ends = np.where(high > -low, [high, low], [low, high])
    scales = steps[:, None] / np.array([high - low, *ends, np.ones(len(low))])[measures.astype(int)]
    origins = np.nan_to_num(low + centres[:, None] * (high - low))
    inner = scales[..., None] * (lines - origins[..., None])
    both = np.stack([inner, inner * (1 + _NUDGE)], axis=1)
    for span in spans:
        both[span] = forms.values(owners[span.start].form, both[None, span])
    task.spend(300 + both.size // 70)

    def form(index: int) -> Form:
        point, which = divmod(index, len(arguments))
        argument = total(arguments[which], constant(-float(origins[point, which])))
        return forms.substitute(owners[point].form, {0: scaled(argument, float(scales[point, which]))})

    values, tangents = both[:, 0], (both[:, 1] - both[:, 0]) / _NUDGE
    costs_of_all = np.add.outer(nats, costs).ravel()
    kinds = np.repeat(np.arange(len(spans)), [span.stop - span.start for span in spans])
    families = np.add.outer(kinds * len(arguments), np.arange(len(arguments))).ravel()
    flat = (-1, rows.count)
    return Pool(values.reshape(flat), costs_of_all, form, tangents.reshape(flat), families).ranked()


def plain_shapes(rows: Rows, task: Task, arguments: Sequence[Form]) -> Pool:
    """The shapes whose constant is a simple number, of every argument."""
    plain = [
        (forms.substitute(shape.form, {0: scaled(_U, step)}), shape.cost)
        for shape in SHAPES
        if shape.measure == "unit" and shape.needs in task.operators
        for step in shape.grid
        if abs(step) <= 2
    ]
    lines = np.array([forms.values(argument, rows.columns) for argument in arguments])
    values = np.array([forms.values(form, lines[None]) for form, _ in plain]).reshape(-1, rows.count)
    task.spend(300 + values.size // 100)

    def form(index: int) -> Form:
        which, argument = divmod(index, len(arguments))
        return forms.substitute(plain[which][0], {0: arguments[argument]})

    return Pool(values, np.repeat([cost for _, cost in plain], len(arguments)), form).ranked()

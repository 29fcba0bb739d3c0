"""Functions of c*u, on a grid of c that suits the range of u: the starts for inner constants."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dcsr_auto import forms
from dcsr_auto.forms import ONE, Floats, Form, call, power, total
from dcsr_auto.pool import Pool
from dcsr_auto.rows import Rows
from dcsr_core import Task

_U = forms.column(0)
_SHIFTED, _LOWERED = total(ONE, _U), total(forms.constant(-1.0), _U)
_BELOW_POLE = (-0.97, -0.75, -0.35, 0.5, 0.95, 3.0, 12.0, 60.0)
_TURNS = tuple(np.arange(1.0, 20.0, 1.5))


class Shape(NamedTuple):
    """A form in column 0, which stands for c*u, where c is each of `grid` over a `measure` of u."""

    needs: str
    form: Form
    cost: float
    measure: str
    grid: tuple[float, ...]


SHAPES = (
    Shape("exp", call("exp", _U), 7, "range", (-20, -8, -3, -1, 1, 3, 8)),
    Shape("sin", call("sin", _U), 8, "range", _TURNS),
    Shape("cos", call("cos", _U), 8, "range", _TURNS),
    Shape("sin", power(call("sin", _U), 2), 9, "range", tuple(turn / 2 for turn in _TURNS)),
    Shape("div", power(_SHIFTED, -1), 7, "most", _BELOW_POLE),
    Shape("div", power(_SHIFTED, -2), 9, "most", _BELOW_POLE),
    Shape("sqrt", power(_SHIFTED, 0.5), 9, "most", _BELOW_POLE),
    Shape("sqrt", power(_SHIFTED, -0.5), 9, "most", _BELOW_POLE),
    Shape("log", call("log", _SHIFTED), 9, "most", _BELOW_POLE),
    Shape("div", power(_LOWERED, -1), 8, "least", (1.05, 1.4, 2.5)),
    Shape("sqrt", power(_LOWERED, 0.5), 10, "least", (1.02, 1.4, 2.5)),
    Shape("log", call("log", _LOWERED), 10, "least", (1.05, 1.4, 2.5)),
    Shape("log", call("log", _U), 8, "most", (1.0, 3.0, 10.0)),
    Shape("exp", power(total(call("exp", _U), forms.constant(-1.0)), -1), 11, "most", (0.2, 0.7, 2, 6, 20)),
    Shape("exp", total(call("exp", _U), forms.constant(-1.0)), 11, "most", (-20, -6, -2, -0.5)),
    Shape("exp", total(call("exp", _U), power(call("exp", _U), -1)), 13, "most", (0.7, 2, 6, 20)),
    Shape("exp", power(total(call("exp", _U), ONE), -1), 11, "most", (-8, -3, 3, 8)),
    Shape("tanh", call("tanh", _U), 9, "most", (0.7, 2, 5, 15, 50)),
    Shape("atan", call("atan", _U), 10, "most", (1, 3, 10, 30)),
    Shape("asin", call("asin", _U), 10, "most", (0.6, 0.9, 0.995)),
    Shape("tan", call("tan", _U), 10, "most", (0.8, 1.3, 1.5)),
    Shape("abs", call("abs", _SHIFTED), 10, "most", (-6, -3, -2, -1.3, 2, 4)),
)


def shapes_of(
    rows: Rows, task: Task, arguments: Sequence[Form], costs: Sequence[float], nudge: float = 1.0
) -> Pool:
    """Every shape of every argument, at every scale times `nudge`, with those that are undefined."""
    lines = np.array([forms.values(argument, rows.columns) for argument in arguments])
    low, high = lines.min(axis=1), lines.max(axis=1)
    most = np.where(high > -low, high, low)
    measures = {"range": high - low, "most": most, "least": np.where(high > -low, low, high)}
    pools = []
    for shape in SHAPES:
        if shape.needs in task.operators:
            scales = nudge * np.array(shape.grid) / measures[shape.measure][:, None]
            values = forms.values(shape.form, (scales[..., None] * lines[:, None])[None])
            nats = np.repeat(np.add(costs, shape.cost), len(shape.grid))
            pools.append(_pool(shape, arguments, scales, values.reshape(len(nats), -1), nats))
            task.spend(20 + values.size // 80)
    return Pool.chain([Pool(lines, np.array(costs), arguments.__getitem__), *pools])


def _pool(shape: Shape, arguments: Sequence[Form], scales: Floats, values: Floats, costs: Floats) -> Pool:
    def form(index: int) -> Form:
        which, step = divmod(index, len(shape.grid))
        return forms.substitute(shape.form, {0: forms.scaled(arguments[which], float(scales[which, step]))})

    return Pool(values, costs, form)

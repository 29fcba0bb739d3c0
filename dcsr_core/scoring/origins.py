"""Formulas in centred coordinates, as a person writes them: a level, a rate and a midpoint.

On a column far from zero, such as a year or a timestamp, `exp(a*t + b)` has two constants that all but cancel,
which no fit can move and no reader can use. `exp(a*(t - c))` has as many, and neither fault.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Container

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.cost import is_free
from dcsr_core.expression.model import free_count, literal, parameters_of, with_values
from dcsr_core.expression.operators import OPERATORS
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr, Key
from dcsr_core.scoring.least_squares import Numbers
from dcsr_core.scoring.uncertainty import dense
from dcsr_core.targets.rows import Rows

_Rewrite = Callable[[Expr], Expr | None]
_ROWS = 100
_SAME = 1e-6  # of the target's spread: what rewriting may move a value by


def simplified(model: Expr, rows: Rows) -> Expr:
    """Simplified, and with each line in a column far from zero written about its root."""
    tidy = rows.prior.simplified(model, rows.positive)
    if not rows.origins or rows.prior.template or parameters_of(model):
        return tidy
    tidy = _rewritten(tidy, lambda node: _about_root(node, rows.origins))
    return tidy if _agree(tidy, model, rows) else model  # multiplying out may have cancelled every digit


def readable(model: Expr, rows: Rows) -> Expr:
    """The same inexact model, with as many fitted constants, in the form whose constants mean most."""
    if rows.prior.template or parameters_of(model):
        return model
    written = _rewritten(_rewritten(model, lambda node: _from_origin(node, rows)), _with_midpoint)
    return written if _agree(written, model, rows) and free_count(written) == free_count(model) else model


def _rewritten(formula: Expr, rewrite: _Rewrite) -> Expr:
    return formula.fold(lambda node, operands: rewrite(own := node.with_operands(operands)) or own)


def _agree(one: Expr, other: Expr, rows: Rows) -> bool:
    return rows.rms(evaluate(one, rows.X) - evaluate(other, rows.X)) <= _SAME * rows.spread


def _line(node: Expr) -> tuple[Expr, float, float] | None:
    """The column, slope and intercept of a node that is a straight line in one column."""

    def visit(own: Expr, inner: list[tuple[float, float]]) -> tuple[float, float]:
        if not inner:
            return (1.0, 0.0) if own.op == "var" else (0.0, own.value)
        (a, b), (c, d) = inner[0], inner[-1]
        lines = {"add": (a + c, b + d), "sub": (a - c, b - d), "neg": (-a, -b)}
        if own.op == "mul" and not a * c:
            return a * d + b * c, b * d
        return (a / d, b / d) if own.op == "div" and d and not c else lines.get(own.op, (math.nan, math.nan))

    if node.size > 9 or len(node.variables) != 1:
        return None
    slope, intercept = node.fold(visit)
    return (Expr.variable(node.variables[0]), slope, intercept) if slope and slope == slope else None


def _exponential(node: Expr) -> tuple[float, Expr, float, float] | None:
    """For `size*exp(line)`: the size, and then the line."""
    size = 1.0
    if node.op == "mul" and is_free(node.args[0]):
        size, node = node.args[0].value, node.args[1]
    line = _line(node.args[0]) if node.op == "exp" else None
    return (size, *line) if line else None


def _about_root(node: Expr, columns: Container[int]) -> Expr | None:
    if (line := _line(node)) and line[0].index in columns and line[2] and abs(line[1]) != 1:
        column, slope, intercept = line
        return slope * (column - -intercept / slope)
    if node.op == "mul" and (found := _exponential(node)) and found[1].index in columns:
        size, column, rate, intercept = found
        curve = Expr.call("exp", rate * (column - -(intercept + math.log(abs(size))) / rate))
        return curve if size > 0 else -curve
    return None


def _from_origin(node: Expr, rows: Rows) -> Expr | None:
    """An exponential, a wave or a whole line in `t - t0`, where t0 is a round number that no fit moves."""
    inner = node.args[0] if node.op in ("exp", "sin", "cos") else None
    if inner is None or not (line := _line(inner)) or line[0].index not in rows.origins or not line[2]:
        return None
    column, slope, intercept = line
    origin = rows.origins[column.index]
    moved, start = slope * (column - literal(origin)), intercept + slope * origin
    if node.op == "exp":
        return float(np.exp(start)) * Expr.call("exp", moved)
    return Expr.call(node.op, moved + math.remainder(start, math.tau))


def _with_midpoint(node: Expr) -> Expr | None:
    """An S-curve `a/(b + exp(k*x))` or `a/(b + x**p)`, with its level on top and its midpoint below."""
    if node.op != "div" or node.args[1].op != "add" or not is_free(top := node.args[0]):
        return None
    for level, curve in (node.args[1].args, node.args[1].args[::-1]):
        if level.op != "const" or level.value <= 0:
            continue
        if (found := _exponential(curve)) and found[0] > 0:
            size, column, rate, intercept = found
            midpoint = (math.log(level.value / size) - intercept) / rate
            return top.value / level.value / (1 + Expr.call("exp", rate * (column - midpoint)))
    return None


def within_one_turn(model: Expr, rows: Rows) -> Expr:
    """With whole turns taken out of each wave's phase parameter, which ends near its start or else zero."""
    starts = {own.name: own.value for own in rows.prior.template.parameters} if rows.prior.template else {}
    for wave in (node for node in model.nodes() if node.args and OPERATORS[node.op].period and starts):
        for key, slope in offset_parameters(wave.args[0], rows.X).items():
            own = parameters_of(model)[key]
            start = starts.get(own.name) or 0.0
            turn = (OPERATORS[wave.op].period or 0.0) / slope
            value = (own.value or 0.0) - turn * round(((own.value or 0.0) - start) / turn)
            moved = with_values(model, {key: value})
            if own.low <= value <= own.high and _agree(moved, model, rows):
                model = moved
    return model


def offset_parameters(part: Expr, X: Floats) -> dict[Key, float]:
    """The shared parameters that move a part of a model alike on all rows, with their slopes."""
    numbers = Numbers(part)
    slopes = dense(numbers.jacobian(X[:_ROWS])[1]).T if numbers else ()
    return {
        key: float(own[0])
        for key, own in zip(numbers.keys, slopes, strict=True)
        if key != "" and numbers.keys.count(key) == 1 and own[0] and (own == own[0]).all()
    }

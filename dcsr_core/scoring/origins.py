"""Formulas in centred coordinates, as a person writes them: a level, a rate and a midpoint.

On a column far from zero, such as a year or a timestamp, `exp(a*t + b)` has two constants that nearly cancel,
which no fit can move and no reader can use. `exp(a*(t - c))` has as many, and neither fault.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from itertools import permutations

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.cost import is_fitted
from dcsr_core.expression.model import free_count, literal, parameters_of, with_values
from dcsr_core.expression.operators import OPERATORS
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr, Key
from dcsr_core.scoring.least_squares import Numbers
from dcsr_core.scoring.uncertainty import dense
from dcsr_core.targets.rows import Rows

_Rewrite = Callable[[Expr], Expr | None]
_CENTRED = ("exp", "sin", "cos")
_LONGEST_LINE = 9  # nodes
_ROWS = 100  # on which a slope is seen to be constant
_HARMLESS = 0.1
_SAME = 1e-6  # of the target's spread: what rewriting may move a value by


def simplified(model: Expr, rows: Rows) -> Expr:
    """Simplified, and with each line in a column far from zero written about its root."""
    tidy = rows.prior.simplified(model, rows.positive)
    if not rows.origins or rows.prior.template or parameters_of(model):
        return tidy
    tidy = tidy if _agree(tidy, model, rows) else model  # multiplying out may have cancelled every digit
    return _rewritten(tidy, lambda node: _about_root(node, rows.origins))


def readable(model: Expr, rows: Rows) -> Expr:
    """The same inexact model, with as many fitted constants, in the form whose constants mean most."""
    if rows.prior.template or parameters_of(model):
        return model
    if any(map(_with_midpoint, model.nodes())):
        written = _rewritten(model, _with_midpoint)
    else:
        written = _from_origin(model, rows.origins) or _rewritten(
            model, lambda node: _from_origin(node, rows.origins) if node.op in _CENTRED else None
        )
    same = _agree(written, model, rows) and free_count(written) == free_count(model)
    return written if same and rows.prior(written) < math.inf else model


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

    if node.size > _LONGEST_LINE or len(node.variables) != 1:
        return None
    slope, intercept = node.fold(visit)
    return (
        (Expr.variable(node.variables[0]), slope, intercept)
        if slope and math.isfinite(slope + intercept)
        else None
    )


def _about_root(node: Expr, origins: Mapping[int, float]) -> Expr | None:
    """A line, or its exponential or wave, in `t - c`, if the root c lies nearer the rows than zero."""
    size, curve = _scale_of(node)
    scaled = bool(node.op == "mul" and size and curve and curve.op == "exp")
    wave = node.op in ("sin", "cos")
    line = _line(curve.args[0] if curve and (scaled or wave) else node)
    if not line or (origin := origins.get(line[0].index)) is None:
        return None
    column, slope, intercept = line
    root = -(intercept + (math.log(abs(size)) if scaled else 0.0)) / slope
    if wave and is_fitted(intercept) and is_fitted(slope):
        root = origin + math.remainder(root - origin, math.tau / slope)
    if not abs(root - origin) < abs(origin) / 2 or abs(slope) == 1:
        return None
    moved = slope * (column - root)
    if scaled:
        return Expr.call("exp", moved) if size > 0 else -Expr.call("exp", moved)
    return Expr.call(node.op, moved) if wave else moved


def _from_origin(node: Expr, origins: Mapping[int, float]) -> Expr | None:
    """A line, or its exponential or wave, in `t - t0`. No fit moves t0, which is a round number."""
    line = _line(node.args[0] if node.op in _CENTRED else node)
    if not line or line[0].index not in origins or not line[2]:
        return None
    column, slope, intercept = line
    moved, start = (
        slope * (column - literal(origins[column.index])),
        intercept + slope * origins[column.index],
    )
    if node.op == "exp":
        return float(np.exp(start)) * Expr.call("exp", moved)
    if node.op in ("sin", "cos"):
        return Expr.call(node.op, moved + math.remainder(start, math.tau))
    return start + moved


def _with_midpoint(node: Expr) -> Expr | None:
    """An S-curve `a/(b + c*exp(k*x))` or `a/(b + c*x**p)`, with its level on top and its midpoint below."""
    if node.op != "div" or node.args[1].op != "add" or not free_count(node.args[1]):
        return None
    top, rest = _scale_of(node.args[0])
    for level, term in permutations(node.args[1].args):
        size, curve = _scale_of(term)
        if curve is None or level.op != "const" or min(size, level.value) <= 0:
            continue
        height, ratio = Expr.constant(top / level.value), level.value / size
        if rest:
            height = rest if top == level.value else height * rest
        if curve.op == "exp" and (line := _line(curve.args[0])):
            column, rate, intercept = line
            midpoint = float(np.log(ratio) - intercept) / rate
            if is_fitted(rate) and is_fitted(midpoint):
                return height / (1 + Expr.call("exp", rate * (column - midpoint)))
        column, power = _power_of(curve)
        if column.op == "var" and power == -1:
            return height * column / (column + size / level.value)
        if column.op == "var" and power % 1:
            midpoint = float(np.power(ratio, 1 / power))
            return height / (1 + (column / midpoint if power > 0 else midpoint / column) ** abs(power))
    return None


def _scale_of(node: Expr) -> tuple[float, Expr | None]:
    """The number in front, and what it multiplies."""
    if node.op == "const":
        return node.value, None
    if node.op in ("mul", "div") and node.args[0].op == "const":
        return node.args[0].value, node.args[1] if node.op == "mul" else 1 / node.args[1]
    return 1.0, node


def _power_of(node: Expr) -> tuple[Expr, float]:
    """A base and its constant exponent."""
    node, sign = (node.args[1], -1) if node.op == "div" and node.args[0] == Expr.constant(1) else (node, 1)
    raised = node.op == "pow" and node.args[1].op == "const"
    return (node.args[0], sign * node.args[1].value) if raised else (node, sign)


def within_one_turn(model: Expr, rows: Rows) -> Expr:
    """With whole turns taken out of each wave's phase parameter, which ends near its start or else zero."""
    starts = {own.name: own.value for own in rows.prior.template.parameters} if rows.prior.template else {}
    for wave in (node for node in model.nodes() if node.args and OPERATORS[node.op].period and starts):
        for key, slope in offset_parameters(wave.args[0], rows.X).items():
            own = parameters_of(model)[key]
            start = starts.get(own.name) or 0.0
            turn = (OPERATORS[wave.op].period or 0.0) / slope
            value = start + math.remainder((own.value or 0.0) - start, turn)
            moved = with_values(model, {key: value})
            before, after = (evaluate(each, rows.X) for each in (model, moved))
            # A huge phase has lost digits, so the values may move, but by far less than the residuals.
            harmless = rows.rms(after - before) < _HARMLESS * rows.rms(rows.y - before)
            if own.low <= value <= own.high and (harmless or _agree(moved, model, rows)):
                model = moved
    return model


def offset_parameters(part: Expr, X: Floats) -> dict[Key, float]:
    """The shared parameters that move a part of a model alike on all rows, with their slopes."""
    numbers = Numbers(part)
    slopes = dense(numbers.jacobian(X[:_ROWS])[1]).T if numbers else ()
    return {
        key: float(own[0])
        for key, own in zip(numbers.keys, slopes, strict=True)
        if key != "" and numbers.keys.count(key) == 1 and 0 < abs(own[0]) < math.inf and (own == own[0]).all()
    }

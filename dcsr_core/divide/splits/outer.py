"""f = F(g), where g separates though f does not: a root, a reciprocal, a logarithm, an inverse sine..."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.divide.crossing import Crossing
from dcsr_core.divide.reduction import LARGEST_DENOMINATOR
from dcsr_core.divide.split import Context, Piece, Split
from dcsr_core.divide.structure import SplitKind
from dcsr_core.expression.fitting import fit_line
from dcsr_core.expression.outer import outer_functions, outer_power
from dcsr_core.expression.program import column_slopes
from dcsr_core.expression.simple_numbers import simplest_within
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.target import Derived, Sample, Target

_V = Expr.variable(0)
_STEP = 1e-3  # of the way between two points: small enough to measure curvature, large against rounding

Pair = tuple[Expr, Expr]
"""F, and its inverse."""


def find(context: Context, separates: Callable[[Context], bool]) -> Iterator[Split]:
    """The outer functions under which the target passes `separates`."""
    target = context.target
    for outer, inverse in _candidates(context):
        if not context.allows(outer):
            continue
        inner = _transformed(target, inverse)
        inside = Context(inner, context.rng, context.operators)
        inside.crossing = _TransformedCrossing(inner, context.crossing, inverse)
        if np.isfinite(inside.crossing.base.y).mean() > 0.9 and separates(inside):
            piece = Piece.on(range(target.width), inner)
            yield Split(SplitKind.OUTER, target.width, (piece,), outer.substitute([context.placeholder(0)]))


def _candidates(context: Context) -> Iterator[Pair]:
    yield from outer_functions(context.crossing.base.y)
    if context.target.exact:
        yield from _measured(context)


def _measured(context: Context) -> Iterator[Pair]:
    """A power with any offset, or a logarithm with any scale, read from the target's curvature.

    If f = F(g(x) + h(y)), then f_x * f_y / f_xy depends on f alone: it is p / (p - 1) * (f - c) for
    c + (...)**p, and -k for k * log(...).
    """
    crossing, target = context.crossing, context.target
    X = crossing.base.X
    step = _STEP * (crossing.other - X)
    near = Crossing(target, Sample(X - step, *target.probe(X - step)), X + step)
    for column in range(1, min(target.width, 6)):
        (p, a, b, q), _ = near.rectangle([0], [column])
        level, ratio = (p + a + b + q) / 4, (a - p + q - b) * (b - p + q - a) / (4 * ((q - a) - (b - p)))
        known = np.isfinite(ratio) & (ratio != 0)
        if known.sum() < 6:
            continue
        level, ratio = level[known], ratio[known]
        slope, intercept, _ = fit_line(level, ratio, 1 / (ratio**2 + np.median(ratio**2)))
        if not np.median(np.abs((slope * level + intercept) / ratio - 1)) < 1e-3 or abs(slope - 1) < 1e-2:
            continue
        middle = float(np.median(level))
        if abs(slope) < 1e-2:
            yield _refined(crossing, column, -float(np.median(ratio)), lambda k, m=middle: _logarithm(k, m))
        elif (simple := simplest_within(slope / (slope - 1), 0.02, LARGEST_DENOMINATOR)) and simple.value:
            power, offset = simple.value, -intercept / slope
            yield _refined(
                crossing, column, offset, lambda c, p=power, u=middle - offset: outer_power(p, c, u)
            )


def _logarithm(scale: float, offset: float) -> Pair:
    return offset + scale * Expr.call("log", _V), Expr.call("exp", (_V - offset) / scale)


def _refined(crossing: Crossing, column: int, guess: float, build: Callable[..., Pair]) -> Pair:
    """Refine the constant in an outer function until the inner effects of two columns add up exactly."""
    values, errors = crossing.rectangle([0], [column])

    def miss(constant: float) -> Floats:
        (p, a, b, q), bounds = _apply(build(constant)[1], values, errors)
        return np.nan_to_num(((q - a) - (b - p)) / np.hypot.reduce(bounds))

    step = 1e-7 * (abs(guess) + float(np.std(crossing.base.y)))
    for _ in range(4):
        here = miss(guess)
        slope = (miss(guess + step) - here) / step
        guess -= float(np.nan_to_num(slope @ here / (slope @ slope)))
    return build(guess)


def _apply(inverse: Expr, y: Floats, error: Floats) -> tuple[Floats, Floats]:
    values, slopes = column_slopes(inverse, y.reshape(-1, 1))
    values = np.where(np.isinf(values), np.nan, values).reshape(y.shape)
    return values, np.abs(slopes.reshape(y.shape)) * error + 1e-15 * np.abs(values)


def _transformed(target: Target, inverse: Expr) -> Target:
    return Derived(target, target.width, target.propose, lambda X: _apply(inverse, *target.probe(X)))


class _TransformedCrossing(Crossing):
    """The corners of another crossing under the inverse function, so that a try costs no new calls."""

    def __init__(self, inner: Target, plain: Crossing, inverse: Expr) -> None:
        X, y, error = plain.base
        super().__init__(inner, Sample(X, *_apply(inverse, y, error)), plain.other)
        self._plain, self._inverse = plain, inverse

    def _look_up(self, columns: Sequence[int]) -> tuple[Floats, Floats]:
        return _apply(self._inverse, *self._plain.corner(columns))

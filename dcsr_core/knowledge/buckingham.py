"""Reduction to dimensionless groups: y = P(x)*F(pi_1, ..., pi_k) (Buckingham 1914).

P is a product of powers of the columns with the target's dimension, and each pi one without any. Every choice
of repeating variables gives a P and k groups. Of all that turn up, the groups kept are the simplest that are
independent, and the P's come in order of how much of the target's variation they explain.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from operator import mul

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.balance import TOLERANCE, independent
from dcsr_core.knowledge.units import Units

_CHOICES = 300  # of repeating variables, drawn at random: ten columns have at most 252
_LARGEST_DENOMINATOR = 12
_ROWS = 500
_POWER_PRICE = 0.05  # in the log of the spread that a P leaves, for each power in it: it settles near ties


@dataclass(frozen=True)
class Reduction:
    """The target is `factor*F(groups) + offset`, for any of `factors`. `further` groups are products of those.

    There are no factors if the columns cannot make the target's dimension.
    """

    factors: list[Expr]
    offset: float
    groups: list[Expr]
    further: list[Expr]


def reduced(units: Units, X: Floats, y: Floats) -> Reduction:
    """A column without a unit counts as a pure number."""
    X, y, width, target = X[:_ROWS], y[:_ROWS], X.shape[1], units.units[-1]
    circuits, spans = _solutions(units.dimensions.T, width)
    groups = {}
    for powers in sorted(circuits, key=_weight):
        for sign in (1, -1):
            group = _monomial(units, [sign * power for power in powers])
            if np.isfinite(evaluate(group, X)).all():
                groups[powers] = group
                break
    kept = independent(np.reshape(list(groups), (-1, width)).T, range(len(groups)))
    listed, offset = list(groups.values()), -target.offset / target.scale if target else 0.0
    ranked = []
    for powers in sorted(spans, key=_weight) if target else ():
        factor = _monomial(units, list(powers), 1 / target.scale if target else 1.0)
        values = evaluate(factor, X)
        if np.isfinite(values).all() and values.all():
            left = np.abs((y - offset) / values)
            spread = np.std(np.log(left + 1e-3 * left.mean() + 1e-300)) + 1e-9
            ranked.append((math.log(spread) + _POWER_PRICE * _weight(powers), factor))
    factors = [factor for _, factor in sorted(ranked, key=lambda pair: pair[0])]
    further = [group for i, group in enumerate(listed) if i not in kept]
    return Reduction(factors, offset, [listed[i] for i in kept], further)


def _solutions(matrix: Floats, width: int) -> tuple[list[tuple[float, ...]], list[tuple[float, ...]]]:
    """The powers of the groups, and of the P's. `matrix` has a column for each input, then the target's."""
    circuits, spans, rng = {}, {}, np.random.default_rng(0)
    orders = [rng.permutation(width).tolist() for _ in range(min(_CHOICES, 2**width))]
    for repeating in dict.fromkeys(tuple(sorted(independent(matrix, order))) for order in orders):
        powers = np.zeros((width, width + 1))
        if repeating:
            powers[list(repeating)] = np.linalg.lstsq(matrix[:, repeating], matrix, rcond=None)[0]
        if np.abs(matrix[:, :width] @ powers[:, -1] - matrix[:, -1]).max(initial=0.0) < TOLERANCE:
            spans[tuple(map(float, _fractions(powers[:, -1])))] = None
        for column in sorted(set(range(width)) - set(repeating)):
            exact = _fractions(np.eye(width)[column] - powers[:, column])
            whole = math.lcm(*(power.denominator for power in exact)) * (
                1 if next(filter(None, exact)) > 0 else -1
            )
            circuits[tuple(float(power * whole) for power in exact)] = None
    return list(circuits), list(spans)


def _fractions(powers: Floats) -> list[Fraction]:
    return [Fraction(power).limit_denominator(_LARGEST_DENOMINATOR) for power in powers.tolist()]


def _weight(powers: tuple[float, ...]) -> float:
    """One for each column, and a half for each further power or root."""
    return sum((1 + abs(power)) / 2 + bool(power % 1) for power in powers if power)


def _monomial(units: Units, powers: list[float], scale: float = 1.0) -> Expr:
    """A product of powers of the columns in base units."""
    sides: tuple[list[Expr], list[Expr]] = [], []
    for column, (power, unit) in enumerate(zip(powers, units.units, strict=False)):
        if power:
            base = Expr.variable(column)
            base = base + unit.offset / unit.scale if unit and unit.offset else base
            scale *= unit.scale**power if unit else 1.0
            raised = Expr.call("sqrt", base) if abs(power) == 0.5 else base ** abs(power)
            sides[power < 0].append(base if abs(power) == 1 else raised)
    if not (sides[0] and math.isclose(scale, 1.0)):
        sides[0].insert(0, Expr.constant(float(f"{scale:.15g}")))
    top = reduce(mul, sides[0])
    return top / reduce(mul, sides[1]) if sides[1] else top

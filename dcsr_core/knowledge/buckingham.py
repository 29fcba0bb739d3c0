"""Reduction to dimensionless groups: y = P(x)*F(pi_1, ..., pi_k) (Buckingham 1914).

P is a product of powers of the columns with the target's dimension, and each pi one without any. Every choice
of repeating variables gives a P and k groups. Each P keeps its own groups unless others are simpler, and the
P's are ranked by how much of the target's variation they explain.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import reduce
from operator import mul
from typing import NamedTuple

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.balance import TOLERANCE, independent
from dcsr_core.knowledge.units import Units

Powers = tuple[float, ...]

_CHOICES = 300  # of repeating variables, drawn at random: ten columns have at most 252
_LARGEST_DENOMINATOR = 12
_ROWS = 500
_POWER_PRICE = 0.05  # in the log of the spread that a P leaves, for each power in it: it settles near ties


class Scaling(NamedTuple):
    """The target is `factor*F(groups) + offset`. No factor means that the columns lack its dimension."""

    factor: Expr | None
    groups: list[Expr]
    offset: float


def scalings(units: Units, X: Floats, y: Floats) -> list[Scaling]:
    """One for each P, the likeliest first. A column without a unit counts as a pure number."""
    X, y, target = X[:_ROWS], y[:_ROWS], units.units[-1]
    offset, ranked = -target.offset / target.scale if target else 0.0, {}
    choices = sorted(_choices(units.dimensions.T), key=lambda own: sum(map(_weight, own[1])))
    for powers, circuits in choices:
        circuits = _simplest([*circuits, *choices[0][1]])
        powers = powers if target else None
        groups = [_monomial(units, own) for own in circuits] if powers not in ranked else None
        if groups is None or not all(np.isfinite(evaluate(group, X)).all() for group in groups):
            continue
        if powers is None or target is None:
            ranked[powers] = math.inf, Scaling(None, groups, offset)
            continue
        factor = _monomial(units, powers, 1 / target.scale)
        if np.isfinite(values := evaluate(factor, X)).all() and values.all():
            left = np.abs((y - offset) / values)
            spread = np.std(np.log(left + 1e-3 * left.mean() + 1e-300)) + 1e-9
            ranked[powers] = (
                math.log(spread) + _POWER_PRICE * _weight(powers),
                Scaling(factor, groups, offset),
            )
    return [scaling for _, scaling in sorted(ranked.values(), key=lambda pair: pair[0])]


def _simplest(groups: list[Powers]) -> list[Powers]:
    """The simplest that are independent; of equally simple ones, the earlier."""
    order = sorted(range(len(groups)), key=lambda place: _weight(groups[place]))
    return [groups[place] for place in sorted(independent(np.transpose(groups), order))]


def _choices(matrix: Floats) -> Iterator[tuple[Powers | None, list[Powers]]]:
    """The powers of P and of the groups. `matrix` has a column for each input, and then the target's."""
    width, rng = matrix.shape[1] - 1, np.random.default_rng(0)
    orders = [rng.permutation(width).tolist() for _ in range(min(_CHOICES, 4**width))]
    for repeating in dict.fromkeys(tuple(sorted(independent(matrix, order))) for order in orders):
        powers, circuits = np.zeros((width, width + 1)), []
        if repeating:
            powers[list(repeating)] = np.linalg.lstsq(matrix[:, repeating], matrix, rcond=None)[0]
        for column in sorted(set(range(width)) - set(repeating)):
            exact = _fractions(np.eye(width)[column] - powers[:, column])
            whole = math.lcm(*(power.denominator for power in exact))
            circuits.append(tuple(float(power * whole) for power in exact))
        spanned = np.abs(matrix[:, :width] @ powers[:, -1] - matrix[:, -1]).max(initial=0.0) < TOLERANCE
        yield tuple(map(float, _fractions(powers[:, -1]))) if spanned else None, circuits


def _fractions(powers: Floats) -> list[Fraction]:
    return [Fraction(power).limit_denominator(_LARGEST_DENOMINATOR) for power in powers.tolist()]


def _weight(powers: Powers) -> float:
    """One for each column, and a half for each further power or root."""
    return sum((1 + abs(power)) / 2 + bool(power % 1) for power in powers if power)


def _monomial(units: Units, powers: Powers, scale: float = 1.0) -> Expr:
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

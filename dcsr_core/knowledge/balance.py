"""Dimensional homogeneity as linear equations.

Give each leaf of a formula the logarithm of its unit. A product then adds those of its factors, while a sum,
or a function such as exp, equates some. Solved for the constants, the equations give their units; and with
the logarithms of the columns' sizes in place of units, their natural scales.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.notation import written_out
from dcsr_core.expression.operators import OPERATORS, UnitRule
from dcsr_core.expression.tree import Expr

TOLERANCE = 1e-7  # of an exponent: far above rounding, and far below any that is meant


class Balance(NamedTuple):
    """Each of `rows`, times the units of the variables and then of the result, is 0 because of its `node`.

    The row is the unit of that node's `operand`, less the one that it should have.
    """

    rows: Floats
    nodes: list[Expr]
    operands: list[Expr]


def balance(formula: Expr, count: int, exponent: Callable[[Expr], float | None]) -> Balance:
    """For a formula of `count` variables. `exponent` gives the value of one that is the same on every row."""
    basis, rows, nodes, operands = np.eye(count + 1), [], [], []

    def equate(node: Expr, operand: Expr, a: Floats | None, b: Floats | None) -> None:
        if a is not None and b is not None and (a != b).any():
            rows.append(a - b)
            nodes.append(node)
            operands.append(operand)

    def visit(node: Expr, units: list[Floats | None]) -> Floats | None:
        """None stands for any unit, as that of 0 is."""
        none = np.zeros(count + 1)
        if not units:
            return basis[node.index] if node.op == "var" else none if node.value else None
        record, known = OPERATORS[node.op], [unit for unit in units if unit is not None]
        if record.units is UnitRule.SAME:
            equate(node, node.args[-1], units[-1], units[0])
            return known[0] if known else None
        if record.units is UnitRule.PRODUCT:
            return np.dot(record.powers, known) if len(known) == len(units) else None
        if record.units is UnitRule.POWER and (power := exponent(node.args[1])) is not None:
            equate(node, node.args[1], units[1], none)
            return None if units[0] is None else power * units[0]
        for operand, unit in zip(node.args, units, strict=True):
            equate(node, operand, unit, None if record.units is UnitRule.DROPPED else none)
        return none

    formula = written_out(formula, "numpy")
    equate(Expr.variable(count), formula, formula.fold(visit), basis[count])
    return Balance(np.reshape(rows, (-1, count + 1)), nodes, operands)


def solve(rows: Floats, units: Floats, unknown: Sequence[int]) -> Floats | None:
    """`units` with the lines `unknown` filled in, or None if the equations contradict each other.

    Where there is a choice, earlier unknowns take the units and later ones have none.
    """
    solved, chosen = units.copy(), independent(rows, unknown)
    solved[list(unknown)] = 0.0
    if chosen:
        solved[chosen] = np.linalg.lstsq(rows[:, chosen], -rows @ solved, rcond=None)[0]
    return solved if np.abs(rows @ solved).max(initial=0.0) < TOLERANCE else None


def independent(matrix: Floats, order: Sequence[int]) -> list[int]:
    """The columns, taken in this order, that are no combination of those taken before."""
    rest, chosen = np.array(matrix, dtype=float), []
    for column in order:
        if (norm := np.linalg.norm(rest[:, column])) > TOLERANCE:
            direction = rest[:, column] / norm
            rest -= np.outer(direction, direction @ rest)
            chosen.append(column)
    return chosen

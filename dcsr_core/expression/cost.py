"""What a formula costs to describe, in nats: one price list for the simplifier, the front and the engines.

It is the first part of a two-part code (Rissanen 1978): each node pays for its symbol, a column for which one
it is, and a constant for its digits.
"""

from __future__ import annotations

import math
from functools import lru_cache

from dcsr_core.expression.operators import OPERATORS, UnitRule
from dcsr_core.expression.simple_numbers import as_simple
from dcsr_core.expression.tree import Expr

LEAF = 1.0  # as an arithmetic operator
# A fitted constant at the precision of a typical fit. It outweighs two further nodes, so that of two ways to
# write a formula, the one that repeats a constant never wins.
FITTED = 5.5
# On top, for a function inside another, as in sin(exp(x)), and for a real exponent, which is exp(c*log(x)).
# Laws seldom have either, while both can imitate almost any curve.
NESTING = 2.5
_LARGEST_SIMPLE = 120  # a larger whole number may be what rounding left of a cancellation


@lru_cache(maxsize=4096)
def is_fitted(value: float) -> bool:
    """Whether a constant is anything but a small simple number, such as 2, 1/3 or 4*pi."""
    simple = as_simple(value)
    return simple is None or abs(simple.numerator) > _LARGEST_SIMPLE


def is_free(node: Expr) -> bool:
    """Whether a node is a number that fits move: a parameter says so itself, and a constant by its digits."""
    return not node.parameter.fixed if node.parameter else node.op == "const" and is_fitted(node.value)


def number_cost(value: float, fitted: float = FITTED) -> float:
    """A simple number pays for how many are as simple; any other costs `fitted`."""
    simple = as_simple(value)
    if simple is None or abs(simple.numerator) > _LARGEST_SIMPLE:
        return fitted
    return min(LEAF + math.log(simple.rarity), FITTED)


def cost(formula: Expr, columns: int = 1, fitted: float = FITTED) -> float:
    """The description length of a formula that could choose among so many `columns`, in nats.

    Each constant that is not a simple number costs `fitted`.
    """
    total, column, nested = 0.0, LEAF + math.log(max(columns, 1)), list[bool]()
    for node in formula.nodes():
        inside = sum([nested.pop() for _ in node.args]) > 0  # whether an operand holds a function
        if not node.args:
            total += (
                column if node.op == "var" else fitted if is_free(node) else number_cost(node.value, fitted)
            )
            nested.append(False)
            continue
        real_power = node.op == "pow" and (node.args[1].op != "const" or is_free(node.args[1]))
        transcendental = OPERATORS[node.op].units is UnitRule.NONE
        total += OPERATORS[node.op].cost + NESTING * (real_power or (inside and transcendental))
        nested.append(inside or transcendental)
    return total

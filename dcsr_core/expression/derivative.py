"""A formula's derivative as a formula, by the chain rule over the operator table's `slopes`."""

from __future__ import annotations

from functools import cache

from dcsr_core.expression.operators import OPERATORS
from dcsr_core.expression.parser import parse
from dcsr_core.expression.tree import Expr

_ZERO, _ONE = Expr.constant(0.0), Expr.constant(1.0)


def derivative(formula: Expr, column: int) -> Expr:
    """By one column. Every operator must be a built-in one."""

    def visit(node: Expr, inner: list[Expr]) -> Expr:
        if not inner:
            return _ONE if node.index == column else _ZERO
        terms = [
            _slope(node, operand) if slope == _ONE else _slope(node, operand) * slope
            for operand, slope in enumerate(inner)
            if slope != _ZERO
        ]
        return sum(terms[1:], terms[0]) if terms else _ZERO

    return formula.fold(visit)


def _slope(node: Expr, operand: int) -> Expr:
    u, v = node.args[0], node.args[-1]
    if node.op == "pow" and operand == 0:  # the table's v*f/u is quicker, but undefined at u = 0
        return v * u ** (v.value - 1 if v.op == "const" else v - 1)
    return _rule(node.op, operand).substitute([u, v, node])


@cache
def _rule(name: str, operand: int) -> Expr:
    return parse(OPERATORS[name].slopes[operand], ("u", "v", "f"))

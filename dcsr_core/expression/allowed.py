"""A formula in the operators that the user allowed, after simplifying may have brought in others.

Constants need no operator of their own, and a sum or a product that a split made needs none either: so the
four arithmetic operations are always allowed, and whole powers, which are products.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator

from dcsr_core.expression.operators import OPERATORS
from dcsr_core.expression.parser import parse
from dcsr_core.expression.tree import Expr

_ARITHMETIC = frozenset({"add", "sub", "mul", "div", "neg", "square"})
_IDENTITIES = {
    "abs": ("sqrt(u**2)", "max(u, -u)"),
    "sqrt": ("u**0.5", "exp(log(u)/2)"),
    "cbrt": ("u**(1/3)",),
    "pow": ("exp(v*log(u))",),
    "exp": ("2.718281828459045**u",),
    "sin": ("cos(u - pi/2)",),
    "cos": ("sin(u + pi/2)",),
    "tanh": ("1 - 2/(exp(2*u) + 1)",),
    "sinh": ("(exp(u) - exp(-u))/2",),
    "cosh": ("(exp(u) + exp(-u))/2",),
    "asin": ("pi/2 - acos(u)",),
    "acos": ("pi/2 - asin(u)",),
    "min": ("-max(-u, -v)", "(u + v - abs(u - v))/2"),
    "max": ("-min(-u, -v)", "(u + v + abs(u - v))/2"),
}


def spelled_with(expression: Expr, operators: Collection[str] | None) -> Expr | None:
    """The formula in these operators, or None if it cannot be written in them."""
    if operators is None:
        return expression

    def spell(node: Expr, operands: list[Expr | None]) -> Expr | None:
        known = [operand for operand in operands if operand is not None]
        if len(known) < len(operands):
            return None
        if _is_allowed(node, operators):
            return node.with_operands(known)
        for form in _forms(node):
            if all(_is_allowed(part, operators) for part in form.nodes()):
                return form.substitute(known)
        return None

    return expression.fold(spell)


def _is_allowed(node: Expr, operators: Collection[str]) -> bool:
    if not node.args or node.op in operators or node.op in _ARITHMETIC:
        return True
    return node.op == "pow" and node.args[1].op == "const" and node.args[1].value % 1 == 0


def _forms(node: Expr) -> Iterator[Expr]:
    """Other ways to write the node, with its operands as variables 0 and 1."""
    if node.op == "pow" and node.args[1].op == "const":
        root, power = Expr.variable(0), node.args[1].value
        for _ in range(3):
            root, power = Expr.call("sqrt", root), 2 * power
            if power % 1 == 0:
                yield root if power == 1 else root**power
        if (power := 3 * node.args[1].value) % 1 == 0:
            yield Expr.call("cbrt", Expr.variable(0)) ** power
    for text in filter(None, (*_IDENTITIES.get(node.op, ()), OPERATORS[node.op].definition)):
        yield parse(text, ("u", "v"))

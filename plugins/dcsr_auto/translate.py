"""Forms to and from the core's trees."""

from __future__ import annotations

from collections.abc import Collection
from functools import reduce
from operator import mul

from dcsr_auto import forms
from dcsr_auto.forms import GROUP, VAR, Atom, Factor, Form, Term
from dcsr_core import OPERATORS, Expr

_POWERS = {"square": 2.0, "sqrt": 0.5, "cbrt": 1 / 3}
_LONGEST_PRODUCT = 12  # a higher whole power is not written out as multiplications


def from_tree(tree: Expr) -> Form:
    def visit(node: Expr, operands: list[Form]) -> Form:
        if not operands:
            return forms.column(node.index) if node.op == "var" else forms.constant(node.value)
        first, last = operands[0], operands[-1]
        if node.op in ("add", "sub"):
            return forms.total(first, last if node.op == "add" else forms.scaled(last, -1.0))
        if node.op in ("mul", "div"):
            return forms.times(first, last if node.op == "mul" else forms.power(last, -1.0))
        if node.op == "neg":
            return forms.scaled(first, -1.0)
        if node.op in _POWERS:
            return forms.power(first, _POWERS[node.op])
        if node.op != "pow":
            return forms.call(node.op, first)
        if len(last) == 1 and not last[0][0]:
            return forms.power(first, last[0][1])
        return forms.call("exp", forms.times(last, forms.call("log", first)))

    return tree.fold(visit)


def to_tree(form: Form, operators: Collection[str]) -> Expr:
    """The form as a tree, written with `operators` wherever there is a choice."""
    tree = _term(form[-1], operators)
    for factors, coefficient in reversed(form[:-1]):
        if "add" not in operators or (coefficient < 0 and "sub" in operators):
            tree = tree - _term((factors, -coefficient), operators)
        else:
            tree = tree + _term((factors, coefficient), operators)
    return tree


def is_expressible(form: Form, operators: frozenset[str]) -> bool:
    """Whether the operators suffice. Coefficients and offsets need none."""
    if len(operators) == len(OPERATORS):
        return True
    return all(
        not node.args
        or node.op in operators
        or (node.op in ("add", "sub", "mul") and any(arg.op == "const" for arg in node.args))
        for node in to_tree(form, operators).nodes()
    )


def _raised(base: Expr, exponent: float) -> Expr | None:
    """A positive power by multiplications and roots alone, if it can be written so."""
    for root, parts in (("", 1), ("sqrt", 2), ("cbrt", 3)):
        if (count := exponent * parts).is_integer() and count <= _LONGEST_PRODUCT:
            return reduce(mul, [Expr(root, (base,)) if root else base] * int(count))
    return None


def _term(term: Term, operators: Collection[str]) -> Expr:
    factors, coefficient = term
    if "cbrt" in operators:
        factors = _with_cube_roots(factors)
    divides = "div" in operators
    above = [_factor(atom, e, operators) for atom, e in factors if e > 0 or not divides]
    below = [_factor(atom, -e, operators) for atom, e in factors if e < 0 and divides]
    if coefficient != 1.0 or not above:
        above.insert(0, Expr.constant(coefficient))
    return reduce(mul, above) / reduce(mul, below) if below else reduce(mul, above)


def _with_cube_roots(factors: tuple[Factor, ...]) -> tuple[Factor, ...]:
    """An odd power of x times thirds of a power of |x| is a power of the real cube root."""
    powers = dict(factors)
    for atom, exponent in factors:
        if atom[0] == VAR and exponent % 2 == 1:
            column = forms.column(atom[1])
            thirds = round(3 * (exponent + powers.get(("abs", column), 0.0)), 9)
            if thirds % 2 == 1 and thirds % 3:
                del powers[atom], powers["abs", column]
                powers["cbrt", column] = thirds
    return tuple(powers.items())


def _factor(atom: Atom, exponent: float, operators: Collection[str]) -> Expr:
    op, inner = atom
    if op == VAR:
        base = Expr.variable(inner)
    elif op == "exp" and "pow" in operators and (tower := _tower(inner, operators)):
        base = tower
    else:
        base = to_tree(inner, operators) if op == GROUP else Expr.call(op, to_tree(inner, operators))
    for name, value in _POWERS.items():
        if exponent == value and name in operators:
            return Expr.call(name, base)
    if exponent == 1.0:
        return base
    spelled = _raised(base, exponent) if "pow" not in operators and exponent > 0 else None
    return spelled or base**exponent


def _tower(argument: Form, operators: Collection[str]) -> Expr | None:
    """exp(a*log(b)) as b**a."""
    factors, coefficient = argument[0]
    for factor in factors if len(argument) == 1 else ():
        if factor[0][0] == "log" and factor[1] == 1.0:
            rest = tuple(other for other in factors if other != factor)
            return to_tree(factor[0][1], operators) ** _term((rest, coefficient), operators)
    return None

"""The scale constants that a formula leaves out, because they happen to be 1 in the units of its rows.

Give every column and the target a dimension of its own. A fitted constant takes whatever dimension its place
needs, and a simple number has none. Wherever the dimensions then fail to balance, a change of unit would
bring out a constant: `exp(-t)`, `x + 1` and `x + x**2` each hide one, and `a + b*log(x)` none.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from dcsr_core.expression.cost import is_free
from dcsr_core.expression.operators import OPERATORS, UnitRule
from dcsr_core.expression.tree import Expr

_NEARLY_ONE = 1.0001  # no simple number, so that it is fitted


class _Quantity(NamedTuple):
    """What a part of a formula is, dimensionally.

    `powers` are those of the columns, or None if a fitted constant can give it any. It is `numbered` if a
    simple number stands where that constant would, and `shifted` if a fitted constant is added to it. The
    units under its `logs` do no harm if it ever is.
    """

    powers: dict[int, float] | None
    numbered: bool = False
    shifted: bool = False
    logs: tuple[Expr, ...] = ()


@lru_cache(maxsize=256)
def hidden_constants(formula: Expr) -> dict[Expr | None, bool]:
    """The nodes whose operands lack one, or None for the whole; each with whether a number stands there."""
    found: dict[Expr | None, bool] = {}

    def visit(node: Expr, inner: list[_Quantity]) -> _Quantity:
        if not inner:
            if node.op == "var":
                return _Quantity({node.index: 1.0})
            return _Quantity(None, shifted=True) if is_free(node) else _Quantity({}, numbered=True)
        record, a, b = OPERATORS[node.op], inner[0], inner[-1]
        logs, shifted = (a.logs + b.logs if len(inner) > 1 else a.logs), a.shifted or b.shifted
        if record.units is UnitRule.SAME:
            if None not in (a.powers, b.powers) and a.powers != b.powers:
                found[node] = a.numbered or b.numbered
            known = b if a.powers is None else a
            return _Quantity(known.powers, False, shifted, () if shifted else logs)
        if node.op in ("mul", "div") and node.args[1].op == "const":
            return _product(inner, record.powers)._replace(shifted=a.shifted, logs=logs)
        if node.op == "mul" and node.args[0].op == "const":
            return _product(inner, record.powers)._replace(shifted=b.shifted, logs=logs)
        found.update(dict.fromkeys(logs, False))
        if record.units is UnitRule.PRODUCT:
            return _product(inner, record.powers)
        if node.op == "pow" and node.args[1].op == "const":
            return _product(inner[:1], (node.args[1].value,))
        if node.op == "log":
            return _Quantity({}, logs=(node,) if a.powers else ())
        if record.units is not UnitRule.DROPPED and (a.powers or b.powers):
            found[node] = b.numbered
        elif node.op in ("sin", "cos", "tan") and _has_simple_shift(node.args[0]):
            found[node.args[0]] = True
        return _Quantity(None if node.op == "exp" and shifted else {})

    whole = formula.fold(visit)
    found.update(dict.fromkeys(whole.logs, False))
    if whole.powers is not None and formula.variables:
        found[None] = whole.numbered
    return found


def _has_simple_shift(angle: Expr) -> bool:
    """A phase depends on where its column's zero lies, so a simple one is as much of a coincidence."""
    if angle.op not in ("add", "sub") or angle.args[1].op != "const":
        return False
    return not is_free(angle.args[1]) and any(map(is_free, angle.args[0].nodes()))


def _product(factors: list[_Quantity], exponents: tuple[float, ...]) -> _Quantity:
    powers: dict[int, float] = {}
    for factor, exponent in zip(factors, exponents, strict=True):
        if factor.powers is None:
            return _Quantity(None)
        for column, power in factor.powers.items():
            powers[column] = powers.get(column, 0.0) + exponent * power
    return _Quantity({j: k for j, k in powers.items() if k}, any(factor.numbered for factor in factors))


def with_hidden_constants(formula: Expr) -> Expr:
    """With a fitted constant wherever one was hidden."""
    places = hidden_constants(formula)

    def visit(node: Expr, operands: list[Expr]) -> Expr:
        if node in places:
            operands[-1] = _NEARLY_ONE * operands[-1]
        return node.with_operands(operands)

    return (_NEARLY_ONE if None in places else 1.0) * formula.fold(visit)

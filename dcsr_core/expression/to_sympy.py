"""Tree to SymPy, node by node, so that no name is ever read as code."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from dcsr_core.expression.notation import column_name, written_out
from dcsr_core.expression.operators import OPERATORS, OwnName
from dcsr_core.expression.simple_numbers import as_simple
from dcsr_core.expression.tree import Expr

_ROUND_TRIP_DIGITS = 17  # lambdify prints a Float to its precision, and 15 digits do not identify a float64
_FAR = 20.0  # an offset in an exponent from which it is no longer a readable factor
_LARGEST_EXACT_POWER = 64  # SymPy works out (3*x)**n in whole numbers, however long that takes


def to_sympy(expr: Expr, names: Sequence[str] | None = None) -> Any:
    """The formula over plain Symbols. Simple numbers are exact, and the others full-precision Floats."""
    import sympy  # half a second, which a fit that never asks for SymPy should not pay

    from dcsr_core.expression import sympy_exp

    def number(value: float) -> Any:
        simple = as_simple(value)
        if simple is not None and not simple.decimal:
            return sympy.Rational(simple.numerator, simple.denominator) * sympy.pi**simple.pi_power
        return sympy.Float(repr(value), _ROUND_TRIP_DIGITS) if math.isfinite(value) else sympy.Float(value)

    def times(a: Any, b: Any) -> Any:
        # SymPy would spread a lone number over a sum, and so repeat a constant that was written once.
        for scale, total in ((a, b), (b, a)):
            if scale.is_Number and scale.is_finite and total.is_Add and scale not in (0, 1, -1):
                return sympy.Mul(scale, total, evaluate=False)
        return a * b

    def power(base: Any, exponent: Any) -> Any:
        if exponent.is_Rational and abs(exponent) > _LARGEST_EXACT_POWER:
            return sympy.Pow(base, exponent, evaluate=False)
        return base**exponent

    special: dict[str, Any] = {
        "add": operator.add,
        "sub": operator.sub,
        "mul": times,
        "div": operator.truediv,
        "pow": power,
        "neg": operator.neg,
        "square": lambda a: a**2,
        "abs": lambda a: sympy.Abs(a, evaluate=False),  # evaluating brings in re() and im() of plain Symbols
        "sign": lambda a: sympy.sign(a, evaluate=False),
        "min": lambda a, b: sympy.Min(a, b, evaluate=False),
        "max": lambda a, b: sympy.Max(a, b, evaluate=False),
    }

    def offset_in(product: Any) -> float:
        scale, rest = product.as_coeff_Mul()
        return float(scale * rest.as_coeff_Add()[0])

    def visit(node: Expr, operands: list[Any]) -> Any:
        if node.op == "var":
            return sympy.Symbol(column_name(names, node.index))
        if node.op == "const":
            return number(node.value)
        if all(operand.is_number for operand in operands):
            with np.errstate(all="ignore"):
                values = [float(x) if x.is_extended_real else math.nan for x in operands]
                return number(float(OPERATORS[node.op].function(*values)))
        if isinstance(node.op, OwnName):
            function = staticmethod(node.op.record.function)  # which `lambdify` and `evalf` then call
            return sympy.Function(str(node.op), _imp_=function)(*operands)
        if node.op == "exp" and operands[0].is_Mul and abs(offset_in(operands[0])) > _FAR:
            return sympy_exp.exp(operands[0])
        name = OPERATORS[node.op].printed.get("sympy", node.op)
        return (special.get(node.op) or getattr(sympy, name))(*operands)

    return written_out(expr, "sympy").fold(visit)

"""The stages write sums and powers freely. Here a formula is put into the task's own operators."""

from __future__ import annotations

from collections.abc import Collection
from functools import reduce
from operator import mul

from dcsr_core import Expr

_LONGEST_PRODUCT = 8  # factors; a higher power stays one


def written_in(formula: Expr, operators: Collection[str]) -> Expr:
    def spell(node: Expr, operands: list[Expr]) -> Expr:
        if not operands or node.op in operators:
            return node.with_operands(operands)
        if node.op in ("add", "sub") and {"add", "sub"} & set(operators):
            return Expr.call("sub" if node.op == "add" else "add", operands[0], -1.0 * operands[1])
        power = 2.0 if node.op == "square" else operands[-1].value if node.op == "pow" else 0.0
        if power and "pow" in operators:
            return Expr.call("pow", operands[0], Expr.constant(power))
        if not power or 2 * power % 1 or abs(power) > _LONGEST_PRODUCT:
            return node.with_operands(operands)
        factors = [operands[0]] * int(abs(power)) + [Expr.call("sqrt", operands[0])] * bool(power % 1)
        return reduce(mul, factors) if power > 0 else 1.0 / reduce(mul, factors)

    return formula.fold(spell)

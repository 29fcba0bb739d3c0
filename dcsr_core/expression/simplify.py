"""A formula as a person would write it, with no redundant constant. No SymPy, and bounded work."""

from __future__ import annotations

import math
from collections.abc import Set

from dcsr_core.expression.algebra import functions
from dcsr_core.expression.algebra.normal_form import Algebra, Sum, add, constant, is_constant, scaled
from dcsr_core.expression.algebra.rounding import snapped
from dcsr_core.expression.algebra.shorten import Shortener
from dcsr_core.expression.algebra.spelling import Speller, to_tree
from dcsr_core.expression.tree import Expr

_DEEPEST = 40  # nested functions and brackets (a long sum or product is one level); Python's stack is small
_PASSES = 5  # a pass can uncover work for the next, but hardly ever for a third
_WORK_PER_NODE = 30  # ample for sparse formulas; only dense polynomials use it up
_SAME = 1e-14  # constants that moved less than this were only multiplied and divided by the same number


def simplify(expr: Expr, positive: Set[int] = frozenset()) -> Expr:
    """An equal formula, wherever `expr` is defined and the columns in `positive` are above 0.

    A formula is returned as it stands if its constants would leave float64's range or are undefined,
    as in `log(-1)`, or if it nests more than 40 deep.
    """
    for passes in range(_PASSES):
        attempt = _Pass(positive, expr.size)
        try:
            simpler = attempt.run(expr)
        except (ArithmeticError, ValueError, RecursionError):
            break
        if _same(simpler, expr):
            break
        expr = simpler
        if passes == 0 and not attempt.algebra.unsettled:
            break
    return expr


def _same(a: Expr, b: Expr) -> bool:
    return a.size == b.size and all(
        p.op == q.op and p.index == q.index and math.isclose(p.value, q.value, rel_tol=_SAME)
        for p, q in zip(a.nodes(), b.nodes(), strict=True)
    )


class _Pass:
    """Reads a tree into normal form from the leaves up, shortening each sum before it is enclosed."""

    def __init__(self, positive: Set[int], size: int) -> None:
        self.algebra, self.speller = Algebra(positive), Speller()
        self.shorten = Shortener(self.algebra, self.speller, _WORK_PER_NODE * (size + 20)).shorten

    def run(self, expr: Expr) -> Expr:
        return to_tree(self.speller.spell(self.shorten(self.read(expr, 0))))

    def read(self, node: Expr, depth: int) -> Sum:
        op = node.op
        if op == "var":
            return self.algebra.variable(node.index)
        if op == "const":
            return constant(snapped(node.value))
        if depth > _DEEPEST:
            raise ValueError("nested too deeply")
        if op in ("add", "sub", "neg"):
            return add(
                [scaled(self.read(term, depth + 1), s) for term, s in _chain(node, "add", "sub", "neg")]
            )
        if op in ("mul", "div"):
            factors = [(self.read(factor, depth + 1), k) for factor, k in _chain(node, "mul", "div")]
            if [k for factor, k in factors if not is_constant(factor)] != [1]:
                factors = [(self.shorten(factor) if len(factor) > 1 else factor, k) for factor, k in factors]
            return self.algebra.product(factors)
        operand = self.shorten(self.read(node.args[0], depth + 1), free_constant=op == "exp")
        if len(node.args) == 2:
            second = self.shorten(self.read(node.args[1], depth + 1))
            return functions.apply_binary(self.algebra, op, operand, second)
        if op in ("square", "sqrt"):
            return self.algebra.product([(operand, 2.0 if op == "square" else 0.5)])
        return functions.apply(self.algebra, op, operand)


def _chain(root: Expr, *ops: str) -> list[tuple[Expr, float]]:
    """The operands of a run of `ops`, with -1 for those that are subtracted, negated or divided by."""
    operands, stack = [], [(root, 1.0)]
    while stack:
        node, sign = stack.pop()
        if node.op not in ops:
            operands.append((node, sign))
            continue
        stack.append((node.args[-1], sign if node.op == ops[0] else -sign))
        if len(node.args) == 2:
            stack.append((node.args[0], sign))
    return operands

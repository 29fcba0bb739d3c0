"""Other ways to write a formula that only its rows can justify. The caller keeps one if it is shorter."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.operators import OPERATORS
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.recover.score import Scored
from dcsr_core.targets.rows import Rows

_LARGEST = 60  # nodes; each rewrite costs a simplification of the whole
_ROWS = 48


def rewrites(found: Scored, rows: Rows) -> Iterator[Expr]:
    expression = found.expression
    if expression.size > _LARGEST:
        return
    for part, value in _flat_parts(found, rows.X[:_ROWS])[-2:]:
        yield _replaced(expression, {part: Expr.constant(value)})
    for part in dict.fromkeys(expression.nodes()):
        if part.op == "abs":
            inside = evaluate(part.args[0], rows.X)
            if (inside >= 0).all() or (inside <= 0).all():
                yield _replaced(expression, {part: part.args[0] if inside.max() > 0 else -part.args[0]})
        elif found.exact and part.op in ("sin", "cos") and 2.0 in part.args[0].constants:
            sine, cosine = (Expr.call(name, part.args[0] / 2) for name in ("sin", "cos"))
            for form in [2 * sine * cosine] if part.op == "sin" else [1 - 2 * sine**2, 2 * cosine**2 - 1]:
                yield _replaced(expression, {part: form})
        elif found.exact and part.op == "div" and all(map(_has_sum, part.args)):
            # A ratio can hide an offset, which is its value at zero or at infinity.
            top, bottom = part.args
            for level in evaluate(part, np.outer([0.0, 1e20], np.ones(rows.width))).tolist():
                if 1e-12 < abs(level) < 1e12:
                    yield _replaced(expression, {part: level + (top - level * bottom) / bottom})


def pruned(found: Scored, rows: Rows) -> Iterator[Expr]:
    """Without all the terms and factors, at once, that move the values by little more than its error."""
    X, least = rows.X[:_ROWS], min(100 * found.error + 1e-14, 1e-6)

    def visit(node: Expr, args: list[tuple[Expr, Floats]]) -> tuple[Expr, Floats]:
        if not args:
            return node, X[:, node.index] if node.op == "var" else np.full(len(X), node.value)
        here: Floats = OPERATORS[node.op].function(*(values for _, values in args))
        if node.op in ("add", "sub"):
            (left, a), (right, b) = args
            if (np.abs(b) <= least * np.abs(a)).all():
                return left, here
            if (np.abs(a) <= least * np.abs(b)).all():
                return right if node.op == "add" else -right, here
        elif node.op == "tanh" and (1 - here * np.sign(here[0]) <= least).all():
            return Expr.constant(float(np.sign(here[0]))), here
        return Expr(node.op, tuple(part for part, _ in args)), here

    if (shorter := found.expression.fold(visit)[0]).size < found.expression.size:
        yield shorter


def _has_sum(expression: Expr) -> bool:
    return any(node.op in ("add", "sub") for node in expression.nodes())


def within_operators(expression: Expr, operators: Collection[str] | None) -> Expr:
    """Spell out the functions that simplifying brought in though the user had not allowed them."""

    def spell(node: Expr, args: list[Expr]) -> Expr:
        if operators is not None and node.op not in operators:
            if node.op == "abs":
                return Expr.call("sqrt", args[0] ** 2)
            if node.op == "tan":
                return Expr.call("sin", *args) / Expr.call("cos", *args)
        return Expr(node.op, tuple(args)) if args else node

    return expression.fold(spell)


def _flat_parts(found: Scored, X: Floats) -> list[tuple[Expr, float]]:
    """The parts that hardly vary, such as a saturated tanh, with their values."""
    flat = {}

    def values(node: Expr, args: list[Floats]) -> Floats:
        if not args:
            return X[:, node.index] if node.op == "var" else np.full(len(X), node.value)
        here: Floats = OPERATORS[node.op].function(*args)
        if here.max() - here.min() <= min(10 * found.error + 1e-9, 0.1) * abs(here[0]):
            flat[node] = float(here.mean())
        return here

    found.expression.fold(values)
    return [(part, value) for part, value in flat.items() if part.variables and part != found.expression]


def _replaced(expression: Expr, changes: dict[Expr, Expr]) -> Expr:
    return expression.fold(lambda node, args: changes.get(node, Expr(node.op, tuple(args)) if args else node))

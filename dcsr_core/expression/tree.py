"""The immutable expression tree."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NoReturn, TypeVar

from dcsr_core.errors import InputError, unknown
from dcsr_core.expression.operators import OPERATORS
from dcsr_core.expression.parameter import Parameter

T = TypeVar("T")
Key = str | int


class Expr:
    """A formula over numbered columns. Build one with `variable`, `constant`, `call` and arithmetic.

    `op` is "var", "const" or a name in `OPERATORS`; `args` are the operands; `index` is a variable's
    column and `value` a constant's value; `size` counts the nodes. No method recurses, so a sum of
    hundreds of terms is safe.
    """

    __slots__ = ("_hash", "args", "index", "op", "size", "value")
    __array_ufunc__ = None  # so that `numpy_scalar * expr` builds a tree, not an object array

    op: str
    args: tuple[Expr, ...]
    index: int
    value: float
    size: int
    _hash: int
    # These three are set only on a `ParameterLeaf`, which no engine and no result ever holds.
    parameter: Parameter | None = None
    key: Key = ""
    varies: bool = False

    def __init__(self, op: str, args: tuple[Expr, ...] = (), index: int = -1, value: float = 0.0) -> None:
        put = object.__setattr__
        put(self, "op", op)
        put(self, "args", args)
        put(self, "index", index)
        put(self, "value", value)
        put(self, "size", 1 + args[0].size + (args[1].size if len(args) > 1 else 0) if args else 1)
        put(self, "_hash", hash((op, args, index, value)))

    @staticmethod
    def variable(index: int) -> Expr:
        """Column number `index`."""
        return Expr("var", index=int(index))

    @staticmethod
    def constant(value: float) -> Expr:
        """A number."""
        return Expr("const", value=float(value))

    @staticmethod
    def call(op: str, *args: Expr | float) -> Expr:
        """An operator of the table, applied to formulas or numbers."""
        if op not in OPERATORS:
            raise unknown("operator", op, OPERATORS)
        if len(args) != OPERATORS[op].arity:
            raise InputError(f"Operator {op!r} takes {OPERATORS[op].arity} operand(s), not {len(args)}.")
        return Expr(op, tuple([arg if isinstance(arg, Expr) else Expr.constant(arg) for arg in args]))

    def nodes(self) -> list[Expr]:
        """Every node, operands first and left to right (postfix order)."""
        order, stack = [], [self]
        while stack:
            node = stack.pop()
            order.append(node)
            stack.extend(node.args)
        order.reverse()
        return order

    def fold(self, visit: Callable[[Expr, list[T]], T]) -> T:
        """Compute `visit(node, results for its operands)` from the leaves up."""
        stack: list[T] = []
        for node in self.nodes():
            first = len(stack) - len(node.args)
            stack[first:] = [visit(node, stack[first:])]
        return stack[0]

    @property
    def variables(self) -> tuple[int, ...]:
        """The columns that appear, in rising order."""
        return tuple(sorted({node.index for node in self.nodes() if node.op == "var"}))

    @property
    def constants(self) -> tuple[float, ...]:
        """The constants' values, left to right."""
        return tuple([node.value for node in self.nodes() if node.op == "const"])

    def with_constants(self, values: Iterable[float]) -> Expr:
        """The same shape with other constants, given left to right."""
        supply = iter(values)
        return self._map_leaves(lambda leaf: leaf._at(next(supply)) if leaf.op == "const" else leaf)

    def substitute(self, columns: Sequence[Expr] | Mapping[int, Expr]) -> Expr:
        """Put `columns[i]` in place of variable `i`. A mapping may leave variables out."""
        table = columns if isinstance(columns, Mapping) else dict(enumerate(columns))
        return self._map_leaves(lambda leaf: table.get(leaf.index, leaf))

    def with_operands(self, operands: Sequence[Expr]) -> Expr:
        """The same operator on other operands. A leaf stays as it is."""
        return Expr(self.op, tuple(operands)) if operands else self

    def replace(self, old: Expr, new: Expr) -> Expr:
        """Put `new` wherever `old` stands."""
        return self.fold(lambda node, operands: new if node == old else node.with_operands(operands))

    def _map_leaves(self, change: Callable[[Expr], Expr]) -> Expr:
        return self.fold(lambda node, operands: node.with_operands(operands) if operands else change(node))

    def _at(self, value: float) -> Expr:
        return Expr.constant(value)

    def _flat(self) -> list[tuple[Any, ...]]:
        return [
            (node.op, node.index, node.value, *((node.parameter, node.key) if node.parameter else ()))
            for node in self.nodes()
        ]

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("An Expr is immutable; build a new one.")

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_flat, (self._flat(),)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Expr) and self._hash == other._hash and self._flat() == other._flat()
        )

    def __repr__(self) -> str:
        def show(node: Expr, args: list[str]) -> str:
            if args:
                return f"{node.op}({', '.join(args)})"
            return f"x{node.index}" if node.op == "var" else repr(node.value)

        return self.fold(show)

    def __neg__(self) -> Expr:
        return Expr("neg", (self,))

    def __add__(self, other: Expr | float) -> Expr:
        return Expr.call("add", self, other)

    def __radd__(self, other: float) -> Expr:
        return Expr.call("add", other, self)

    def __sub__(self, other: Expr | float) -> Expr:
        return Expr.call("sub", self, other)

    def __rsub__(self, other: float) -> Expr:
        return Expr.call("sub", other, self)

    def __mul__(self, other: Expr | float) -> Expr:
        return Expr.call("mul", self, other)

    def __rmul__(self, other: float) -> Expr:
        return Expr.call("mul", other, self)

    def __truediv__(self, other: Expr | float) -> Expr:
        return Expr.call("div", self, other)

    def __rtruediv__(self, other: float) -> Expr:
        return Expr.call("div", other, self)

    def __pow__(self, other: Expr | float) -> Expr:
        return Expr.call("pow", self, other)

    def __rpow__(self, other: float) -> Expr:
        return Expr.call("pow", other, self)


class ParameterLeaf(Expr):
    """A constant that is a `Parameter`. Leaves with the same `key` are one number.

    The key is the parameter's name, or a serial number for one that the search brought in. If it `varies`, it
    has a value for each group, and the last column of the rows numbers each row's group.
    """

    __slots__ = ("key", "parameter", "varies")
    parameter: Parameter

    def __init__(self, parameter: Parameter, key: Key) -> None:
        super().__init__("const", value=math.nan if parameter.value is None else parameter.value)
        object.__setattr__(self, "parameter", parameter)
        object.__setattr__(self, "key", key)
        object.__setattr__(self, "varies", bool(parameter.values))
        object.__setattr__(self, "_hash", hash((key, parameter.value, parameter.values)))

    def _at(self, value: float) -> Expr:
        return self if self.varies else ParameterLeaf(replace(self.parameter, value=float(value)), self.key)


def _from_flat(flat: list[tuple[Any, ...]]) -> Expr:
    stack: list[Expr] = []
    for op, index, value, *named in flat:
        first = len(stack) - (OPERATORS[op].arity if op in OPERATORS else 0)
        operands = tuple(stack[first:])
        stack[first:] = [ParameterLeaf(*named) if named else Expr(op, operands, index, value)]
    return stack[0]

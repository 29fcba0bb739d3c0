"""A formula's values, and trees as the flat programs that the kernels differentiate and fit."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.errors import InputError, unknown
from dcsr_core.expression.opcodes import ARITIES, OPCODES
from dcsr_core.expression.operators import OPERATORS
from dcsr_core.expression.tree import Expr

_BLOCK = 256  # rows a pass: a program's intermediate values then stay in the processor's cache
_FEW = 32  # formulas
_LANES = 8  # float64 values in the widest vector register


def evaluate(expression: Expr, X: Floats) -> Floats:
    """The formula's float64 values on the rows of `X`; NaN where it is undefined."""
    X = np.asarray(X, dtype=np.float64)
    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for node in expression.nodes():
            if node.op == "const":
                stack.append(_by_group(node, X) if node.varies else node.value)
            elif node.op == "var":
                stack.append(_checked(X, node.index)[:, node.index])
            else:
                try:
                    function, first = OPERATORS[node.op].function, -len(node.args)
                except KeyError:
                    raise unknown("operator", node.op, OPERATORS) from None
                stack[first:] = [function(*stack[first:])]
    fresh = expression.op != "var" and isinstance(stack[0], np.ndarray)
    return stack[0] if fresh else np.full(len(X), stack[0])


def _by_group(leaf: Expr, X: Floats) -> Floats:
    """A parameter's value on each row. A point between two groups counts as in the nearer."""
    assert leaf.parameter is not None
    return np.take(leaf.parameter.values, np.rint(X[:, -1]).astype(int), mode="clip")


def _checked(X: Floats, column: int) -> Floats:
    if X.ndim != 2 or not 0 <= column < X.shape[1]:
        raise InputError(f"The formula needs rows of {column + 1} column(s), not shape {X.shape}.")
    return X


class Programs:
    """A batch of formulas as flat arrays, which an engine's own kernels may write and read.

    `code[p, i]` is (opcode, a, b) for node i of formula p, in postfix order, and `lengths[p]` counts the
    nodes. For an operator, `a` and `b` are the nodes of its operands, the same twice if it has one. For a
    column, `a` is its number. For a constant, `constants[p, a]` is its value. `b` of a leaf is its slot among
    those that are fitted, counted from 0, or -1. `results[p]` is the loss, scale, offset and passes of the
    last fit. `OPCODES` gives a user's operator a spare opcode, and `ARITIES` has an entry for every opcode.
    """

    OPCODES: Mapping[str, int] = OPCODES
    ARITIES: tuple[int, ...] = ARITIES

    def __init__(self, count: int, length: int) -> None:
        self.code = np.zeros((count, length, 3), np.int64)
        self.constants = np.zeros((count, length))
        self.lengths = np.ones(count, np.int64)
        self.results = np.zeros((count, 4))

    @classmethod
    def of(cls, formulas: Sequence[Expr], free: Sequence[Sequence[int]]) -> Programs:
        """`free[p]` numbers the constants of formula p that are to be fitted, left to right."""
        programs = cls(len(formulas), max([formula.size for formula in formulas], default=1))
        for p, formula in enumerate(formulas):
            size, (code, constants, leaves) = formula.size, _flattened(formula, OPCODES.reassigned)
            programs.code[p, :size], programs.constants[p, :size], programs.lengths[p] = code, constants, size
            programs.code[p, leaves[list(free[p])], 2] = range(len(free[p]))
        return programs

    def formula(self, p: int) -> Expr:
        """Formula p, with its present constants."""
        nodes: list[Expr] = []
        constants = self.constants[p].tolist()
        for code, a, b in self.code[p, : self.lengths[p]].tolist():
            if arity := ARITIES[code]:
                nodes.append(Expr(OPCODES.names[code], (nodes[a], nodes[b])[:arity]))
            else:
                nodes.append(Expr.constant(constants[a]) if code else Expr.variable(a))
        return nodes[-1]

    def fit(
        self,
        rows: Floats,
        steps: int,
        tolerance: float = 1e-7,
        scaled: bool = True,
        bars: Floats | None = None,
    ) -> Floats:
        """Fit every formula in place by Levenberg-Marquardt, with a scale and an offset if `scaled`.

        `rows` is from `Programs.rows`. A fit ends after `steps`, or once a step gains less than the share
        `tolerance`, or cannot promise a loss below the formula's entry in `bars`. Returns the losses:
        weighted sums of squared residuals, infinite for a formula that is undefined on some row.
        """
        self._run(rows, steps, tolerance, scaled, bars)
        return self.results[:, 0]

    def backpropagate(self, rows: Floats, sites: Ints, exact: Ints) -> Floats:
        """What the fitted constant at node `sites[p]` would have to be for formula p to meet each row.

        The scale and offset are taken from `results`. With `exact[p]` the formula is inverted, else
        linearised. Each formula gets a line of those values, one of its weighted slope by them, one of its
        own weighted values, and one of its weighted slope by each slot.
        """
        from dcsr_core.expression.kernels import backpropagate

        length, n = self.code.shape[1], rows.shape[1]
        out, wanted = np.empty((len(sites), self._slots + 3, n)), np.empty(length, np.int64)
        batch = self.code, self.constants, self.lengths
        backpropagate(*batch, rows, sites, self.results, exact, wanted, aligned(2 * length, n), out)
        return out

    @staticmethod
    def rows(X: Floats, y: Floats, weights: Floats) -> Floats:
        """The columns of `X`, then `y`, then the roots of the weights, each as a line."""
        rows = aligned(X.shape[1] + 2, len(X))
        rows[:-2], rows[-2], rows[-1] = X.T, y, np.sqrt(weights)
        return rows

    @property
    def _slots(self) -> int:
        """At least as many as any formula has. For a large batch, counting would cost more than it saves."""
        leaves = self.code[..., 2][self.code[..., 0] < 2] if len(self.code) < _FEW else None
        return self.code.shape[1] // 2 + 1 if leaves is None else int(leaves.max(initial=-1)) + 1

    def _run(self, rows: Floats, steps: int, tolerance: float, scaled: bool, bars: Floats | None) -> Floats:
        from dcsr_core.expression.kernels import levenberg_marquardt

        length, n, size = self.code.shape[1], rows.shape[1], self._slots + 6
        bars = np.full(len(self.lengths), math.inf) if bars is None else bars
        cells, lines = aligned(2 * length, max(min(n, _BLOCK), 1)), aligned(size, n)
        scratch = np.empty(length, np.int64), cells, lines, np.empty((3, size, size))
        batch = self.code, self.constants, self.lengths
        levenberg_marquardt(*batch, rows, bars, steps, tolerance, scaled, self.results, *scratch)
        return lines


@lru_cache(maxsize=512)
def _flattened(expression: Expr, reassigned: int) -> tuple[Ints, Floats, Ints]:
    """Its code with no slots, its constants, each in its node's place, and those places.

    `reassigned` keeps the cache from answering with a spare opcode that has since gone to another operator.
    """
    code: list[tuple[int, int, int]] = []
    nodes = expression.nodes()
    for i, node in enumerate(nodes):
        if node.args:
            first = i - 1 - (node.args[1].size if len(node.args) == 2 else 0)
            code.append((OPCODES[node.op], first, i - 1))
        else:
            code.append((0, node.index, -1) if node.op == "var" else (OPCODES[node.op], i, -1))
    array = np.array(code)
    return array, np.array([node.value for node in nodes]), np.flatnonzero(array[:, 0] == 1)


def aligned(lines: int, length: int) -> Floats:
    """An empty array that starts where a vector does. Loads that straddle cache lines are slower."""
    store = np.empty(lines * length + _LANES)
    start = -(store.__array_interface__["data"][0] // store.itemsize) % _LANES
    return store[start : start + lines * length].reshape(lines, length)


def single_program(
    expression: Expr, free: Sequence[int], X: Floats, y: Any = 0.0, weights: Any = 1.0
) -> tuple[Programs, Floats, Ints]:
    """One formula as a batch, its rows, and the columns that those hold: only the ones that it uses.

    A parameter that varies between groups becomes a further column, and keeps its slot.
    """
    program, X = Programs.of([expression], [free]), np.asarray(X, dtype=np.float64)
    columns = program.code[0, :, 0] == 0
    used, program.code[0, columns, 1] = np.unique(program.code[0, columns, 1], return_inverse=True)
    for column in used[[0, -1]].tolist() if len(used) else ():  # the kernels check no bounds
        _checked(X, column)
    table = X[:, used]
    for place, node in enumerate(expression.nodes()):
        if node.varies:
            program.code[0, place, :2] = 0, table.shape[1]
            table = np.column_stack([table, _by_group(node, X)])
    return program, Programs.rows(table, y, weights), used


def constant_slopes(expression: Expr, X: Floats, which: Sequence[int]) -> tuple[Floats, Floats]:
    """The values, and a row of derivatives for each of the constants numbered in `which`."""
    program, rows, _ = single_program(expression, which, X)
    lines = program._run(rows, -1, 0.0, False, None)
    return lines[1], lines[2 : 2 + len(which)]


def column_slopes(expression: Expr, X: Floats) -> tuple[Floats, Floats]:
    """The values, and their derivatives by each column, shaped like `X`."""
    program, rows, used = single_program(expression, (), X)
    columns = (program.code[0, :, 0] == 0) & (program.code[0, :, 1] < len(used))
    program.code[0, columns, 2] = program.code[0, columns, 1]
    lines, slopes = program._run(rows, -1, 0.0, False, None), np.zeros(X.shape)
    slopes[:, used] = lines[2 : 2 + len(used)].T
    return lines[1], slopes

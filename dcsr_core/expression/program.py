"""Trees as flat programs, and their values and derivatives on rows."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.errors import InputError
from dcsr_core.expression import kernels
from dcsr_core.expression.tree import Expr

_UNWANTED, _ON_THE_WAY = -2, -1


class Program:
    """An expression in the form that the kernels take."""

    def __init__(self, expression: Expr) -> None:
        rows: list[tuple[int, int, int]] = []
        constants: list[float] = []
        stack: list[int] = []
        self.width = 0
        self.constant_rows: list[int] = []
        self.exponents: set[int] = set()  # the constants that stand alone as an exponent
        for node in expression.nodes():
            if node.op == "var":
                a = b = node.index
                self.width = max(self.width, a + 1)
            elif node.op == "const":
                a = b = len(constants)
                constants.append(node.value)
                self.constant_rows.append(len(rows))
            else:
                b = stack.pop()
                a = stack.pop() if len(node.args) == 2 else b
                if node.op == "pow" and node.args[1].op == "const":
                    self.exponents.add(len(constants) - 1)
            stack.append(len(rows))
            rows.append((kernels.OPCODES[node.op], a, b))
        self._rows = rows
        self.code = np.array(rows, dtype=np.int64)
        self.constants = np.array(constants, dtype=np.float64)

    def slots(self, leaves: Sequence[int]) -> Ints:
        """For each row: its place among `leaves`, or whether a derivative passes through it."""
        slots = [_UNWANTED] * len(self._rows)
        for place, row in enumerate(leaves):
            slots[row] = place
        for row, (op, a, b) in enumerate(self._rows):
            if op > kernels.CONST and (slots[a] != _UNWANTED or slots[b] != _UNWANTED):
                slots[row] = _ON_THE_WAY
        return np.array(slots, dtype=np.int64)

    def checked(self, X: Floats) -> Floats:
        """`X` as the kernels need it. They do not check bounds, so a missing column is caught here."""
        X = as_kernel_array(X)
        if X.ndim != 2 or X.shape[1] < self.width or (self.code[:, 1] < 0).any():
            raise InputError(f"The formula needs rows of {self.width} column(s), not shape {X.shape}.")
        return X

    def run(self, X: Floats, leaves: Sequence[int] = ()) -> tuple[Floats, Floats]:
        """The values on the rows of `X`, and their derivatives by each of the program rows `leaves`."""
        X = self.checked(X)
        values, slopes = np.empty(len(X)), np.empty((len(leaves), len(X)))
        slots = self.slots(leaves) if len(leaves) else self.code[0]
        kernels.run(self.code, self.constants, X, slots, values, slopes)
        return values, slopes


def as_kernel_array(values: Floats) -> Floats:
    """A writable C-ordered float64 array: any other kind would make Numba compile another version."""
    array = np.ascontiguousarray(values, dtype=np.float64)
    return array if array.flags.writeable else array.copy()


program_of = lru_cache(maxsize=512)(Program)


def evaluate(expression: Expr, X: Floats) -> Floats:
    """The formula's float64 values on the rows of `X`; NaN where it is undefined."""
    return program_of(expression).run(X)[0]


def constant_slopes(expression: Expr, X: Floats, which: Sequence[int]) -> tuple[Floats, Floats]:
    """The values, and a row of derivatives for each of the constants numbered in `which`."""
    program = program_of(expression)
    return program.run(X, [program.constant_rows[i] for i in which])


def column_slopes(expression: Expr, X: Floats) -> tuple[Floats, Floats]:
    """The values, and their derivatives by each column, shaped like `X`."""
    program = program_of(expression)
    leaves = np.flatnonzero(program.code[:, 0] == kernels.VAR).tolist()
    values, slopes = program.run(X, leaves)
    total = np.zeros(X.shape[::-1])
    for row, slope in zip(leaves, slopes, strict=True):
        total[program.code[row, 1]] += slope
    return values, total.T

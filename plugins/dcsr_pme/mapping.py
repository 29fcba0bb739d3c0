"""The paper's mapping table, and the formula that a parse matrix stands for.

A row (T, a, b, copy) reads `f <- T(a, b)`, and may then copy `f` to `f1` or `f2`. The formula is the last
`f`. A unary T ignores `b`, a skipped row does nothing at all, and `f`, `f1` and `f2` start as 1.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from dcsr_core import OPERATORS, Expr, Programs

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# Column 1. The paper's table ends at 5.
SQRT, LOG, COS, DIV, SUB, SKIP, ADD, MUL, SIN, EXP, SQUARE = range(-5, 6)
_PAPER = ("sqrt", "log", "cos", "div", "sub", "", "add", "mul", "sin", "exp", "square")
_NAMES = dict(enumerate([*_PAPER, *(name for name in OPERATORS if name not in _PAPER)], SQRT))
OPERATOR_CODES = {name: code for code, name in _NAMES.items() if name}
POW = OPERATOR_CODES["pow"]
# The core's opcodes, from SQRT on. The table ends with its spare ones, which users' operators borrow.
_SPARES = range(len(Programs.OPCODES), len(Programs.ARITIES))
OPCODES = np.array([*(Programs.OPCODES.get(name, 0) for name in _NAMES.values()), *_SPARES])
# Sets of bits, counted from SQRT.
BINARY = sum(1 << place for place, opcode in enumerate(OPCODES) if Programs.ARITIES[opcode] == 2)
TRANSCENDENTAL = sum(
    1 << (code - SQRT)
    for name, code in OPERATOR_CODES.items()
    if OPERATORS[name].units.name in ("NONE", "POWER")
) + sum(1 << place for place in range(len(_NAMES), len(OPCODES)))

# Columns 2 and 3. Code i > 0 is the i-th variable, and lambda k (from 0) is LAMBDA - k.
LAMBDA, F, F2, F1, ONE = range(-4, 1)

# Column 4. The register that code c copies to has the operand code F1 - c.
NO_COPY, TO_F1, TO_F2 = range(-1, 2)


def code_of(operator: str) -> int:
    """Its code in column 1."""
    return OPERATOR_CODES.get(operator) or SQRT + OPCODES.tolist().index(Programs.OPCODES[operator])


def decode(matrix: Ints, lambdas: Floats, operators: Iterable[str] = ()) -> Expr:
    """The formula of a parse matrix. `operators` must hold any of the user's own that it uses."""
    names = _NAMES | {code_of(name): name for name in operators}
    held = dict.fromkeys((F, F1, F2, ONE), Expr.constant(1.0))

    def operand(code: int) -> Expr:
        if code <= LAMBDA:
            return Expr.constant(lambdas[LAMBDA - code])
        return Expr.variable(code - 1) if code > ONE else held[code]

    for op, a, b, copy in matrix.tolist():
        if op != SKIP:
            codes = (a, b) if BINARY >> (op - SQRT) & 1 else (a,)
            held[F] = Expr.call(names[op], *map(operand, codes))
            if copy != NO_COPY:
                held[F1 - copy] = held[F]
    return held[F]

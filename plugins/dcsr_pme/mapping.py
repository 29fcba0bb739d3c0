"""The paper's mapping table, and the formula that a parse matrix stands for.

A row (T, a, b, copy) reads `f <- T(a, b)`, and may then copy `f` to `f1` or `f2`. The formula is the last
`f`. A unary T ignores `b`, a skipped row does nothing at all, and `f`, `f1` and `f2` start as 1.

The kernels hold these codes as constants: after changing one, delete `__pycache__`.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from dcsr_core import Expr

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# Column 1. The paper's table ends at 5.
SQRT, LOG, COS, DIV, SUB, SKIP, ADD, MUL, SIN, EXP, SQUARE = range(-5, 6)
POW, NEG, CBRT, ABS, TAN, TANH, ASIN, ACOS, ATAN = range(6, 15)
OPERATOR_CODES = {
    "sqrt": SQRT, "log": LOG, "cos": COS, "div": DIV, "sub": SUB,
    "add": ADD, "mul": MUL, "sin": SIN, "exp": EXP, "square": SQUARE,
    "pow": POW, "neg": NEG, "cbrt": CBRT, "abs": ABS, "tan": TAN, "tanh": TANH,
    "asin": ASIN, "acos": ACOS, "atan": ATAN,
}  # fmt: skip
BINARY = sum(1 << (code - SQRT) for code in (ADD, SUB, MUL, DIV, POW))  # a set of bits, counted from SQRT
TRANSCENDENTAL = sum(1 << (code - SQRT) for code in (LOG, COS, SIN, EXP, POW, TAN, TANH, ASIN, ACOS, ATAN))

# Columns 2 and 3. Code i > 0 is the i-th variable, and lambda k (from 0) is LAMBDA - k.
LAMBDA, F, F2, F1, ONE = range(-4, 1)

# Column 4. The register that code c copies to has the operand code F1 - c.
NO_COPY, TO_F1, TO_F2 = range(-1, 2)

_NAMES = {code: name for name, code in OPERATOR_CODES.items()}


def decode(matrix: Ints, lambdas: Floats) -> Expr:
    """The formula of a parse matrix."""
    held = dict.fromkeys((F, F1, F2, ONE), Expr.constant(1.0))

    def operand(code: int) -> Expr:
        if code <= LAMBDA:
            return Expr.constant(lambdas[LAMBDA - code])
        return Expr.variable(code - 1) if code > ONE else held[code]

    for op, a, b, copy in matrix.tolist():
        if op != SKIP:
            codes = (a, b) if BINARY >> (op - SQRT) & 1 else (a,)
            held[F] = Expr.call(_NAMES[op], *map(operand, codes))
            if copy != NO_COPY:
                held[F1 - copy] = held[F]
    return held[F]

"""The kernels' loops for a user's operator: compiled from its definition, or calling back into Python."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from dcsr_core.expression.derivative import derivative
from dcsr_core.expression.operators import FIRST_SPARE, Operator, OwnName
from dcsr_core.expression.parser import parse
from dcsr_core.expression.tree import Expr
from dcsr_core.expression.vector_loops import SIGNATURE, SPARE_LOOPS, switch_over

_STEP = 6e-6  # relative: the cube root of float64's precision, which is best for a central difference
_LEAST_SIZE = 1e-3  # of an operand, for the step: near 0 a relative one would be lost in rounding
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_ssize_t, *[ctypes.c_ssize_t] * 2, *[ctypes.c_void_p] * 5)


def install_loop(name: OwnName, opcode: int) -> Any:
    """Make a spare opcode run this operator, for as long as what is returned is kept."""
    record = name.record
    loop: Any = _compiled(record) if record.definition else _CALLBACK(_calling(record.function, record.arity))
    address = loop.address if record.definition else ctypes.cast(loop, ctypes.c_void_p).value
    SPARE_LOOPS[opcode - FIRST_SPARE] = address or 0
    return loop


def _compiled(record: Operator) -> Any:
    formula, adjoint = parse(str(record.definition), ("u", "v")), Expr.variable(3)
    cases = [formula, *(adjoint * derivative(formula, operand) for operand in range(record.arity))]
    switch = switch_over(lambda: dict(enumerate(cases)))

    def loop(case: int, n: int, out: Any, u: Any, v: Any, f: Any, adjoint: Any) -> Any:
        return switch(case, n, out, u, v, f, adjoint)

    return numba.cfunc(SIGNATURE, error_model="numpy")(loop)


def _calling(function: Callable[..., Any], arity: int) -> Callable[..., int]:
    def loop(case: int, n: int, *addresses: int) -> int:
        line = ctypes.c_double * n
        out, u, v, _, adjoint = (np.asarray(line.from_address(at)) for at in addresses)
        operands = [u, v][:arity]
        if not case:
            out[:] = function(*operands)
            return 1
        with np.errstate(all="ignore"):
            at, ends = operands[case - 1], []
            step = _STEP * np.maximum(np.abs(at), _LEAST_SIZE)
            for operands[case - 1] in (at + step, at - step):
                ends.append(function(*operands))
            out[:] = adjoint * (ends[0] - ends[1]) / (2 * step)
        return 1

    return loop

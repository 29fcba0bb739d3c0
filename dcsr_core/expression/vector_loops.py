"""Loops that apply an operator, or its derivative, along lines of values, generated from the operator table.

They are the cases of one LLVM `switch`, so each vectorises. It is compiled once and called by its symbol:
Numba would otherwise optimise it again inside every kernel that calls it, at seconds each.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dcsr_core.arrays import Floats
from dcsr_core.expression import elementary
from dcsr_core.expression.jit import cached, kernel
from dcsr_core.expression.operators import BUILT_IN_OPCODES, FIRST_SPARE, OPERATORS, SPARES
from dcsr_core.expression.parser import parse
from dcsr_core.expression.tree import Expr

_NAMES = ("u", "v", "f", "adjoint")
_SYMBOL, _SPARES_SYMBOL = "dcsr_vector_loop", "dcsr_spare_loops"
SIGNATURE = types.intp(types.intp, types.intp, *[types.CPointer(types.float64)] * 5)

CASES = 3  # for each opcode: its value, and a step of the chain rule to its first and its second operand
COPY, FILL = 0, CASES  # the cases of a column and of a constant
SPARE_LOOPS = np.zeros(2 * SPARES, np.intp)  # the addresses of loops for users' operators
_FORMULAS = {COPY: "u", FILL: "u"} | {
    CASES * BUILT_IN_OPCODES[name] + case: text
    for name, record in OPERATORS.items()
    for case, text in enumerate(
        [f"{name}({', '.join(_NAMES[: record.arity])})", *(f"adjoint*({slope})" for slope in record.slopes)]
    )
}


def _emit(context: Any, builder: Any, formula: Expr, inputs: list[Any]) -> Any:
    """The instructions for one value of a formula."""

    def visit(node: Expr, operands: list[Any]) -> Any:
        if not operands:
            return inputs[node.index] if node.op == "var" else context.get_constant(types.float64, node.value)
        record = OPERATORS[node.op]
        if record.scalar == "":
            return _emit(context, builder, parse(str(record.definition), _NAMES), operands)
        scalar = getattr(elementary, record.scalar) if isinstance(record.scalar, str) else record.scalar
        kind = context.typing_context.resolve_value_type(scalar or record.function)
        signature = context.typing_context.resolve_function_type(kind, (types.float64,) * len(operands), {})
        return context.get_function(kind, signature)(builder, operands)

    return formula.fold(visit)


def switch_over(formulas: Callable[[], Mapping[int, Expr]], with_spares: bool = False) -> Any:
    """An intrinsic with a loop for each case's formula in u, v, f and adjoint. It returns 0 for any other."""

    @intrinsic
    def switch(typing_context: Any, case: Any, n: Any, out: Any, u: Any, v: Any, f: Any, adjoint: Any) -> Any:
        return SIGNATURE, generate

    def generate(context: Any, builder: Any, signature: Any, arguments: list[Any]) -> Any:
        case, n, out, *lines = arguments
        # `out` overlaps no input, which saves a check in each loop.
        for argument in builder.function.args[-5:]:
            argument.add_attribute("noalias")
        known = cgutils.alloca_once_value(builder, case.type(0))
        other, end = builder.append_basic_block(), builder.append_basic_block()
        cases = builder.switch(case, other)
        for code, formula in formulas().items():
            cases.add_case(code, block := builder.append_basic_block())
            builder.position_at_end(block)
            with cgutils.for_range(builder, n) as loop:
                place = case.type(0) if code == FILL else loop.index
                inputs = [builder.load(builder.gep(line, [place])) for line in lines]
                builder.store(_emit(context, builder, formula, inputs), builder.gep(out, [loop.index]))
                latch = builder.block
            latch.terminator.set_metadata("llvm.loop", _compact_loop(builder.module))
            builder.store(case.type(1), known)
            builder.branch(end)
        builder.position_at_end(other)
        if with_spares:
            _call_spare(builder, arguments, known)
        builder.branch(end)
        builder.position_at_end(end)
        return builder.load(known)

    return switch


def _call_spare(builder: Any, arguments: list[Any], known: Any) -> None:
    """Call the loop that `SPARE_LOOPS` holds for the case's opcode, if there is one."""
    case, word = arguments[0], arguments[0].type
    place = builder.sub(builder.udiv(case, word(CASES)), word(FIRST_SPARE))
    with builder.if_then(builder.icmp_unsigned("<", place, word(len(SPARE_LOOPS)))):
        table = ir.GlobalVariable(builder.module, ir.ArrayType(word, len(SPARE_LOOPS)), _SPARES_SYMBOL)
        address = builder.load(builder.gep(table, [word(0), place]))
        with builder.if_then(builder.icmp_unsigned("!=", address, word(0))):
            kind = ir.FunctionType(word, [argument.type for argument in arguments])
            own = [builder.urem(case, word(CASES)), *arguments[1:]]
            builder.store(builder.call(builder.inttoptr(address, kind.as_pointer()), own), known)


_switch = switch_over(lambda: {code: parse(text, _NAMES) for code, text in _FORMULAS.items()}, True)


def _compact_loop(module: Any) -> Any:
    """Loop hints against unrolling, which on a few dozen rows gains nothing and triples the compile time."""
    hints = [["llvm.loop.interleave.count", ir.IntType(32)(1)], ["llvm.loop.unroll.disable"]]
    node = module.add_metadata([str(len(module.metadata))])
    node.operands = (node, *map(module.add_metadata, hints))  # LLVM knows a loop's node by its self-reference
    return node


def _loop(case: int, n: int, out: Any, u: Any, v: Any, f: Any, adjoint: Any) -> Any:
    return _switch(case, n, out, u, v, f, adjoint)


binding.add_symbol(_SPARES_SYMBOL, SPARE_LOOPS.ctypes.data)
_compiled = cached(numba.cfunc, SIGNATURE, error_model="numpy")(_loop)
binding.add_symbol(_SYMBOL, _compiled.address)


@intrinsic
def vector_loop(
    typing_context: Any, case: Any, n: Any, out: Any, u: Any, v: Any, f: Any, adjoint: Any
) -> Any:
    """In a kernel: set `out[:n]` from the other lines by one of the cases. An unknown case raises."""

    def generate(context: Any, builder: Any, signature: Any, arguments: list[Any]) -> Any:
        arrays = zip(signature.args[2:], arguments[2:], strict=True)
        values = [
            *arguments[:2],
            *(context.make_array(kind)(context, builder, line).data for kind, line in arrays),
        ]
        kind = ir.FunctionType(values[0].type, [value.type for value in values])
        known = builder.call(cgutils.get_or_insert_function(builder.module, kind, _SYMBOL), values)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, known)):
            context.call_conv.return_user_exc(builder, ValueError, ("unknown opcode",))
        return context.get_dummy_value()

    return types.none(types.intp, types.intp, out, u, v, f, adjoint), generate


@kernel(inline="always")
def apply_operator(opcode: int, out: Floats, u: Floats, v: Floats) -> None:
    """For an engine's kernels: fill `out` with an operator of `Programs.OPCODES` on `u`, or on `u` and `v`.

    All are contiguous float64 arrays, and `out` must not overlap the others.
    """
    vector_loop(CASES * opcode, len(out), out, u, v, u, u)  # type: ignore[call-arg]

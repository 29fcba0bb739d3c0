"""Compiled evaluation, differentiation and Levenberg-Marquardt over flat programs.

A program is an (n, 3) array. Row i is (opcode, a, b): `a` and `b` are earlier rows, or `a` is a column
or a constant's number. The kernels share this file because Numba's disk cache notices edits only to
the file of the function that it caches. They use loops rather than array expressions, which compile
several times slower.
"""

from __future__ import annotations

import math

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.expression.jit import kernel
from dcsr_core.expression.operators import OPERATORS

OPCODES = {name: code for code, name in enumerate(("var", "const", *OPERATORS))}
(VAR, CONST, ADD, SUB, MUL, DIV, POW, NEG, SQUARE, SQRT, CBRT, ABS) = range(12)
(EXP, LOG, SIN, COS, TAN, TANH, ASIN, ACOS, ATAN) = range(12, 21)

BLOCK = 128  # rows a pass: a program's intermediate values then stay in the processor's cache


@kernel(no_cpython_wrapper=True)
def _unary(op: int, x: float) -> float:
    if op == EXP:
        return math.exp(x)
    if op == LOG:
        return np.log(x)
    if op == SIN:
        return math.sin(x)
    if op == COS:
        return math.cos(x)
    if op == TAN:
        return math.tan(x)
    if op == TANH:
        return math.tanh(x)
    if op == ASIN:
        return math.asin(x)
    if op == ACOS:
        return math.acos(x)
    if op == ATAN:
        return math.atan(x)
    if op == CBRT:
        return np.cbrt(x)
    return abs(x) if op == ABS else -x


@kernel(no_cpython_wrapper=True)
def _slope(op: int, x: float, value: float) -> float:
    if op == SQUARE:
        return 2.0 * x
    if op == SQRT:
        return 0.5 / value
    if op == EXP:
        return value
    if op == LOG:
        return 1.0 / x
    if op == SIN:
        return math.cos(x)
    if op == COS:
        return -math.sin(x)
    if op == TAN:
        return 1.0 + value * value
    if op == TANH:
        return 1.0 - value * value
    if op in (ASIN, ACOS):
        return (1.0 if op == ASIN else -1.0) / math.sqrt(1.0 - x * x)
    if op == ATAN:
        return 1.0 / (1.0 + x * x)
    if op == CBRT:
        return value / (3.0 * x)
    return 1.0 if op == ABS and x >= 0.0 else -1.0


@kernel(no_cpython_wrapper=True)
def _forward(program: Ints, constants: Floats, X: Floats, start: int, rows: int, values: Floats) -> None:
    for i in range(len(program)):
        op, a, b = program[i, 0], program[i, 1], program[i, 2]
        out = values[i]
        if op == VAR:
            for r in range(rows):
                out[r] = X[start + r, a]
            continue
        if op == CONST:
            for r in range(rows):
                out[r] = constants[a]
            continue
        x, z = values[a], values[b]
        if op == POW and program[b, 0] == CONST and z[0] == 2.0:
            op = SQUARE
        if op == ADD:
            for r in range(rows):
                out[r] = x[r] + z[r]
        elif op == SUB:
            for r in range(rows):
                out[r] = x[r] - z[r]
        elif op == MUL:
            for r in range(rows):
                out[r] = x[r] * z[r]
        elif op == DIV:
            for r in range(rows):
                out[r] = x[r] / z[r]
        elif op == SQUARE:
            for r in range(rows):
                out[r] = x[r] * x[r]
        elif op == SQRT:
            for r in range(rows):
                out[r] = math.sqrt(x[r])
        elif op == POW:
            for r in range(rows):
                out[r] = x[r] ** z[r]
        else:
            for r in range(rows):
                out[r] = _unary(op, x[r])


@kernel(no_cpython_wrapper=True)
def _backward(program: Ints, slots: Ints, rows: int, values: Floats, adjoint: Floats) -> None:
    """Reverse-mode sweep. `slots[i]` is -2 where nothing below row i is wanted."""
    for r in range(rows):
        adjoint[len(program) - 1, r] = 1.0
    for i in range(len(program) - 1, -1, -1):
        op, a, b = program[i, 0], program[i, 1], program[i, 2]
        if op <= CONST or slots[i] == -2:
            continue
        up, out, x, z, dx, dz = adjoint[i], values[i], values[a], values[b], adjoint[a], adjoint[b]
        if op <= SUB:
            sign = 1.0 if op == ADD else -1.0
            for r in range(rows):
                dx[r], dz[r] = up[r], sign * up[r]
        elif op == MUL:
            for r in range(rows):
                dx[r], dz[r] = up[r] * z[r], up[r] * x[r]
        elif op == DIV:
            for r in range(rows):
                dx[r] = up[r] / z[r]
                dz[r] = -dx[r] * out[r]
        elif op == POW:
            for r in range(rows):
                dx[r] = up[r] * z[r] * out[r] / x[r]
                dz[r] = up[r] * out[r] * np.log(x[r]) if slots[b] != -2 else 0.0
        else:
            for r in range(rows):
                dx[r] = up[r] * _slope(op, x[r], out[r])


@kernel()
def run(program: Ints, constants: Floats, X: Floats, slots: Ints, out: Floats, slopes: Floats) -> None:
    """Fill `out` with the program's values, and row `slots[i]` of `slopes` with d out / d leaf i."""
    values = np.empty((len(program), BLOCK))
    adjoint = np.empty((len(program), BLOCK))
    for start in range(0, len(X), BLOCK):
        rows = min(BLOCK, len(X) - start)
        _forward(program, constants, X, start, rows, values)
        for r in range(rows):
            out[start + r] = values[len(program) - 1, r]
        if len(slopes) == 0:
            continue
        _backward(program, slots, rows, values, adjoint)
        for i in range(len(program)):
            if slots[i] >= 0:
                for r in range(rows):
                    # At a singular point, such as sqrt(0), the row simply does not steer the fit.
                    slopes[slots[i], start + r] = adjoint[i, r] if math.isfinite(adjoint[i, r]) else 0.0


@kernel(reorder=True, no_cpython_wrapper=True)
def _dot(a: Floats, b: Floats, length: int) -> float:
    total = 0.0
    for r in range(length):
        total += a[r] * b[r]
    return total


@kernel(no_cpython_wrapper=True)
def _solve_damped(gram: Floats, damping: float, lower: Floats, step: Floats) -> None:
    """Cholesky solve of (G + damping * diag G) step = g, where g is the last row of `gram`."""
    k = len(step)
    for i in range(k + 1):
        for j in range(min(i + 1, k)):
            rest = gram[i, j] - _dot(lower[i], lower[j], j)
            if i == j:
                lower[i, i] = math.sqrt(max(rest, 0.0) + damping * gram[i, i] + 1e-300)
            else:
                lower[i, j] = rest / lower[j, j]
    for i in range(k - 1, -1, -1):
        rest = lower[k, i]
        for j in range(i + 1, k):
            rest -= lower[j, i] * step[j]
        step[i] = rest / lower[i, i]


@kernel()
def levenberg_marquardt(
    program: Ints, constants: Floats, X: Floats, y: Floats, scale: Floats, slots: Ints, free: Ints, steps: int
) -> float:
    """Lower the sum of `(scale * residual)**2` by moving `constants[free]` in place; return that sum."""
    n, k = len(y), len(free)
    work = np.empty((k + 2, n))
    slopes, residual, predicted = work[:k], work[k], work[k + 1]
    gram, lower = np.empty((k + 1, k + 1)), np.empty((k + 1, k + 1))
    vectors = np.empty((2, k))
    step, kept = vectors[0], vectors[1]
    beyond = np.empty((k + 1, k + 1))
    best, damping, failures, ventured = math.inf, 1e-6, 0, False
    for attempt in range(steps + 1):
        run(program, constants, X, slots, predicted, slopes)
        for r in range(n):
            residual[r] = (y[r] - predicted[r]) * scale[r]
        loss = _dot(residual, residual, n)
        improved = loss < best
        if improved:
            settled = loss > best * (1.0 - 1e-7) or loss == 0.0
            best, damping, failures = loss, max(damping * 0.03, 1e-16), 0
            for i in range(k):
                kept[i] = constants[free[i]]
            if settled or k == 0:
                break
        elif attempt == 0:
            return math.inf
        # A step along a curved valley lands up its side, and one more from there comes down further on.
        ventured = not improved and not ventured and loss < math.inf
        if improved or ventured:
            normal = gram if improved else beyond
            for i in range(k):
                for r in range(n):
                    slopes[i, r] *= scale[r]
            for i in range(k + 1):
                for j in range(i + 1):
                    normal[i, j] = _dot(work[i], work[j], n)
        else:
            damping, failures = max(damping * 30.0, 1e-9), failures + 1
        if ventured:
            _solve_damped(beyond, damping, lower, step)
            for i in range(k):
                constants[free[i]] += step[i]
            continue
        _solve_damped(gram, damping, lower, step)
        promised = _dot(step, gram[k], k)
        moves = False
        for i in range(k):
            constants[free[i]] = kept[i] + step[i]
            moves = moves or abs(step[i]) > 2e-16 * abs(kept[i])
        if failures > 8 or not moves or promised < 1e-9 * best:
            break
    for i in range(k):
        constants[free[i]] = kept[i]
    return best

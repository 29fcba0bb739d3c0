"""Compiled scoring of parse matrices, with fitting of their lambdas.

The kernels work in `cells`, which has one line of values for each thing that they hold (see sample.py).
The maths library's exp, log, sin and cos take one value at a time. The series here are as exact, and
vectorise. They give NaN for what no sensible formula needs: the sine of a huge angle, or a power of a
negative number.
"""

from __future__ import annotations

import math

import numpy as np

from dcsr_core import kernel
from dcsr_pme import mapping as m
from dcsr_pme.mapping import Floats, Ints

# The last lines of `cells`. Lines from SLOPES downwards hold one slope for each lambda.
ROOTS, TARGET, RESIDUAL, BASE, SHAPE, SLOPES = range(-1, -7, -1)

_SINE = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1)])
_EXPONENTIAL = np.array([1 / math.factorial(k) for k in range(13, -1, -1)])
_LOGARITHM = np.array([2 / (2 * k + 1) for k in range(10, -1, -1)])
# Constants in parts short enough that a multiple of each but the last is exact.
_PI_1, _PI_2, _PI_3 = 3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16
_LN2_1, _LN2_2 = 0.6931471803691238, 1.9082149292705877e-10
_LARGEST_ANGLE = 1e8  # the reduction by those parts of pi is exact up to here
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))

_FLAT = 1e-26  # a variance this small, relative to the squared values, is rounding error
_CANCELLED = 1e-6  # below this, 1 - r^2 has lost too many digits, and the residuals are summed instead
_NUDGE = 1e-7  # relative step of the finite differences: about the root of the rounding error
_REDUNDANT = 1e-27  # a squared change this small, relative to the squared values, is rounding error
_SETTLED = 0.998  # a step that promises to keep this share of the squared error is not worth taking
_WIDER = 2.0  # a factor is often a frequency, and then a few turns across the data are usual
_STEPS, _HALVINGS = 12, 3

# Without reference counts (nothing here allocates), calls between kernels cost next to nothing.
_exact = kernel(fastmath={"contract"}, no_cpython_wrapper=True, _nrt=False, forceinline=True)
_inner = kernel(reorder=True, no_cpython_wrapper=True, _nrt=False)
_merged = kernel(inline="always")  # Numba optimises a kernel again for each level of callers above it


@_exact
def _sine(x: float, phase: float) -> float:
    """sin(x + phase * pi)."""
    shifted = x * (1 / math.pi) + phase + _ROUNDER
    turns = shifted - _ROUNDER - phase
    r = x - turns * _PI_1 - turns * _PI_2 - turns * _PI_3
    total = 0.0
    for i in range(len(_SINE)):
        total = total * (r * r) + _SINE[i]
    signed = -r if np.float64(shifted).view(np.int64) & 1 else r
    return total * signed if abs(x) < _LARGEST_ANGLE else math.nan


@_exact
def _exp(x: float) -> float:
    shifted = x * (1 / math.log(2.0)) + _ROUNDER
    twos = shifted - _ROUNDER
    r = x - twos * _LN2_1 - twos * _LN2_2
    total = 0.0
    for i in range(len(_EXPONENTIAL)):
        total = total * r + _EXPONENTIAL[i]
    total *= np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return 0.0 if x < -708.0 else math.nan if x > 709.0 else total


@_exact
def _log(x: float) -> float:
    bits = np.float64(x).view(np.int64)
    twos = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (twos << 52)).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    total = 0.0
    for i in range(len(_LOGARITHM)):
        total = total * (s * s) + _LOGARITHM[i]
    return total * s + np.int32(twos) * math.log(2.0) if (x > 1e-307) & (x < math.inf) else math.nan


@_merged
def _apply(op: int, z: Floats, x: Floats, y: Floats) -> None:
    n = len(z)
    if op == m.SQUARE:
        op, y = m.MUL, x
    if op == m.MUL:
        for r in range(n):
            z[r] = x[r] * y[r]
    elif op == m.DIV:
        for r in range(n):
            z[r] = x[r] / y[r]
    elif abs(op) == m.ADD:
        for r in range(n):
            z[r] = x[r] + op * y[r]
    elif op == m.SQRT:
        for r in range(n):
            z[r] = math.sqrt(x[r])
    elif abs(op) == m.SIN:
        for r in range(n):
            z[r] = _sine(x[r], 0.5 if op == m.COS else 0.0)
    elif op == m.LOG or op == m.POW:
        for r in range(n):
            z[r] = _log(x[r])
    elif op > m.POW:
        for r in range(n):
            v = x[r]
            if op <= m.ABS:
                z[r] = -v if op == m.NEG else abs(v) if op == m.ABS else np.cbrt(v)
            elif op <= m.TANH:
                z[r] = math.tan(v) if op == m.TAN else math.tanh(v)
            else:
                z[r] = math.asin(v) if op == m.ASIN else math.acos(v) if op == m.ACOS else math.atan(v)
    if op == m.POW:
        for r in range(n):
            z[r] *= y[r]
        x = z
    if op == m.EXP or op == m.POW:
        for r in range(n):
            z[r] = _exp(x[r])


@kernel(fastmath={"contract"}, no_cpython_wrapper=True, _nrt=False)
def _run(matrix: Ints, lambdas: Floats, draw: float, cells: Floats, lines: Ints) -> int:
    """Evaluate the rows before the first skipped one; return the line that holds the result.

    `lines[code]` is the line of an operand. A lambda that is NaN gets its first value here: `draw`, in
    the units of what it is combined with.
    """
    f = lines[m.LAMBDA]
    for i in range(len(matrix)):
        op, a, b, copy = matrix[i, 0], matrix[i, 1], matrix[i, 2], matrix[i, 3]
        if op == m.SKIP:
            break
        while min(a, b) <= m.LAMBDA:
            a, b = min(a, b), max(a, b)
            k = m.LAMBDA - a
            if math.isnan(lambdas[k]):
                unit = 0.0
                for r in range(0 if op == m.POW or b <= m.LAMBDA else cells.shape[1]):
                    unit = max(unit, abs(cells[lines[b], r]))
                lambdas[k] = draw if unit == 0.0 else _WIDER * draw / unit if op == m.MUL else draw * unit
            value, line = lambdas[k], cells[lines[a]]
            for r in range(len(line)):
                line[r] = value
            a = m.ONE
        f += 1
        _apply(op, cells[f], cells[lines[matrix[i, 1]]], cells[lines[matrix[i, 2]]])
        lines[m.F] = lines[m.F if copy == m.NO_COPY else m.F1 - copy] = f
    return f


@_inner
def _loss(values: Floats, cells: Floats) -> float:
    """1 - R^2 after the best scale and offset."""
    roots, target, origin = cells[ROOTS], cells[TARGET], values[0]
    mean = square = product = 0.0
    for r in range(len(values)):
        v = (values[r] - origin) * roots[r]
        mean += v * roots[r]
        square += v * v
        product += v * target[r]
    variance = square - mean * mean
    if not _FLAT * origin * origin + 1e-300 < variance < math.inf:
        return math.inf
    scale = product / variance
    loss = 1.0 - scale * product
    if loss < _CANCELLED:
        loss = 0.0
        for r in range(len(values)):
            loss += (target[r] - scale * roots[r] * (values[r] - origin - mean)) ** 2
    return loss


@_inner
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for r in range(len(a)):
        total += a[r] * b[r]
    return total


@_inner
def _remove(line: Floats, direction: Floats, square: float) -> float:
    """Take the multiple of `direction` (whose squared length is given) out of `line`, and return it."""
    multiple = _dot(line, direction) / square
    for r in range(len(line)):
        line[r] -= multiple * direction[r]
    return multiple


@_merged
def _fit(
    matrix: Ints, lambdas: Floats, line: int, bar: float, cells: Floats, lines: Ints, work: Floats
) -> tuple[float, int]:
    """Gauss-Newton on the lambdas, with scale and offset projected out. Return the loss and the runs made.

    `cells[line]` holds the matrix's values. The fit ends once a step cannot promise a loss under `bar`.
    """
    count, values, roots = len(lambdas), cells[line], cells[ROOTS]
    residual, base, shape = cells[RESIDUAL], cells[BASE], cells[SHAPE]
    step, kept, squares = work[count], work[count + 1], work[count + 2]
    loss, runs = _loss(values, cells), 0
    for _ in range(_STEPS):
        for r in range(len(values)):
            base[r] = values[r]
        for r in range(len(values)):
            shape[r], residual[r] = base[r] * roots[r], cells[TARGET, r]
        floor = _REDUNDANT * _dot(shape, shape)
        _remove(shape, roots, _dot(roots, roots))
        variance = _dot(shape, shape)
        scale = _remove(residual, shape, variance)
        for k in range(count):
            kept[k], step[k], squares[k], slope = lambdas[k], 0.0, 0.0, cells[SLOPES - k]
            if math.isnan(kept[k]):
                continue
            lambdas[k] *= 1.0 + _NUDGE
            _run(matrix, lambdas, loss, cells, lines)
            lambdas[k], runs = kept[k], runs + 1
            for r in range(len(values)):
                slope[r] = (values[r] - base[r]) * roots[r]
            _remove(slope, roots, _dot(roots, roots))
            _remove(slope, shape, variance)
            for j in range(k):
                work[j, k] = _remove(slope, cells[SLOPES - j], squares[j]) if squares[j] else 0.0
            square = _dot(slope, slope)
            if square > floor:
                squares[k], step[k] = square, _remove(residual, slope, square)
        if not _dot(residual, residual) < min(bar, _SETTLED * loss):
            break
        for k in range(count - 1, -1, -1):
            for j in range(k if squares[k] else 0):
                step[j] -= work[j, k] * step[k]
        reach, trial = _NUDGE / scale, math.inf
        for _ in range(_HALVINGS):
            for k in range(count):
                lambdas[k] = kept[k] * (1.0 + reach * step[k])
            _run(matrix, lambdas, loss, cells, lines)
            trial, runs, reach = _loss(values, cells), runs + 1, reach * 0.3
            if trial < loss:
                break
        if not trial < loss:
            for k in range(count):
                lambdas[k] = kept[k]
            break
        loss = trial
    return loss, runs


@kernel(_nrt=False)
def score(
    matrices: Ints,
    lambdas: Floats,
    losses: Floats,
    bars: Floats,
    draws: Floats,
    budget: float,
    cells: Floats,
    lines: Ints,
    work: Floats,
) -> tuple[int, int]:
    """Fill `losses`, and fit the lambdas of each matrix that promises to get under its entry of `bars`.

    Stops once `budget` runs over the rows are spent. Returns the matrices scored and the runs made.
    """
    runs = 0
    for c in range(len(matrices)):
        if runs >= budget:
            return c, runs
        line = _run(matrices[c], lambdas[c], draws[c], cells, lines)
        losses[c] = _loss(cells[line], cells)
        runs += 1
        if bars[c] > 0.0 and losses[c] < math.inf:
            losses[c], more = _fit(matrices[c], lambdas[c], line, bars[c], cells, lines, work)
            runs += more
    return len(matrices), runs

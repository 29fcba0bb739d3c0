"""Compiled scoring of parse matrices, with fitting of their lambdas.

The kernels work in `cells`, which has one line of values for each thing that they hold (see sample.py).
The fit is Gauss-Newton on finite differences, not the core's: it starts each lambda in the units of what it
meets, and a shared register is computed once. examples/benchmarks/fitting.py shows what that gains.
"""

from __future__ import annotations

import math

from dcsr_core import apply_operator, kernel
from dcsr_pme import mapping as m
from dcsr_pme.mapping import Floats, Ints

# The last lines of `cells`. Lines from SLOPES downwards hold one slope for each lambda.
ROOTS, TARGET, RESIDUAL, BASE, SHAPE, SLOPES = range(-1, -7, -1)

_FLAT = 1e-26  # a variance this small, relative to the squared values, is rounding error
_CANCELLED = 1e-6  # below this, 1 - r^2 has lost too many digits, and the residuals are summed instead
_NUDGE = 1e-7  # relative step of the finite differences: about the root of the rounding error
_REDUNDANT = 1e-27  # a squared change this small, relative to the squared values, is rounding error
_SETTLED = 0.998  # a step that promises to keep this share of the squared error is not worth taking
_WIDER = 2.0  # a factor is often a frequency, and then a few turns across the data are usual
_STEPS, _HALVINGS = 12, 3

# Without reference counts (nothing here allocates), calls between kernels cost next to nothing.
_inner = kernel(reorder=True, no_cpython_wrapper=True, _nrt=False)
_merged = kernel(inline="always")  # Numba optimises a kernel again for each level of callers above it


@_inner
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
        apply_operator(
            m.OPCODES[op - m.SQRT], cells[f], cells[lines[matrix[i, 1]]], cells[lines[matrix[i, 2]]]
        )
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

"""Compiled evaluation, reverse-mode differentiation and least squares over flat programs.

A program is a tree in postfix order, with a row (opcode, a, b) for each node. For an operator, `a` and `b`
are the rows of its operands. For a leaf, `a` numbers its column or its constant, and `b` is its slot among
the derivatives that are wanted, or -1. Leaves that share a slot are one parameter.

`cells` has a line of values for each row of a program, and from its middle on a line for each adjoint. The
kernels allocate nothing, so that calls between them cost next to nothing.
"""

from __future__ import annotations

import math

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.expression.jit import kernel
from dcsr_core.expression.operators import OPERATORS
from dcsr_core.expression.program import Programs
from dcsr_core.expression.vector_loops import CASES, COPY, vector_loop

VAR, CONST, ADD, SUB, MUL, DIV, POW = range(7)
LOSS, SCALE, OFFSET, PASSES = range(4)  # the columns of a fit's results
SLOPES = 2  # in `lines`, the first of the derivatives

ARITY = np.array([0, 0, *(record.arity for record in OPERATORS.values())])
_INVERSE = np.array([0, 0, *(Programs.OPCODES[record.inverse or "var"] for record in OPERATORS.values())])
_MIRROR = np.array([None, None, *(record.mirror for record in OPERATORS.values())], dtype=float)
_PERIOD = np.array([0, 0, *(record.period or 0.0 for record in OPERATORS.values())])

_FLAT = 1e-26  # a variance this small, relative to the squared mean, is rounding error
_FIRST_DAMPING, _DAMPING_FACTOR = 1e-6, 30.0  # most starts are good, so steps are nearly Gauss-Newton's
_MOST_FAILURES = 8

_inner = kernel(no_cpython_wrapper=True, _nrt=False)


@_inner
def _backward(code: Ints, wanted: Ints, n: int, cells: Floats) -> None:
    """From the last row's adjoint, those of the rows that are `wanted`."""
    half = len(cells) // 2
    for i in range(len(code) - 1, -1, -1):
        op, a, b = code[i, 0], code[i, 1], code[i, 2]
        for operand in range(ARITY[op] * wanted[i]):
            row = b if operand else a
            if wanted[row]:
                case, out = CASES * op + 1 + operand, cells[half + row]
                vector_loop(case, n, out, cells[a], cells[b], cells[i], cells[half + i])


@_inner
def _mark(code: Ints, wanted: Ints) -> int:
    """Mark the rows that have a slot at or below them; return the number of slots."""
    slots = 0
    for i in range(len(code)):
        if code[i, 0] <= CONST:
            wanted[i], slots = code[i, 2] >= 0, max(slots, code[i, 2] + 1)
        else:
            wanted[i] = wanted[code[i, 1]] | wanted[code[i, 2]]
    return slots


@kernel(reorder=True, no_cpython_wrapper=True, _nrt=False)
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for r in range(len(a)):
        total += a[r] * b[r]
    return total


@_inner
def _pass(
    code: Ints, constants: Floats, rows: Floats, wanted: Ints, slots: int, cells: Floats, lines: Floats
) -> None:
    """Put the weighted values in `lines[1]`, and with `slots` their derivatives from `lines[SLOPES]` on."""
    half, total, block = len(cells) // 2, rows.shape[1], cells.shape[1]
    for start in range(0, total, block):
        n, sqrt_weights, out = min(block, total - start), rows[-1, start:], lines[1, start:]
        for i in range(len(code) if not slots or block < total else 0):  # a single block's are still there
            op, a = code[i, 0], code[i, 1]
            u = rows[a, start:] if op == VAR else constants[a:] if op == CONST else cells[a]
            vector_loop(CASES * op, n, cells[i], u, cells[code[i, 2]], u, u)
        for r in range(0 if slots else n):
            out[r] = cells[len(code) - 1, r] * sqrt_weights[r]
        if not slots:
            continue
        vector_loop(COPY, n, cells[half + len(code) - 1], sqrt_weights, out, out, out)
        _backward(code, wanted, n, cells)
        for slot in range(slots):
            out = lines[SLOPES + slot, start:]
            for r in range(n):
                out[r] = 0.0
        for i in range(len(code)):
            if code[i, 0] <= CONST and code[i, 2] >= 0:
                out, slope = lines[SLOPES + code[i, 2], start:], cells[half + i]
                for r in range(n):  # at a singular point, such as sqrt(0), the row does not steer the fit
                    out[r] += slope[r] if abs(slope[r]) < math.inf else 0.0


@_inner
def _residuals(rows: Floats, lines: Floats, last: int, scaled: bool, result: Floats) -> float:
    """Put the weighted residuals in `lines[last]`, after the best line if `scaled`; return the loss."""
    n, scale, offset = rows.shape[1], 1.0, 0.0
    for r in range(n):
        lines[last, r] = rows[-2, r] * rows[-1, r]
    if scaled:
        total = _dot(lines[0], lines[0])
        centre, level = _dot(lines[0], lines[1]) / total, _dot(lines[0], lines[last]) / total
        for r in range(n):
            lines[1, r] -= centre * lines[0, r]
            lines[last, r] -= level * lines[0, r]
        variance = _dot(lines[1], lines[1])
        if not _FLAT * total * centre * centre + 1e-300 < variance < math.inf:
            return math.inf
        scale = _dot(lines[1], lines[last]) / variance
        offset = level - scale * centre
    for r in range(n):
        lines[last, r] -= scale * lines[1, r]
    loss = _dot(lines[last], lines[last])
    if loss < result[LOSS]:
        result[SCALE], result[OFFSET] = scale, offset
    return loss


@_inner
def _damped_step(gram: Floats, first: int, last: int, damping: float, lower: Floats) -> float:
    """Solve (G + damping*diag G) step = g by Cholesky into `lower[last + 1]`, where g is `gram[last]`.

    Return the fall in the loss that the step promises.
    """
    promised = 0.0
    for i in range(first, last + 1):
        for j in range(first, min(i + 1, last)):
            rest = gram[i, j]
            for k in range(first, j):
                rest -= lower[i, k] * lower[j, k]
            pivot = max(rest, 0.0) + damping * gram[i, i] + 1e-300
            lower[i, j] = 1.0 / math.sqrt(pivot) if i == j else rest * lower[j, j]
    for i in range(last - 1, first - 1, -1):
        rest = lower[last, i]
        for j in range(i + 1, last):
            rest -= lower[j, i] * lower[last + 1, j]
        lower[last + 1, i] = rest * lower[i, i]
        promised += lower[last + 1, i] * gram[last, i]
    return promised


@kernel(_nrt=False)
def levenberg_marquardt(
    codes: Ints,
    all_constants: Floats,
    lengths: Ints,
    rows: Floats,
    bars: Floats,
    steps: int,
    tolerance: float,
    scaled: bool,
    results: Floats,
    wanted: Ints,
    cells: Floats,
    lines: Floats,
    algebra: Floats,
) -> None:
    """Fit each program's constants in place. With `steps` at -1, only leave values and slopes in `lines`.

    `rows` has the columns, then y, then the roots of the weights. Each step solves
    (J'J + damping*diag J'J) step = J'r (Marquardt 1963). It is non-monotone: one uphill step is allowed,
    which follows a curved valley much faster. If `scaled`, a scale and an offset are eliminated by variable
    projection (Kaufman 1975). A fit ends once a step gains less than the share `tolerance` of the loss, or
    cannot promise to get under the program's entry in `bars`.
    """
    n, first, lower = rows.shape[1], 0 if scaled else SLOPES, algebra[2]
    for r in range(n):
        lines[0, r] = rows[-1, r]
    for p in range(len(lengths)):
        code, constants, result = codes[p, : lengths[p]], all_constants[p], results[p]
        slots = _mark(code, wanted)
        last, kept = SLOPES + slots, algebra[0, -1]
        result[LOSS], result[PASSES], damping, failures, uphill = math.inf, 0.0, _FIRST_DAMPING, 0, False
        for attempt in range(max(steps, 0) + 1):
            _pass(code, constants, rows, wanted, 0 * slots, cells, lines)
            loss, best = _residuals(rows, lines, last, scaled, result), result[LOSS]
            result[PASSES] += 1
            improved = loss < best
            uphill = not improved and not uphill and loss < math.inf and bars[p] == math.inf
            if improved or attempt == 0:
                for i in range(len(code)):
                    if code[i, 0] == CONST and code[i, 2] >= 0:
                        kept[code[i, 2]] = constants[code[i, 1]]
            if improved:
                result[LOSS], damping, failures = loss, max(damping / _DAMPING_FACTOR, 1e-16), 0
            elif not uphill:
                damping, failures = max(damping * _DAMPING_FACTOR, tolerance / 10), failures + 1
            settled = improved and loss >= best * (1.0 - tolerance)
            if not slots or attempt == steps or settled or (result[LOSS] == math.inf and steps >= 0):
                break
            gram = algebra[1 if uphill else 0]
            if improved or uphill or steps < 0:
                _pass(code, constants, rows, wanted, slots, cells, lines)
                result[PASSES] += 1
                for i in range(first, last + 1 if steps >= 0 else 0):
                    for j in range(first, i + 1):
                        gram[i, j] = _dot(lines[i], lines[j])
            promised, moves = _damped_step(gram, first, last, damping, lower), False
            for i in range(len(code)):
                slot = code[i, 2]
                if code[i, 0] == CONST and slot >= 0:
                    step = lower[last + 1, SLOPES + slot] / result[SCALE]
                    lower[last + 2, slot] = (constants[code[i, 1]] if uphill else kept[slot]) + step
                    moves |= abs(step) > 2e-16 * abs(kept[slot])
            _set_constants(code, lower[last + 2], constants)
            hopeless = not promised > 0.01 * tolerance * result[LOSS] or result[LOSS] - promised > bars[p]
            if not uphill and (hopeless or not moves or failures > _MOST_FAILURES):
                break
        _set_constants(code, kept, constants)


@_inner
def _set_constants(code: Ints, values: Floats, constants: Floats) -> None:
    for i in range(len(code)):
        if code[i, 0] == CONST and code[i, 2] >= 0:
            constants[code[i, 1]] = values[code[i, 2]]


@_inner
def _undo(code: Ints, i: int, row: int, n: int, cells: Floats, out: int) -> None:
    """Into `cells[out]`: what its operand `row` would have to be for row `i` to have the values it has."""
    op, left = code[i, 0], code[i, 1] == row
    other = code[i, 2] if left else code[i, 1]
    u, v, inverse = (
        cells[i],
        cells[other],
        op ^ 1 if op <= DIV else _INVERSE[op],
    )  # add with sub, mul with div
    if not left and op in (SUB, DIV):
        u, v, inverse = v, u, op
    vector_loop(CASES * inverse, n, cells[out], u, v, u, u)
    period, mirror, known = _PERIOD[op], _MIRROR[op], inverse != 0
    for r in range(n):
        now, value = cells[row, r], cells[out, r] if known else math.nan
        if op == POW and left:
            value = math.copysign(abs(cells[i, r]) ** (1.0 / cells[other, r]), now)
        twin = 2.0 * mirror - value
        if period:
            value += period * np.rint((now - value) / period)
            twin += period * np.rint((now - twin) / period)
        cells[out, r] = twin if abs(twin - now) < abs(value - now) else value


@kernel(_nrt=False)
def backpropagate(
    codes: Ints,
    constants: Floats,
    lengths: Ints,
    rows: Floats,
    sites: Ints,
    results: Floats,
    exact: Ints,
    wanted: Ints,
    cells: Floats,
    out: Floats,
) -> None:
    """What the constant in row `sites[p]` of each program would have to be, row by row, to fit y.

    With `exact[p]` the operators above it are inverted, each on the branch nearest to its present operand
    (semantic backpropagation; Pawlak, Wieloch and Krawiec 2015). Otherwise, or where that fails, the program
    is linearised. `out[p]` gets these values, the weighted slope of the program by them, the program's
    weighted values, and its weighted slope by each slot.
    """
    n, half = rows.shape[1], len(cells) // 2
    for p in range(len(lengths)):
        code, site, lines, top = codes[p, : lengths[p]], sites[p], out[p], lengths[p] - 1
        slots, start = _mark(code, wanted), constants[p, code[site, 1]]
        _pass(code, constants[p], rows, wanted, 0 * slots, cells, lines[1:])
        _pass(code, constants[p], rows, wanted, slots, cells, lines[1:])
        for r in range(n):
            goal = (rows[-2, r] - results[p, OFFSET]) / results[p, SCALE]
            lines[1, r] = cells[half + site, r]
            lines[0, r] = start + (goal - cells[top, r]) * rows[-1, r] / lines[1, r]
            cells[top, r] = goal
        if not exact[p]:
            continue
        for i in range(len(code)):
            wanted[i] = i == top
        i = top
        while i != site:
            row = code[i, 1] if site <= code[i, 1] else code[i, 2]
            _undo(code, i, row, n, cells, half + row)
            for r in range(n):
                cells[row, r] = cells[half + row, r]
            i, wanted[row] = row, 1
        _backward(code, wanted, n, cells)
        for r in range(n):
            if abs(cells[site, r] * cells[half + site, r]) < math.inf:
                lines[0, r], lines[1, r] = cells[site, r], cells[half + site, r]

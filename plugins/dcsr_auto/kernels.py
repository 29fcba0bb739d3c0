"""Compiled values, derivatives and least squares for forms.

The core's fitter takes trees. A search fits thousands of forms a second, and building a tree for each would
take longer than the fit. Here, too, all the free powers of a term share one exp().

A program has a row (kind, source, slot) and a number for each factor and each term, with a term after its
factors. A factor's number is its exponent, and its source a column or a sum. A term's number is its
coefficient, and its source the sum that it goes into; sum 0 is the form. The slot is the number's place among
those that are fitted, or -1.
"""

from __future__ import annotations

import math

import numpy as np

from dcsr_auto.forms import GROUP, Floats
from dcsr_core import kernel

FUNCTIONS = (GROUP, "exp", "sin", "cos", "log", "abs", "tanh", "tan", "asin", "acos", "atan")
BRACKET, EXP, SIN, COS, LOG, ABS, TANH, TAN, ASIN, ACOS, ATAN = range(11)
COLUMN, COLUMN_LOG, TERM = 11, 12, 13
PRODUCT, EXPONENT, BASE, FIRST_LINE = range(4)  # the scratch lines, then one for each row


@kernel(no_cpython_wrapper=True)
def _function(kind: int, x: float) -> tuple[float, float]:
    """A function's value and slope."""
    if kind <= COS:
        sine, cosine = math.sin(x), math.cos(x)
        return (sine, cosine) if kind == SIN else (cosine, -sine)
    if kind == LOG:
        return np.log(x), 1.0 / x
    if kind == ABS:
        return abs(x), math.copysign(1.0, x)
    if kind <= TAN:
        value = math.tanh(x) if kind == TANH else math.tan(x)
        return value, 1.0 - value * value if kind == TANH else 1.0 + value * value
    if kind == ATAN:
        return math.atan(x), 1.0 / (1.0 + x * x)
    slope = 1.0 / math.sqrt(1.0 - x * x)
    return (math.asin(x), slope) if kind == ASIN else (math.acos(x), -slope)


@kernel(no_cpython_wrapper=True)
def _forward(
    code: np.ndarray, numbers: Floats, table: Floats, lines: Floats, sums: Floats, slopes: Floats
) -> None:
    """Fill `sums`, each term's line (its value over its coefficient), and each factor's d log / d sum."""
    n = table.shape[1]
    product, exponent, base = lines[PRODUCT], lines[EXPONENT], lines[BASE]
    for s in range(len(sums)):
        for r in range(n):
            sums[s, r] = 0.0
    for r in range(n):
        product[r], exponent[r] = 1.0, 0.0
    exponential = False
    for i in range(len(code)):
        kind, source, number, line = code[i, 0], code[i, 1], numbers[i], lines[FIRST_LINE + i]
        if kind == TERM:
            for r in range(n if exponential else 0):
                product[r] *= math.exp(exponent[r])
            for r in range(n):
                line[r] = product[r]
                sums[source, r] += number * product[r]
                product[r], exponent[r] = 1.0, 0.0
            exponential = False
            continue
        argument = table[source] if kind >= COLUMN else sums[source]
        if kind in (COLUMN_LOG, EXP):
            exponential = True
            for r in range(n):
                exponent[r] += number * argument[r]
                line[r] = argument[r]
            for r in range(n if kind == EXP else 0):
                slopes[source, r] = number
            continue
        if kind in (COLUMN, BRACKET):
            for r in range(n):
                base[r] = argument[r]
            for r in range(n if kind == BRACKET else 0):
                slopes[source, r] = number / argument[r]
        else:
            for r in range(n):
                base[r], slope = _function(kind, argument[r])
                slopes[source, r] = number * slope / base[r]
        if code[i, 2] >= 0 or 2.0 * number != math.floor(2.0 * number) or abs(number) > 12.0:
            exponential = True
            for r in range(n):
                line[r] = np.log(base[r])
                exponent[r] += number * line[r]
            continue
        repeats = abs(number)
        if number != math.floor(number):
            repeats *= 2.0
            for r in range(n):
                base[r] = math.sqrt(base[r])
        for r in range(n if number < 0 else 0):
            base[r] = 1.0 / base[r]
        for _ in range(int(repeats)):
            for r in range(n):
                product[r] *= base[r]


@kernel(no_cpython_wrapper=True)
def _backward(
    code: np.ndarray, numbers: Floats, lines: Floats, shifts: Floats, slopes: Floats, jacobian: Floats
) -> None:
    """From `shifts[0]`, the weights' roots, fill in the response to each other sum and to each number."""
    n, stretch = lines.shape[1], lines[BASE]
    for i in range(len(code) - 1, -1, -1):
        kind, source, slot, line = code[i, 0], code[i, 1], code[i, 2], lines[FIRST_LINE + i]
        if slot >= 0:
            up = shifts[source] if kind == TERM else stretch
            for r in range(n):
                slope = up[r] * line[r]
                jacobian[slot, r] = slope if abs(slope) < 1e150 else 0.0  # a singular row does not steer
        if kind == TERM:
            for r in range(n):
                stretch[r] = shifts[source, r] * line[r] * numbers[i]
        elif kind < COLUMN:
            for r in range(n):
                shifts[source, r] = stretch[r] * slopes[source, r]


@kernel(reorder=True, no_cpython_wrapper=True)
def _inner(lines: Floats, i: int, j: int, length: int) -> float:
    result = 0.0
    for r in range(length):
        result += lines[i, r] * lines[j, r]
    return result


@kernel(_nrt=False)
def descend(
    code: np.ndarray,
    numbers: Floats,
    table: Floats,
    lines: Floats,
    sums: Floats,
    algebra: Floats,
    steps: int,
    tolerance: float,
) -> float:
    """Move the fitted `numbers` in place, by damped Gauss-Newton steps; return the weighted sum of squares.

    The last two lines of `table` are the target and the weights' roots. `sums` gets each sum's values, shifts
    and slopes. For k fitted numbers, the last k + 1 `lines` get the Jacobian and the residuals, and `algebra`
    is scratch, shaped (2, k + 2, k + 1); its first cell gets the number of steps taken.
    """
    n, k = table.shape[1], algebra.shape[2] - 1
    jacobian, gram, lower = lines[FIRST_LINE + len(code) :], algebra[0], algebra[1]
    step, kept, target, root = gram[k + 1], lower[k + 1], table[len(table) - 2], table[len(table) - 1]
    for r in range(n):
        sums[1, 0, r] = root[r]
    best, damping, failures = math.inf, 1e-5, 0
    for attempt in range(steps + 1):
        _forward(code, numbers, table, lines, sums[0], sums[2])
        for r in range(n):
            jacobian[k, r] = (target[r] - sums[0, 0, r]) * root[r]
        loss = _inner(jacobian, k, k, n)
        if loss < best:
            settled = loss > best * (1.0 - tolerance) and damping < 1.0
            best, damping, failures = loss, max(damping * 0.07, 1e-16), 0
            for i in range(len(code)):
                if code[i, 2] >= 0:
                    kept[code[i, 2]] = numbers[i]
            if settled:
                break
            _backward(code, numbers, lines, sums[1], sums[2], jacobian)
            for i in range(k + 1 if steps else 0):
                for j in range(i + 1):
                    gram[i, j] = _inner(jacobian, i, j, n)
        elif attempt == 0:
            return math.inf
        else:
            damping, failures = max(damping * 20.0, 1e-10), failures + 1
        for i in range(k + 1):
            for j in range(min(i + 1, k)):
                rest = gram[i, j] - _inner(lower, i, j, j)
                lower[i, j] = (
                    rest / lower[j, j] if j < i else math.sqrt(max(rest, 0.0) + damping * gram[i, i] + 1e-300)
                )
        if failures > 7 or not _inner(lower, k, k, k) > 1e-3 * tolerance * best:
            break
        for i in range(k - 1, -1, -1):
            rest = lower[k, i]
            for j in range(i + 1, k):
                rest -= lower[j, i] * step[j]
            step[i] = rest / lower[i, i]
        for i in range(len(code)):
            if code[i, 2] >= 0:
                numbers[i] = kept[code[i, 2]] + step[code[i, 2]]
    for i in range(len(code)):
        if code[i, 2] >= 0:
            numbers[i] = kept[code[i, 2]]
    algebra[0, 0, 0] = attempt
    return best

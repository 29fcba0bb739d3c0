"""Compiled variation of parse matrices.

Matrices are kept tidy: live rows first, ended by a skipped one. Unused lambdas are NaN.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dcsr_core import kernel
from dcsr_pme import mapping as m
from dcsr_pme.mapping import Floats, Ints
from dcsr_pme.survival import RETIRED

# The entries of `state`: the generator's; how many columns and lambdas there are; the limits on a formula's
# size and on its calls of transcendental functions; the operators that attach a factor and a term.
SEED, COLUMNS, LAMBDAS, LARGEST, CALLS, SCALE, SHIFT = range(7)

# Mutations: change a row's operator, or an operand; read an earlier result; drop a row; apply an operator to
# a row's result, or to one of its operands; multiply or shift an operand by a lambda.
OPERATOR, OPERAND, REUSE, DROP, WRAP, GROW, WEIGH = range(7)
_ANY = -1
_MOVES = np.repeat(np.arange(7), [4, 3, 1, 4, 5, 6, 4])

_CALL = 1 << 16  # in `nodes`, sizes count in ones and calls in this
_NESTING = 6  # added to the size for each call inside another: chains such as sin(exp(x)) can mimic anything
_ELITE = 0.33  # the share of parents that are the best formula up to some size
_CHILDREN = 40  # on average, before a parent retires

_inner = kernel(no_cpython_wrapper=True, _nrt=False)


@kernel(no_cpython_wrapper=True, _nrt=False, forceinline=True)
def _random(state: Ints) -> float:
    """Uniform in [0, 1), from the high bits of Knuth's 64-bit congruential generator."""
    state[SEED] = np.uint64(state[SEED]) * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return ((state[SEED] >> 32) & 0xFFFFFFFF) / 2.0**32


@_inner
def _lambda(lambdas: Floats, value: float, state: Ints) -> int:
    """An unused lambda, given `value` (infinity leaves that to the scoring), or else one that is in use."""
    for k in range(state[LAMBDAS]):
        if math.isnan(lambdas[k]):
            lambdas[k] = value
            return m.LAMBDA - k
    return m.LAMBDA - int(_random(state) * state[LAMBDAS]) if state[LAMBDAS] else m.ONE


@_inner
def _insert(child: Ints, rows: int, at: int, op: int, a: int, b: int) -> int:
    """Put a new row at `at`. Return the new number of rows."""
    for i in range(rows, at, -1):
        for j in range(4):
            child[i, j] = child[i - 1, j]
    child[at, 0], child[at, 1], child[at, 2], child[at, 3] = op, a, b, m.NO_COPY
    return rows + 1


@_inner
def _hold(child: Ints, rows: int, at: int) -> int:
    """Have row `at` copy its result, if possible to a register that is not in use; return its code."""
    if child[at, 3] == m.NO_COPY:
        child[at, 3] = m.TO_F1
        for i in range(at + 1, rows):
            if child[i, 1] == m.F1 or child[i, 2] == m.F1:
                child[at, 3] = m.TO_F2
    return m.F1 - child[at, 3]


@_inner
def _mutate(child: Ints, rows: int, move: int, at: int, lambdas: Floats, ops: Ints, state: Ints) -> int:
    """Make one change at row `at`, which adds at most one row. Return the new number of rows."""
    binary = m.BINARY >> (child[at, 0] - m.SQRT) & 1
    side, copy = 1 + int(_random(state) * 2) * binary, child[at, 3]
    op, operand, u = ops[int(_random(state) * len(ops))], child[at, side], _random(state)
    leaf, swap = 1 + int(_random(state) * state[COLUMNS]), _random(state) < 0.5
    if move == WEIGH:  # a factor of 1 leaves the formula as it was, so fitting it can only help
        op = state[SHIFT if abs(child[at, 0]) == m.MUL or u < 0.35 else SCALE] or op
        leaf = _lambda(lambdas, 1.0 if op == m.MUL and u > 0.7 else math.inf, state)
    elif u < 0.15:
        leaf = _lambda(lambdas, math.inf, state)
    elif u < 0.35 and (abs(op) == m.ADD or (op == m.DIV and swap) or move == OPERAND):
        leaf = m.ONE

    if move == OPERATOR:
        child[at, 0], child[at, 2] = op, child[at, 2] if binary else leaf
    elif move == OPERAND:
        child[at, side] = leaf
    elif move == REUSE:
        child[at, side] = _hold(child, rows, int(_random(state) * at)) if at else leaf
    elif move == DROP:  # one of its operands takes its place
        if rows > 1:
            rows -= 1
            for i in range(at, rows):
                for j in range(4):
                    child[i, j] = (
                        operand if i == at and 0 < j < 3 and child[i + 1, j] == m.F else child[i + 1, j]
                    )
            if at and copy != m.NO_COPY:
                child[at - 1, 3] = copy
    else:
        if move == WRAP:
            child[at, 3], at, operand = m.NO_COPY, at + 1, np.int64(m.F)
        else:
            if operand != m.F and child[at, 3 - side] == m.F and at:
                child[at, 3 - side] = _hold(child, rows, at - 1)
            child[at, side], copy = m.F, m.NO_COPY
        swap &= m.BINARY >> (op - m.SQRT) & 1 == 1
        rows = _insert(child, rows, at, op, leaf if swap else operand, operand if swap else leaf)
        child[at, 3] = copy
    return rows


@_inner
def _tidy(child: Ints, rows: int, lambdas: Floats, out: Ints, nodes: Ints, state: Ints) -> int:
    """Copy the live rows to `out`. Return the formula's size, negated if it has lambdas.

    Return 0 if it breaks a limit, reads a register that nothing wrote, or has an idle row such as `x*1`.
    `nodes[code]` is the size of an operand. The loops avoid branches, which random matrices defeat.
    """
    wanted, live = 1 << -m.F, 0  # `wanted` has a bit for each negative operand code that is still to be read
    for i in range(rows - 1, -1, -1):
        op, a, b, copy = child[i, 0], child[i, 1], child[i, 2], child[i, 3]
        written = wanted & (1 << (copy - m.F1) | 1 << -m.F) & ~1
        alive, binary = written != 0, m.BINARY >> (op - m.SQRT) & 1
        b *= binary
        wanted = wanted & ~written | alive * (1 << max(-a, 0) | 1 << max(-b, 0))
        child[i, 0], child[i, 2], child[i, 3] = op * alive, b, (copy + 1) * (written & ~(1 << -m.F) != 0) - 1
        live += alive
    if live > len(out) or wanted & (1 << -m.F | 1 << -m.F1 | 1 << -m.F2):
        return 0
    used, idle = 0, False
    for i in range(rows):
        op, a, b, copy = child[i, 0], child[i, 1], child[i, 2], child[i, 3]
        if op != m.SKIP:
            size = 1 + nodes[a] + nodes[b] * (m.BINARY >> (op - m.SQRT) & 1)
            size += (m.TRANSCENDENTAL >> (op - m.SQRT) & 1) * (_CALL + _NESTING * (size // _CALL))
            idle |= (size % _CALL > state[LARGEST]) | (size // _CALL > state[CALLS])
            fixed_a, fixed_b = (a == m.ONE) | (a <= m.LAMBDA), (b == m.ONE) | (b <= m.LAMBDA)
            idle |= fixed_a & fixed_b | (a == b) & (op < 0) | (abs(op) == m.MUL) & (b == m.ONE)
            idle |= (op == m.MUL) & (a == m.ONE)
            if 0 < used == live - 1:  # the scale and the offset are fitted anyway
                idle |= (abs(op) <= m.MUL) & (fixed_b | fixed_a & (op != m.DIV))
            nodes[m.F] = nodes[m.F if copy == m.NO_COPY else m.F1 - copy] = size
            out[used, 0], out[used, 1], out[used, 2], out[used, 3] = op, a, b, copy
            used += 1
    if idle:
        return 0
    if used < len(out):
        out[used, 0] = m.SKIP
    for k in range(len(lambdas)):
        lambdas[k] = lambdas[k] if wanted >> (k - m.LAMBDA) & (lambdas[k] < math.inf) else math.nan
    return nodes[m.F] % _CALL * (-1 if wanted >> -m.LAMBDA else 1)


@_inner
def _parent(losses: Floats, worst: Floats, niches: Ints, state: Ints) -> int:
    """The place of a champion, or of the better of two members of a niche, which may then retire."""
    niche, places = niches[int(_random(state) * len(niches))], losses.shape[1]
    if _random(state) < _ELITE:
        for other in range(int(_random(state) * state[LARGEST]) + 1):
            niche = other if losses[other, 0] < losses[niche, 0] else niche
        return niche * places
    a, b = int(_random(state) * places), int(_random(state) * places)
    while losses[niche, a] == math.inf:  # a niche fills from its first place
        a >>= 1
    a = b if losses[niche, b] < losses[niche, a] else a
    if a and _random(state) * _CHILDREN < 1.0:
        losses[niche, a], worst[niche] = RETIRED, max(worst[niche], RETIRED)
    return niche * places + a


@kernel(_nrt=False)
def breed(
    matrices: Ints,
    lambdas: Floats,
    losses: Floats,
    worst: Floats,
    niches: Ints,
    children: Ints,
    their_lambdas: Floats,
    sizes: Ints,
    bars: Floats,
    ops: Ints,
    binary: Ints,
    state: Ints,
    child: Ints,
    nodes: Ints,
) -> None:
    """Fill `children` from parents in `niches`. `bars` is the loss to beat, or 0 without lambdas.

    `niches` lists a niche as often as it is to be drawn. `child` has room for 2 * height + 5 rows.
    """
    height, c = matrices.shape[1], 0
    while c < len(children):
        own, u = their_lambdas[c], _random(state)
        rows: Any = np.int64(0)  # a literal 0 would compile its callees twice
        changes, move, at = 1 + int(_random(state) ** 3 * 3), _ANY, 0
        variable, op = 1 + int(_random(state) * state[COLUMNS]), ops[int(_random(state) * len(ops))]
        other = 1 + int(_random(state) * state[COLUMNS])
        if u < 0.08 or len(niches) == 0:  # a newcomer
            for k in range(len(own)):
                own[k] = math.nan
            rows = _insert(child, rows, rows, op, variable, other if other != variable else m.ONE)
            changes = int(_random(state) * 5)
        else:
            first = _parent(losses, worst, niches, state)
            while rows < height and matrices[first, rows, 0] != m.SKIP:
                for j in range(4):
                    child[rows, j] = matrices[first, rows, j]
                rows += 1
            for k in range(len(own)):
                own[k] = lambdas[first, k]
            if u < 0.38 and len(binary):  # join a result to a new row, or to the start of another parent
                at = rows - 1 if _random(state) < 0.5 else int(_random(state) * rows)
                copy, child[at, 3] = child[at, 3], m.NO_COPY
                end, changes = at + 1, changes - 1
                if u < 0.24:
                    rows, end = _insert(child, rows, end, op, variable, other), end + 1
                else:
                    second = _parent(losses, worst, niches, state)
                    for i in range(1 + int(_random(state) ** 2 * height)):
                        op, a, b = matrices[second, i, 0], matrices[second, i, 1], matrices[second, i, 2]
                        if op == m.SKIP:
                            break
                        a = _lambda(own, lambdas[second, m.LAMBDA - a], state) if a <= m.LAMBDA else a
                        b = _lambda(own, lambdas[second, m.LAMBDA - b], state) if b <= m.LAMBDA else b
                        rows = _insert(child, rows, end, op, a, b)
                        child[end, 3], end = matrices[second, i, 3], end + 1
                held, op = _hold(child, rows, at), binary[int(_random(state) * len(binary))]
                swap = _random(state) < 0.3
                rows = _insert(child, rows, end, op, m.F if swap else held, held if swap else m.F)
                child[end, 3] = copy
                if _random(state) < 0.3:
                    move, at, changes = WEIGH, end, changes + 1
            elif u > 0.96:  # start a lambda afresh
                k = int(_random(state) * len(own))
                if not math.isnan(own[k]):
                    own[k], changes = math.inf, changes - 1
        for _ in range(changes):
            if move == _ANY:
                move = _MOVES[int(_random(state) * len(_MOVES))]
                at = rows - 1 if move == WRAP and _random(state) < 0.3 else int(_random(state) * rows)
            rows, move = _mutate(child, rows, move, at, own, ops, state), _ANY
        size = _tidy(child, rows, own, children[c], nodes, state)
        if size:
            sizes[c], bars[c] = abs(size), worst[-size] if size < 0 else 0.0
            c += 1

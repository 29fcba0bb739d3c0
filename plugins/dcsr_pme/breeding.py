"""Compiled variation and survival of parse matrices.

The population has a niche for each size of formula, so a short formula never competes with a long
approximation. Matrices are kept tidy: live rows first, then skipped ones; unused lambdas are NaN.
"""

from __future__ import annotations

import math

import numpy as np

from dcsr_core import kernel
from dcsr_pme import mapping as m
from dcsr_pme.mapping import Codes, Floats, Ints

# The entries of `state`.
SEED, COLUMNS, LAMBDAS, LARGEST = range(4)

BINS_PER_E = 1000  # losses within 0.1% of each other are taken for one formula, written in two ways
BINS = 80 * BINS_PER_E  # down to a loss of exp(-80), which is below rounding error

_inner = kernel(no_cpython_wrapper=True, _nrt=False)


@kernel(no_cpython_wrapper=True, _nrt=False, forceinline=True)
def _random(state: Ints) -> float:
    """Uniform in [0, 1), from the high bits of Knuth's 64-bit congruential generator."""
    state[SEED] = np.uint64(state[SEED]) * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return ((state[SEED] >> 32) & 0xFFFFFFFF) / 2.0**32


@_inner
def _leaf(lambdas: Floats, state: Ints) -> int:
    """A variable, 1.0, or a lambda: an unused one while there is any."""
    u = _random(state)
    if u < 0.22 and state[LAMBDAS]:
        for k in range(state[LAMBDAS]):
            if math.isnan(lambdas[k]):
                lambdas[k] = math.inf  # taken, but still without a value
                return m.LAMBDA - k
        return m.LAMBDA - int(_random(state) * state[LAMBDAS])
    return m.ONE if u > 0.88 else 1 + int(_random(state) * state[COLUMNS])


@_inner
def _insert(child: Codes, rows: int, at: int, a: int, b: int, ops: Ints, state: Ints) -> int:
    """Put a row with a random operator on `a` (and `b`) at `at`. Return the new number of rows."""
    for i in range(rows, at, -1):
        for j in range(4):
            child[i, j] = child[i - 1, j]
    op = ops[int(_random(state) * len(ops))]
    swap = m.BINARY >> (op - m.SQRT) & 1 and _random(state) < 0.5
    child[at, 0], child[at, 1], child[at, 2], child[at, 3] = op, b if swap else a, a if swap else b, m.NO_COPY
    return rows + 1


@_inner
def _hold(child: Codes, rows: int, at: int) -> int:
    """Have row `at` copy its result, if possible to a register that is not in use; return its code."""
    if child[at, 3] == m.NO_COPY:
        child[at, 3] = m.TO_F1
        for i in range(at + 1, rows):
            if child[i, 1] == m.F1 or child[i, 2] == m.F1:
                child[at, 3] = m.TO_F2
    return m.F1 - child[at, 3]


@_inner
def _mutate(child: Codes, rows: int, lambdas: Floats, ops: Ints, binary: Ints, state: Ints) -> int:
    """Make one change, which adds at most two rows. Return the new number of rows."""
    u, at = _random(state), int(_random(state) * rows)
    side = 1 + int(_random(state) * 2) if m.BINARY >> (child[at, 0] - m.SQRT) & 1 else 1
    operand, leaf, copy = np.int64(child[at, side]), _leaf(lambdas, state), child[at, 3]
    if u < 0.14:  # another operator
        if not m.BINARY >> (child[at, 0] - m.SQRT) & 1:
            child[at, 2] = leaf
        child[at, 0] = ops[int(_random(state) * len(ops))]
    elif u < 0.26:  # another operand
        child[at, side] = leaf
    elif u < 0.29 and at > 0:  # use an earlier result again
        child[at, side] = _hold(child, rows, int(_random(state) * at))
    elif u < 0.44 and rows > 1:  # drop a row, and pass on one of its operands
        child[at, 0] = m.SKIP
        if at + 1 < rows:
            for j in range(1, 3):
                if child[at + 1, j] == m.F:
                    child[at + 1, j] = operand
        if at > 0 and copy != m.NO_COPY:
            child[at - 1, 3] = copy
        for i in range(at, rows - 1):
            for j in range(4):
                child[i, j] = child[i + 1, j]
        rows -= 1
    elif u < 0.64:  # apply an operator to an operand
        if operand != m.F and child[at, 3 - side] == m.F and at > 0:
            child[at, 3 - side] = _hold(child, rows, at - 1)
        child[at, side] = m.F
        rows = _insert(child, rows, at, operand, leaf, ops, state)
    else:  # apply an operator to a result: the last one as often as not
        at = rows - 1 if _random(state) < 0.4 else at
        copy, f = child[at, 3], np.int64(m.F)
        child[at, 3] = m.NO_COPY
        if u > 0.85 and len(binary):  # its other operand is a new row
            held = _hold(child, rows, at)
            variable = 1 + int(_random(state) * state[COLUMNS])
            rows = _insert(child, rows, at + 1, variable, leaf, ops, state)
            at, leaf, ops = at + 1, held, binary
        rows = _insert(child, rows, at + 1, f, leaf, ops, state)
        child[at + 1, 3] = copy
    return rows


@_inner
def _tidy(child: Codes, rows: int, lambdas: Floats, out: Codes) -> int:
    """Copy the live rows to `out`, and return the formula's size: its nodes, with a lambda counted twice."""
    wanted, live, used = 1 << -m.F, 0, 0  # sets of operand codes, as bits
    for i in range(rows - 1, -1, -1):
        copied = wanted & (1 << (child[i, 3] - m.F1))
        if not copied:
            child[i, 3] = m.NO_COPY
        if copied or wanted & (1 << -m.F):
            if not m.BINARY >> (child[i, 0] - m.SQRT) & 1:
                child[i, 2] = m.ONE
            wanted &= ~(copied | 1 << -m.F)
            wanted |= (1 << max(-child[i, 1], 0) | 1 << max(-child[i, 2], 0)) & ~1
            live += 1
        else:
            child[i, 0] = m.SKIP
    if live > len(out) or wanted & (1 << -m.F | 1 << -m.F1 | 1 << -m.F2):
        return 0
    f = f1 = f2 = 0
    for i in range(rows):
        if child[i, 0] != m.SKIP:
            size = 1
            for j in range(1, 2 + (m.BINARY >> (child[i, 0] - m.SQRT) & 1)):
                a = child[i, j]
                size += f if a == m.F else f1 if a == m.F1 else f2 if a == m.F2 else 2 if a < 0 else 1
            f = min(size, 1 << 20)
            f1 = f if child[i, 3] == m.TO_F1 else f1
            f2 = f if child[i, 3] == m.TO_F2 else f2
            for j in range(4):
                out[used, j] = child[i, j]
            used += 1
    for i in range(used, len(out)):
        out[i, 0] = m.SKIP
    for k in range(len(lambdas)):
        if lambdas[k] == math.inf or not wanted >> (k - m.LAMBDA) & 1:
            lambdas[k] = math.nan
    return f if wanted >> -m.LAMBDA == 0 else -f


@_inner
def _parent(losses: Floats, niches: Ints, state: Ints) -> int:
    """The better of two members of a random niche. Empty places have an infinite loss."""
    niche = niches[int(_random(state) * len(niches))]
    a, b = int(_random(state) * losses.shape[1]), int(_random(state) * losses.shape[1])
    while losses[niche, a] == math.inf:
        a >>= 1
    return niche * losses.shape[1] + (b if losses[niche, b] < losses[niche, a] else a)


@kernel(_nrt=False)
def breed(
    matrices: Codes,
    lambdas: Floats,
    losses: Floats,
    worst: Floats,
    niches: Ints,
    children: Codes,
    their_lambdas: Floats,
    sizes: Ints,
    bars: Floats,
    ops: Ints,
    binary: Ints,
    state: Ints,
    child: Codes,
) -> None:
    """Fill `children` from parents in `niches`. `bars` gets the loss that each must beat, if it has lambdas.

    `child` is scratch space of 2 * height + 12 rows.
    """
    height, c = matrices.shape[1], 0
    while c < len(children):
        own, u, rows = their_lambdas[c], _random(state), 0
        changes = 1 + int(_random(state) ** 3 * 3)
        if u < 0.1 or len(niches) == 0:  # a newcomer
            for k in range(len(own)):
                own[k] = math.nan
            variable = 1 + int(_random(state) * state[COLUMNS])
            rows = _insert(child, np.int64(rows), np.int64(rows), variable, _leaf(own, state), ops, state)
            changes = int(_random(state) * 5)
        else:
            first = _parent(losses, niches, state)
            while rows < height and matrices[first, rows, 0] != m.SKIP:
                for j in range(4):
                    child[rows, j] = matrices[first, rows, j]
                rows += 1
            for k in range(len(own)):
                own[k] = lambdas[first, k]
            if u < 0.25:  # crossover
                second, changes = _parent(losses, niches, state), 0
                length = 1
                while length < height and matrices[second, length, 0] != m.SKIP:
                    length += 1
                joined = u < 0.18 and len(binary) > 0
                if _random(state) < 0.5 or not joined:
                    rows = 1 + int(_random(state) * rows)
                cut = int(_random(state) * length)
                start, stop, last = (0, cut + 1, rows - 1) if joined else (cut, length, rows - 1)
                for i in range(start, stop):
                    for j in range(4):
                        code = child[rows, j] = matrices[second, i, j]
                        if 0 < j < 3 and code <= m.LAMBDA:
                            own[m.LAMBDA - code] = lambdas[second, m.LAMBDA - code]
                    rows += 1
                if joined:
                    child[last, 3] = m.NO_COPY
                    rows = _insert(child, rows, rows, np.int64(m.F), _hold(child, rows, last), binary, state)
            elif u < 0.3:  # start a lambda afresh
                k = int(_random(state) * len(own))
                if not math.isnan(own[k]):
                    own[k], changes = math.inf, changes - 1
        for _ in range(changes):
            rows = _mutate(child, rows, own, ops, binary, state)
        size = _tidy(child, rows, own, children[c])
        if 0 < abs(size) <= state[LARGEST]:
            sizes[c], bars[c] = abs(size), worst[-size] if size < 0 else 0.0
            c += 1


@kernel(_nrt=False)
def survive(
    matrices: Codes,
    lambdas: Floats,
    losses: Floats,
    worst: Floats,
    seen: Codes,
    children: Codes,
    their_lambdas: Floats,
    their_losses: Floats,
    sizes: Ints,
) -> None:
    """Let each child replace the worst of its niche, unless a formula no larger has had the same loss."""
    places = losses.shape[1]
    for c in range(len(their_losses)):
        niche, loss = sizes[c], their_losses[c]
        if not loss < worst[niche]:
            continue
        mark = min(int(abs(math.log(loss + 1e-300)) * BINS_PER_E), BINS - 1)
        if 0 < seen[mark] <= niche:
            continue
        seen[mark], place = niche, 0
        while losses[niche, place] < worst[niche]:
            place += 1
        losses[niche, place] = worst[niche] = loss
        for k in range(places):
            worst[niche] = max(worst[niche], losses[niche, k])
        place += niche * places
        for i in range(matrices.shape[1]):
            for j in range(4):
                matrices[place, i, j] = children[c, i, j]
        for k in range(lambdas.shape[1]):
            lambdas[place, k] = their_lambdas[c, k]

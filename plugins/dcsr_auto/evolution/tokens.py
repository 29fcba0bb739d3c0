"""Formulas as postfix tokens, which splice by copying, and the kernels that vary them.

A token is (opcode, payload): a column's number, or a constant's value. The kernels share this file because
Numba's cache notices edits only to a kernel's own.
"""

from __future__ import annotations

import math

import numpy as np

from dcsr_auto.sample import Floats, Ints
from dcsr_core import kernel

# A constant is FITTED or HELD, or the HOLE that a library term is to fill. Operators follow the core's
# opcodes.
HOLE, HELD, COLUMN, FITTED, ADD, SUB, MUL, DIV, POW, NEG = range(-2, 8)
# The rows of `table`, which has a column for each opcode; negative ones count from the end.
ARITY, COST, NESTING = range(3)
HOIST, SWAP, REDRAW, HOLD = range(-4, 0)  # mutations that need no template
# The first templates: how a term v fills a hole whose own value is u. SLOPE and PURE are followed by +1 and
# -1.
FILLS = ("d + c*v", "u + c*v", "u + v", "u - v", "c*v", "v", "-v")
FREE, SLOPE, PURE = 0, 1, 4

_inner = kernel(no_cpython_wrapper=True, _nrt=False)


@_inner
def _append(out: Floats, n: int, tokens: Floats) -> int:
    for i in range(min(len(tokens), len(out) - n)):
        out[n + i, 0], out[n + i, 1] = tokens[i, 0], tokens[i, 1]
    return min(n + len(tokens), len(out))


@_inner
def _expand(out: Floats, n: int, template: Floats, u: Floats, v: Floats, c: float, d: float) -> int:
    """Append a template with its columns 0 to 3 replaced by u, v, c and d. Return the new length."""
    for i in range(len(template)):
        if template[i, 0] == COLUMN and template[i, 1] < 2:
            n = _append(out, n, v if template[i, 1] else u)
            continue
        n = _append(out, n, template[i : i + 1])
        if template[i, 0] == COLUMN:
            out[n - 1, 0], out[n - 1, 1] = FITTED, c if template[i, 1] == 2 else d
    return n


@_inner
def _start(tokens: Floats, end: int, table: Floats) -> int:
    """Where the subtree that ends at a token begins."""
    missing = table[ARITY, int(tokens[end, 0])]
    while missing:
        end -= 1
        missing += table[ARITY, int(tokens[end, 0])] - 1
    return end


@kernel(_nrt=False)
def expand_terms(
    templates: Floats, starts: Ints, recipes: Ints, constants: Floats, out: Floats, ends: Ints, first: int
) -> None:
    """Write out a library's terms from `first` on. A recipe numbers a template and two earlier terms."""
    for i in range(len(recipes)):
        t, a, b = recipes[i, 0], recipes[i, 1], recipes[i, 2]
        u, v, own = (
            out[ends[a] : ends[a + 1]],
            out[ends[b] : ends[b + 1]],
            templates[starts[t] : starts[t + 1]],
        )
        ends[first + i + 1] = _expand(out, ends[first + i], own, u, v, constants[i, 0], constants[i, 1])


@kernel(_nrt=False)
def vary(
    members: Floats,
    lengths: Ints,
    parents: Ints,
    moves: Ints,
    donors: Ints,
    draws: Floats,
    templates: Floats,
    starts: Ints,
    terms: Floats,
    ends: Ints,
    table: Floats,
    swaps: Ints,
    children: Floats,
    their_lengths: Ints,
) -> None:
    """Make a child of each parent by one move at a random node.

    A move from 0 up numbers a template, in which u is that node's subtree and v a donor: a library term, or
    if negative, a subtree of the member -1 - donor. `draws` has three uniform numbers and a constant for
    each.
    """
    for p in range(len(parents)):
        parent, child, move = members[parents[p], : lengths[parents[p]]], children[p], moves[p]
        site = min(int(draws[p, 0] * (len(parent) + 1.5)), len(parent) - 1)  # the root is drawn more often
        for _ in range(len(parent) if move < 0 else 0):  # on to a node that the move applies to
            op = parent[site, 0]
            if op > FITTED if move <= SWAP else op == FITTED or (op == HELD and move == REDRAW):
                break
            site = (site + 1) % len(parent)
        op, start = int(parent[site, 0]), _start(parent, site, table)
        n, subtree = _append(child, 0 * p, parent[:start]), parent[start : site + 1]
        if move >= 0:
            donor = terms[ends[max(donors[p], 0)] : ends[max(donors[p], 0) + 1]]
            if donors[p] < 0:
                donor, end = members[-1 - donors[p]], int(draws[p, 1] * lengths[-1 - donors[p]])
                donor = donor[_start(donor, end, table) : end + 1]
            n = _expand(
                child, n, templates[starts[move] : starts[move + 1]], subtree, donor, draws[p, 3], 0.0
            )
        elif move == HOIST and op > FITTED:
            second = _start(parent, site - 1, table)
            first = second > start and draws[p, 1] < 0.5
            n = _append(child, n, parent[start:second] if first else parent[second:site])
        else:
            n, value = _append(child, n, subtree), parent[site, 1]
            if op > FITTED:
                other = swaps[int(table[ARITY, op]) - 1, int(draws[p, 1] * swaps.shape[1])]
                child[n - 1, 0] = other if other > FITTED else op
            elif op != COLUMN and move == REDRAW:
                factor = 1.0 if op == HELD else draws[p, 3] if draws[p, 1] < 0.5 else 0.6 + 0.8 * draws[p, 2]
                child[n - 1, 0], child[n - 1, 1] = FITTED, value * factor
            elif op == FITTED and abs(value) < 10:
                halves = 2.0 if draws[p, 1] < 0.4 or abs(value) < 0.7 else 1.0
                child[n - 1, 0], child[n - 1, 1] = HELD, np.rint(halves * value) / halves
        their_lengths[p] = _append(child, n, parent[site + 1 :])


@kernel(_nrt=False)
def assemble(
    children: Floats,
    their_lengths: Ints,
    table: Floats,
    limit: float,
    code: Ints,
    constants: Floats,
    lengths: Ints,
    niches: Ints,
    holes: Ints,
    all_slots: Ints,
) -> None:
    """Write children as programs, and give each its niche: its cost in whole nats.

    An outer scale or offset is left out, since the fit supplies both. A child that costs more than `limit`,
    or that has arithmetic on constants alone, becomes a constant in niche 0.
    """
    for p in range(len(children)):
        tokens, start, end = children[p], 0, their_lengths[p]
        fits = end <= code.shape[1]
        while fits and end > start + 1 and limit < math.inf:
            op, second = tokens[end - 1, 0], _start(tokens, end - 2, table)
            if ADD <= op <= DIV and abs(tokens[end - 2, 0]) == FITTED:
                end -= 2
            elif ADD <= op <= MUL and second == start + 1 and abs(tokens[start, 0]) == FITTED:
                start, end = start + 1, end - 1
            elif op == NEG:
                end -= 1
            else:
                break
        cost, slots, own = 0.0 if fits else math.inf, 0, code[p]
        for i in range(end - start if fits else 0):
            op, payload = int(tokens[start + i, 0]), tokens[start + i, 1]
            cost += table[COST, op]
            if op > FITTED:
                left = i - 1 if table[ARITY, op] == 1 else _start(tokens, start + i - 1, table) - start - 1
                own[i, 0], own[i, 1], own[i, 2] = op, left, i - 1
                idle = own[left, 0] == FITTED and own[i - 1, 0] == FITTED and limit < math.inf
                cost += math.inf if idle else table[NESTING, op] * table[NESTING, own[left, 0]]
            else:
                own[i, 0], own[i, 1], own[i, 2] = op != COLUMN, int(payload) if op == COLUMN else i, -1
                constants[p, i] = payload
                if op in (FITTED, HOLE):
                    own[i, 2], slots = slots, slots + 1
                holes[p] = i if op == HOLE else holes[p]
        lengths[p], niches[p], all_slots[p] = end - start, int(min(cost, 1e6) + 0.5), slots * (cost < limit)
        if not cost < limit:
            own[0, 0], own[0, 1], own[0, 2], lengths[p], niches[p], holes[p] = FITTED, 0, -1, 1, 0, 0


@kernel(_nrt=False)
def fill(
    skeletons: Floats,
    lengths: Ints,
    holes: Ints,
    found: Floats,
    draws: Floats,
    templates: Floats,
    starts: Ints,
    terms: Floats,
    ends: Ints,
    children: Floats,
    their_lengths: Ints,
) -> None:
    """Make two children of each skeleton: one with d + c*term in its hole, and one with fewer constants.

    `found` has the term, or -1 for none; c; and d, or NaN if there is to be none.
    """
    for p in range(len(children)):
        own = p // 2
        parent, hole, child = skeletons[own, : lengths[own]], holes[own], children[p]
        term, c, d, start = int(found[own, 0]), found[own, 1], found[own, 2], parent[hole, 1]
        form = PURE if math.isnan(d) else FREE
        if p % 2 and form == FREE:  # what d adds, another constant can often take over
            form, c = (SLOPE, c / d) if start else (PURE, c)
        if p % 2 and (math.isnan(d) or (0.5 < abs(c) < 2 and draws[own] < 0.6)):
            form += 1 + (c < 0)
        parent[hole, 0], n = HELD, _append(child, 0 * p, parent[:hole])
        template, donor = templates[starts[form] : starts[form + 1]], terms[ends[term] : ends[term + 1]]
        n = _expand(child, n, template, parent[hole : hole + 1], donor, c, d)
        their_lengths[p] = _append(child, n, parent[hole + 1 :]) if term >= 0 else len(child)

"""Formulas as postfix tokens, which splice by copying, and the kernels that vary and select them.

A token is (opcode, payload): a column's number, or a constant's value. The kernels share this file because
Numba's cache notices edits only to a kernel's own.
"""

from __future__ import annotations

import math

import numpy as np

from dcsr_auto.sample import Floats, Ints
from dcsr_core import kernel

# A constant is FITTED or HELD, or the HOLE that a library term is to fill. Operators follow the core's opcodes.
HOLE, HELD, COLUMN, FITTED, ADD, SUB, MUL, DIV, POW, NEG = range(-2, 8)
ARITY, COST = range(2)  # the rows of `table`, which has a column for each opcode; negative ones count from the end
HOIST, SWAP, REDRAW, HOLD = range(-4, 0)  # mutations that need no template
RETIRED = 1.0  # the loss of a constant, which any child beats; an empty place has an infinite loss
CHUNK = 256  # library terms scanned at once, so that their sums stay in the processor's first cache

_DEPENDENT = 1e-12  # a squared length below this share of the original is rounding error
_NOISE_SHARE = 0.96  # of the least loss so far, taken to be beyond any term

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
        u, v, own = out[ends[a] : ends[a + 1]], out[ends[b] : ends[b + 1]], templates[starts[t] : starts[t + 1]]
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

    A move from 0 up numbers a template, in which u is that node's subtree and v a donor: a library term, or if
    negative, a subtree of the member -1 - donor. `draws` has three uniform numbers and a constant for each.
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
            n = _expand(child, n, templates[starts[move] : starts[move + 1]], subtree, donor, draws[p, 3], 0.0)
        elif move == HOIST and op > FITTED:
            second = _start(parent, site - 1, table)
            first = second > start and draws[p, 1] < 0.5
            n = _append(child, n, parent[start:second] if first else parent[second:site])
        else:
            n, value = _append(child, n, subtree), parent[site, 1]
            if op > FITTED:
                child[n - 1, 0] = swaps[int(table[ARITY, op]) - 1, int(draws[p, 1] * swaps.shape[1])]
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
) -> None:
    """Write children as programs, and give each its niche: its cost in whole nats.

    An outer scale or offset is left out, since the fit supplies both. A child that costs more than `limit`, or
    that has arithmetic on constants alone, becomes a constant in niche 0.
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
                cost += math.inf if idle else 0.0
            else:
                own[i, 0], own[i, 1], own[i, 2] = op != COLUMN, int(payload) if op == COLUMN else i, -1
                constants[p, i] = payload
                if op in (FITTED, HOLE):
                    own[i, 2], slots = slots, slots + 1
                holes[p] = i if op == HOLE else holes[p]
        lengths[p], niches[p] = end - start, int(min(cost, 1e6) + 0.5)
        if not cost < limit:
            own[0, 0], own[0, 1], own[0, 2], lengths[p], niches[p], holes[p] = FITTED, 0, -1, 1, 0, 0


@kernel(reorder=True, no_cpython_wrapper=True, _nrt=False)
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for r in range(len(a)):
        total += a[r] * b[r]
    return total


@_inner
def _orthonormalise(basis: Floats, count: int) -> int:
    """Gram-Schmidt on line `count`, against the lines from 1 before it. Return the count of lines then."""
    line = basis[count]
    whole = _dot(line, line)
    for j in range(1, count):
        along = _dot(line, basis[j])
        for r in range(len(line)):
            line[r] -= along * basis[j, r]
    left = _dot(line, line)
    if not _DEPENDENT**2 * whole < left < math.inf:
        return count
    scale = 1.0 / math.sqrt(left)
    for r in range(len(line)):
        line[r] *= scale
    return count + 1


@kernel(reorder=True)
def scan(
    traces: Floats,
    slots: Ints,
    neutral: Floats,
    sqrt_weights: Floats,
    chunks: Floats,
    costs: Floats,
    chosen: Ints,
    prices: Floats,
    least_loss: float,
    found: Floats,
) -> None:
    """For each hole, find the term v of the `chosen` chunks for which d + c*v is nearest to the desired values.

    The lines of a trace are those of `Programs.backpropagate`. Its first `slots` constants are refitted too, to
    first order, by projecting them out; with none, d is 0. A nat of a term's cost counts as `prices` in the log
    of the loss. `found` gets the term's place, c and d.
    """
    n = traces.shape[2]
    basis, probes = np.empty((traces.shape[1] + 1, n)), np.empty((traces.shape[1] + 1, n))
    sums, whole, free = np.empty((len(basis), CHUNK)), np.empty(CHUNK), np.empty(CHUNK)
    for p in range(len(traces)):
        desired, slope, count = traces[p, 0], traces[p, 1], 1
        for r in range(n):
            if not abs(desired[r] * slope[r]) < 1e100:
                desired[r] = slope[r] = 0.0
        for j in range(3 + slots[p]):  # the offset, the scale, each constant; and last the target
            for r in range(n):
                if j == 2 + slots[p]:
                    basis[count, r] = slope[r] * (desired[r] - (neutral[p] if slots[p] else 0.0))
                elif j == 1:
                    basis[count, r] = traces[p, 2, r] - (0.0 if slots[p] else neutral[p] * slope[r])
                else:
                    basis[count, r] = traces[p, 1 + j, r] if j else sqrt_weights[r]
            before, size = count, _dot(basis[count], basis[count])
            for r in range(n):
                basis[0, r] = basis[count, r]
            count = _orthonormalise(basis, count)
        found[p, 0], best, record = -1, math.inf, 0.0
        if count == before or size == 0.0:
            continue
        length = _dot(basis[0], basis[count - 1])
        for j in range(1, count):
            for r in range(n):
                probes[j - 1, r] = basis[j, r] * slope[r]
        for chunk in chosen[p]:
            if chunk < 0:
                break
            values, along = chunks[chunk], sums[count - 2]
            np.dot(probes[: count - 1], values, sums[: count - 1])
            for t in range(CHUNK):
                whole[t] = 0.0
            for r in range(0, n, 2):
                a, b, first, second = slope[r] ** 2, slope[r - 1] ** 2 * (r > 0 or n % 2 == 0), values[r], values[r - 1]
                for t in range(CHUNK):
                    whole[t] += a * first[t] * first[t] + b * second[t] * second[t]
            for t in range(CHUNK):
                free[t] = whole[t]
            for j in range(count - 2):
                for t in range(CHUNK):
                    free[t] -= sums[j, t] * sums[j, t]
            for t in range(CHUNK):
                if along[t] * along[t] > record * free[t] and free[t] > _DEPENDENT * whole[t]:
                    record = min(along[t] * along[t] / free[t], 1.0)  # the terms come in rising order of cost
                    left = max(1.0 - record, 1e-14)
                    merit = math.log(left - _NOISE_SHARE * min(left, least_loss / length**2))
                    merit += prices[p] * costs[chunk * CHUNK + t]
                    if merit < best:
                        best, found[p, 0], found[p, 1] = merit, chunk * CHUNK + t, length * along[t] / free[t]
        chunk, t, level = int(found[p, 0]) // CHUNK, int(found[p, 0]) % CHUNK, 0.0
        for r in range(n):
            level += slope[r] ** 2 * (desired[r] - found[p, 1] * chunks[chunk, r, t])
        found[p, 2] = level / _dot(slope, slope)


@kernel(_nrt=False)
def fill(
    skeletons: Floats,
    lengths: Ints,
    holes: Ints,
    forms: Ints,
    donors: Ints,
    numbers: Floats,
    templates: Floats,
    starts: Ints,
    terms: Floats,
    ends: Ints,
    children: Floats,
    their_lengths: Ints,
) -> None:
    """Make children of the skeletons in turn, with template `forms` of term `donors` in the hole.

    In the template, u is the hole's own value, held; c and d are `numbers`.
    """
    for p in range(len(forms)):
        own = p % len(skeletons)
        parent, hole, child = skeletons[own, : lengths[own]], holes[own], children[p]
        template, term = templates[starts[forms[p]] : starts[forms[p] + 1]], terms[ends[donors[p]] : ends[donors[p] + 1]]
        parent[hole, 0], n = HELD, _append(child, 0 * p, parent[:hole])
        n = _expand(child, n, template, parent[hole : hole + 1], term, numbers[p, 0], numbers[p, 1])
        their_lengths[p] = _append(child, n, parent[hole + 1 :])


@kernel(_nrt=False)
def survive(
    members: Floats,
    lengths: Ints,
    lines: Floats,
    losses: Floats,
    worst: Floats,
    seen: Ints,
    code: Ints,
    constants: Floats,
    their_lengths: Ints,
    results: Floats,
    niches: Ints,
    bins: Ints,
) -> None:
    """Let each child replace the worst of its niche, unless a formula no dearer had a loss in the same bin."""
    places = losses.shape[1]
    for p in range(len(niches)):
        niche, loss = niches[p], results[p, 0]
        if not (niche and loss < worst[niche]) or 0 < seen[bins[p]] <= niche:
            continue
        place = 0
        while losses[niche, place] < worst[niche]:
            place += 1
        seen[bins[p]], losses[niche, place], worst[niche], own = niche, loss, loss, niche * places + place
        lengths[own], lines[own, 0], lines[own, 1] = their_lengths[p], results[p, 1], results[p, 2]
        for i in range(their_lengths[p]):
            op = code[p, i, 0]
            members[own, i, 0] = HELD if op == FITTED and code[p, i, 2] < 0 else op
            members[own, i, 1] = constants[p, i] if op == FITTED else code[p, i, 1]
        for k in range(places):
            worst[niche] = max(worst[niche], losses[niche, k])

"""The library term that best matches the values that a hole needs: least squares on all terms at once."""

from __future__ import annotations

import math

import numpy as np

from dcsr_auto.archive import NOISE_SHARE
from dcsr_auto.sample import Floats, Ints
from dcsr_core import kernel

CHUNK = 256  # terms scanned at once, so that their sums stay in the processor's cache

_DEPENDENT = 1e-12  # a squared length below this share of the original is rounding error


@kernel(reorder=True, no_cpython_wrapper=True, _nrt=False)
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for r in range(len(a)):
        total += a[r] * b[r]
    return total


@kernel(no_cpython_wrapper=True, _nrt=False)
def _orthonormalise(line: Floats, basis: Floats) -> float:
    """Gram-Schmidt, in place. Return the length that was left; 0 if the line is in the span of the basis."""
    whole = _dot(line, line)
    for j in range(len(basis)):
        along = _dot(line, basis[j])
        for r in range(len(line)):
            line[r] -= along * basis[j, r]
    length = math.sqrt(_dot(line, line))
    for r in range(len(line)):
        line[r] *= 1.0 / length
    return length if _DEPENDENT**2 * whole < length * length < math.inf else 0.0


@kernel(_nrt=False)
def make_probes(
    traces: Floats,
    slots: Ints,
    starts: Floats,
    sqrt_weights: Floats,
    probes: Floats,
    ends: Ints,
    lengths: Floats,
) -> None:
    """For each hole, an orthonormal basis that ends with the target, times the formula's slope by the hole.

    A trace is that of `Programs.backpropagate`, and `starts` is the hole's own value. The basis spans what
    refitting the offset, the scale and the first `slots` constants can do. With no slots, the term is to
    replace the hole's value instead of adding to it. `lengths` gets what is left of the target.
    """
    for p in range(len(traces)):
        desired, slope, count = traces[p, 0], traces[p, 1], ends[p]
        kept = starts[p] if slots[p] else 0.0
        for r in range(len(slope)):
            if not abs(desired[r] * slope[r]) < 1e100:
                desired[r] = slope[r] = 0.0
        for j in range(3 + slots[p]):
            line, given = probes[count], traces[p, min(1 + j, len(traces[p]) - 1)] if j else sqrt_weights
            for r in range(len(line)):
                rest = given[r] - (starts[p] - kept) * slope[r] if j == 1 else given[r]
                line[r] = slope[r] * (desired[r] - kept) if j == 2 + slots[p] else rest
            lengths[p] = _orthonormalise(line, probes[ends[p] : count])
            count += lengths[p] > 0
        ends[p + 1] = count
        for j in range(ends[p], count):
            for r in range(len(slope)):
                probes[j, r] *= slope[r]


@kernel(_nrt=False)
def choose_terms(
    sums: Floats,
    squares: Floats,
    ends: Ints,
    lengths: Floats,
    costs: Floats,
    first: int,
    prices: Floats,
    noise: float,
    best: Floats,
) -> None:
    """Update `best` from a chunk of terms, given their products with the probes and their weighted `squares`.

    `best` has each hole's term, its coefficient, its merit, and the largest share of the target explained so
    far. A nat of a term's cost counts as `prices` in the log of the loss. Terms come in rising order of cost.
    """
    for p in range(len(lengths)):
        if not lengths[p] > 0:
            continue
        free, along, record = squares[p], sums[ends[p + 1] - 1], best[p, 3]
        for t in range(CHUNK):
            sums[-1, t] = _DEPENDENT * free[t]
        for j in range(ends[p], ends[p + 1] - 1):
            for t in range(CHUNK):
                free[t] -= sums[j, t] * sums[j, t]
        for t in range(CHUNK):
            if along[t] * along[t] > record * free[t] and free[t] > sums[-1, t]:
                record = best[p, 3] = min(along[t] * along[t] / free[t], 1.0)
                left = max(1.0 - record, 1e-14)
                merit = math.log(left - NOISE_SHARE * min(left, noise / lengths[p] ** 2))
                merit += prices[p] * costs[first + t]
                if merit < best[p, 2]:
                    best[p, 0], best[p, 1], best[p, 2] = first + t, lengths[p] * along[t] / free[t], merit


class Scanner:
    """A pool's values on one sample, in chunks."""

    def __init__(self, values: Floats, costs: Floats, sqrt_weights: Floats) -> None:
        self._values = np.zeros((len(values) + -len(values) % CHUNK, len(sqrt_weights)))
        self._values[: len(values)] = values
        self._values[~(np.abs(self._values.sum(axis=1)) < 1e60)] = 0.0
        self._costs, self._sqrt_weights = np.resize(costs, len(self._values)), sqrt_weights
        self.chunks = len(self._values) // CHUNK

    def scan(
        self, traces: Floats, slots: Ints, starts: Floats, chunks: Ints, prices: Floats, noise: float
    ) -> Floats:
        """For each hole: the place of the best term v in these chunks, or -1, and c and d of d + c*v."""
        count, n = len(traces), traces.shape[2]
        probes, ends, lengths = (
            np.empty((slots.sum() + 3 * count, n)),
            np.zeros(count + 1, int),
            np.empty(count),
        )
        make_probes(traces, slots, starts, self._sqrt_weights, probes, ends, lengths)
        weights, best = traces[:, 1] ** 2, np.tile([-1.0, 0.0, np.inf, 0.0], (count, 1))
        sums = np.empty((ends[-1] + 1, CHUNK))
        for first in (chunks * CHUNK).tolist():
            values = self._values[first : first + CHUNK].T
            np.matmul(probes[: ends[-1]], values, out=sums[:-1])
            choose_terms(
                sums, weights @ (values * values), ends, lengths, self._costs, first, prices, noise, best
            )
        rest = traces[:, 0] - best[:, 1:2] * self._values[best[:, 0].astype(int)]
        best[:, 2] = np.where(slots > 0, np.einsum("ij,ij->i", rest, weights) / weights.sum(axis=1), np.nan)
        return best

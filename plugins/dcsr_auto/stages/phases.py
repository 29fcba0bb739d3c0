"""A wave whose phase is a formula: m*sin(a + b), with m a column or 1, and a and b from the library.

The periodogram |sum r*m*exp(-i*a)*exp(-i*b)| of the residuals r is one matrix product for all pairs (meet in
the middle). b is a term as it stands, or a short one on a grid of frequencies. The highest peaks on a few
rows are tested again on more.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from dcsr_auto.context import SearchContext
from dcsr_auto.sample import Floats, Ints
from dcsr_auto.stages.regression import View, fitted_sum, lowest
from dcsr_core import Expr

_LEAST_BUDGET, _SHARE = 50_000, 0.1  # of which the scan takes this share
_PAIR_WORK = 0.008  # evaluations for each pair
_SCANNED_ROWS, _CHECKED_ROWS = 80, 500
_PEAKS, _KEPT = 80, 4  # tested again, and proposed
_STEP = 1.5  # radians across a term's usual range between trial frequencies; a well is about 2*pi wide
_SIGNIFICANT = 14.0  # times the mean power of noise, which reaches that once in a million trials
_BLOCK = 128


def compound_waves(search: SearchContext) -> Iterator[Expr]:
    """The best formula so far, plus each of the likeliest waves. The evolution gets the waves as terms."""
    if search.budget < _LEAST_BUDGET or not {"sin", "cos"} & set(search.operators):
        return
    search.hand_over()
    if not search.front.is_rough:
        return
    rows = search.everything.take(slice(_CHECKED_ROWS))
    residuals = search.residuals()[:_CHECKED_ROWS]
    residuals = np.clip(residuals, *np.quantile(residuals, [0.1, 0.9]))
    residuals = (residuals - residuals.mean()) / (residuals.std() or 1.0)
    multipliers = [None, *rows.signed]  # only a sign can cancel a wave's peak
    # With nothing explained so far a wave is the likeliest cause. The multipliers share a scan between them.
    pairs = _SHARE * (1 + 3 * search.front.best.error**2) * search.budget / 2 / _PAIR_WORK
    pool = search.terms.phases.first(int(math.sqrt(pairs / 3)))
    if not len(pool):
        return
    # Line 0 is the phase 0, and line i the term i - 1.
    lines = np.vstack(
        [np.zeros(rows.count), np.nan_to_num(pool.library.on(rows, pool.terms), posinf=0, neginf=0)]
    )
    seconds, scales = _second_phases(lines, rows.width)
    a, b = _turned(lines[:, :_SCANNED_ROWS]), _turned(scales[:, None] * lines[seconds, :_SCANNED_ROWS])
    search.charge(2 * len(a) * len(b) * _PAIR_WORK + 1000 * len(multipliers) + 10 * len(a) + 2 * len(b))
    found = []
    for column in multipliers:
        target = residuals if column is None else residuals * np.sign(rows.columns[column])
        own = a if column is None else a[: len(a) // len(rows.signed) + 1]
        firsts, partners = _peaks(search, own * target[:_SCANNED_ROWS].astype(np.float32), b)
        sums = _turned(lines[firsts] + scales[partners, None] * lines[seconds[partners]]) @ target
        powers = np.abs(sums) ** 2 / rows.count
        merits = np.r_[0, pool.costs][firsts] + pool.costs[seconds[partners] - 1] - powers
        found += [
            (merits[k], column, firsts[k], partners[k], sums[k])
            for k in lowest(merits, _KEPT)
            if powers[k] > _SIGNIFICANT
        ]
    best = search.inward(search.front.best.expression)
    for _, column, first, partner, total in sorted(found, key=lambda peak: peak[0])[:_KEPT]:
        (phase,) = pool.formulas([seconds[partner] - 1])
        phase = {1.0: phase, -1.0: -phase}.get(scales[partner], scales[partner] * phase)
        phase = pool.formulas([first - 1])[0] + phase if first else phase
        shifted = phase + math.atan2(total.real, -total.imag)
        waves = [Expr.call("sin", shifted), Expr.call("sin", phase), Expr.call("cos", phase)]
        # The square of a wave, or its tangent, has a peak at twice its frequency.
        search.terms.add([*waves, *(Expr.call(name, phase * 0.5) for name in ("sin", "cos", "tan"))])
        for wave in waves:
            term = wave if column is None else Expr.variable(column) * wave
            yield fitted_sum(search, View.plain(search), [best] * bool(best.variables) + [term])


def _second_phases(lines: Floats, width: int) -> tuple[Ints, Floats]:
    """Lines and their factors: the first half with either sign, and the first few with many frequencies."""
    plain = np.arange(1, max(len(lines) // 2, 2))
    short = plain[: 3 + int(math.sqrt(len(lines)) * min(width, 4) / 5)]
    spans = np.subtract(*np.quantile(lines[short], [0.9, 0.1], axis=1)) + 1e-300
    counts = np.clip(len(lines) // len(short), 40, 600)
    grid = np.r_[-counts:0, 1 : counts + 1] * _STEP
    return np.r_[plain, plain, short.repeat(len(grid))], np.r_[
        np.repeat([1.0, -1.0], len(plain)), np.outer(1 / spans, grid).ravel()
    ]


def _peaks(search: SearchContext, a: Floats, b: Floats) -> tuple[Ints, Ints]:
    """The pairs of lines with the largest products, and one at most for each line of `a`."""
    heights, partners = np.empty(len(a)), np.empty(len(a), int)
    for start in range(0, len(a), _BLOCK):
        search.check()
        sizes = np.abs(a[start : start + _BLOCK] @ b.T)
        partners[start : start + _BLOCK], heights[start : start + _BLOCK] = (
            sizes.argmax(axis=1),
            sizes.max(axis=1),
        )
    firsts = np.array([0, *lowest(-heights, _PEAKS)])
    return firsts, partners[firsts]


def _turned(angles: Floats) -> Floats:
    """exp(-i*angles), in single precision."""
    reduced = (angles - math.tau * np.rint(angles / math.tau)).astype(np.float32)
    return np.nan_to_num(np.cos(reduced) - 1j * np.sin(reduced))

"""Starting frequencies from a periodogram: the loss is flat but for a narrow well at the right one."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from dcsr_auto.context import SearchContext
from dcsr_auto.sample import Floats
from dcsr_core import Expr

_STEP = 1.5  # radians across the rows' range between trial frequencies; a well is about 2*pi wide
_WINDOW = 32  # rows
_UNEXPLAINED = 0.04  # a fast wave leaves every smooth formula with at least this loss


def fast_waves(search: SearchContext) -> Iterator[Expr]:
    """A sine of a monomial: lock on where the rows are densest, then widen the window."""
    if search.archive.least_loss < _UNEXPLAINED or not {"sin", "cos"} & set(search.operators):
        return
    rows, monomials = search.everything, search.terms.monomials
    count = min(4 * rows.width + int(search.budget / 15_000), 20 * rows.width**2, len(monomials))
    trials = 1000 + int(min(search.budget / 10, 60_000)) // rows.width**2
    for argument in monomials.formulas(range(count)):
        search.charge(300 + rows.count / 10 + trials / 60)
        if peak := _locked(rows.values(argument), rows.y - rows.y.mean(), trials):
            yield _wave(argument, *peak)


def strongest_wave(search: SearchContext, residuals: Floats) -> list[Expr]:
    """The sine of a column that best explains residuals on the sample, below the Nyquist frequency."""
    sample = search.sample
    columns = [i for i in range(sample.width) if np.ptp(sample.columns[i]) > 0]
    search.charge(len(columns) * (100 + sample.count))
    peaks = {
        i: _peak(
            sample.columns[i], residuals, 0.0, int(1.5 * min(sample.count, len(np.unique(sample.columns[i]))))
        )
        for i in columns
    }
    best = sorted(peaks, key=lambda i: -peaks[i][2])[:1]
    return [_wave(Expr.variable(i), *peaks[i][:2]) for i in best]


def _wave(argument: Expr, frequency: float, amplitude: complex) -> Expr:
    return Expr.call("sin", frequency * argument + math.atan2(amplitude.real, -amplitude.imag))


def _locked(u: Floats, y: Floats, trials: int) -> tuple[float, complex] | None:
    order, window = np.argsort(u), min(_WINDOW, len(u) - 1)
    centre = u[order[int((u[order[window:]] - u[order[:-window]]).argmin()) + window // 2]]
    order = np.argsort(np.abs(u - centre))
    u, y, chance = u[order], y[order], 1 - (0.2 / trials) ** (2 / _WINDOW)  # what noise would reach
    frequency, amplitude, share = _peak(u[:window], y[:window], 0.0, trials)
    while share > chance and window < len(u):
        window = min(2 * window, len(u))
        near = slice(0, window, window // 128 + 1)
        frequency, amplitude, share = _peak(
            u[near], y[near], max(frequency - 100 * _STEP / np.ptp(u[near]), 0.0), 200
        )
    return (frequency, amplitude) if share > chance else None


def _peak(u: Floats, y: Floats, lowest: float, trials: int) -> tuple[float, complex, float]:
    """The best frequency above `lowest`, its complex amplitude, and the share of y that it explains."""
    step, stride = _STEP / np.ptp(u), math.isqrt(trials) + 1
    # Each trial is a coarse frequency plus a fine one, so that one matrix product makes the whole scan.
    turns = np.exp(-1j * np.outer([step, step * stride, lowest], u))
    fine, coarse = np.cumprod(np.broadcast_to(turns[:2, None], (2, stride, len(u))), axis=1)
    sums = ((coarse * (turns[2] / turns[1] * y)) @ fine.T).ravel()
    best = int(np.abs(sums).argmax())
    amplitude = 2 * sums[best] / len(u)
    return float(lowest + step * (best + 1)), complex(amplitude), float(abs(amplitude * sums[best]) / (y @ y))

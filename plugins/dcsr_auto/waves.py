"""Frequencies, which no descent can find: the loss is flat but for a narrow well at the right one."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from dcsr_auto import forms
from dcsr_auto.forms import Floats, Form

_STEP = 1.5  # radians across the rows' range between trial frequencies; a well is about 2*pi wide
_WINDOW = 32  # rows


def waves(argument: Form, u: Floats, direction: Floats, target: Floats, trials: int) -> Iterator[Form]:
    """Multiples of sin(c*u + phase) that, times `direction`, explain more of `target` than chance would."""
    frequency, amplitude, share = _peak(u, direction, target, 0.0, trials)
    yield from _forms(argument, frequency, amplitude) if share > _chance(len(u), trials) else ()


def fast_waves(argument: Form, u: Floats, y: Floats, trials: int) -> Iterator[Form]:
    """The same for a wave too fast to scan for: lock on where the rows are densest, then widen the window."""
    order = np.argsort(u)
    window = min(_WINDOW, len(u) - 1)
    centre = u[order[int((u[order[window:]] - u[order[:-window]]).argmin()) + window // 2]]
    order = np.argsort(np.abs(u - centre))
    u, target, level = u[order], y[order] - y.mean(), np.ones(len(u))
    frequency, amplitude, share = _peak(u[:window], level[:window], target[:window], 0.0, trials)
    while share > _chance(_WINDOW, trials) and window < len(u):
        window = min(2 * window, len(u))
        near = slice(0, window, window // 128 + 1)
        lowest = max(frequency - 100 * _STEP / np.ptp(u[near]), 0.0)
        frequency, amplitude, share = _peak(u[near], level[near], target[near], lowest, 200)
    if share > _chance(_WINDOW, trials):
        for form in _forms(argument, frequency, amplitude):
            yield forms.total(form, forms.constant(float(y.mean())))


def _chance(rows: int, trials: int) -> float:
    """About the largest share of noise that one of so many frequencies explains."""
    return 1 - (0.2 / trials) ** (2 / rows)


def _peak(
    u: Floats, direction: Floats, target: Floats, lowest: float, trials: int
) -> tuple[float, complex, float]:
    """The best frequency above `lowest`, its complex amplitude, and the share of the target it explains."""
    step, stride = _STEP / np.ptp(u), math.isqrt(trials) + 1
    # Each trial is a coarse frequency plus a fine one, so that one matrix product makes the whole scan.
    turns = np.exp(-1j * np.outer([step, step * stride, lowest], u))
    fine, coarse = np.cumprod(np.broadcast_to(turns[:2, None], (2, stride, len(u))), axis=1)
    sums = ((coarse * (turns[2] / turns[1] * direction * target)) @ fine.T).ravel()
    best = int(np.abs(sums).argmax())
    amplitude = 2 * sums[best] / (direction @ direction)
    share = abs(amplitude * sums[best]) / (target @ target)
    return float(lowest + step * (best + 1)), complex(amplitude), float(share)


def _forms(argument: Form, frequency: float, amplitude: complex) -> Iterator[Form]:
    angle = forms.scaled(argument, frequency)
    if abs(amplitude.real) > abs(amplitude.imag):
        yield forms.scaled(forms.call("cos", angle), amplitude.real)
    else:
        yield forms.scaled(forms.call("sin", angle), -amplitude.imag)
    phase = forms.constant(math.atan2(amplitude.real, -amplitude.imag))
    yield forms.scaled(forms.call("sin", forms.total(angle, phase)), abs(amplitude))

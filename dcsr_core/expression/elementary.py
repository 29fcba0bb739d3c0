"""Sine, exponential, logarithm and power in a form that the compiler can vectorise.

The maths library takes one value at a time. Each function here reduces its argument to a small interval
(Cody and Waite, Software Manual for the Elementary Functions, 1980) and sums a Taylor series there, with no
branch. They agree with NumPy to a few units in the last place, but for subnormal numbers.
"""

from __future__ import annotations

import math

import numpy as np

from dcsr_core.expression.jit import kernel

_SINE = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1)])
_EXPONENTIAL = np.array([1 / math.factorial(k) for k in range(13, -1, -1)])
_LOGARITHM = np.array([2 / (2 * k + 1) for k in range(10, -1, -1)])
# Constants in parts short enough that a multiple of each but the last is exact.
_PI_1, _PI_2, _PI_3 = 3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16
_LN2_1, _LN2_2 = 0.6931471803691238, 1.9082149292705877e-10
_LARGEST_ANGLE = 1e15  # beyond this, neighbouring floats are a good part of a turn apart
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))

_inlined = kernel(fastmath={"contract"}, no_cpython_wrapper=True, _nrt=False, forceinline=True)


@_inlined
def _shifted_sine(x: float, half_turns: float) -> float:
    shifted = x * (1 / math.pi) + half_turns + _ROUNDER
    turns = shifted - _ROUNDER - half_turns
    r = x - turns * _PI_1 - turns * _PI_2 - turns * _PI_3
    total = 0.0
    for i in range(len(_SINE)):
        total = total * (r * r) + _SINE[i]
    signed = -r if np.float64(shifted).view(np.int64) & 1 else r
    return total * signed if abs(x) < _LARGEST_ANGLE else math.nan


@_inlined
def sin(x: float) -> float:
    return _shifted_sine(x, 0.0)


@_inlined
def cos(x: float) -> float:
    return _shifted_sine(x, 0.5)


@_inlined
def exp(x: float) -> float:
    shifted = x * (1 / math.log(2.0)) + _ROUNDER
    twos = shifted - _ROUNDER
    r = x - twos * _LN2_1 - twos * _LN2_2
    total = 0.0
    for i in range(len(_EXPONENTIAL)):
        total = total * r + _EXPONENTIAL[i]
    total *= np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return 0.0 if x < -708.0 else math.inf if x > 709.0 else total


@_inlined
def log(x: float) -> float:
    bits = np.float64(x).view(np.int64)
    twos = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (twos << 52)).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    total = 0.0
    for i in range(len(_LOGARITHM)):
        total = total * (s * s) + _LOGARITHM[i]
    edge = -math.inf if x == 0.0 else x if x > 0.0 else math.nan
    return total * s + np.int32(twos) * math.log(2.0) if (x > 0.0) & (x < math.inf) else edge


@_inlined
def power(x: float, y: float) -> float:
    odd = np.float64(y + _ROUNDER).view(np.int64) & 1
    sign = 1.0 if x >= 0.0 else math.nan if y + _ROUNDER - _ROUNDER != y else -1.0 if odd else 1.0
    return 1.0 if y == 0.0 else sign * exp(y * log(abs(x)))

"""Curves in one column that obey a linear differential equation, whose coefficients one regression finds.

Exponents, rates and frequencies are hard to descend on, but they are linear in the equation. The equation is
integrated until no derivative is left, so that noise averages out (Jacquelin's regression on integral
equations, a relative of Prony's method).
"""

from __future__ import annotations

import cmath
from collections.abc import Iterator
from functools import reduce
from operator import mul

import numpy as np
from numpy.polynomial import polynomial

from dcsr_auto.context import SearchContext
from dcsr_auto.sample import Floats, Sample
from dcsr_auto.stages.regression import View, combination, fitted_sum, least_squares
from dcsr_core import Expr

_LEAST_ROWS = 12  # with fewer the integrals are too rough
_X = Expr.variable(0)


def solutions(search: SearchContext) -> Iterator[Expr]:
    """Products of powers of polynomials, and sums of powers, of exponentials and of damped waves."""
    rows = search.everything
    if rows.width > 1 or rows.count < _LEAST_ROWS:
        return
    search.charge(2000 + rows.count)
    curve = _Curve(rows.columns[0], rows)
    for degree in (1, 2):
        yield from _factors(curve, degree)
    for order, trend in ((2, 0), (3, 0), (2, 1), (4, 0)):
        yield _modes(search, _rates(curve, order, trend), trend)
    if rows.columns.min() > 0:  # powers of x are exponentials of log(x)
        rates = _rates(_Curve(np.log(rows.columns[0]), rows), 2, 0)
        yield fitted_sum(search, View.plain(search), [_X**rate.real for rate in rates if not rate.imag])


class _Curve:
    """The rows in order of `t`, which is `x` moved and scaled to run from -1 to 1."""

    def __init__(self, x: Floats, rows: Sample) -> None:
        order = np.argsort(x, kind="stable")
        x, self.y, self.sqrt_weights = x[order], rows.y[order], rows.sqrt_weights[order]
        self.centre, self.reach = float(x[-1] + x[0]) / 2, float(x[-1] - x[0]) / 2
        self.t = (x - self.centre) / (self.reach or 1.0)

    def integral(self, values: Floats) -> Floats:
        return np.concatenate([[0.0], np.cumsum(np.diff(self.t) * (values[1:] + values[:-1]) / 2)])

    def regress(self, target: Floats, lines: list[Floats], trend: int) -> Floats | None:
        """The coefficients of `lines`, fitted along with a polynomial of degree `trend`."""
        table = np.array([*lines, *(self.t**k for k in range(trend + 1))])
        coefficients, loss = least_squares(table * self.sqrt_weights, target * self.sqrt_weights)
        return coefficients[: len(lines)] if np.isfinite([*coefficients, loss]).all() else None


def _factors(curve: _Curve, degree: int) -> Iterator[Expr]:
    """Q y' = P (y - b) makes y - b a product of powers of Q's factors. Integrated, it is linear."""
    moments = [curve.t**k * curve.y for k in range(degree + 1)]
    found = curve.regress(moments[-1], [*moments[:-1], *map(curve.integral, moments[:-1])], degree)
    if found is None:
        return
    q = np.append(-found[:degree], 1.0)
    slope = polynomial.polyder(q)
    p, roots = found[degree:] - slope, polynomial.polyroots(q)
    places = curve.centre + curve.reach * roots
    if np.iscomplexobj(roots):
        yield (Expr.call("square", _X - places[0].real) + places[0].imag ** 2) ** (float(p[1]) / 2)
        return
    exponents = polynomial.polyval(roots, p) / polynomial.polyval(roots, slope)
    factors = [_X - place if place < curve.centre else place - _X for place in places.tolist()]
    yield reduce(mul, [factor**power for factor, power in zip(factors, exponents.tolist(), strict=True)])


def _rates(curve: _Curve, order: int, trend: int) -> list[complex]:
    """A sum of exponentials on a trend is also a sum of its own repeated integrals and a polynomial."""
    integrals = [curve.integral(curve.y)]
    while len(integrals) < order:
        integrals.append(curve.integral(integrals[-1]))
    found = curve.regress(curve.y, integrals, order + trend)
    return (
        [] if found is None else [complex(rate) for rate in np.roots([1.0, *-found]) / (curve.reach or 1.0)]
    )


def _modes(search: SearchContext, rates: list[complex], trend: int) -> Expr:
    """The best sum of exp(rate*x), with each pair of complex rates as one damped wave."""
    sample, rates = search.sample, [rate for rate in rates if rate.imag >= 0]
    modes = np.exp(np.outer(rates, sample.columns[0])).reshape(-1, sample.count)
    lines = np.vstack([modes.real, modes.imag, sample.columns * trend, np.ones(sample.count)])
    found = least_squares(lines * sample.sqrt_weights, sample.y * sample.sqrt_weights)[0]
    terms, amplitudes = [_X], [found[-2]]
    for rate, of_cosine, of_sine in zip(rates, found, found[len(rates) :], strict=False):
        amplitude, phase = cmath.polar(complex(of_sine, of_cosine))
        growth = Expr.call("exp", rate.real * _X)
        terms.append(growth * Expr.call("sin", rate.imag * _X + phase) if rate.imag else growth)
        amplitudes.append(amplitude if rate.imag else of_cosine)
    return combination(terms, np.array(amplitudes))

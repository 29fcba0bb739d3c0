"""Curves in one column that obey a linear differential equation, whose coefficients one regression finds.

Exponents, rates and frequencies are hard to descend on, but they are linear in the equation. The equation
is integrated until no derivative is left, so that noise averages out instead of being amplified.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import polynomial

from dcsr_auto import forms
from dcsr_auto.forms import ONE, Floats, Form, call, constant, power, scaled, total
from dcsr_auto.pool import least_squares
from dcsr_auto.rows import Rows
from dcsr_auto.search import Search

_LEAST_ROWS = 24  # with fewer the integrals are too rough
_WORSE = 3.0  # times the least error so far: a start that is further off is not worth a fit,
_ROUGH = 3e-3  # unless it is within the integrals' own error
_X = forms.column(0)


def solutions(search: Search, everything: Rows) -> Iterator[Form]:
    """Products of powers of polynomials, and sums of powers, of exponentials and of damped waves."""
    if everything.width > 1 or everything.count < _LEAST_ROWS:
        return
    search.charge(1200 + everything.count)
    rows, least = search.rows, search.front.least_error()
    for parts in filter(None, _bases(everything, search.operators)):
        lines = np.array([forms.values(part, rows.columns) for part in parts])
        coefficients, loss = least_squares(lines * rows.root, rows.y * rows.root)
        if math.sqrt(loss / rows.spread) < max(_WORSE * least, _ROUGH):
            yield _with_phases(total(*map(scaled, parts, coefficients.tolist())))


def _bases(rows: Rows, operators: frozenset[str]) -> Iterator[list[Form]]:
    """For each equation, the terms of which its solution is a sum."""
    curve = _Curve(rows.columns[0], rows)
    if "pow" in operators:
        yield from (_factors(curve, degree) for degree in (1, 2))
    if "exp" in operators:
        yield from (_modes(curve, order) for order in (2, 3, 4))
    if "pow" in operators and rows.columns.min() > 0:  # powers of x are exponentials of log(x)
        rates = _rates(_Curve(np.log(rows.columns[0]), rows), 2, trend=0)
        yield [ONE, *(power(_X, rate.real) for rate in rates)] if rates and not rates[0].imag else []


class _Curve:
    """The rows in order of `t`, which is `x` moved and scaled to run from -1 to 1."""

    def __init__(self, x: Floats, rows: Rows) -> None:
        order = np.argsort(x, kind="stable")
        x, self.y, self.root = x[order], rows.y[order], rows.root[order]
        self.centre, self.reach = float(x[-1] + x[0]) / 2, float(x[-1] - x[0]) / 2
        self.t = (x - self.centre) / (self.reach or 1.0)

    def integral(self, values: Floats) -> Floats:
        return np.concatenate([[0.0], np.cumsum(np.diff(self.t) * (values[1:] + values[:-1]) / 2)])

    def regress(self, target: Floats, lines: list[Floats], trend: int) -> Floats | None:
        """The coefficients of `lines`, fitted along with a polynomial of degree `trend`."""
        table = np.array([*lines, *(self.t**k for k in range(trend + 1))])
        coefficients, loss = least_squares(table * self.root, target * self.root)
        return coefficients[: len(lines)] if np.isfinite([*coefficients, loss]).all() else None


def _factors(curve: _Curve, degree: int) -> list[Form]:
    """Q y' = P (y - b) makes y - b a product of powers of Q's factors. Integrated, it is linear."""
    moments = [curve.t**k * curve.y for k in range(degree + 1)]
    found = curve.regress(moments[-1], [*moments[:-1], *map(curve.integral, moments[:-1])], degree)
    if found is None:
        return []
    q = np.append(-found[:degree], 1.0)
    slope = polynomial.polyder(q)
    p, roots = found[degree:] - slope, polynomial.polyroots(q)
    places = curve.centre + curve.reach * roots
    if np.iscomplexobj(roots):
        place = complex(places[0])
        quadratic = total(constant(abs(place) ** 2), scaled(_X, -2 * place.real), power(_X, 2))
        return [ONE, power(quadratic, float(p[1]) / 2)]
    exponents = polynomial.polyval(roots, p) / polynomial.polyval(roots, slope)
    factors = [
        power(scaled(total(_X, constant(-place)), math.copysign(1.0, curve.centre - place)), exponent)
        for place, exponent in zip(places.tolist(), exponents.tolist(), strict=True)
    ]
    return [ONE, forms.times(*factors)] if np.isfinite(exponents).all() else []


def _rates(curve: _Curve, order: int, trend: int) -> list[complex]:
    """A sum of exponentials on a trend is also a sum of its own repeated integrals and a polynomial."""
    integrals = [curve.integral(curve.y)]
    while len(integrals) < order:
        integrals.append(curve.integral(integrals[-1]))
    found = curve.regress(curve.y, integrals, order + trend)
    return [] if found is None else [complex(rate) for rate in np.roots([1.0, *-found]) / curve.reach]


def _modes(curve: _Curve, order: int) -> list[Form]:
    rates = _rates(curve, order, trend=1)
    parts = [ONE, _X] if rates else []
    for rate in rates:
        growth, angle = call("exp", scaled(_X, rate.real)), scaled(_X, rate.imag)
        if rate.imag > 0:
            parts += [forms.times(growth, call(name, angle)) for name in ("sin", "cos")]
        elif rate.imag == 0:
            parts.append(growth)
    return parts


def _with_phases(form: Form) -> Form:
    """a*g*sin(u) + b*g*cos(u) as one wave, so that its frequency stays one number in the fit."""
    waves: dict[tuple[Form, Form], complex] = {}
    others = []
    for factors, coefficient in form:
        wave = next((atom for atom, _ in factors if atom[0] in ("sin", "cos")), None)
        if wave is None:
            others.append((factors, coefficient))
        else:
            key = forms.product([factor for factor in factors if factor[0] != wave]), wave[1]
            waves[key] = waves.get(key, 0) + coefficient * (1 if wave[0] == "sin" else 1j)
    return total(
        others,
        *(
            scaled(forms.times(growth, call("sin", total(angle, constant(float(np.angle(z)))))), abs(z))
            for (growth, angle), z in waves.items()
        ),
    )

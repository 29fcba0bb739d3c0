"""Round exponents and coefficients, and drop terms, wherever the description gets shorter.

The fit is taken as linear about its optimum. Fixing one number then moves the others, and raises the
loss, by amounts that the covariance gives at once, so dozens of numbers are settled without a refit.
"""

from __future__ import annotations

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from dcsr_auto import forms, length
from dcsr_auto.fitting import Fit, Freedom, Site, column_under, finite
from dcsr_auto.forms import GROUP, Floats, Form, Term
from dcsr_auto.rows import Rows

_RIDGE = 1e-13  # on unit directions: redundant numbers get a huge variance, not an infinite one
_COEFFICIENT = -1


class _Number(NamedTuple):
    term: int
    factor: int  # or _COEFFICIENT
    value: float
    direction: Floats
    options: list[tuple[float, float]]  # simpler values, and the nats that each saves


def rounded(form: Form, rows: Rows, floor: float, evidence: float) -> Form:
    """A simpler form, to be refitted. A rise in loss costs `evidence` times its logarithm, above `floor`."""
    places, residuals = Fit(form, rows, Freedom.NOTHING).sites()
    loss = max(float(residuals @ residuals), floor)
    numbers = [number for at, site in enumerate(places) for number in _numbers(at, site, rows)]
    if not numbers or not math.isfinite(loss):
        return form
    settled = dict(zip([number[:2] for number in numbers], _settle(numbers, loss, evidence), strict=True))

    def change(at: int, term: Term) -> Form:
        coefficient = settled.get((at, _COEFFICIENT), term[1])
        if coefficient == 0.0 or evidence * (places[at].stretch @ places[at].stretch) < loss:
            return ()
        factors = []
        for i, (atom, exponent) in enumerate(term[0]):
            new = settled.get((at, i), exponent)
            if new != exponent and (index := column_under(atom)) in rows.scalable:
                coefficient *= float(np.exp((exponent - new) * rows.log_centres[index]))
            factors.append((atom, new))
        return forms.product(factors, coefficient)

    return forms.rewrite(form, change)


def snapped(form: Form) -> Form:
    """The form with each number that is near a simple one set to it, whatever the rows say."""
    outermost = set(accumulate(sum(1 for _ in forms.terms((term,))) for term in form))

    def change(at: int, term: Term) -> Form:
        factors = [(atom, round(e) if abs(e - round(e)) < 0.3 else round(2 * e) / 2) for atom, e in term[0]]
        coefficient = term[1]
        for value in () if at + 1 in outermost else length.SIMPLE_COEFFICIENTS:
            if 0.85 < abs(coefficient) / value < 1.18:
                coefficient = math.copysign(value, coefficient)
        return forms.product([(atom, float(e)) for atom, e in factors], coefficient)

    return forms.rewrite(form, change)


def _numbers(at: int, site: Site, rows: Rows) -> list[_Number]:
    factors, coefficient = site.term
    numbers = []
    free = [i for i, (_, exponent) in enumerate(factors) if not forms.is_round(exponent)]
    if coefficient and not (site.within in (GROUP, "abs") and site.first):
        options = [(0.0, length.cost(((tuple(f for f in factors if forms.is_round(f[1])), math.pi),)))]
        if site.within and not free:
            options += [
                (math.copysign(value, coefficient), length.FITTED_COEFFICIENT - nats)
                for value, nats in length.SIMPLE_COEFFICIENTS.items()
                if 0.6 < abs(coefficient) / value < 1.6
            ]
        if site.within in ("sin", "cos") and not factors:
            options.append((round(coefficient / forms.QUARTER_TURN) * forms.QUARTER_TURN, options[0][1]))
        # Without its term a free exponent means nothing, so the linear picture cannot judge that loss.
        numbers.append(
            _Number(at, _COEFFICIENT, coefficient, site.stretch / coefficient, [] if free else options)
        )
    for i in free:
        atom, exponent = factors[i]
        index = column_under(atom)
        log = (
            rows.logs[index]
            if index in rows.scalable
            else finite(np.log(np.abs(forms.atom_values(atom, rows.columns))))
        )
        if index in rows.signed and atom[0] == "abs":  # an even power needs no abs()
            targets = {round(parts * exponent) / parts: 2.0 for parts in (2, 3)} | {
                2.0 * round(exponent / 2): 0.0
            }
        else:
            targets = {round(parts * exponent) / parts: 0.0 for parts in (1, 2, 3)}
        saved = {
            value: length.FITTED_EXPONENT - length.exponent_cost(value) - extra
            for value, extra in targets.items()
        }
        if index >= 0:
            saved[0.0] = length.FITTED_EXPONENT + length.column_cost(rows.width)
        numbers.append(_Number(at, i, exponent, site.stretch * log, list(saved.items())))
    return numbers


def _settle(numbers: list[_Number], loss: float, evidence: float) -> list[float]:
    """Fix the number that gains most, let the others adjust, and repeat while any gains."""
    directions = finite(np.array([number.direction for number in numbers]))
    norms = np.sqrt(np.einsum("ij,ij->i", directions, directions)) + 1e-150
    directions = finite(directions / norms[:, None])
    covariance = np.linalg.inv(directions @ directions.T + _RIDGE * np.eye(len(numbers)))
    values = np.array([number.value for number in numbers])
    choices = [(i, *option) for i, number in enumerate(numbers) for option in number.options]
    if not choices:
        return values.tolist()
    owners, targets, savings = map(np.array, zip(*choices, strict=True))
    fixed = {}
    for _ in numbers:
        gaps = (targets - values[owners]) * norms[owners]
        rises = gaps**2 / np.abs(covariance.diagonal()[owners])
        gains = savings - evidence * np.log1p(rises / loss)
        # Among those that gain, the nearest goes first: a long step is where the linear picture fails.
        order = np.where(gains > 0, gains - 20 * np.abs(targets - values[owners]), -np.inf)
        best = int(order.argmax())
        if not gains[best] > 0:
            break
        i = owners[best]
        pull = covariance[i] / covariance[i, i]
        values += pull * gaps[best] / norms
        covariance -= pull[:, None] * covariance[i]
        loss += rises[best]
        fixed[i], savings[owners == i] = float(targets[best]), -np.inf
    return [fixed.get(i, value) for i, value in enumerate(values.tolist())]

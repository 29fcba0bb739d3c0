"""A form as a program for the kernels, and back again with its fitted numbers."""

from __future__ import annotations

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from dcsr_auto import forms, kernels
from dcsr_auto.forms import GROUP, VAR, Atom, Floats, Form, Term
from dcsr_auto.kernels import COLUMN, COLUMN_LOG, FIRST_LINE, TERM
from dcsr_auto.length import SIMPLE_COEFFICIENTS
from dcsr_auto.rows import Rows

_WHOLE = 1e-13  # an exponent this near a whole number differs from it only by rounding
_KINDS = {name: kind for kind, name in enumerate(kernels.FUNCTIONS)}


class Freedom(Enum):
    """What a fit moves."""

    NOTHING = "nothing: the form is only to be looked at"
    PINNED = "coefficients and exponents that are not simple numbers"
    COEFFICIENTS = "every coefficient, and exponents that are not round"
    EXPONENTS = "every coefficient, and the power of every column in every term"


class Site(NamedTuple):
    """A term of a form, and the weighted change in the form's values for a change in that term."""

    term: Term
    within: str  # the function whose argument holds the term; empty at the top
    first: bool  # whether it leads its sum
    shift: Floats  # for adding 1 to the term
    stretch: Floats  # for adding the term to itself


class Fit:
    """One form on some rows. `work` estimates the microseconds that it has taken."""

    def __init__(self, form: Form, rows: Rows, freedom: Freedom) -> None:
        self._rows, self._freedom = rows, freedom
        self._code: list[int] = []
        self._start: list[float] = []
        self._atoms: list[Atom | None] = []
        self._terms: list[tuple[Term, str, bool, int]] = []
        self._slots, self._sums = 0, 1
        self._write(form, 0, "")
        self.work = 15.0 + 3.0 * len(self._start) + 6.0 * len(self._terms)

    def _row(self, kind: int, source: int, number: float, free: bool, atom: Atom | None) -> None:
        self._code += (kind, source, self._slots if free else -1)
        self._slots += free
        self._start.append(number)
        self._atoms.append(atom)

    def _write(self, form: Form, into: int, within: str) -> None:
        rows, loose = self._rows, self._freedom is Freedom.EXPONENTS
        pinning = within and self._freedom is Freedom.PINNED
        for place, term in enumerate(form):
            factors, coefficient = term
            powers = dict.fromkeys(rows.scalable, 0.0) if loose and factors else {}
            others = []
            for atom, exponent in factors:
                op, inner = atom
                free = not (forms.is_round(exponent) or self._freedom is Freedom.NOTHING)
                if free and (index := column_under(atom)) in rows.scalable:
                    # Centred logs keep a coefficient from having to chase its exponents.
                    powers[index] = exponent
                    coefficient *= _exp(exponent * rows.log_centres[index])
                elif op == VAR:
                    others.append((COLUMN, inner, exponent, free, atom))
                else:
                    source, self._sums = self._sums, self._sums + 1
                    self._write(inner, source, op)
                    if loose and op == GROUP:  # a root, or a sum of positive terms, can take any power
                        free = not exponent.is_integer() or all(own > 0 for _, own in inner)
                        free = free and (not rows.signed or not exponent.is_integer())
                    others.append((_KINDS[op], source, exponent, free, atom))
            for other in others:
                self._row(*other)
            for index, exponent in powers.items():
                self._row(COLUMN_LOG, rows.width + index, exponent, True, rows.magnitudes[index])
            self._terms.append((term, within, place == 0, len(self._start)))
            self._row(
                TERM, into, coefficient, not (pinning and abs(coefficient) in SIMPLE_COEFFICIENTS), None
            )

    def run(self, steps: int, tolerance: float) -> float:
        """Fit until a step gains less than the share `tolerance`; return the weighted sum of squares."""
        k, count = self._slots, self._rows.count
        self._numbers = np.array(self._start, dtype=np.float64)
        self._lines = np.empty((FIRST_LINE + len(self._start) + k + 1, count))
        self._values, algebra = np.empty((3, self._sums, count)), np.zeros((2, k + 2, k + 1))
        code = np.array(self._code, dtype=np.int64).reshape(-1, 3)
        loss = kernels.descend(
            code, self._numbers, self._rows.table, self._lines, self._values, algebra, steps, tolerance
        )
        each_row = 0.6 * len(code) + 3 * len(self._terms) + 10 * (self._sums - 1) + k * k / 15
        self.work += (algebra[0, 0, 0] + 1) * count * each_row / 1000
        return loss

    def form(self) -> Form | None:
        """The fitted form; None if a number has run out of range."""
        sums: list[list[Term]] = [[] for _ in range(self._sums)]
        factors: list[forms.Factor] = []
        shift = 0.0
        for kind, source, atom, number in zip(
            self._code[::3], self._code[1::3], self._atoms, self._numbers.tolist(), strict=True
        ):
            if atom is None:
                sums[source] += (new := forms.product(factors, number * _exp(shift)))
                factors, shift = [], 0.0
                if not abs(new[0][1]) < 1e200:
                    return None
                continue
            if kind == COLUMN_LOG and abs(number - round(number)) < _WHOLE:
                number = float(round(number))
            factors.append((atom if kind >= COLUMN else (atom[0], forms.total(sums[source])), number))
            if kind == COLUMN_LOG:
                shift -= number * self._rows.log_centres[source - self._rows.width]
        return forms.total(sums[0])

    def sites(self) -> tuple[list[Site], Floats]:
        """A site for each term, in the order of their numbers, and the weighted residuals."""
        if not math.isfinite(self.run(0, 0.0)):
            return [], self._rows.y
        places = [row for *_, row in self._terms]
        shifts = finite(self._values[1][[self._code[3 * row + 1] for row in places]])
        stretches = finite(shifts * self._lines[FIRST_LINE:][places] * self._numbers[places, None])
        lines = zip(self._terms, shifts, stretches, strict=True)
        return [Site(*own[:3], shift, stretch) for own, shift, stretch in lines], self._lines[-1]


def column_under(atom: Atom) -> int:
    """The column, if the atom is a column or its absolute value; else -1."""
    op, inner = atom
    if op == "abs" and len(inner) == 1 and inner[0][1] == 1.0 and len(inner[0][0]) == 1:
        (op, inner), exponent = inner[0][0][0]
        return inner if op == VAR and exponent == 1.0 else -1
    return inner if op == VAR else -1


def finite(values: Floats) -> Floats:
    """Zero for what is undefined: a row at a singular point then simply has no say."""
    return np.where(np.isfinite(values), values, 0.0)


def _exp(x: float) -> float:
    return math.exp(min(x, 700.0))

"""Fresh starts from what the approximations found so far have in common with the truth."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from dcsr_auto import forms
from dcsr_auto.fitting import column_under
from dcsr_auto.forms import GROUP, VAR, Form
from dcsr_auto.length import cost
from dcsr_auto.pool import least_squares
from dcsr_auto.power_laws import LogRows
from dcsr_auto.search import Search
from dcsr_auto.shape_scan import shaped_factors, single_terms
from dcsr_auto.shapes import shapes_of

_Exponents = tuple[tuple[int, float], ...]


class Restarts:
    """Tries every shape afresh on the products of columns that turn up inside good models.

    An approximation shows which combination of columns matters long before it shows which function of it.
    """

    def __init__(self, search: Search) -> None:
        self.search = search
        self._tried: set[object] = set()

    def along_curvature(self) -> None:
        """If y is a power law times f(u), then in logarithms it bends only along the exponents of u."""
        self.search.check()
        rows = self.search.rows
        logs, (scale, base, target) = rows.logs[rows.scalable], LogRows.of(rows, rows.y, rows.root)
        first, second = np.triu_indices(len(logs))
        if len(logs) and len(first) + len(logs) < 0.7 * rows.count:
            lines = np.vstack([logs[first] * logs[second] * scale, base])
            curvature = np.zeros((len(logs), len(logs)))
            fitted = least_squares(lines, target)[0]
            curvature[first, second] = fitted[: len(first)]
            self.search.charge(100 + lines.size * len(lines) / 1000)
            sizes, directions = np.linalg.eigh(curvature + curvature.T)
            steepest = directions[:, np.abs(sizes).argmax()].tolist()
            self._try(_whole(dict(zip(rows.scalable, steepest, strict=True))))

    def around(self, form: Form) -> None:
        """Try one product that is new: a function's argument, or the ratio of two terms of a sum.

        If all have been tried on the whole form, try them on its longest term alone, and keep the others.
        """
        longest = max(form, key=lambda term: cost((term,)))
        rest = tuple(term for term in form if term is not longest)
        for part, others in ((form, ()), ((longest,), rest)):
            if any(self._try(whole, others) for whole in inner_products(part)):
                return

    def _try(self, whole: _Exponents, others: Form = ()) -> bool:
        search = self.search
        key = (whole, len(others), forms.outline(others))
        if not whole or key in self._tried or (others and search.task.rng.random() < 0.5):
            return False
        self._tried.add(key)
        u = forms.product([((VAR, index), exponent) for index, exponent in whole])
        arguments = [forms.power(u, exponent) for exponent in (1, -1, 2, -2)]
        pool = shapes_of(search.rows, search.task, arguments, [0.0, 1.0, 2.0, 3.0])
        search.offer(shaped_factors(search, pool, others, 6), polish=2, loosen=False)
        if len(whole) == search.rows.width > 1 and not others:
            search.offer(single_terms(search, pool, [forms.ONE, *arguments[:2]], 3), loosen=False)
        return True


def inner_products(form: Form) -> Iterator[_Exponents]:
    """The products of columns that are a function's argument, or the ratio of two terms of a sum."""
    inside = [atom for factors, _ in forms.terms(form) for atom, _ in factors if atom[0] != VAR]
    for op, inner in [(GROUP, form), *inside]:
        powers = [_column_powers(term) for term in inner] + ([] if op == GROUP else [{}])
        for first, second in combinations(powers[:4], 2):
            if whole := _whole({j: first.get(j, 0.0) - second.get(j, 0.0) for j in first | second}):
                yield whole


def _column_powers(term: forms.Term) -> dict[int, float]:
    powers: dict[int, float] = {}
    for atom, exponent in term[0]:
        if (index := column_under(atom)) >= 0:
            powers[index] = powers.get(index, 0.0) + exponent
    return powers


def _whole(exponents: dict[int, float]) -> _Exponents:
    """Small whole numbers in about the same proportion, the first of them positive."""
    largest = max(map(abs, exponents.values()), default=0.0)
    if not 0 < largest < np.inf:
        return ()
    for top in (1, 2, 3, 4):
        scaled = [(index, top * value / largest) for index, value in sorted(exponents.items())]
        if all(abs(value - round(value)) < 0.25 for _, value in scaled):
            kept = [(index, float(round(value))) for index, value in scaled if round(value)]
            return tuple((index, value if kept[0][1] > 0 else -value) for index, value in kept)
    return ()

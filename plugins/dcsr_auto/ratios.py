"""Polynomials, and ratios of them: y*Q = P is linear in the coefficients, wherever the poles are."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

from dcsr_auto import forms
from dcsr_auto.forms import VAR, Floats, Form
from dcsr_auto.pool import least_squares
from dcsr_auto.search import Search
from dcsr_auto.views import View

_IDLE = 1e-7  # a term with less than this share of the largest is rounding error
_CLOSE = 1e-10  # of the view's spread: only a relation that holds leaves so little


def polynomials(search: Search, view: View, most: int) -> Iterator[Form]:
    """The polynomial of least degree that meets the target, if one has at most `most` terms."""
    target = view.target * view.root
    spread = least_squares(view.root[None], target)[1]
    goal = max(search.task.target_error, _CLOSE) ** 2 * spread
    powers, lines, ends = _monomials(search, most)
    search.charge(100 + lines.size * len(lines) / 1500)
    if not ends or not np.isfinite(lines).all():
        return
    basis = np.linalg.qr((lines * view.root).T)[0]
    along = basis.T @ target
    beyond = float(np.sum((target - basis @ along) ** 2))
    for end in ends:
        if beyond + along[end:] @ along[end:] <= goal:
            coefficients = least_squares(lines[:end] * view.root, target)[0]
            yield view.outer(_polynomial(powers, coefficients, lines[:end] * view.root))
            return


def ratios(search: Search, view: View, most: int) -> Iterator[Form]:
    """Ratios of rising degree, up to `most` terms above and below; none after one that holds exactly."""
    powers, lines, ends = _monomials(search, most)
    for end in ends:
        for below in (end,) if search.rows.width > 1 or end > 3 else (2, 3)[: end - 1]:
            above = lines[:end] * view.root
            both = np.vstack([above, -lines[:below] * view.root * view.target])
            norms = np.linalg.norm(both, axis=1)
            search.charge(100 + both.size * len(both) / 500)
            if not (np.isfinite(norms) & (norms > 0)).all():
                return
            _, sizes, vectors = np.linalg.svd(both.T / norms, full_matrices=False)
            exact = sizes[-1] < _CLOSE / 100 and sizes[-2] > 1e3 * sizes[-1]
            if exact or len(both) <= 6:
                coefficients = vectors[-1] / norms
                top = _polynomial(powers, coefficients[:end], above)
                bottom = _polynomial(powers, coefficients[end:], both[end:])
                yield view.outer(forms.times(top, forms.power(bottom, -1)))
            if sizes[-1] < _CLOSE / 100:
                return


def _monomials(search: Search, most: int) -> tuple[list[tuple[int, ...]], Floats, list[int]]:
    """The columns in each monomial, its values, and the number of monomials up to each degree."""
    rows = search.rows
    powers: list[tuple[int, ...]] = [()]
    lines, ends = {powers[0]: np.ones(rows.count)}, []
    for degree in range(1, 9):
        more = list(combinations_with_replacement(range(rows.width), degree))
        if len(powers) + len(more) > min(most, rows.count * 2 // 5):
            break
        powers += more
        lines.update({power: lines[power[:-1]] * rows.columns[power[-1]] for power in more})
        ends.append(len(powers))
    return powers, np.array(list(lines.values())), ends


def _polynomial(powers: list[tuple[int, ...]], coefficients: Floats, lines: Floats) -> Form:
    effects = np.abs(coefficients) * np.linalg.norm(lines, axis=1)
    kept = np.flatnonzero(effects >= _IDLE * effects.max()).tolist()
    return forms.total(
        *[forms.product([((VAR, j), 1.0) for j in powers[i]], float(coefficients[i])) for i in kept]
    )

"""Polynomials, and ratios of them: y*Q = P is linear in the coefficients, wherever the poles are."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

from dcsr_auto import forms
from dcsr_auto.forms import VAR, Floats, Form
from dcsr_auto.pool import least_squares
from dcsr_auto.search import Search
from dcsr_auto.sparse import Selection
from dcsr_auto.views import View

_IDLE = 1e-7  # a term with less than this share of the largest is rounding error
_HOLDS = 1e-12  # the least singular value of unit lines that are dependent but for rounding
_UNIQUE = 1e3  # the gap to the next one; without it the ratio is one of many approximations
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


def ratios(search: Search, most: int) -> Iterator[Form]:
    """The ratio of least degree that holds exactly, with at most `most` terms above and below."""
    rows = search.rows
    powers, lines, ends = _monomials(search, most)
    for end in ends:
        both = np.vstack([lines[:end], -lines[:end] * rows.y]) * rows.root
        coefficients, misfits = _null_vector(search, both)
        if misfits[0] < _HOLDS and misfits[1] > _UNIQUE * misfits[0]:
            yield _ratio(powers, coefficients, both, end)
        if misfits[0] < _HOLDS:
            return


def rough_ratios(search: Search, most: int, leads: int) -> Iterator[Form]:
    """Ratios that need not hold exactly, pruned with each of a few `leads` held at 1 in the denominator."""
    rows = search.rows
    powers, lines, ends = _monomials(search, most)
    for end, below in [(end, below) for end in ends[:3] for below in ends[:2] if end + below <= most]:
        both = np.vstack([lines[:end], -lines[:below] * rows.y]) * rows.root
        effects = np.abs(_null_vector(search, both)[0]) * np.linalg.norm(both, axis=1)
        costs = np.array([2.5 * len(power) for power in powers[:end] + powers[:below]])
        for lead in end + np.argsort(-effects[end:])[:leads]:
            others = np.delete(np.arange(len(both)), [0, lead])
            selection = Selection(search, both[others], costs[others], both[:1], -both[lead])
            kept = [0, *others[selection.pruned()]]
            coefficients = np.eye(len(both))[lead]
            coefficients[kept] = least_squares(both[kept], -both[lead])[0]
            yield _ratio(powers, coefficients, both, end)


def _ratio(powers: list[tuple[int, ...]], coefficients: Floats, lines: Floats, end: int) -> Form:
    """The ratio, with a constant taken out of it if that leaves fewer terms above."""
    top, bottom = coefficients[:end], coefficients[end:]
    aboves = {0.0: _polynomial(powers, top, lines[:end])}
    if len(bottom) == end:
        effects = np.abs(bottom) * np.linalg.norm(lines[end:], axis=1)
        for k in (top / bottom)[effects > _IDLE * effects.max()].tolist():
            aboves[k] = _polynomial(powers, top - k * bottom, lines[:end])
    offset = min(aboves, key=lambda k: len(aboves[k]))
    below = _polynomial(powers, coefficients[end:], lines[end:])
    return forms.total(forms.constant(offset), forms.times(aboves[offset], forms.power(below, -1)))


def _null_vector(search: Search, lines: Floats) -> tuple[Floats, Floats]:
    """The combination of lines that is nearest to zero, and how near the nearest two are."""
    norms = np.linalg.norm(lines, axis=1)
    search.charge(100 + lines.size * len(lines) / 500)
    if not (np.isfinite(norms) & (norms > 0)).all():
        return np.ones(len(lines)), np.ones(2)
    _, sizes, vectors = np.linalg.svd(lines.T / norms, full_matrices=False)
    return vectors[-1] / norms, sizes[:-3:-1]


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
    kept = np.flatnonzero(effects > _IDLE * effects.max()).tolist()
    return forms.total(
        *[forms.product([((VAR, j), 1.0) for j in powers[i]], float(coefficients[i])) for i in kept]
    )

"""Dense polynomials, and ratios P/Q of them: y*Q - P = 0 is a null vector, wherever the poles are."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

from dcsr_auto.context import EXACT, SearchContext
from dcsr_auto.sample import Floats, Sample
from dcsr_auto.stages.power_laws import monomial
from dcsr_auto.stages.regression import View, combination, inner_views, least_squares
from dcsr_core import Expr

_HIGHEST_DEGREE = 8
_IDLE = 1e-7  # a term with less than this share of the largest is rounding error
_HOLDS = 1e-12  # the least singular value of unit lines that are dependent but for rounding
_UNIQUE = 1e3  # the gap to the next one; without it the ratio is one of many approximations
_INDEPENDENT = 1e-5  # unit lines that each stand this far off the earlier ones hold no usable relation
_CLOSE = 1e-10  # of a view's spread: only a relation that holds leaves so little
_ROUGH_TERMS = 4  # above and below, in a ratio that need not hold exactly
_PATIENT = 3  # attempts that look for something shorter, before a dense approximation will do

Powers = list[tuple[int, ...]]  # the columns that each monomial multiplies


def polynomials(search: SearchContext) -> Iterator[Expr]:
    yield from _polynomial_in(search, View.plain(search))


def inner_polynomials(search: SearchContext) -> Iterator[Expr]:
    for view in inner_views(search):
        yield from _polynomial_in(search, view)


def _polynomial_in(search: SearchContext, view: View) -> Iterator[Expr]:
    """The polynomial of least degree that meets the target, if there is one."""
    target = view.target * view.sqrt_weights
    goal = max(search.target, _CLOSE) ** 2 * least_squares(view.sqrt_weights[None], target)[1]
    most = search.sample.count * 2 // 5
    if search.target >= EXACT and search.task.attempt < _PATIENT:  # enough terms meet any loose target
        most = min(most, 2 + _ROUGH_TERMS * search.sample.width)
    powers, lines, ends = monomials(search.sample, most)
    search.charge(100 + lines.size * len(lines) / 1500)
    if not ends or not np.isfinite(lines := lines * view.sqrt_weights).all():
        return
    basis = np.linalg.qr(lines.T)[0]
    along = basis.T @ target
    beyond = float(np.sum((target - basis @ along) ** 2))
    for end in ends:
        if beyond + along[end:] @ along[end:] <= goal:
            coefficients = least_squares(lines[:end], target)[0]
            yield view.wrap(_polynomial(search.sample, powers, coefficients, lines[:end]))
            return


def ratios(search: SearchContext) -> Iterator[Expr]:
    """The ratio of least degree that holds exactly, and those of a few terms whether they hold or not."""
    most = int(2 * search.budget**0.28) if search.target < EXACT and not search.noisy else 2 * _ROUGH_TERMS
    sample = search.everything.draw(max(3 * most, search.sample.count), search.task.rng)
    powers, lines, ends = monomials(sample, min(most, sample.count * 2 // 5))
    for end in ends:
        both = np.vstack([lines[:end], -lines[:end] * sample.y]) * sample.sqrt_weights
        both /= np.linalg.norm(both, axis=0) + 1e-300 if end > _ROUGH_TERMS else 1.0
        norms = np.linalg.norm(both, axis=1)
        search.charge(100 + both.size * len(both) / 1500)
        if not (np.isfinite(norms) & (norms > 0)).all():
            return
        triangle = np.linalg.qr(both.T / norms, mode="r")
        if end > _ROUGH_TERMS and np.abs(np.diag(triangle)).min() > _INDEPENDENT:
            continue
        _, sizes, vectors = np.linalg.svd(triangle)
        holds = sizes[-1] < _HOLDS
        if (holds and sizes[-2] > _UNIQUE * sizes[-1]) or end <= _ROUGH_TERMS:
            yield _ratio(sample, powers[:end], vectors[-1] / norms, both)
        if holds:
            return


def _ratio(sample: Sample, powers: Powers, coefficients: Floats, lines: Floats) -> Expr:
    """P/Q, with Q's largest term at 1."""
    end = len(powers)
    lead = end + int(np.argmax(np.abs(coefficients[end:]) * np.linalg.norm(lines[end:], axis=1)))
    top, bottom = np.split(coefficients / coefficients[lead], 2)
    return _polynomial(sample, powers, top, lines[:end]) / _polynomial(sample, powers, bottom, lines[end:])


def monomials(sample: Sample, most: int) -> tuple[Powers, Floats, list[int]]:
    """The monomials in order of degree, their values, and how many there are up to each degree."""
    powers: Powers = [()]
    lines, ends = {powers[0]: np.ones(sample.count)}, []
    for degree in range(1, _HIGHEST_DEGREE + 1):
        more = (
            list(combinations_with_replacement(range(sample.width), degree))
            if len(powers) * sample.width <= degree * most
            else []
        )
        if not more or len(powers) + len(more) > most:
            break
        powers += more
        lines.update({power: lines[power[:-1]] * sample.columns[power[-1]] for power in more})
        ends.append(len(powers))
    return powers, np.array(list(lines.values())), ends


def _polynomial(sample: Sample, powers: Powers, coefficients: Floats, lines: Floats) -> Expr:
    effects = np.abs(coefficients) * np.linalg.norm(lines, axis=1)
    kept = np.flatnonzero(effects > _IDLE * effects.max()).tolist()
    return combination(
        [monomial(sample, Counter(powers[i])) if powers[i] else None for i in kept], coefficients[kept]
    )

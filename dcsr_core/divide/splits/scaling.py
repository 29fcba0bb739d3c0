"""Scaling symmetries over any number of variables, each of which removes one.

If scaling every x_i by t**v_i scales f - c by t**k, then sum(v_i * x_i * df/dx_i) = k * (f - c), so the
symmetries are a null space. Then f = c + (a product of powers) * g(products of powers). With
k = 0 and exponents that come from units, this is the Buckingham pi theorem.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.divide.crossing import Crossing, components, pooled
from dcsr_core.divide.reduction import LARGEST_DENOMINATOR, Combination, reduced_piece
from dcsr_core.divide.split import Context, Split
from dcsr_core.divide.structure import SplitKind
from dcsr_core.expression.simple_numbers import simplest_within
from dcsr_core.targets.target import Target

_WIDEST = 16
_MOST_PIVOTS = 200  # choices of the variables to remove that are looked at
_ALTERNATIVES, _COMPARED = 2, 4
_LARGEST_EXPONENT = 9
_EXACT_SNAP = (1e-5, LARGEST_DENOMINATOR)  # an exponent's tolerance, and its largest denominator
_SURROGATE_SNAP = (0.12, 2)  # halves then cover under half of all values


def find(context: Context) -> Iterator[Split]:
    width, y = context.target.width, context.gradients.sample.y
    if len(y) < width + 6 or width > _WIDEST:
        return
    slopes, errors = context.gradients.scaled(True)
    value_errors = context.gradients.sample.error
    for offset in _offsets(context, slopes, errors):
        table, bounds = np.column_stack([slopes, offset - y]), np.column_stack([errors, value_errors])
        if splits := _splits(context, _null_space(table, bounds), offset):
            yield from splits
            return


def _offsets(context: Context, slopes: Floats, errors: Floats) -> Iterator[float]:
    yield 0.0
    _, y, error = context.gradients.sample
    if context.target.exact:
        table = np.column_stack([slopes, -y, np.ones(len(y))])
        null = _null_space(table, np.column_stack([errors, error, np.zeros(len(y))]))
        if len(null) and np.abs(null[:, -2]).max() > 1e-6 * np.abs(null[:, :-2]).max():
            yield float(null[:, -2] @ null[:, -1] / (null[:, -2] @ null[:, -2]))


def _null_space(table: Floats, bounds: Floats) -> Floats:
    """The directions in which every row of `table` vanishes to within its `bounds`, best first."""
    unit = np.median(np.abs(table), axis=0) + np.median(bounds, axis=0) + 1e-300
    weights = 1 / np.hypot.reduce(bounds / unit, axis=1)[:, None]
    _, sizes, directions = np.linalg.svd(np.nan_to_num(table / unit * weights), full_matrices=False)
    expected = np.sqrt(((bounds / unit * weights) ** 2).sum(axis=0) @ directions.T**2)
    null = (directions / unit)[sizes < 0.7 * expected][::-1]
    return null / np.abs(null).max(axis=1, keepdims=True) if len(null) else null


def _splits(context: Context, null: Floats, offset: float) -> list[Split]:
    """Each row of `null` is (v, k). Try the ways to remove variables that leave the simplest combinations."""
    target, width = context.target, context.target.width
    snap = _EXACT_SNAP if target.exact else _SURROGATE_SNAP
    for count in range(min(len(null), width - 1), 0, -1):
        choices = []
        for pivots in islice(combinations(range(width), count), _MOST_PIVOTS):
            square = null[:count, pivots]
            if abs(np.linalg.det(square)) < 1e-9:
                continue
            solved = np.linalg.solve(square, null[:count])
            simple = [number.value for v in solved.ravel() if (number := simplest_within(v, *snap))]
            if len(simple) == solved.size and np.abs(solved).max() < _LARGEST_EXPONENT:
                exponents = np.reshape(simple, solved.shape)
                choices.append(
                    (np.abs(exponents).sum() + 3 * np.count_nonzero(exponents % 1), pivots, exponents)
                )
        if choices:
            choices.sort(key=lambda choice: choice[:2])
            splits = (_split(context, list(pivots), exponents, offset) for _, pivots, exponents in choices)
            found = list(islice(filter(None, splits), _COMPARED if target.exact else _ALTERNATIVES))
            if target.exact and width - count > 1:
                found.sort(key=lambda split: -_block_count(split.pieces[0].target, context.rng))
            return found[:_ALTERNATIVES]
    return []


def _block_count(piece: Target, rng: np.random.Generator) -> int:
    """g(x/z)*h(y/z) separates if z is removed, but not if x is, which looks as simple."""
    return len(components(range(piece.width), Crossing.drawn(piece, rng).separates))


def _split(context: Context, pivots: list[int], exponents: Floats, offset: float) -> Split | None:
    target, width = context.target, context.target.width
    invariants = []
    for column in sorted(set(range(width)) - set(pivots)):
        coefficients = np.eye(width)[column]
        coefficients[pivots] = -exponents[:, column]
        invariants.append(Combination(coefficients, True))
    powers = np.zeros(width)
    powers[pivots] = exponents[:, -1]
    if target.exact and not powers.any() and sum(len(each.columns) for each in invariants) <= width:
        return None  # disjoint groups are the merge that has been tried
    if offset:
        offset = _refined(context, exponents[np.argmax(np.abs(exponents[:, -1]))], offset)
    prefactor = Combination(powers, True).formula
    template = prefactor * context.placeholder(0) if powers.any() else context.placeholder(0)
    piece = reduced_piece(target, invariants, context.rng, prefactor, offset)
    return Split(SplitKind.SCALING, width, (piece,), offset + template if offset else template)


def _refined(context: Context, symmetry: Floats, offset: float) -> float:
    """Derivatives give nine digits of the offset. Applying the symmetry gives the rest."""
    X, y, error = context.gradients.sample
    factors = np.exp(np.resize([0.1, -0.1], len(y))[:, None] * symmetry / np.abs(symmetry[:-1]).max())
    gain = factors[:, -1]
    guesses = (context.target.probe(X * factors[:, :-1])[0] - gain * y) / (1 - gain)
    known = np.isfinite(guesses)
    return pooled(guesses[known], error[known])[0] if known.any() else offset

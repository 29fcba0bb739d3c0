"""Compiled selection of the children that join the population.

There is a niche for each size of formula, so a short one never competes with a long approximation. A
niche's first place holds its champion. Other members retire after a while, and `seen` keeps them from
coming back, so the search moves on to formulas that fit worse but may be a step from the truth. A lambda
counts as two nodes, and a function inside another counts extra, because both make approximations easy.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from dcsr_core import kernel
from dcsr_pme.mapping import Floats, Ints

RETIRED = 1.0  # the loss of a constant, which any child beats; an empty place has an infinite loss

_BINS_PER_E = 1000  # losses within 0.1% of each other are taken for one formula, written in two ways
BINS = 80 * _BINS_PER_E  # down to a loss of exp(-80), which is below rounding error

_inner = kernel(no_cpython_wrapper=True, _nrt=False)


@_inner
def _bin(loss: float) -> int:
    return min(int(abs(math.log(loss + 1e-300)) * _BINS_PER_E), BINS - 1)


bin_of = _bin.py_func


@_inner
def _copy(matrix: Ints, own: Floats, matrices: Ints, lambdas: Floats, place: int) -> None:
    for i in range(len(matrix)):
        for j in range(4):
            matrices[place, i, j] = matrix[i, j]
    for k in range(len(own)):
        lambdas[place, k] = own[k]


@kernel(_nrt=False)
def survive(
    matrices: Ints,
    lambdas: Floats,
    losses: Floats,
    worst: Floats,
    seen: NDArray[np.uint8],
    children: Ints,
    their_lambdas: Floats,
    their_losses: Floats,
    sizes: Ints,
) -> None:
    """Let each child replace the worst of its niche, unless a formula no larger has had the same loss."""
    places = losses.shape[1]
    for c in range(len(their_losses)):
        niche, loss = sizes[c], their_losses[c]
        if not loss < worst[niche] or 0 < seen[_bin(loss)] <= niche:
            continue
        place, first = 0, niche * places
        while losses[niche, place] < worst[niche]:
            place += 1
        if worst[niche] < RETIRED:  # pushed out before its time, so it may come back
            seen[_bin(worst[niche])] = 0
        seen[_bin(loss)] = niche
        if loss < losses[niche, 0]:
            _copy(matrices[first], lambdas[first], matrices, lambdas, first + place)
            losses[niche, place], place = losses[niche, 0], 0
        _copy(children[c], their_lambdas[c], matrices, lambdas, first + place)
        losses[niche, place] = worst[niche] = loss
        for k in range(places):
            worst[niche] = max(worst[niche], losses[niche, k])

"""Compiled choice of parents, and of the children that join a population."""

from __future__ import annotations

import math

from dcsr_auto.evolution.tokens import FITTED, HELD
from dcsr_auto.sample import Floats, Ints
from dcsr_core import kernel

RETIRED = 1.0  # the loss of a constant, which any child beats; an empty place has an infinite loss


@kernel(_nrt=False)
def choose_parents(
    losses: Floats,
    worst: Floats,
    champions: Ints,
    niches: Ints,
    draws: Floats,
    elite: float,
    retire: float,
    out: Ints,
) -> None:
    """From each of `niches`, the better of two members, which may then `retire`; or an `elite` champion.

    That is the best formula that costs no more than the niche.
    """
    places = losses.shape[1]
    for p in range(len(niches)):
        niche = niches[p]
        a, b = int(draws[p, 0] * places), int(draws[p, 1] * places)
        place = a if losses[niche, a] < losses[niche, b] else b
        if draws[p, 2] < elite:
            for other in range(niche):
                niche = other if losses[other, champions[other]] < losses[niche, champions[niche]] else niche
        if draws[p, 2] < elite or losses[niche, place] == math.inf:
            place = champions[niche]
        elif draws[p, 2] > 1 - retire and place != champions[niche]:
            losses[niche, place], worst[niche] = RETIRED, max(worst[niche], RETIRED)
        out[p] = niche * places + place


@kernel(_nrt=False)
def survive(
    members: Floats,
    lengths: Ints,
    lines: Floats,
    losses: Floats,
    worst: Floats,
    seen: Ints,
    code: Ints,
    constants: Floats,
    their_lengths: Ints,
    results: Floats,
    niches: Ints,
    bins: Ints,
) -> None:
    """Let each child replace the worst of its niche, unless one no dearer had a loss in the same bin."""
    places = losses.shape[1]
    for p in range(len(niches)):
        niche, loss = niches[p], results[p, 0]
        if not (niche and loss < worst[niche]) or 0 < seen[bins[p]] <= niche:
            continue
        place = 0
        while losses[niche, place] < worst[niche]:
            place += 1
        seen[bins[p]], losses[niche, place], worst[niche], own = niche, loss, loss, niche * places + place
        lengths[own], lines[own, 0], lines[own, 1] = their_lengths[p], results[p, 1], results[p, 2]
        for i in range(their_lengths[p]):
            op = code[p, i, 0]
            members[own, i, 0] = HELD if op == FITTED and code[p, i, 2] < 0 else op
            members[own, i, 1] = constants[p, i] if op == FITTED else code[p, i, 1]
        for k in range(places):
            worst[niche] = max(worst[niche], losses[niche, k])

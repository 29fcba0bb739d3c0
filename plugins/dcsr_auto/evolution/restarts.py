"""Populations that restart on fresh rows, with lives whose lengths follow Luby, Sinclair and Zuckerman (1993)."""

from __future__ import annotations

from itertools import count

import numpy as np

from dcsr_auto.context import SearchContext
from dcsr_auto.evolution.moves import Moves
from dcsr_auto.evolution.population import NICHES, Population, T
from dcsr_auto.sample import Sample
from dcsr_core import Expr

_SHORTEST_LIFE = 60  # generations
_FIRST_LIMIT, _GROWTH = (
    T("FIRST", 14.0),
    T("GROWTH", 0.3),
)  # a population's limit on cost rises, so that short formulas go first
_SEEDS = 30


def evolve(search: SearchContext) -> None:
    """Search until `Finished`. Every other population starts from the best formulas so far."""
    pool, rng, width = search.terms.everything, search.task.rng, search.sample.width
    if not len(pool):  # no column varies
        return
    moves = Moves(pool.library, search.operators)
    search.charge(1000 + pool.library.size / 5)
    for life in count(1):
        search.check()
        seeded = life % 2 == 1
        noisy = search.noisy or (search.rough and seeded and rng.random() < 0.5)
        sample = _calm_rows(search) if life > 1 and not noisy and rng.random() < 0.6 else search.everything
        sample = sample.draw(search.many_rows if noisy else search.few_rows, rng)
        population = Population(sample, pool, moves, rng, search.target**2 / 4, noisy)
        seeds = [(Expr.variable(i), []) for i in range(width)] + search.seeds(_SEEDS * seeded)
        population.seed(seeds)
        first, confirmed = _FIRST_LIMIT + 2 * width + seeded * 30 * rng.random(), NICHES
        try:
            for age in range(_SHORTEST_LIFE * _luby(life)):
                search.charge(population.work)
                population.work = 0.0
                search.check()
                if not population.losses.min() < float("inf"):
                    return
                population.evolve(
                    min(first + age * _GROWTH * min(width, 5) ** 0.5, search.limit, confirmed + 1)
                )
                met = population.losses.min(axis=1) <= search.sample_target**2
                if met.any() and met.argmax() < confirmed:
                    confirmed = int(met.argmax())
                    search.confirm(*population.champions(search.sample_target**2 * 1.001))
        finally:
            search.confirm(*population.champions(each=1 + search.noisy))


def _calm_rows(search: SearchContext) -> Sample:
    """A part of the rows, in which a fast wave or a pole may be a gentle curve. Its formula holds for all."""
    rows, rng = search.everything, search.task.rng
    count = int(search.few_rows * max(rows.count / search.few_rows / 2, 1) ** rng.random())
    if count >= rows.count:
        return rows
    kind = rng.random()
    if kind < T("ROUGH", 0.5):
        distance = search.roughness
    else:
        spread = rows.columns.std(axis=1, keepdims=True) * np.exp(rng.normal(0, 0.7, (rows.width, 1)))
        centre = (
            0.0 if kind < 0.85 else rows.columns[:, rng.choice(np.argsort(search.roughness)[:count]), None]
        )
        distance = np.nansum(((rows.columns - centre) / spread) ** 2, axis=0)
    part = rows.take(np.argpartition(distance, count)[:count])
    return part if np.ptp(part.y) > 0 else rows


def _luby(index: int) -> int:
    """1, 1, 2, 1, 1, 2, 4, ...: lives that give each length the same share of the time."""
    while index & (index + 1):
        index -= (1 << (index.bit_length() - 1)) - 1
    return (index + 1) // 2

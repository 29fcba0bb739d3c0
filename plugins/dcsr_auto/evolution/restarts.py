"""Populations that restart on fresh rows, with lifetimes after Luby, Sinclair and Zuckerman (1993).

Which rows a population gets matters as much as how it evolves, and the right formula holds on all of them.
Some get only the rows where the residuals are calm, or those near the origin: there a fast wave or a pole is
a gentle curve. Under noise some get the closest fit's values, and so look for a shorter way to write it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from itertools import count

import numpy as np
from scipy.spatial import KDTree

from dcsr_auto.context import SearchContext
from dcsr_auto.evolution.moves import Moves
from dcsr_auto.evolution.population import NICHES, Population
from dcsr_auto.sample import Floats, Sample
from dcsr_auto.terms.library import Library, Pool
from dcsr_core import Expr

# These were set by a two-level factorial trial on hard benchmark and random formulas.
_SHORTEST_LIFE = 60  # generations
_FIRST_LIMIT, _GROWTH = 14.0, 0.3  # nats. A population's limit on cost rises, so that short formulas go first
_CALM = 0.6  # the share of populations that get a calm part of the rows
_SEEDS, _SEEDED_LIMIT = 30, 30.0  # formulas, and the most nats that a seeded population may start higher
_NEIGHBOURS = 6
_FEW_OPERATORS = ("add", "sub", "mul", "div", "sin")
_DENOISED = 0.6  # the share of populations, under noise, that get the best fit's values for a target
_LEAST_TO_DENOISE = 200  # rows; with fewer the best fit is hardly truer than they are


@cache
def load_kernels() -> None:
    """Read the evolution's kernels from the disk cache, or compile them."""
    rng = np.random.default_rng(0)
    library = Library(Sample(rng.random((8, 1)), rng.random(8), np.ones(8)))
    pool = Pool(library, library.add_formulas([Expr.variable(0) ** 2]), np.ones(1))
    with np.errstate(all="ignore"):
        Population(library.sample, pool, Moves(library, _FEW_OPERATORS), rng, 0.0, False).load_kernels()


def evolve(search: SearchContext) -> None:
    """Search until `Finished`. Every other population starts from the best formulas so far."""
    pool, rng, width = search.terms.everything, search.task.rng, search.sample.width
    if not len(pool):  # no column varies
        return
    moves = Moves(pool.library, search.sloped_operators)
    search.charge(1000 + pool.library.size / 5)
    roughness = cache(lambda: _roughness(search))
    for life in count(1):
        search.check()
        seeded = life % 2 == 1
        sample, noisy, real = _rows_for(search, life, seeded, roughness)
        population = Population(sample, pool, moves, rng, search.target**2 / 4, noisy)
        population.seed([*map(Expr.variable, range(width)), *(search.best(_SEEDS) if seeded else ())])
        if not population.losses.min() < math.inf:
            return
        limit, confirmed = _FIRST_LIMIT + 2 * width + seeded * _SEEDED_LIMIT * rng.random(), NICHES
        try:
            for _ in range(_SHORTEST_LIFE * _luby(life)):
                search.charge(population.evolve(min(limit, search.limit, confirmed + 1)))
                limit += _GROWTH * min(width, 5) ** 0.5
                met = population.losses.min(axis=1) <= search.sample_goal
                if real and met.any() and met.argmax() < confirmed:
                    confirmed = int(met.argmax())
                    search.confirm(*population.champions(search.sample_goal))
                search.check()
        finally:
            search.confirm(*population.champions(each=1 + search.noisy))


def _rows_for(
    search: SearchContext, life: int, seeded: bool, roughness: Callable[[], Floats]
) -> tuple[Sample, bool, bool]:
    """A population's rows, whether they are taken to be noisy, and whether their target is the real one."""
    rows, rng = search.everything, search.task.rng
    if search.noisy and rows.count >= _LEAST_TO_DENOISE and rng.random() < _DENOISED:
        # A long formula that was fitted to all rows is far nearer the truth than any row is. So a few of its
        # values tell short formulas apart as well as many noisy rows would.
        closest = search.inward(search.front.members()[-1].expression)
        drawn = rows.draw(search.few_rows + 16, rng)
        return Sample(drawn.columns.T, drawn.values(closest), drawn.weights), False, False
    if search.noisy or (search.rough and seeded and rng.random() < 0.5):
        return rows.draw(search.many_rows, rng), True, True
    rows = _calm_rows(search, roughness) if life > 1 and rng.random() < _CALM else rows
    return rows.draw(search.few_rows, rng), False, True


def _calm_rows(search: SearchContext, roughness: Callable[[], Floats]) -> Sample:
    """A part of the rows in which a fast wave or a pole may be a gentle curve.

    It is where the residuals are smoothest, or round one such row, or round the origin, where products are
    small.
    """
    rows, rng = search.everything, search.task.rng
    size = int(search.few_rows * max(rows.count / search.few_rows / 2, 1) ** rng.random())
    if size >= rows.count:
        return rows
    kind = rng.choice(["smooth", "origin", "row"], p=[0.5, 0.35, 0.15])
    if kind == "smooth":
        distance = roughness()
    else:
        centre = 0.0 if kind == "origin" else rows.columns[:, [rng.choice(np.argsort(roughness())[:size])]]
        spread = rows.columns.std(axis=1, keepdims=True) * np.exp(rng.normal(0, 0.7, (rows.width, 1)))
        distance = np.nansum(((rows.columns - centre) / spread) ** 2, axis=0)
    part = rows.take(np.argpartition(distance, size)[:size])
    return part if np.ptp(part.y) > 0 else rows


def _roughness(search: SearchContext) -> Floats:
    """For each row, how much the best formula's residuals differ among its neighbours."""
    rows, residuals = search.everything, search.residuals()
    places = np.nan_to_num(rows.columns.T / rows.columns.std(axis=1), posinf=0.0, neginf=0.0)
    near = KDTree(places).query(places, min(_NEIGHBOURS, rows.count), eps=1.0)[1].reshape(rows.count, -1)
    search.charge(rows.count * 2 * min(rows.width, 8))
    return np.abs(residuals[near] - residuals[:, None]).mean(axis=1)[near].mean(axis=1)


def _luby(index: int) -> int:
    """1, 1, 2, 1, 1, 2, 4, ...: lives that give each length the same share of the time."""
    while index & (index + 1):
        index -= (1 << (index.bit_length() - 1)) - 1
    return (index + 1) // 2

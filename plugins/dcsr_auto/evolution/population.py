"""One population, evolving on one sample of rows.

There is a niche for each cost, so a short formula never competes with a long approximation (as in MAP-Elites;
Mouret and Clune 2015). Members retire after some children and cannot come back, so the search moves on to
formulas that fit worse but may be a step from the truth.

Most children are random mutations. The others are guided: a hole is opened in the parent, the values that it
should have are found by semantic backpropagation, and the library's term that matches them best goes in (the
random desired operator of Pawlak, Wieloch and Krawiec 2015). Every child's constants are fitted.
"""

from __future__ import annotations

import math
import os
from collections.abc import Sequence

import numpy as np

from dcsr_auto.evolution import moves as m
from dcsr_auto.evolution import tokens
from dcsr_auto.evolution.moves import Moves, as_tokens
from dcsr_auto.sample import Floats, Ints, Sample
from dcsr_auto.terms.library import Pool
from dcsr_core import Expr, Programs


def T(name, default):
    return type(default)(os.environ.get(name, default))


NICHES, LONGEST = 100, 64  # nats and nodes
_PLACES = T("PLACES", 6)  # in a niche
_GUIDED, _RANDOM = T("GUIDED", 32), T("RANDOM", 192)  # parents in a generation: enough to hide the cost of calling the kernels
_ELITE = T("ELITE", 0.3)  # the share of parents that are the best formula up to some cost
_CHILDREN = T("CHILDREN", 40)  # on average, before a parent retires
_CROSSOVER = 0.25  # the share of donors that are subtrees of other members, not terms of the library
_STEPS = T("STEPS", 8)
_PROMISE = T("PROMISE", 3.0)  # a fit goes on while a step promises a loss within this factor of the one to beat
_MOST_CHUNKS = T("CHUNKS", 12)
_BINS = 1 << 17


class Population:
    def __init__(
        self, sample: Sample, pool: Pool, moves: Moves, rng: np.random.Generator, floor: float, noisy: bool
    ) -> None:
        """Losses below `floor` count as equal. If `noisy`, small differences of loss matter."""
        self.sample, self._pool, self._moves, self._rng, self._floor = sample, pool, moves, rng, floor
        self._noisy, self._tolerance = noisy, 0.3 / sample.count if noisy else 0.02
        self._members, self._lengths = np.zeros((NICHES * _PLACES, LONGEST, 2)), np.ones(NICHES * _PLACES, int)
        self._lines, self.losses = np.ones((NICHES * _PLACES, 2)), np.full((NICHES, _PLACES), np.inf)
        self._worst, self._seen = np.full(NICHES, np.inf), np.zeros(_BINS, np.uint8)
        values = np.zeros((len(pool) + -len(pool) % tokens.CHUNK, sample.count))
        values[: len(pool)] = pool.values if sample is pool.library.sample else pool.library.on(sample)[pool.terms]
        values[~(np.abs(values.sum(axis=1)) < 1e60)] = 0.0
        self._chunks = values.reshape(-1, tokens.CHUNK, sample.count).transpose(0, 2, 1).copy()
        self._costs = np.resize(pool.costs, len(values))
        self._brood = Programs(2 * _GUIDED + _RANDOM, LONGEST)
        self._skeletons = Programs(_GUIDED, LONGEST)
        self.work = values.size / 100

    def seed(self, formulas: Sequence[tuple[Expr, Sequence[int]]]) -> None:
        """Admit formulas, each with the numbers of its constants that are to be fitted."""
        formulas = [own for own in formulas if own[0].size <= LONGEST]
        children = np.zeros((len(formulas), LONGEST, 2))
        for child, (formula, fitted) in zip(children, formulas, strict=True):
            child[: formula.size] = as_tokens(formula, fitted)
        lengths = np.array([formula.size for formula, _ in formulas], int)
        self._admit(children, lengths, NICHES - 1, Programs(len(formulas), LONGEST))

    def evolve(self, limit: float) -> None:
        """Breed, fit and select one generation of formulas that cost less than `limit`."""
        children, lengths = np.empty((2 * _GUIDED + _RANDOM, LONGEST + 1, 2)), np.empty(2 * _GUIDED + _RANDOM, int)
        parents, rng = self._parents(_GUIDED + 2 * _RANDOM, limit), self._rng
        # The donors of mutations are short terms: their places in the pool fall off as a power law.
        donors = self._pool.terms[(len(self._pool) ** rng.random(_RANDOM) ** 2 * rng.random(_RANDOM) * 1.0).astype(int)]
        donors = np.where(rng.random(_RANDOM) < 0.35, rng.integers(self.sample.width, size=_RANDOM), donors)
        donors = np.where(rng.random(_RANDOM) < _CROSSOVER, -1 - parents[-_RANDOM:], donors)
        self._vary(parents[:_RANDOM], self._moves.mutations, donors, children[:_RANDOM], lengths[:_RANDOM])
        self._guide(parents[_RANDOM : _RANDOM + _GUIDED], children[_RANDOM:], lengths[_RANDOM:])
        self._admit(children, lengths, limit, self._brood)

    def champions(self, below: float = math.inf, each: int = 1) -> tuple[Programs, Ints]:
        """The best of each niche whose loss is `below` some level, as programs; and their niches."""
        places = np.argsort(self.losses, axis=1)[:, :each] + _PLACES * np.arange(NICHES)[:, None]
        places = places[self.losses.ravel()[places] < min(below, tokens.RETIRED)]
        programs = Programs(len(places), LONGEST)
        return programs, self._assemble(self._members[places], self._lengths[places], math.inf, programs)[0]

    def _parents(self, count: int, limit: float) -> Ints:
        """Champions, and the better of two members of a niche, which may then retire."""
        rng, champions = self._rng, self.losses.argmin(axis=1)
        best = self.losses[np.arange(NICHES), champions]
        niches = np.flatnonzero(best[: max(int(limit), best.argmin() * (best[: int(limit)].min() == np.inf) + 1)] < np.inf)
        draws = rng.random((5, count))
        niche = niches[(draws[0] ** T("SKEW", 1.3) * len(niches)).astype(int)]
        a, b = (draws[1:3] * _PLACES).astype(int)
        place = np.where(self.losses[niche, a] < self.losses[niche, b], a, b)
        place = np.where(self.losses[niche, place] < np.inf, place, champions[niche])
        retiring = niche[(draws[3] * _CHILDREN < 1) & (place != champions[niche])], place[(draws[3] * _CHILDREN < 1) & (place != champions[niche])]
        self.losses[retiring] = tokens.RETIRED
        self._worst[:] = self.losses.max(axis=1)
        leaders = np.maximum.accumulate(np.arange(NICHES) * (best == np.minimum.accumulate(best)))[niche]
        return np.where(draws[4] < _ELITE, leaders * _PLACES + champions[leaders], niche * _PLACES + place)

    def _vary(self, parents: Ints, tickets: Ints, donors: Ints, children: Floats, lengths: Ints) -> None:
        moves, draws = self._moves, self._rng.random((len(parents), 4))
        chosen = tickets[(draws[:, 3] * len(tickets)).astype(int)]
        draws[:, 3] = np.copysign(np.exp(self._rng.normal(0.3, 1.1, len(parents))), draws[:, 2] - 0.4)
        tools = (*moves.templates, *moves.terms, moves.table, moves.swaps)
        tokens.vary(self._members, self._lengths, parents, chosen, donors, draws, *tools, children, lengths)

    def _guide(self, parents: Ints, children: Floats, their_lengths: Ints) -> None:
        """Two children of each parent, which differ in how many constants come with the new term."""
        count, skeletons, draws = len(parents), self._skeletons, self._rng.random((6, len(parents)))
        opened, lengths = np.empty((count, LONGEST + 1, 2)), np.empty(count, int)
        self._vary(parents, self._moves.skeletons, parents * 0, opened, lengths)
        niches, holes = self._assemble(opened, lengths, math.inf, skeletons)
        # A rough parent's scale and offset say little about the truth's, which are often 1 and 0.
        scale, offset = self._lines[parents].T
        skeletons.results[:, 1] = np.where(draws[0] < 0.15, np.sign(scale), scale)
        skeletons.results[:, 2] = np.where(draws[0] < 0.35, 0.0, offset)
        traces = skeletons.backpropagate(self.sample.rows, holes, (draws[1] < T("EXACT", 0.7)).astype(int))
        neutral = skeletons.constants[np.arange(count), holes]
        pure = (draws[2] < 0.4) & (neutral != 0)
        slots = np.where(pure, 0, (opened[..., 0] == tokens.FITTED).sum(axis=1, where=np.arange(LONGEST + 1) < lengths[:, None]) + 1) * (niches > 0)
        found, chosen = np.empty((count, 3)), self._chunks_to_scan(count)
        noise = self.losses.min() if self._noisy else 0.0
        rest = self.sample.sqrt_weights, self._chunks, self._costs, chosen, 0.03 + 0.25 * draws[3] ** 2, noise, found
        tokens.scan(traces, slots, neutral, *rest)
        self.work += (chosen >= 0).sum() * self.sample.count * 0.09 + count * 5
        slope, level = found[:, 1], found[:, 2]
        slopes = np.r_[slope, np.where(neutral * ~pure, slope / level, slope)]
        unit = (np.abs(np.log(np.abs(slopes[count:]))) < 0.7) & (draws[4] < 0.6)
        held = np.where(neutral, np.where(unit, m.PLUS + (slopes[count:] < 0), m.SLOPE), np.where(unit, m.ALONE + (slope < 0), m.PURE))
        forms = np.r_[np.where(pure, m.PURE, np.where((neutral == 0) & (draws[5] < 0.5) & unit, m.PURE, m.FREE)), np.where(pure, m.ALONE + (slope < 0), held)]
        donors, numbers = np.tile(self._pool.terms[found[:, 0].astype(int) % len(self._pool)], 2), np.column_stack([slopes, np.tile(level, 2)])
        tools = (*self._moves.templates, *self._moves.terms)
        tokens.fill(opened, lengths, holes, forms, donors, numbers, *tools, children, their_lengths)
        their_lengths[np.tile((found[:, 0] < 0) | (niches == 0), 2)] = LONGEST + 1

    def _chunks_to_scan(self, count: int) -> Ints:
        """The cheapest terms, and a run of others that starts anywhere, more often early. -1 ends a row."""
        starts, runs = self._rng.random((2, count, 1))
        chosen = (len(self._chunks) ** starts).astype(int) + np.arange(-1, _MOST_CHUNKS)
        chosen[:, 0] = 0
        return np.where((chosen < len(self._chunks)) & (np.arange(_MOST_CHUNKS + 1) < _MOST_CHUNKS**runs), chosen, -1)

    def _assemble(self, children: Floats, lengths: Ints, limit: float, programs: Programs) -> tuple[Ints, Ints]:
        niches, holes = np.zeros((2, len(children)), int)
        batch = programs.code, programs.constants, programs.lengths
        tokens.assemble(children, lengths, self._moves.table, float(limit), *batch, niches, holes)
        return niches, holes

    def _admit(self, children: Floats, lengths: Ints, limit: float, brood: Programs) -> None:
        niches = self._assemble(children, lengths, min(limit, NICHES - 1), brood)[0]
        bars = _PROMISE * np.minimum(self._worst[niches], tokens.RETIRED)
        losses = brood.fit(self.sample.rows, _STEPS, self._tolerance, bars=bars)
        np.maximum(losses, self._floor, out=losses)
        self.work += 250 + brood.results[:, 3] @ (brood.lengths + 4) * (self.sample.count + 50) / 2500
        bins = (np.log(np.fmin(losses, 2.0)) * (20 / self._tolerance)).astype(int) % _BINS
        members = self._members, self._lengths, self._lines, self.losses, self._worst, self._seen
        tokens.survive(*members, brood.code, brood.constants, brood.lengths, brood.results, niches, bins)

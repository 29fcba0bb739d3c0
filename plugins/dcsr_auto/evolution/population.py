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

from dcsr_auto.evolution import selection, tokens
from dcsr_auto.evolution.moves import Moves, as_tokens
from dcsr_auto.evolution.scan import Scanner
from dcsr_auto.sample import Floats, Ints, Sample
from dcsr_auto.terms.library import Pool
from dcsr_core import Expr, Programs


def T(name, default):
    return type(default)(os.environ.get(name, default))


NICHES, LONGEST = 100, 64  # nats and nodes
_PLACES = T("PLACES", 6)  # in a niche
_GUIDED, _RANDOM = (
    T("GUIDED", 64),
    T("RANDOM", 384),
)  # parents in a generation: enough to hide the cost of calling the kernels
_ELITE = T("ELITE", 0.3)  # the share of parents that are the best formula up to some cost
_CHILDREN = T("CHILDREN", 40)  # on average, before a parent retires
_CROSSOVER = 0.25  # the share of donors that are subtrees of other members, not terms of the library
_STEPS = 10
_PROMISE = T(
    "PROMISE", 3.0
)  # a fit goes on while a step promises a loss within this factor of the one to beat
_MOST_CHUNKS = 5
_SKEW, _EXACT = T("SKEW", 1.3), T("EXACT", 0.7)
_BINS = 1 << 17


class Population:
    def __init__(
        self, sample: Sample, pool: Pool, moves: Moves, rng: np.random.Generator, floor: float, noisy: bool
    ) -> None:
        """Losses below `floor` count as equal. If `noisy`, small differences of loss matter."""
        self.sample, self._pool, self._moves, self._rng, self._floor = sample, pool, moves, rng, floor
        self._noisy, self._tolerance = noisy, 0.3 / sample.count if noisy else 0.02
        self._members, self._lengths = (
            np.zeros((NICHES * _PLACES, LONGEST, 2)),
            np.ones(NICHES * _PLACES, int),
        )
        self._lines, self.losses = np.ones((NICHES * _PLACES, 2)), np.full((NICHES, _PLACES), np.inf)
        self._worst, self._seen = np.full(NICHES, np.inf), np.zeros(_BINS, np.uint8)
        values = pool.values if sample is pool.library.sample else pool.library.on(sample, pool.terms)
        self._scanner = Scanner(values, pool.costs, sample.sqrt_weights)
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
        children, lengths = (
            np.empty((2 * _GUIDED + _RANDOM, LONGEST + 1, 2)),
            np.empty(2 * _GUIDED + _RANDOM, int),
        )
        parents, draws = self._parents(_GUIDED + 2 * _RANDOM, limit), self._rng.random((3, _RANDOM))
        # A donor is a column, a short term (its place in the pool falls off as a power law), or part of a member.
        places = np.where(draws[0] < 0.5, self.sample.width, len(self._pool) ** draws[1] ** 2) * draws[2]
        terms = self._pool.terms.take(places.astype(int), mode="clip")
        donors = np.where(draws[0] < 1 - _CROSSOVER, terms, -1 - parents[-_RANDOM:])
        self._vary(parents[:_RANDOM], self._moves.mutations, donors, children[:_RANDOM], lengths[:_RANDOM])
        self._guide(parents[_RANDOM : _RANDOM + _GUIDED], children[_RANDOM:], lengths[_RANDOM:])
        self._admit(children, lengths, limit, self._brood)

    def champions(self, below: float = math.inf, each: int = 1) -> tuple[Programs, Ints]:
        """The best of each niche whose loss is `below` some level, as programs; and their niches."""
        places = np.argsort(self.losses, axis=1)[:, :each] + _PLACES * np.arange(NICHES)[:, None]
        places = places[self.losses.ravel()[places] < min(below, selection.RETIRED)]
        programs = Programs(len(places), LONGEST)
        return programs, self._assemble(self._members[places], self._lengths[places], math.inf, programs)[0]

    def _parents(self, count: int, limit: float) -> Ints:
        draws, parents = self._rng.random((count, 4)), np.empty(count, int)
        filled = np.flatnonzero(self.losses[:, 0] < np.inf)
        niches = filled[(draws[:, 3] ** _SKEW * max(filled.searchsorted(limit), 1)).astype(int)]
        champions = self.losses.argmin(axis=1)
        selection.choose_parents(
            self.losses, self._worst, champions, niches, draws, _ELITE, 1 / _CHILDREN, parents
        )
        return parents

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
        niches, holes, slots = self._assemble(opened, lengths, math.inf, skeletons)
        # A rough parent's scale and offset say little about the truth's, which are often 1 and 0.
        scale, offset = self._lines[parents].T
        skeletons.results[:, 1] = np.where(draws[0] < 0.15, np.sign(scale), scale)
        skeletons.results[:, 2] = np.where(draws[0] < 0.35, 0.0, offset)
        traces = skeletons.backpropagate(self.sample.rows, holes, (draws[1] < _EXACT).astype(int))
        starts = skeletons.constants[np.arange(count), holes]
        slots = np.where((draws[2] < 0.4) & (starts != 0), 0, slots)
        # The cheapest terms, and a run of others that starts anywhere, more often early.
        chunks = np.r_[
            0, int(self._scanner.chunks ** draws[5, 0]) + np.arange(int(_MOST_CHUNKS ** draws[5, 1]))
        ]
        chunks, noise = chunks[chunks < self._scanner.chunks], self.losses.min() * self._noisy
        found = self._scanner.scan(traces, slots, starts, chunks, 0.03 + 0.25 * draws[3] ** 2, noise)
        found[:, 0] = np.where(
            (found[:, 0] < 0) | (niches == 0), -1, self._pool.terms[found[:, 0].astype(int)]
        )
        self.work += count * (5 + len(chunks) * self.sample.count * 0.09)
        tools = (*self._moves.templates, *self._moves.terms)
        tokens.fill(opened, lengths, holes, found, draws[4], *tools, children, their_lengths)

    def _assemble(
        self, children: Floats, lengths: Ints, limit: float, programs: Programs
    ) -> tuple[Ints, Ints, Ints]:
        niches, holes, slots = np.zeros((3, len(children)), int)
        batch = programs.code, programs.constants, programs.lengths
        tokens.assemble(children, lengths, self._moves.table, float(limit), *batch, niches, holes, slots)
        return niches, holes, slots

    def _admit(self, children: Floats, lengths: Ints, limit: float, brood: Programs) -> None:
        niches = self._assemble(children, lengths, min(limit, NICHES - 1), brood)[0]
        bars = _PROMISE * np.minimum(self._worst[niches], selection.RETIRED)
        losses = brood.fit(self.sample.rows, _STEPS, self._tolerance, bars=bars)
        np.maximum(losses, self._floor, out=losses)
        self.work += 250 + brood.results[:, 3] @ (brood.lengths + 4) * (self.sample.count + 50) / 2500
        bins = (np.log(np.fmin(losses, 2.0)) * (20 / self._tolerance)).astype(int) % _BINS
        members = self._members, self._lengths, self._lines, self.losses, self._worst, self._seen
        selection.survive(*members, brood.code, brood.constants, brood.lengths, brood.results, niches, bins)

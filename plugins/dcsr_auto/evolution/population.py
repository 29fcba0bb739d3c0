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
from collections.abc import Sequence

import numpy as np

from dcsr_auto.archive import free_constants
from dcsr_auto.evolution import selection, tokens
from dcsr_auto.evolution.moves import Moves, as_tokens
from dcsr_auto.evolution.scan import Scanner
from dcsr_auto.sample import Floats, Ints, Sample
from dcsr_auto.terms.library import Pool
from dcsr_core import Expr, Programs

NICHES, LONGEST = 100, 64  # nats and nodes

# A two-level factorial trial on hard benchmark and random formulas set these. Only `_MOST_CHUNKS` mattered
# much.
_PLACES = 6  # in a niche
_GUIDED, _RANDOM = 64, 384  # parents in a generation: enough to hide the cost of calling the kernels
_SKEW = 1.3  # the power by which cheap niches are drawn more often
_ELITE = 0.3  # the share of parents that are the best formula up to some cost
_CHILDREN = 40  # on average, before a parent retires
_STEPS, _PROMISE = 10, 8.0  # a fit goes on while it promises a loss within this factor of the one to beat
_MOST_CHUNKS = 5  # of the library, scanned in one generation
_INVERTED = 0.7  # the share of holes whose values come from inverting the formula, not from linearising it

_COLUMNS, _CROSSOVER = (
    0.5,
    0.25,
)  # the shares of donors that are columns, and parts of members; terms are the rest
_REPLACING = 0.4  # the share of factors that are to be a term alone, not d + c*term
_NO_OFFSET, _NO_SCALE = 0.35, 0.15  # a rough parent's say little about the truth's, which are often 0 and 1
_PRICES = (0.03, 0.3)  # the range of what a nat of a term's cost counts in the log of the loss
_TOLERANCE = 0.02  # of the loss; under noise, gains of a third of a row's worth still matter
_BINS, _BINS_A_TOLERANCE = 1 << 17, 20  # losses in one bin are taken for one formula, written in two ways


class Population:
    """`losses` has a line for each niche. Those below `floor` count as equal."""

    def __init__(
        self, sample: Sample, pool: Pool, moves: Moves, rng: np.random.Generator, floor: float, noisy: bool
    ) -> None:
        self._sample, self._pool, self._moves, self._rng, self._floor = sample, pool, moves, rng, floor
        self._noisy, self._tolerance = noisy, min(0.3 / sample.count, _TOLERANCE) if noisy else _TOLERANCE
        self._members, self._lengths = (
            np.zeros((NICHES * _PLACES, LONGEST, 2)),
            np.ones(NICHES * _PLACES, int),
        )
        self._lines, self.losses = np.ones((NICHES * _PLACES, 2)), np.full((NICHES, _PLACES), np.inf)
        self._worst, self._seen = np.full(NICHES, np.inf), np.zeros(_BINS, np.uint8)
        self._scanner = Scanner(pool.library.on(sample, pool.terms), pool.costs, sample.sqrt_weights)
        self._brood, self._skeletons = Programs(2 * _GUIDED + _RANDOM, LONGEST), Programs(_GUIDED, LONGEST)
        self._work = len(pool) * sample.count / 60

    def seed(self, formulas: Sequence[Expr]) -> None:
        formulas = [own for own in formulas if own.size <= LONGEST]
        children = np.zeros((len(formulas), LONGEST + 1, 2))
        for child, formula in zip(children, formulas, strict=True):
            child[: formula.size] = as_tokens(formula, free_constants(formula))
        lengths = np.array([formula.size for formula in formulas], int)
        self._admit(children, lengths, NICHES, Programs(len(formulas), LONGEST))

    def load_kernels(self) -> None:
        """Call each kernel of the evolution once. Nothing is fitted: the core loads the fitter itself."""
        column = np.zeros((2 * _GUIDED, LONGEST + 1, 2))
        column[:, :1], lengths = as_tokens(Expr.variable(0), []), np.ones(len(column), int)
        brood = Programs(1, LONGEST)
        niches = self._assemble(column[:1], lengths[:1], NICHES, brood)[0]
        brood.results[:] = 0.5
        self._select(brood, niches, brood.results[:, 0])
        self._guide(self._parents(_GUIDED, NICHES), column, lengths)

    def evolve(self, limit: float) -> float:
        """Breed, fit and select one generation of formulas that cost less than `limit`. Return the work."""
        count = 2 * _GUIDED + _RANDOM
        children, lengths = np.empty((count, LONGEST + 1, 2)), np.empty(count, int)
        mutated, mates, guided = np.split(self._parents(_GUIDED + 2 * _RANDOM, limit), [_RANDOM, 2 * _RANDOM])
        kinds, ranks, shares = self._rng.random((3, _RANDOM))
        places = np.where(kinds < _COLUMNS, self._sample.width, len(self._pool) ** ranks**2) * shares
        terms = self._pool.terms.take(places.astype(int), mode="clip")
        donors = np.where(kinds < 1 - _CROSSOVER, terms, -1 - mates)
        self._vary(mutated, self._moves.mutations, donors, children[:_RANDOM], lengths[:_RANDOM])
        self._guide(guided, children[_RANDOM:], lengths[_RANDOM:])
        self._admit(children, lengths, limit, self._brood)
        work, self._work = self._work, 0.0
        return work

    def champions(self, most: float = selection.RETIRED, each: int = 1) -> tuple[Programs, Ints]:
        """The best of each niche whose loss is no more than some level, as programs; and their niches."""
        places = np.argsort(self.losses, axis=1)[:, :each] + _PLACES * np.arange(NICHES)[:, None]
        losses = self.losses.ravel()[places]
        places = places[(losses <= most) & (losses < selection.RETIRED)]
        programs = Programs(len(places), LONGEST)
        return programs, self._assemble(self._members[places], self._lengths[places], math.inf, programs)[0]

    def _parents(self, count: int, limit: float) -> Ints:
        draws, parents = self._rng.random((count, 4)), np.empty(count, int)
        filled = np.flatnonzero(self.losses[:, 0] < np.inf)
        niches = filled[(draws[:, 3] ** _SKEW * max(int(filled.searchsorted(limit)), 1)).astype(int)]
        members = self.losses, self._worst, self.losses.argmin(axis=1)
        selection.choose_parents(*members, niches, draws, _ELITE, 1 / _CHILDREN, parents)
        return parents

    def _vary(self, parents: Ints, tickets: Ints, donors: Ints, children: Floats, lengths: Ints) -> None:
        moves, draws = self._moves, self._rng.random((len(parents), 4))
        chosen = tickets[(draws[:, 3] * len(tickets)).astype(int)]
        draws[:, 3] = np.copysign(self._rng.lognormal(0.3, 1.1, len(parents)), draws[:, 2] - 0.4)
        tools = (*moves.templates, *moves.terms, moves.table, moves.swaps)
        tokens.vary(self._members, self._lengths, parents, chosen, donors, draws, *tools, children, lengths)

    def _guide(self, parents: Ints, children: Floats, their_lengths: Ints) -> None:
        """Two children of each parent, which differ in how many constants come with the new term."""
        count, skeletons, scanner = len(parents), self._skeletons, self._scanner
        lines, inverting, replacing, prices, units = self._rng.random((5, count))
        opened, lengths = np.empty((count, LONGEST + 1, 2)), np.empty(count, int)
        self._vary(parents, self._moves.skeletons, parents * 0, opened, lengths)
        niches, holes, slots = self._assemble(opened, lengths, math.inf, skeletons)
        scale, offset = self._lines[parents].T
        skeletons.results[:, 1] = np.where(lines < _NO_SCALE, np.sign(scale), scale)
        skeletons.results[:, 2] = np.where(lines < _NO_OFFSET, 0.0, offset)
        traces = skeletons.backpropagate(self._sample.rows, holes, (inverting < _INVERTED).astype(int))
        starts = skeletons.constants[np.arange(count), holes]
        slots[(replacing < _REPLACING) & (starts != 0)] = 0
        # The cheapest terms, and a run of others that starts anywhere, more often early.
        first, run = (np.array([scanner.chunks, _MOST_CHUNKS]) ** self._rng.random(2)).astype(int)
        chunks = np.r_[0, first : min(first + run, scanner.chunks)]
        prices, noise = _PRICES[0] * (_PRICES[1] / _PRICES[0]) ** prices, self.losses.min() * self._noisy
        found = scanner.scan(traces, slots, starts, chunks, prices, noise)
        places = found[:, 0].astype(int)
        found[:, 0] = np.where((places < 0) | (niches == 0), -1, self._pool.terms[places])
        self._work += count * self._sample.count * (0.15 + 0.09 * len(chunks))
        tools = (*self._moves.templates, *self._moves.terms)
        tokens.fill(opened, lengths, holes, found, units, *tools, children, their_lengths)

    def _assemble(self, children: Floats, lengths: Ints, limit: float, programs: Programs) -> Ints:
        """Write children into `programs`. Return their niches, their holes' nodes, and their slots."""
        out = np.zeros((3, len(children)), int)
        batch = programs.code, programs.constants, programs.lengths
        tokens.assemble(children, lengths, self._moves.table, float(limit), *batch, *out)
        return out

    def _admit(self, children: Floats, lengths: Ints, limit: float, brood: Programs) -> None:
        niches = self._assemble(children, lengths, min(limit, NICHES - 1), brood)[0]
        bars = _PROMISE * np.minimum(self._worst[niches], selection.RETIRED)
        losses = brood.fit(self._sample.rows, _STEPS, self._tolerance, bars=bars)
        np.maximum(losses, self._floor, out=losses)
        self._work += 350 + self._sample.work(brood)
        self._select(brood, niches, losses)

    def _select(self, brood: Programs, niches: Ints, losses: Floats) -> None:
        bins = (np.log(np.fmin(losses, 2.0)) * (_BINS_A_TOLERANCE / self._tolerance)).astype(int) % _BINS
        members = self._members, self._lengths, self._lines, self.losses, self._worst, self._seen
        selection.survive(*members, brood.code, brood.constants, brood.lengths, brood.results, niches, bins)

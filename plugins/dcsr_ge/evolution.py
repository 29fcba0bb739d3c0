"""The genetic algorithm over strings of codons."""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dcsr_core import Task
from dcsr_ge.fitness import Scored, Scorer
from dcsr_ge.grammar import CODONS, Derivation, Grammar
from dcsr_ge.options import GEOptions

_RETRIES = 5  # for a child that does not map, or spells a sentence that was scored before
_NEWCOMERS = 0.1  # the share of children that are grown afresh
_NESTED = 0.7  # the chance that a new branch takes the old one in, where the grammar allows that
_SHORT = 6  # nodes; a longer size gets fewer places among the parents
_ORDINARY_DECADES = 1  # a column further from 1 than this suggests constants of its own size


class _Individual(NamedTuple):
    scored: Scored
    derivation: Derivation


class Evolution:
    """Sensible initialisation, tournaments, variation of codons and of whole branches, and elitism."""

    def __init__(self, task: Task, options: GEOptions) -> None:
        self._task, self._options = task, options
        self._grammar = Grammar(options.bnf, task.operators, task.X.shape[1], _scales(task))
        self._scorer = Scorer(task, options)
        self._rng = random.Random(int(task.rng.integers(2**63)))
        self._size = options.population_size or int(np.clip(2 * task.evaluations_left**0.5, 50, 500))

    def run(self) -> Iterator[Scored]:
        """Yield every valid child until the budget ends."""
        parents: list[_Individual] = []
        while True:
            pool = parents[: self._size // 2]
            for _ in range(self._size):
                child = self._child(parents)
                self._task.spend(1)
                if child:
                    pool.append(child)
                    yield child.scored
                if self._task.exhausted:
                    return
            parents = _ranked(pool)[: self._size]

    def _child(self, parents: list[_Individual]) -> _Individual | None:
        rng, options = self._rng, self._options
        for _ in range(_RETRIES):
            if parents and rng.random() > _NEWCOMERS:
                codons = self._offspring(parents)
            else:
                codons = self._grammar.grow(rng.randint(0, options.initial_depth), rng)
            derivation = self._grammar.derive(codons, options.wraps)
            if derivation and derivation.text not in self._scorer.known:
                break
        scored = self._scorer.score(derivation.text) if derivation else None
        return _Individual(scored, derivation) if scored and derivation else None

    def _offspring(self, parents: list[_Individual]) -> list[int]:
        rng, options = self._rng, self._options
        # The parents are sorted, so the lowest place wins a tournament.
        first, second = (
            parents[min(rng.choices(range(len(parents)), k=options.tournament_size))].derivation
            for _ in range(2)
        )
        if not first.codons:  # the grammar has one sentence
            return []
        at, crossover = rng.randrange(len(first.codons)), rng.random() < options.crossover_probability
        if rng.random() >= options.branch_probability:
            # The classic operators, which re-read all that follows.
            if crossover:
                return first.codons[:at] + second.codons[rng.randrange(len(second.codons)) :]
            return [*first.codons[:at], rng.randrange(CODONS), *first.codons[at + 1 :]]
        rule = first.steps[at][0]
        if crossover and (places := second.places(rule)):
            return first.with_branch(at, second.codons[second.branch(rng.choice(places))])
        branch = self._grammar.grow(rng.randint(0, 2), rng, rule)
        grown = self._grammar.derive(branch, 0, rule)
        if grown and (places := grown.places(rule)[1:]) and rng.random() < _NESTED:
            branch = grown.with_branch(rng.choice(places), first.codons[first.branch(at)])
        return first.with_branch(at, branch)


def _ranked(pool: list[_Individual]) -> list[_Individual]:
    """Best first, by rank among formulas of the same size, so that long approximations do not take over."""
    # Many sentences are one formula in disguise: only the shortest stays.
    distinct: dict[str, _Individual] = {}
    for individual in sorted(pool, key=lambda individual: individual.scored.fitness):
        distinct.setdefault(f"{individual.scored.error:.4e}", individual)
    ahead: Counter[int] = Counter()

    def rank(individual: _Individual) -> int:
        size = individual.scored.size
        ahead[size] += 1
        return ahead[size] * max(size, _SHORT) ** 2

    return sorted(distinct.values(), key=rank)


def _scales(task: Task) -> list[float]:
    """Powers of ten that bring the columns near 1, as a term or as a factor. Tuning cannot cross decades."""
    largest = np.abs(task.X).max(axis=0)
    decades = set(np.clip(np.ceil(np.log10(largest[largest > 0])), -300, 300).tolist())
    return sorted({10.0**power for d in decades if abs(d) > _ORDINARY_DECADES for power in (d, -d)})

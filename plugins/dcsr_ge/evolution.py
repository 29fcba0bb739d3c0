"""The genetic algorithm over strings of codons."""

from __future__ import annotations

import random
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dcsr_core import Task
from dcsr_ge.fitness import Scored, Scorer
from dcsr_ge.grammar import CODONS, Grammar
from dcsr_ge.options import GEOptions

_RETRIES = 5  # for a child that does not map, or spells a sentence that was scored before
_LONGEST_GENOME = 500
_TAIL = 4  # unread codons on a founder, beyond half its length, for mutations that lengthen its derivation
_NEWCOMERS = 0.1  # the share of children that are grown afresh
_ORDINARY_DECADES = 1  # a column further from 1 than this suggests constants of its own size


class _Individual(NamedTuple):
    scored: Scored
    codons: list[int]
    used: int  # the codons that the mapping read; changing a later one would change nothing


class Evolution:
    """Sensible initialisation, tournaments, one-point crossover within the codons used, and elitism."""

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
            # Many sentences are one formula in disguise, and its copies would take over.
            distinct: dict[str, _Individual] = {}
            for individual in sorted(pool, key=lambda individual: individual.scored.fitness):
                distinct.setdefault(f"{individual.scored.error:.4e}", individual)
            parents = list(distinct.values())[: self._size]

    def _child(self, parents: list[_Individual]) -> _Individual | None:
        for _ in range(_RETRIES):
            codons = (
                self._offspring(parents) if parents and self._rng.random() > _NEWCOMERS else self._founder()
            )
            derived = self._grammar.derive(codons, self._options.wraps)
            if derived and derived[0] not in self._scorer.known:
                break
        scored = derived and self._scorer.score(derived[0])
        return _Individual(scored, codons, min(derived[1], len(codons))) if derived and scored else None

    def _founder(self) -> list[int]:
        codons = self._grammar.grow(self._rng.randint(0, self._options.initial_depth), self._rng)
        return codons + self._rng.choices(range(CODONS), k=len(codons) // 2 + _TAIL)

    def _offspring(self, parents: list[_Individual]) -> list[int]:
        rng, options = self._rng, self._options
        # The parents are sorted, so the lowest place wins a tournament.
        first, second = (
            parents[min(rng.choices(range(len(parents)), k=options.tournament_size))] for _ in range(2)
        )
        codons = list(first.codons)
        if rng.random() < options.crossover_probability:
            codons[rng.randint(0, first.used) :] = second.codons[rng.randrange(max(second.used, 1)) :]
        for at in range(min(first.used, len(codons))):
            if rng.random() * first.used < options.mutations:
                codons[at] = rng.randrange(CODONS)
        return codons[:_LONGEST_GENOME]


def _scales(task: Task) -> list[float]:
    """Powers of ten that bring the columns near 1, as a term or as a factor. Tuning cannot cross decades."""
    largest = np.abs(task.X).max(axis=0)
    decades = set(np.clip(np.ceil(np.log10(largest[largest > 0])), -300, 300).tolist())
    return sorted({10.0**power for d in decades if abs(d) > _ORDINARY_DECADES for power in (d, -d)})

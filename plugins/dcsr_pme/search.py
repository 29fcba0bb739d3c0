"""The search: populations that restart on fresh rows, until one finds a formula that meets the target.

Each gets a random part of the operators and lambdas. After a success, the search looks briefly for a shorter
formula. Each pass over the rows counts as one evaluation.
"""

from __future__ import annotations

import math

from dcsr_core import Expr, Task
from dcsr_pme.champions import Champions
from dcsr_pme.dialect import Dialect, dialects
from dcsr_pme.options import PMEOptions
from dcsr_pme.population import SMALLEST, Population, largest_size
from dcsr_pme.sample import Sample

_NOISY = 1e-6  # a target error above this is set by noise, which a few dozen rows would let the search fit
_SHORTEST_LIFE = 100  # generations
# A young population's limit on size rises, so that short formulas go first: faster with more columns.
_FIRST_SIZE, _GROWTH, _FASTEST_GROWTH = 6, 0.1, 0.5
_SHRINKING = 15  # generations in which a population may shorten a formula that meets the target
_MOST_PATIENCE = 100_000  # evaluations


class Search:
    def __init__(self, task: Task, options: PMEOptions) -> None:
        self.task, self.options, self.champions = task, options, Champions(task, options)
        self.largest = largest_size(options.height)
        self.solved_size, self.end = math.inf, math.inf

    def run(self) -> list[Expr]:
        if not self.champions.sample.varies or self.task.X.shape[1] == 0:
            return []
        while not self._over():
            known = self.solved_size
            for index, dialect in enumerate(dialects(self.task, self.options.lambdas), start=1):
                self._live(dialect, _SHORTEST_LIFE * _luby(index))
                if self._over() or self.solved_size < known:
                    break
            # On a narrow range a long approximation can meet the target too, so look for a shorter one.
            self.largest = int(min(self.largest, self.solved_size - 1))
        return self.champions.formulas()

    def _over(self) -> bool:
        return self.task.exhausted or self.task.spent >= self.end or self.solved_size <= SMALLEST

    def _live(self, dialect: Dialect, generations: int) -> None:
        population = Population(self.task, self.options, self._sample(), dialect)
        age, confirmed = 0, None
        growth = min(_GROWTH * self.task.X.shape[1], _FASTEST_GROWTH)
        while age < generations and not self._over():
            population.evolve(min(self.largest, _FIRST_SIZE + int(age * growth)))
            age += 1
            found = population.smallest_within(self.task.target_error**2)
            if found != confirmed:
                confirmed = found
                if self._confirm(population):
                    generations = age + _SHRINKING
        self._confirm(population)

    def _confirm(self, population: Population) -> bool:
        """Judge the champions on all rows. Return whether one is the shortest yet to meet the target."""
        self.champions.admit(population)
        size = self.champions.solved_size
        if size is None or size >= self.solved_size:
            return False
        self.solved_size = self.largest = size
        self.end = self.task.spent + min(4 ** (size - 1), _MOST_PATIENCE)  # about how many are shorter
        return True

    def _sample(self) -> Sample:
        """Fresh rows for a population; all of them if there are few, or if `y` is constant on those drawn."""
        task, options = self.task, self.options
        count = options.rows * (4 if task.target_error > _NOISY else 1)
        if count >= len(task.y):
            return self.champions.sample
        rows = task.rng.choice(len(task.y), count, replace=False)
        sample = Sample(task, rows, options.height, max(options.lambdas, 1))
        return sample if sample.varies else self.champions.sample


def _luby(index: int) -> int:
    """1, 1, 2, 1, 1, 2, 4, ...: lives that give each length the same share of the time."""
    while index & (index + 1):
        index -= (1 << (index.bit_length() - 1)) - 1
    return (index + 1) // 2

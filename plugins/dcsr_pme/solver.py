"""The search: populations that restart on fresh rows, until one finds a formula that meets the target."""

from __future__ import annotations

import itertools
import math

from dcsr_core import Expr, SubfunctionSolver, Task
from dcsr_pme.front import Front
from dcsr_pme.options import PMEOptions
from dcsr_pme.population import Population, largest_size
from dcsr_pme.sample import Sample

_NOISY = 1e-6  # a target error above this is set by noise, which a few dozen rows would let the search fit
_SHORTEST_LIFE = 60  # generations
_SMALLEST = 3  # the size of one binary row


class PMESolver(SubfunctionSolver):
    """Parse-matrix evolution."""

    Options = PMEOptions
    effort = 200_000

    def solve(self, task: Task) -> list[Expr]:
        options = task.options or PMEOptions()
        front = Front(task, options)
        if not front.sample.varies or task.X.shape[1] == 0:
            return [Expr.constant(task.y[0])]
        largest, end = largest_size(options.height), math.inf
        for restart in itertools.count(1):
            population = Population(task, options, _sample(task, options, front))
            confirmed = math.inf
            for generation in range(_SHORTEST_LIFE * _luby(restart)):
                population.evolve(min(largest, 6 + generation // 3))
                loss = population.least_loss
                if loss <= task.target_error**2 and loss < confirmed:
                    confirmed = loss
                    front.admit(population)
                    if (front.solved_size or math.inf) <= largest:
                        break
                if task.exhausted or task.spent >= end:
                    break
            front.admit(population)
            size = front.solved_size
            if size is not None and size <= largest:
                # On a narrow range a long approximation can meet the target too, so look for a shorter one.
                largest, end = size - 1, task.spent + min(4**size // 4, 100_000)
            if task.exhausted or task.spent >= end or largest < _SMALLEST:
                break
        return front.formulas() or [Expr.constant(task.y[0])]


def _sample(task: Task, options: PMEOptions, front: Front) -> Sample:
    """Fresh rows for a population; all of them if there are few, or if `y` is constant on those drawn."""
    count = options.rows * (4 if task.target_error > _NOISY else 1)
    if count >= len(task.y):
        return front.sample
    rows = task.rng.choice(len(task.y), count, replace=False)
    sample = Sample(task, rows, options.height, max(options.lambdas, 1))
    return sample if sample.varies else front.sample


def _luby(index: int) -> int:
    """1, 1, 2, 1, 1, 2, 4, ...: lives that give each length the same share of the time."""
    while index & (index + 1):
        index -= (1 << (index.bit_length() - 1)) - 1
    return (index + 1) // 2

"""The best formula of each size, judged on all rows."""

from __future__ import annotations

import math

import numpy as np

from dcsr_core import Expr, Task
from dcsr_pme.mapping import Floats, Ints, decode
from dcsr_pme.options import PMEOptions
from dcsr_pme.population import PROMISE, Population
from dcsr_pme.sample import Sample

_GAIN = 0.999  # a longer formula that keeps more of the loss is a shorter one in disguise


class Champions:
    """Outlives the populations, each of which sees only a sample of the rows."""

    def __init__(self, task: Task, options: PMEOptions) -> None:
        self.sample = Sample(task, np.arange(len(task.y)), options.height, max(options.lambdas, 1))
        self._goal, self._fit, self._task = task.target_error**2, options.fit_constants, task
        self._best: dict[int, tuple[float, Ints, Floats]] = {}

    def admit(self, population: Population) -> None:
        """Score a population's champions on all rows, with their lambdas fitted again, and keep the best."""
        task, (sizes, matrices, lambdas) = self._task, population.champions()
        kept = [(size, entry[0]) for size, entry in self._best.items()]
        bars = np.array(
            [min((loss for s, loss in kept if s <= size), default=1.0) for size in sizes.tolist()]
        )
        fitted = PROMISE * bars * (self._fit & ~np.isnan(lambdas).all(axis=1))
        losses, _ = self.sample.score(matrices, lambdas, fitted, np.ones(len(sizes)))
        for i in (losses < bars).nonzero()[0]:
            if task.prior is None or task.admits(decode(matrices[i], lambdas[i], task.operators)):
                self._best[int(sizes[i])] = (float(losses[i]), matrices[i], lambdas[i])

    @property
    def solved_size(self) -> int | None:
        """The size of the smallest formula that meets the target."""
        return min((size for size, entry in self._best.items() if entry[0] <= self._goal), default=None)

    def formulas(self) -> list[Expr]:
        """Those that beat every smaller one, smallest first, up to the first that meets the target."""
        formulas, least = [], math.inf
        for _, (loss, matrix, lambdas) in sorted(self._best.items()):
            if least > self._goal and loss < least:
                formulas.append(decode(matrix, lambdas, self._task.operators))
                least = loss if loss <= self._goal else max(loss * _GAIN, math.nextafter(self._goal, 1))
        return formulas

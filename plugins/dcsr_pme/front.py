"""The best formula of each size, judged on all rows."""

from __future__ import annotations

import math

import numpy as np

from dcsr_core import Expr, Task
from dcsr_pme.mapping import Floats, Ints, decode
from dcsr_pme.options import PMEOptions
from dcsr_pme.population import PROMISE, Population
from dcsr_pme.sample import Sample

_MOST = 15  # the core spends about a millisecond on each formula
_GAIN = 1e-3  # in the log of the loss; a longer formula that gains less is a shorter one in disguise


class Front:
    """Outlives the populations, each of which sees only a sample of the rows."""

    def __init__(self, task: Task, options: PMEOptions) -> None:
        self.sample = Sample(task, np.arange(len(task.y)), options.height, max(options.lambdas, 1))
        self._goal, self._fit = task.target_error**2, options.fit_constants
        self._best: dict[int, tuple[float, Ints, Floats]] = {}

    def admit(self, population: Population) -> None:
        """Score a population's champions on all rows, with their lambdas fitted again, and keep the best."""
        sizes, matrices, lambdas = population.champions()
        kept = [(size, entry[0]) for size, entry in self._best.items()]
        bars = np.array(
            [min((loss for s, loss in kept if s <= size), default=1.0) for size in sizes.tolist()]
        )
        fitted = PROMISE * bars * (self._fit & ~np.isnan(lambdas).all(axis=1))
        losses, _ = self.sample.score(matrices, lambdas, fitted, np.ones(len(sizes)))
        for i in (losses < bars).nonzero()[0]:
            self._best[int(sizes[i])] = (float(losses[i]), matrices[i], lambdas[i])

    @property
    def solved_size(self) -> int | None:
        """The size of the smallest formula that meets the target."""
        return min((size for size, entry in self._best.items() if entry[0] <= self._goal), default=None)

    def formulas(self) -> list[Expr]:
        """Those that beat every smaller one, smallest first, up to the first that meets the target."""
        sizes, logs = [], [0.0]
        for size, (loss, _, _) in sorted(self._best.items()):
            if math.log(loss + 1e-300) < logs[-1] - _GAIN or loss <= self._goal:
                sizes.append(size)
                logs.append(math.log(loss + 1e-300))
            if loss <= self._goal:
                break
        while len(sizes) > _MOST:
            # Drop the one that gains least on its smaller neighbour, but never the best.
            least = int(np.diff(logs[:-1]).argmax())
            del sizes[least], logs[least + 1]
        return [decode(*self._best[size][1:]) for size in sizes]

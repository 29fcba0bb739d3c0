"""One population, evolving on one sample of rows."""

from __future__ import annotations

import numpy as np

from dcsr_core import OPERATORS, Task
from dcsr_pme import breeding
from dcsr_pme.mapping import OPERATOR_CODES, Codes, Floats, Ints
from dcsr_pme.options import PMEOptions
from dcsr_pme.sample import Sample

BROOD = 256  # children a generation: enough to hide the cost of calling the kernels
_DRAWS = 8 * BROOD
# How often an operator is drawn, relative to the rest: most of any formula is arithmetic.
_ODDS = {"mul": 6, "div": 6, "add": 4, "sub": 4, "square": 3, "sqrt": 2, "exp": 2, "sin": 2, "cos": 2}


def largest_size(height: int) -> int:
    """The size beyond which a matrix is discarded. Reusing results could double it with every row."""
    return 2 * height + 2


class Population:
    """Parse matrices in a niche for each size, and the latest brood of their children."""

    def __init__(self, task: Task, options: PMEOptions, sample: Sample) -> None:
        self._task, self._sample, self._fit = task, sample, options.fit_constants
        niches, width = largest_size(options.height) + 1, max(options.lambdas, 1)
        places = -(-options.population // niches)
        self._matrices = np.zeros((niches * places, options.height, 4), np.int32)
        self._lambdas = np.zeros((niches * places, width))
        self._losses = np.full((niches, places), np.inf)
        self._worst = np.full(niches, np.inf)
        self._seen = np.zeros(breeding.BINS, np.int32)
        self._members = (self._matrices, self._lambdas, self._losses, self._worst)

        self.children = np.zeros((BROOD, options.height, 4), np.int32)
        self.their_lambdas = np.zeros((BROOD, width))
        self._sizes, self._bars = np.zeros(BROOD, np.int64), np.zeros(BROOD)
        self._scratch = np.zeros((2 * options.height + 12, 4), np.int32)
        names = [name for name in task.operators for _ in range(_ODDS.get(name, 1))]
        self._ops = np.array([OPERATOR_CODES[name] for name in names], np.int64)
        self._binary = self._ops[[OPERATORS[name].arity == 2 for name in names]]
        self._state = np.array([task.rng.integers(2**63), task.X.shape[1], options.lambdas, 0], np.int64)
        self._draws = task.rng.choice([-1.0, 1.0], _DRAWS) * np.exp(task.rng.normal(0.3, 1.2, _DRAWS))

    def evolve(self, largest: int) -> None:
        """Breed, score and select one generation of formulas no larger than `largest` (at least 3)."""
        self._state[breeding.LARGEST] = largest
        niches = (self._losses[: largest + 1, 0] < np.inf).nonzero()[0]
        brood = (self.children, self.their_lambdas)
        breeding.breed(
            *self._members, niches, *brood, self._sizes, self._bars,
            self._ops, self._binary, self._state, self._scratch,
        )  # fmt: skip
        if not self._fit:
            self._bars[:] = 0.0
        draws = self._draws[int(self._state[breeding.SEED] >> 32) % (_DRAWS - BROOD) :]
        budget = int(min(self._task.evaluations_left, 2**62))
        losses, runs = self._sample.score(*brood, self._bars, draws, budget)
        self._task.spend(runs)
        breeding.survive(*self._members, self._seen, *brood, losses, self._sizes)

    @property
    def least_loss(self) -> float:
        """The best 1 - R^2 on the sample."""
        return float(self._losses.min())

    def champions(self) -> tuple[Ints, Codes, Floats]:
        """The size, matrix and lambdas of the best of each niche."""
        sizes = (self._losses[:, 0] < np.inf).nonzero()[0]
        places = sizes * self._losses.shape[1] + self._losses[sizes].argmin(axis=1)
        return sizes, self._matrices[places], self._lambdas[places]

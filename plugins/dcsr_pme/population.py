"""One population, evolving on one sample of rows."""

from __future__ import annotations

import numpy as np

from dcsr_core import OPERATORS, Task
from dcsr_pme import breeding, survival
from dcsr_pme.dialect import Dialect
from dcsr_pme.mapping import ADD, DIV, MUL, SKIP, SUB, Floats, Ints, code_of, decode
from dcsr_pme.options import PMEOptions
from dcsr_pme.sample import Sample

PROMISE = 100.0  # lambdas are fitted while a step promises a loss within this factor of the one to beat
SMALLEST = 3  # the size of one binary row: under a lower limit, breeding might never find a child

_BROOD = 256  # children a generation: enough to hide the cost of calling the kernels
_CHECK_WORK = 100  # evaluations that take about as long as checking one formula against the constraints
_DRAWS = 8 * _BROOD
_BUSIEST_SIZE, _FALL_OFF, _MOST_TICKETS = 7, 0.25, 16  # how parents are drawn from the niches


def largest_size(height: int) -> int:
    """The size beyond which a matrix is discarded. Reusing results could double it with every row."""
    return 2 * height + 2


class Population:
    """Parse matrices in a niche for each size, and the latest brood of their children."""

    def __init__(self, task: Task, options: PMEOptions, sample: Sample, dialect: Dialect) -> None:
        self._task, self._sample = task, sample
        self._promise = PROMISE if options.fit_constants else 0.0
        niches, width, columns = largest_size(options.height) + 1, max(options.lambdas, 1), task.X.shape[1]
        places = -(-options.population // niches)
        self._matrices = np.zeros((niches * places, options.height, 4), np.int64)
        self._lambdas = np.zeros((niches * places, width))
        self._losses = np.full((niches, places), np.inf)
        self._members = (self._matrices, self._lambdas, self._losses, np.full(niches, np.inf))
        self._verdicts: dict[tuple[int, float], bool] = {}
        self._seen = np.zeros(survival.BINS, np.uint8)
        odds = _MOST_TICKETS * np.exp(-_FALL_OFF * np.abs(np.arange(niches) - _BUSIEST_SIZE))
        self._tickets = np.repeat(np.arange(niches), np.ceil(odds).astype(int))

        self._brood = (np.zeros((_BROOD, options.height, 4), np.int64), np.zeros((_BROOD, width)))
        self._sizes, self._bars = np.zeros(_BROOD, np.int64), np.zeros(_BROOD)
        self._draws = task.rng.choice([-1.0, 1.0], _DRAWS) * np.exp(task.rng.normal(0.3, 1.2, _DRAWS))
        ops = np.array([code_of(name) for name in dialect.operators], np.int64)
        binary = ops[[OPERATORS[name].arity == 2 for name in dialect.operators]]
        scale = next((op for op in (MUL, DIV, ADD, SUB) if op in ops), SKIP)
        shift = next((op for op in (SUB, ADD, MUL, DIV) if op in ops), SKIP)
        self._state = np.array(
            [task.rng.integers(2**63), columns, dialect.lambdas, 0, dialect.calls, scale, shift], np.int64
        )
        scratch = np.zeros((2 * options.height + 5, 4), np.int64)
        # The size of each operand, by its code. A lambda counts twice: it can fit what a symbol cannot.
        nodes = np.repeat(np.array([1, 2, 0], np.int64), [columns + 1, width, 3])
        self._tools = (ops, binary, self._state, scratch, nodes)

    def evolve(self, largest: int) -> None:
        """Breed, score and select one generation of formulas no larger than `largest`."""
        self._state[breeding.LARGEST] = max(largest, SMALLEST)
        tickets = self._tickets[: self._tickets.searchsorted(largest, "right")]
        niches = tickets[self._losses[tickets, 0] < np.inf]
        breeding.breed(*self._members, niches, *self._brood, self._sizes, self._bars, *self._tools)
        bars = np.minimum(self._bars, 1.0) * self._promise
        draws = self._draws[int(self._state[breeding.SEED] >> 32) % (_DRAWS - _BROOD) :]
        losses, runs = self._sample.score(*self._brood, bars, draws, self._task.evaluations_left)
        self._task.spend(runs)
        survival.survive(*self._members, self._seen, *self._brood, losses, self._sizes)
        if self._task.prior is not None:
            self._evict_inadmissible()

    def _evict_inadmissible(self) -> None:
        """Drop champions that break the user's constraints, until each niche is led by one that does not."""
        places = self._losses.shape[1]
        for niche, losses in enumerate(self._losses):
            while losses[0] < np.inf and not self._admitted(niche * places, float(losses[0])):
                self._seen[survival.bin_of(losses[0])], losses[0], self._members[3][niche] = 0, np.inf, np.inf
                heir = int(losses.argmin())
                losses[[0, heir]] = losses[[heir, 0]]
                for store in (self._matrices, self._lambdas):
                    store[niche * places] = store[niche * places + heir]

    def _admitted(self, place: int, loss: float) -> bool:
        if (place, loss) not in self._verdicts:
            matrix, task = without_stale_rows(self._matrices[place][None])[0], self._task
            self._verdicts[place, loss] = task.admits(decode(matrix, self._lambdas[place], task.operators))
            task.spend(_CHECK_WORK)
        return self._verdicts[place, loss]

    def smallest_within(self, loss: float) -> tuple[int, float] | None:
        """The size and loss of the smallest member whose loss on the sample is no more than this."""
        champions = self._losses[:, 0]
        size = int((champions <= loss).argmax())
        return (size, float(champions[size])) if size else None

    def champions(self) -> tuple[Ints, Ints, Floats]:
        """The size, matrix and lambdas of the best of each niche."""
        sizes = (self._losses[:, 0] < np.inf).nonzero()[0]
        places = sizes * self._losses.shape[1]
        return sizes, without_stale_rows(self._matrices[places]), self._lambdas[places]


def without_stale_rows(matrices: Ints) -> Ints:
    """The kernels end a matrix with one skipped row, and leave behind it whatever was there."""
    ended = np.logical_or.accumulate(matrices[:, :, :1] == SKIP, axis=1)
    return np.where(ended, SKIP, matrices)

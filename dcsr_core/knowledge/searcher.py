"""The ordinary search, divide and conquer with the user's engine, for any table that knowledge makes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dcsr_core.conquer.branch import next_branch, remainder_branches
from dcsr_core.conquer.dispatch import Dispatcher
from dcsr_core.conquer.noise_weights import NoiseWeights
from dcsr_core.conquer.problem import Answer, Problem, Request, SearchContext
from dcsr_core.conquer.scheduler import Scheduler
from dcsr_core.divide.search import Rules
from dcsr_core.expression.parameter import Parameter
from dcsr_core.settings import Settings
from dcsr_core.targets.rows import Rows
from dcsr_core.targets.source import Source

_ARITHMETIC = ("add", "sub", "mul", "div")


@dataclass(frozen=True)
class Searcher:
    """All its searches draw on the one budget of the fit. `operators` narrow those of the fit."""

    settings: Settings
    dispatcher: Dispatcher
    context: SearchContext
    rng: np.random.Generator
    answer: Callable[[list[Request]], list[Answer]]
    operators: tuple[str, ...] = ()

    def rational(self) -> Searcher:
        """One that uses only arithmetic, if the fit and its engine allow all of it."""
        allowed = set(_ARITHMETIC) <= set(self.settings.operators or _ARITHMETIC)
        usable = (
            allowed and not self.dispatcher.has_fallback and not any(map(self.dispatcher.lacks, _ARITHMETIC))
        )
        return replace(self, operators=_ARITHMETIC) if usable else self

    def must_stop(self) -> bool:
        return self.context.budget.stop is not None or self.dispatcher.broken

    def spend(self, evaluations: int) -> bool:
        """Count fits that the core made itself. True if the search may go on."""
        self.context.budget.spent += evaluations
        return not self.must_stop()

    def start(self, rows: Rows, noise_weights: NoiseWeights | None = None) -> Scheduler:
        """A search of these rows, of which no round has been played."""
        rules, rng = Rules.of(self.settings.divide, self.settings.operators, None, ()), self.rng.spawn(1)[0]
        problem = Problem(Source(rows), rules, self.context, rng, 0.0, True, noise_weights)
        return Scheduler(problem, next_branch, self.dispatcher.has_fallback, remainder_branches)

    def play(self, scheduler: Scheduler, level: int, parameters: tuple[Parameter, ...] = ()) -> None:
        """One round, if the level has come. Its tasks carry `parameters`."""
        if level >= 0 and not scheduler.root.solved and not self.must_stop():
            self.dispatcher.known = {"parameters": parameters, "max_size": self.settings.max_size}
            self.dispatcher.known |= {"operators": self.operators} if self.operators else {}
            scheduler.play(level, self.answer, self.must_stop)

"""The engine's face: its options and hooks. PySR itself is imported only once Julia is known to be ready."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from dcsr_core import Expr, SubfunctionSolver, Task
from dcsr_pysr.operators import nesting_limits
from dcsr_pysr.readiness import remedy
from dcsr_pysr.search import search


@dataclass(frozen=True)
class PySROptions:
    """The settings of the `pysr` engine: those of `PySRRegressor`, with its defaults, and `rows`.

    Attributes
    ----------
    populations
        Populations that evolve side by side; fewer if the budget is small.
    population_size
        Formulas in each population.
    ncycles_per_iteration
        Rounds of mutation between migrations; fewer if the budget is small.
    tournament_selection_n
        Formulas that compete to be a parent.
    maxsize
        The most nodes in a formula.
    maxdepth
        The greatest depth of a formula, or None for no limit.
    parsimony
        What each node adds to the loss.
    optimizer_iterations
        Steps of each fit of constants.
    optimize_probability
        The chance that a formula's constants are fitted in an iteration.
    nested_constraints
        How often an operator may stand inside another, such as {sin = {sin = 0}}.
    rows
        The rows that the search scores on.
    """

    populations: int = 31
    population_size: int = 27
    ncycles_per_iteration: int = 380
    tournament_selection_n: int = 15
    maxsize: int = 30
    maxdepth: int | None = None
    parsimony: float = 0.0
    optimizer_iterations: int = 8
    optimize_probability: float = 0.14
    nested_constraints: dict[str, Any] | None = None
    rows: int = 500

    def __post_init__(self) -> None:
        if min(self.populations, self.ncycles_per_iteration, self.tournament_selection_n, self.rows) < 1:
            raise ValueError(
                "populations, ncycles_per_iteration, tournament_selection_n and rows must be positive."
            )
        if self.tournament_selection_n >= self.population_size:
            raise ValueError("tournament_selection_n must be smaller than population_size.")
        if self.maxsize < 7:
            raise ValueError(f"maxsize must be at least 7, not {self.maxsize}.")
        if not 0 <= self.optimize_probability <= 1:
            raise ValueError("optimize_probability must be between 0 and 1.")
        nesting_limits(self.nested_constraints, in_use=[])


class PySRSolver(SubfunctionSolver):
    """Evolution of many populations in Julia, with PySR."""

    Options = PySROptions

    def not_ready(self) -> str | None:
        return remedy()

    def version(self) -> str | None:
        return metadata.version("pysr")

    def prepare(self) -> None:
        _warm_up()

    def solve(self, task: Task) -> Iterator[Expr]:
        return search(task)


@cache
def _warm_up() -> None:
    """Julia compiles the search on first use, which would otherwise take a whole fit's time."""
    X = np.linspace(1, 2, 16)[:, None]
    rng = np.random.default_rng(0)
    list(search(Task(X=X, y=X[:, 0] ** 2, evaluations=1000, rng=rng, options=PySROptions())))

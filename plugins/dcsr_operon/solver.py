"""The engine's face: its options and hooks. pyoperon itself is imported only for a search."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module, metadata, util
from typing import Literal

from dcsr_core import Expr, SubfunctionSolver, Task


@dataclass(frozen=True)
class OperonOptions:
    """The settings of the `operon` engine. All but `rows` are those of its `SymbolicRegressor`.

    Attributes
    ----------
    population_size
        Trees in a generation. None sizes it to the budget, from 100 to 1,000.
    max_length
        The most nodes in a tree. None raises it with the budget, from 10 to 50.
    max_depth
        The greatest depth of a tree.
    initialization_method
        How the first trees are grown.
    initialization_max_length
        The most nodes in one of the first trees.
    tournament_size
        Trees that compete to be a parent.
    crossover_probability
        The chance that a child comes from crossover.
    mutation_probability
        The chance that a child is mutated.
    optimizer_iterations
        Levenberg-Marquardt steps on each new tree's constants.
    local_search_probability
        The chance that a new tree gets those steps.
    rows
        The rows that the search scores on.
    """

    population_size: int | None = None
    max_length: int | None = None
    max_depth: int = 10
    initialization_method: Literal["btc", "ptc2", "koza"] = "btc"
    initialization_max_length: int = 10
    tournament_size: int = 5
    crossover_probability: float = 1.0
    mutation_probability: float = 0.25
    optimizer_iterations: int = 5
    local_search_probability: float = 1.0
    rows: int = 256

    def __post_init__(self) -> None:
        # The C++ side trusts these, and a bad one can end the process.
        ranges = {
            "population_size": (4, 1_000_000),
            "max_length": (3, 1000),
            "max_depth": (2, 1000),
            "initialization_max_length": (3, 1000),
            "tournament_size": (1, 1000),
            "crossover_probability": (0, 1),
            "mutation_probability": (0, 1),
            "optimizer_iterations": (0, 1000),
            "local_search_probability": (0, 1),
            "rows": (4, 10_000_000),
        }
        for name, (low, high) in ranges.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise ValueError(f"{name} must be from {low} to {high:,}, not {value}.")
        if self.crossover_probability == self.mutation_probability == 0:
            raise ValueError("crossover_probability and mutation_probability cannot both be 0.")


class OperonSolver(SubfunctionSolver):
    """Genetic programming in C++ with fitted constants and NSGA-II, with Operon."""

    Options = OperonOptions
    operators = (*(name for name in SubfunctionSolver.operators if name != "neg"), "sinh", "cosh")
    effort = 4000
    streaming = True

    def not_ready(self) -> str | None:
        return None if util.find_spec("pyoperon") else "Install pyoperon: pip install 'dcsr[operon]'"

    def version(self) -> str | None:
        return metadata.version("pyoperon")

    def prepare(self) -> None:
        import_module("dcsr_operon.search")

    def solve(self, task: Task) -> Iterator[Expr]:
        from dcsr_operon.search import search

        return search(task)

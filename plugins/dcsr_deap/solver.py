"""The engine's face: its options and hooks. DEAP itself is imported only for a search."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module, metadata, util

from dcsr_core import OPERATORS, Expr, SubfunctionSolver, Task


@dataclass(frozen=True)
class DeapOptions:
    """The settings of the `deap` engine.

    Attributes
    ----------
    population_size
        Trees in a generation. None sizes it to the budget, from 60 to 1,000.
    tournament_size
        Trees that compete to be a parent.
    crossover_probability
        The chance that two parents swap subtrees.
    mutation_probability
        The chance that a child is mutated.
    tuning_probability
        The chance that a new tree's constants are fitted by least squares.
    initial_depth
        The least and greatest depth of the first trees.
    max_size
        The most nodes in a tree.
    parsimony
        Each node multiplies a tree's error by 1 + parsimony in selection.
    rows
        The rows that the search scores on.
    """

    population_size: int | None = None
    tournament_size: int = 7
    crossover_probability: float = 0.7
    mutation_probability: float = 0.4
    tuning_probability: float = 0.2
    initial_depth: tuple[int, int] = (1, 4)
    max_size: int = 40
    parsimony: float = 0.02
    rows: int = 200

    def __post_init__(self) -> None:
        for name, least in {"population_size": 2, "tournament_size": 1, "max_size": 3, "rows": 4}.items():
            if (value := getattr(self, name)) is not None and value < least:
                raise ValueError(f"{name} must be at least {least}, not {value}.")
        for name in ("crossover_probability", "mutation_probability", "tuning_probability", "parsimony"):
            if not 0 <= getattr(self, name) <= 1:
                raise ValueError(f"{name} must be between 0 and 1, not {getattr(self, name)}.")
        if not 0 <= self.initial_depth[0] <= self.initial_depth[1] <= 10:
            raise ValueError(f"initial_depth must be two rising depths up to 10, not {self.initial_depth}.")


class DeapSolver(SubfunctionSolver):
    """Tree-based genetic programming, with DEAP."""

    Options = DeapOptions
    operators = tuple(OPERATORS)
    own_operators = True
    effort = 2000
    streaming = True

    def not_ready(self) -> str | None:
        return None if util.find_spec("deap") else "Install DEAP: pip install deap"

    def version(self) -> str | None:
        return metadata.version("deap")

    def prepare(self) -> None:
        import_module("dcsr_deap.evolution")

    def solve(self, task: Task) -> Iterator[Expr]:
        from dcsr_deap.evolution import evolve

        return evolve(task)

"""The engine's face: its options and hooks. gplearn itself is imported only for a search."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module, metadata, util
from typing import Literal

from dcsr_core import OPERATORS, Expr, SubfunctionSolver, Task


@dataclass(frozen=True)
class GplearnOptions:
    """The settings of the `gplearn` engine. All but `rows` are those of its `SymbolicRegressor`.

    Attributes
    ----------
    population_size
        Programs in a generation. None sizes it to the budget, from 50 to 1,000.
    tournament_size
        Programs that compete to be a parent. None takes a fiftieth of the population, and at least 4.
    init_depth
        The least and greatest depth of the first programs.
    init_method
        How the first programs are grown.
    const_range
        The range of random constants, or None for no constants.
    parsimony_coefficient
        What each node adds to a program's error, which runs from 0 to 1.
    p_crossover
        The chance that a child comes from crossover.
    p_subtree_mutation
        The chance that it comes from replacing a subtree.
    p_hoist_mutation
        The chance that it comes from hoisting a subtree.
    p_point_mutation
        The chance that it comes from replacing single nodes.
    p_point_replace
        The share of nodes that a point mutation replaces.
    rows
        The rows that the search scores on.
    """

    population_size: int | None = None
    tournament_size: int | None = None
    init_depth: tuple[int, int] = (1, 4)
    init_method: Literal["half and half", "grow", "full"] = "half and half"
    const_range: tuple[float, float] | None = (-3.0, 3.0)
    parsimony_coefficient: float = 0.001
    p_crossover: float = 0.7
    p_subtree_mutation: float = 0.1
    p_hoist_mutation: float = 0.05
    p_point_mutation: float = 0.1
    p_point_replace: float = 0.15
    rows: int = 200

    def __post_init__(self) -> None:
        counts = (self.population_size, self.tournament_size, self.rows)
        if any(count is not None and count < 2 for count in counts):
            raise ValueError("population_size, tournament_size and rows must each be at least 2.")
        methods = [self.p_crossover, self.p_subtree_mutation, self.p_hoist_mutation, self.p_point_mutation]
        if min(methods) < 0 or sum(methods) > 1:
            raise ValueError("p_crossover and the three p_*_mutation are chances that sum to at most 1.")
        if not (0 <= self.p_point_replace <= 1 and 0 <= self.parsimony_coefficient <= 1):
            raise ValueError("p_point_replace and parsimony_coefficient must be between 0 and 1.")
        if not 1 <= self.init_depth[0] <= self.init_depth[1] <= 10:
            raise ValueError(f"init_depth must be two rising depths from 1 to 10, not {self.init_depth}.")


class GplearnSolver(SubfunctionSolver):
    """Genetic programming, with gplearn."""

    Options = GplearnOptions
    operators = tuple(OPERATORS)
    own_operators = True
    effort = 600
    streaming = True

    def not_ready(self) -> str | None:
        return None if util.find_spec("gplearn") else "Install gplearn: pip install gplearn"

    def version(self) -> str | None:
        return metadata.version("gplearn")

    def prepare(self) -> None:
        import_module("dcsr_gplearn.search")

    def solve(self, task: Task) -> Iterator[Expr]:
        from dcsr_gplearn.search import search

        return search(task)

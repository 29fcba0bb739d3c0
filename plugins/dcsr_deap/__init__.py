"""Tree-based genetic programming with DEAP."""

from dcsr_deap.solver import DeapOptions, DeapSolver

__all__ = ["DeapOptions", "DeapSolver"]

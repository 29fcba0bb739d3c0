"""The default engine: power laws, sparse sums, ratios and enumeration, then local search and PME."""

from dcsr_auto.solver import AutoSolver

__all__ = ["AutoSolver"]

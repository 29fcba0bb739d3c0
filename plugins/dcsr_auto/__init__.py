"""The default engine: regressions for the common kinds of formula, then genetic programming."""

from dcsr_auto.solver import AutoSolver

__all__ = ["AutoSolver"]

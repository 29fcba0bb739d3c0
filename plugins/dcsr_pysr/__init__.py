"""PySR, which searches in Julia. This adapter has not yet been run against Julia."""

from dcsr_pysr.solver import PySROptions, PySRSolver

__all__ = ["PySROptions", "PySRSolver"]

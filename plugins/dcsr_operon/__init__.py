"""Genetic programming in C++ with Operon, through pyoperon."""

from dcsr_operon.solver import OperonOptions, OperonSolver

__all__ = ["OperonOptions", "OperonSolver"]

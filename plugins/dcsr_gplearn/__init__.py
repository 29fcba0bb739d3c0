"""Genetic programming with gplearn."""

from dcsr_gplearn.solver import GplearnOptions, GplearnSolver

__all__ = ["GplearnOptions", "GplearnSolver"]

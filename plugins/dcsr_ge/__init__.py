"""Grammatical evolution: integer codons choose a formula's way through a BNF grammar."""

from dcsr_ge.options import GEOptions
from dcsr_ge.solver import GESolver

__all__ = ["GEOptions", "GESolver"]

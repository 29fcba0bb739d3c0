"""Parse-matrix evolution, the engine of the paper, in compiled code."""

from dcsr_pme.options import PMEOptions
from dcsr_pme.solver import PMESolver

__all__ = ["PMEOptions", "PMESolver"]

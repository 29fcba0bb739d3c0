"""What units, constraints and `max_size` add to a formula's description length."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass

from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.constraints import Constraints
from dcsr_core.knowledge.units import Units

# Nats for a constant with a dimension that is in no column. Real laws have them, so it is no more than the
# price of naming two or three small powers of base units.
DIMENSIONAL_CONSTANT = float(os.environ.get("DC", 8.0))


@dataclass(frozen=True)
class Prior:
    """Called with a formula, it gives nats: infinitely many for one that is ruled out."""

    units: Units | None = None
    constraints: Constraints | None = None
    max_size: int | None = None

    def __bool__(self) -> bool:
        return bool(self.units or self.constraints or self.max_size)

    def __call__(self, formula: Expr, instances: Iterable[Expr] | None = None) -> float:
        """If it has parameters, `instances` are the formulas with their numbers, one for each group."""
        if self.max_size and formula.size > self.max_size:
            return math.inf
        if (
            self.constraints
            and formula.variables
            and not all(map(self.constraints.hold, instances or [formula]))
        ):
            return math.inf
        return DIMENSIONAL_CONSTANT * self.units.dimensional_constants(formula) if self.units else 0.0

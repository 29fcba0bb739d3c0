"""What units, constraints and `max_size` add to a formula's description length."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from dcsr_core.expression.cost import LEAF
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.constraints import Constraints
from dcsr_core.knowledge.units import Units

# Nats for a constant with a dimension that is in no column. Real laws have them, so it is no more than the
# price of naming two or three small powers of base units.
DIMENSIONAL_CONSTANT = 8.0
_MOST_IMPLIED = 0.8  # below 1, so that a longer formula still costs more


@dataclass(frozen=True)
class Prior:
    """Called with a formula, it gives nats: infinitely many for one that is ruled out."""

    units: Units | None = None
    constraints: Constraints | None = None
    max_size: int | None = None

    def __bool__(self) -> bool:
        return bool(self.units or self.constraints or self.max_size)

    @property
    def for_engines(self) -> Callable[[Expr], float] | None:
        """For a candidate whose offset and size are not final: whether it has the right shape."""
        return self._of_shape if self.constraints else None

    def _of_shape(self, formula: Expr) -> float:
        return 0.0 if self.constraints and self.constraints.hold(formula, final=False) else math.inf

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
        if self.units is None:
            return 0.0
        count = self.units.dimensional_constants(formula)
        return DIMENSIONAL_CONSTANT * count if count else -_implied(formula, self.units)


def _implied(formula: Expr, units: Units) -> float:
    """The nats of a sound formula that its units had settled already.

    Of the powers of d columns in a product, dimensions of rank r fix r. So that share of what each such
    column and its operator cost is no news.
    """
    dimensions = units.dimensions[:-1]
    columns = set(np.flatnonzero(dimensions.any(axis=1)).tolist())
    uses = sum(node.index in columns for node in formula.nodes())
    share = min(units.rank / max(len(columns), 1), _MOST_IMPLIED)
    return share * uses * (2 * LEAF + math.log(len(dimensions)))

"""What units, constraints and `max_size` add to a formula's description length."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dcsr_core.expression.cost import LEAF
from dcsr_core.expression.model import as_numbers, as_variables, group_count, parameters_of
from dcsr_core.expression.parameter import Parameter
from dcsr_core.expression.prior import Prior
from dcsr_core.expression.tree import Expr, Key
from dcsr_core.knowledge.bending import bent_fits
from dcsr_core.knowledge.constraints import Constraints
from dcsr_core.knowledge.units import Units
from dcsr_core.known import Check, Proof
from dcsr_core.targets.rows import Rows

# Nats for needing constants with dimensions that are in no column. Real laws have them, so it is no more than
# the price of naming two or three small powers of base units. It is paid once, and only where some formula
# could do without: else units would favour a constant over the law.
DIMENSIONAL_CONSTANT = 8.0
_MOST_IMPLIED = 0.8  # below 1, so that a longer formula still costs more


@dataclass(frozen=True)
class ToldPrior(Prior):
    """`width` counts the inputs."""

    width: int = 0
    units: Units | None = None
    constraints: Constraints | None = None
    max_size: int | None = None

    def __bool__(self) -> bool:
        return bool(self.template or self.units or self.constraints or self.max_size)

    def __call__(self, model: Expr) -> float:
        if (self.max_size and model.size > self.max_size) or self.parts_of(model) is None:
            return math.inf
        if self.constraints and model.variables and not all(map(self.constraints.hold, _instances(model))):
            return math.inf
        if self.units is None or not self.units.can_cancel:
            return 0.0
        formula = with_symbols(model, self.width)[0]
        return (
            DIMENSIONAL_CONSTANT
            if self.units.dimensional_constants(formula)
            else -_implied(formula, self.units)
        )

    @property
    def for_engines(self) -> Callable[[Expr], float] | None:
        """For a candidate whose offset and size are not final: whether it has the right shape."""
        return self._of_shape if self.constraints else None

    def _of_shape(self, formula: Expr) -> float:
        return 0.0 if self.constraints and self.constraints.hold(formula, final=False) else math.inf

    def checks(self, model: Expr) -> tuple[Check, ...]:
        return self.constraints.checks(_instances(model)) if self.constraints else ()

    def disproves(self, model: Expr) -> bool:
        return any(check.proof is Proof.VIOLATED for check in self.checks(model))

    def bent(self, model: Expr, rows: Rows) -> Expr:
        if self.constraints and model.size <= (self.max_size or model.size) and self.disproves(model):
            trials = bent_fits(model, rows, self.constraints)
            return next((trial for trial in trials if not self.disproves(trial)), model)
        return model


def with_symbols(model: Expr, width: int) -> tuple[Expr, dict[Key, Parameter]]:
    """With variables after the inputs for the parameters that are named or vary; and those parameters."""
    symbols = {key: own for key, own in parameters_of(model).items() if own.name or own.values}
    return as_variables(model, symbols, width), symbols


def _instances(model: Expr) -> list[Expr]:
    return [as_numbers(model, group) for group in range(group_count(model) or 1)]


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

"""How good a formula is on some rows: its error, and its description length."""

from __future__ import annotations

import math
from dataclasses import dataclass

from dcsr_core.expression.cost import LEAF, cost, is_fitted
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.rows import Rows


@dataclass(frozen=True)
class Scored:
    """A formula with its `error`, sqrt(1 - R^2), and its description `length` in nats."""

    expression: Expr
    error: float
    length: float
    exact: bool
    polished: bool = False

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better: exact formulas go first."""
        return not self.exact, self.length


def free_constants(expression: Expr) -> list[int]:
    """The constants that are not small simple numbers."""
    return [i for i, value in enumerate(expression.constants) if is_fitted(value)]


def score(expression: Expr, rows: Rows, polished: bool = False) -> Scored:
    """The two-part code: the formula's cost, and the likelihood's length for its constants and residuals."""
    values, free = evaluate(expression, rows.X), len(free_constants(expression))
    error = rows.error(values)
    if not math.isfinite(error):
        return Scored(expression, math.inf, math.inf, False, polished)
    # With hardly more rows than constants, a perfect fit proves nothing.
    if (len(rows) >= free + 2 or expression.size == 1) and rows.is_exact(values):
        length = len(rows) * math.log(rows.least_error) + cost(expression, rows.width)
        return Scored(expression, error, length, True, polished)
    length = rows.code_length(error, free) + cost(expression, rows.width, fitted=LEAF)
    return Scored(expression, error, length, False, polished)

"""How good a formula is on some rows: its error, and its description length."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.simple_numbers import SimpleNumber, as_simple
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.rows import Rows

# In nats. A node is one of about seven likely symbols; a named function is a rarer choice.
_NODE = 2.0
_FUNCTION = 3.5
_REAL_EXPONENT = 5.0  # laws seldom have one, while it bends to imitate almost any gentle curve
_ARITHMETIC = frozenset(("var", "const", "add", "sub", "mul", "div", "neg", "pow", "square", "sqrt"))
_EXACT_CONSTANT = 5.0  # among exact formulas the shortest wins, so a constant is priced as a few nodes
_LARGEST_SETTLED = 120  # a larger whole number may be what rounding left of a cancellation
_WORST_ROW = 1e4  # times the rounding bound: next to a pole or a cancellation, rounding is amplified


@dataclass(frozen=True)
class Scored:
    """`error` is the weighted RMS residual over the rows' spread; `length` is in nats."""

    expression: Expr
    error: float
    length: float
    exact: bool
    polished: bool = False

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better."""
        return not self.exact, self.length


def _settled_number(value: float) -> SimpleNumber | None:
    simple = as_simple(value)
    return simple if simple and abs(simple.numerator) <= _LARGEST_SETTLED else None


def free_constants(expression: Expr) -> list[int]:
    """The constants that are not small simple numbers."""
    return [i for i, value in enumerate(expression.constants) if _settled_number(value) is None]


def within_rounding(residual: Floats, rounding: Floats) -> bool:
    """Whether rounding alone explains the residuals."""
    miss = np.abs(residual)
    return bool(
        np.count_nonzero(miss <= rounding) >= 0.9 * len(miss) and (miss <= _WORST_ROW * rounding).all()
    )


def score(expression: Expr, rows: Rows, polished: bool = False) -> Scored:
    """Two-part code: the formula, its free constants to the precision that the fit needs, the residuals."""
    residual = rows.y - evaluate(expression, rows.X)
    rms, n = rows.rms(residual), len(rows)
    form, free = 0.0, 0
    for node in expression.nodes():
        form += _NODE if node.op in _ARITHMETIC else _FUNCTION
        if node.op == "pow" and node.args[1].op == "const" and _settled_number(node.args[1].value) is None:
            form += _REAL_EXPONENT
        if node.op == "const":
            simple = _settled_number(node.value)
            free += simple is None
            form += min(math.log(simple.rarity), _EXACT_CONSTANT) if simple else 0.0
    error, floor = rms / rows.spread, rows.rms(rows.rounding) / rows.spread
    # With hardly more rows than constants, a perfect fit proves nothing.
    if (n >= free + 2 or expression.size == 1) and within_rounding(residual, rows.rounding):
        return Scored(expression, error, n * math.log(floor) + form + free * _EXACT_CONSTANT, True, polished)
    if not math.isfinite(error):
        return Scored(expression, math.inf, math.inf, False, polished)
    spare = max(n - free, 0) if n >= free + 2 else 0
    deviation = max(error * math.sqrt(n / max(spare, 1)), floor)
    misfit = (spare if deviation < 1 else n) * math.log(deviation)
    return Scored(expression, error, misfit + form + free * math.log(n) / 2, False, polished)

"""What a partial formula leaves over is a new, smaller problem. No surrogate is needed to state it, so poles,
changes of sign and fast waves do not hinder it.

f = F*(K + g): a rough formula often has terms K and factors F that are exactly right. They show by being
plain: no fitted constant inside, and a coefficient that is a simple number. With those taken out exactly,
g = f/F - K stands alone, however rough it is, and often needs fewer columns.

f = T(g): a close formula is often right but for one part, which imitates a short function of a few variables
with many constants. The values that this part would need come from inverting the tree T above it.
"""

from __future__ import annotations

import math
from functools import reduce
from operator import add, mul

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.divide.relevance import idle_columns
from dcsr_core.divide.split import Piece, Split
from dcsr_core.divide.structure import SplitKind
from dcsr_core.divide.terms import operands_of, part_with
from dcsr_core.expression.cost import is_fitted
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.formula import FormulaTarget
from dcsr_core.targets.source import Source
from dcsr_core.targets.target import Derived, Target

_COEFFICIENTS = np.array([0.5, 1.0, 2.0, 3.0, 4.0])
_NEAR = 0.08  # relative. A rough remainder biases the coefficients by several percent
_WHOLE = 0.01  # an offset so near a whole number is taken for one
_CONSTANTS_A_VARIABLE, _LEAST_SURPLUS = 1, 1  # so a part in one variable is opened from three constants on
_MOST_OF_THE_WHOLE = 0.7
_ONE = Expr.constant(1.0)


def left_by(formula: Expr, source: Source) -> Split | None:
    """The split that takes the sure part of `formula` out of a source, if it has one."""
    offset, factor, known = _sure_parts(formula)
    if not known.variables and len(factor.variables) < 2:  # the engine supplies one column as easily
        return None
    width = source.rows.width
    piece = Piece.on(range(width), _target(source, offset, factor, known))
    return Split(SplitKind.REMAINDER, width, (piece,), _template(offset, factor, known, width))


def narrowed_by(formula: Expr, source: Source) -> Split | None:
    """The same for a table, if what is left does without some of the sure part's columns."""
    offset, factor, known = _sure_parts(formula)
    rows, taken = source.rows.usable, {*factor.variables, *known.variables}
    if not taken or source.target is not None:
        return None
    left = (rows.y - offset) / evaluate(factor, rows.X) - evaluate(known, rows.X)
    if not (idle := idle_columns(rows.X, left, taken)):
        return None
    if not known.variables:  # the other factors may well be wrong, and would only burden the piece
        factor = part_with(factor, idle, product=True)[0]
    columns = [column for column in range(rows.width) if column not in idle]
    piece = Piece.on(columns, FormulaTarget(Expr.constant(0.0), source.rows.X[:, columns]))
    return Split(SplitKind.REMAINDER, rows.width, (piece,), _template(offset, factor, known, rows.width))


def _sure_parts(formula: Expr) -> tuple[float, Expr, Expr]:
    """c, F and K in c + F*(K + g)."""
    terms, offset, factor = [term for term in operands_of(formula) if term.variables], 0.0, _ONE
    if len(terms) == 1:
        scale, plain, others = _factors(terms[0])
        sums = [own for own in plain + others if own.op in ("add", "sub")]
        common = [own for own in plain if own not in sums]
        if sums or others or _sure(terms[0]) is None:
            factor = reduce(mul, common or [_ONE])
            alone = len(sums) == 1 and len(plain + others) == len(common) + 1
            terms = [scale * term for term in operands_of(sums[0]) if term.variables] * alone if sums else []
            level = sum(_factors(term)[0] for term in operands_of(formula) if not term.variables)
            offset = float(round(level)) if common and abs(level - round(level)) < _WHOLE else 0.0
    sure = [own for term in terms if (own := _sure(term)) is not None]
    return offset, factor, reduce(add, sure, Expr.constant(0.0))


def _template(offset: float, factor: Expr, known: Expr, width: int) -> Expr:
    product = simplify(factor) * (simplify(known) + Expr.variable(width))
    return product + offset if offset else product


def part_of(formula: Expr, source: Source) -> Split | None:
    """The split that opens the part of `formula` with the most fitted constants for its variables."""
    width, best, most = source.rows.width, None, _LEAST_SURPLUS
    for node in formula.nodes() if width > 1 else ():  # a curve's part is no smaller a problem
        product = node.op in ("mul", "div")
        for columns in {operand.variables for operand in operands_of(node, product)} - {()}:
            outside = set(node.variables) - set(columns)
            rest, part = part_with(node, outside, product)
            surplus = sum(map(is_fitted, part.constants)) - _CONSTANTS_A_VARIABLE * len(columns)
            smaller = len(columns) < len(formula.variables) or part.size < _MOST_OF_THE_WHOLE * formula.size
            if smaller and surplus > most:
                hole = Expr.variable(width)
                best, most = (
                    (node, part, hole if not outside else rest * hole if product else rest + hole),
                    surplus,
                )
    if best is None:
        return None
    node, part, opened = best
    columns = part.variables
    own = part.substitute({column: Expr.variable(place) for place, column in enumerate(columns)})
    piece = Piece.on(columns, FormulaTarget(own, source.rows.X[:, columns]))
    return Split(SplitKind.REMAINDER, width, (piece,), formula.replace(node, opened))


def _sure(term: Expr) -> Expr | None:
    """The term with its coefficient made simple, if it is plain and that is near."""
    scale, plain, others = _factors(term)
    gaps = np.abs(abs(scale) / _COEFFICIENTS - 1)
    if others or not gaps.min() < _NEAR:
        return None
    return reduce(mul, plain, Expr.constant(math.copysign(_COEFFICIENTS[gaps.argmin()], scale)))


def _target(source: Source, offset: float, factor: Expr, known: Expr) -> Target:
    """For a function, the remainder itself. A table's comes from its rows, so any start will do."""
    if (whole := source.target) is None:
        return FormulaTarget(Expr.constant(0.0), source.rows.X)

    def probe(X: Floats) -> tuple[Floats, Floats]:
        (y, error), divisor = whole.probe(X), evaluate(factor, X)
        return (y - offset) / divisor - evaluate(known, X), 2 * error / np.abs(divisor)

    return Derived(whole, whole.width, whole.propose, probe)


def _factors(term: Expr) -> tuple[float, list[Expr], list[Expr]]:
    """A term's coefficient, its factors without a fitted constant, and the others."""
    factors = operands_of(term, product=True)
    scale = math.prod(float(evaluate(own, np.empty((1, 0)))[0]) for own in factors if not own.variables)
    varying = [own for own in factors if own.variables]
    plain = [own for own in varying if not any(map(is_fitted, own.constants))]
    return scale, plain, [own for own in varying if own not in plain]

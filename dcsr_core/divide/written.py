"""The splits that a formula has as it is written, each with its parts as they stand there."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add, mul
from typing import NamedTuple

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.divide.search import plain_split
from dcsr_core.divide.split import Piece, Split
from dcsr_core.divide.structure import SplitKind
from dcsr_core.divide.terms import blocks_of, operands_of, parts_of, unscaled, unwrapped
from dcsr_core.expression.fitting import fit_line
from dcsr_core.expression.program import column_slopes, evaluate
from dcsr_core.expression.simple_numbers import simplest_within
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.tree import Expr
from dcsr_core.scoring.polish import polish
from dcsr_core.targets.formula import FormulaTarget
from dcsr_core.targets.rows import Rows

_SHOWN = 1e-6  # relative: the last digit that is shown
_SAME = 1e-9  # relative: far below that, and far above rounding


class Part(NamedTuple):
    """A formula with its rows, and the target's `slopes` by its value on them, if those are known."""

    formula: Expr
    rows: Rows
    slopes: Floats | None


Reading = tuple[Split, list[Part]]


def written_split(whole: Part, rng: np.random.Generator) -> Split | None:
    """The columns that the formula lacks, or else its sum or product. `read_off` supplies the template."""
    formula, core, width = whole.formula, unscaled(whole.formula), whole.rows.width
    split = partial(_split, whole, template=Expr.variable(width))
    if len(formula.variables) < width:
        return split(SplitKind.PIECE, [formula.variables])
    if len(blocks := blocks_of(core)) > 1:
        return split(SplitKind.SUM, blocks)
    sums = (node.args for node in core.nodes() if node.op in ("add", "sub"))
    if any(set(left.variables) & set(right.variables) for left, right in sums):
        # Such terms may be a product multiplied out, which only values show.
        return plain_split(FormulaTarget(formula, whole.rows.X), rng)
    return split(SplitKind.PRODUCT, blocks) if len(blocks := blocks_of(core, True)) > 1 else None


def read_off(whole: Part, split: Split) -> Reading | None:
    """A plain split restated for the formula; None if it does not hold."""
    placeholders = (Expr.variable(split.width + i) for i in range(len(split.pieces)))
    joined = reduce(mul if split.kind is SplitKind.PRODUCT else add, placeholders)
    readings = _readings(whole.formula, split, whole.rows)
    return next(
        filter(None, (_restated(whole, replace(split, template=joined), own) for own in readings)), None
    )


def read_outer(whole: Part) -> Reading | None:
    """A function of a sum in several blocks."""
    columns = range(whole.rows.width)
    outer, inner = unwrapped(whole.formula, Expr.variable(len(columns)))
    if inner.op not in ("add", "sub") or unscaled(outer).op == "var" or len(blocks_of(inner)) < 2:
        return None
    return _restated(whole, _split(whole, SplitKind.OUTER, [columns], outer), [inner])


def read_shared(whole: Part) -> Reading | None:
    """Terms or factors in several blocks, but for one column that they share."""
    core = unscaled(whole.formula)
    join, product = (mul, True) if core.op in ("mul", "div") else (add, False)
    operands = [own for own in operands_of(core, product) if own.variables]
    if len(operands) < 2:
        return None
    hub = max(core.variables, key=lambda column: sum(column in own.variables for own in operands))
    groups: dict[tuple[int, ...], list[Expr]] = {}
    apart = blocks_of(reduce(join, operands).substitute({hub: Expr.constant(1.0)}), product)
    for own in operands:
        block = [column for block in apart if set(block) & set(own.variables) for column in block]
        groups.setdefault(tuple(sorted([hub, *block])), []).append(own)
    if len(apart) < 2 or any(len(block) == len(core.variables) for block in groups):
        return None
    joined = reduce(join, (Expr.variable(whole.rows.width + i) for i in range(len(groups))))
    parts = [
        reduce(join, own).substitute({column: Expr.variable(place) for place, column in enumerate(block)})
        for block, own in groups.items()
    ]
    return _restated(whole, _split(whole, SplitKind.SHARED, list(groups), joined), list(map(simplify, parts)))


def _split(whole: Part, kind: SplitKind, blocks: Sequence[Sequence[int]], template: Expr) -> Split:
    target, X = FormulaTarget(whole.formula, whole.rows.X), whole.rows.X
    return Split(kind, target.width, tuple(Piece.sliced(target, block, X[0]) for block in blocks), template)


def _restated(whole: Part, split: Split, formulas: list[Expr]) -> Reading | None:
    """If the split's template makes the whole of these formulas, but for a scale and an offset."""
    rows, values = whole.rows, evaluate(whole.formula, whole.rows.X)
    columns = [evaluate(own, rows.X[:, block]) for own, block in zip(formulas, split.blocks, strict=True)]
    table = np.column_stack([rows.X, *columns])
    line, holds = line_through(evaluate(split.template, table), values)
    if not holds:
        return None
    template, parts = line.substitute([split.template]), []
    slopes = column_slopes(template, table)[1].T[split.width :]
    for formula, block, own, slope in zip(formulas, split.blocks, columns, slopes, strict=True):
        # A part's rows are its values, moved by what it would take to close the whole's residuals.
        y = own + np.nan_to_num((rows.y - values) / slope, posinf=0, neginf=0)
        chained = None if whole.slopes is None else whole.slopes * slope
        parts.append(Part(formula, replace(rows, X=rows.X[:, block], y=y), chained))
    return replace(split, template=template), parts


def _readings(formula: Expr, split: Split, rows: Rows) -> Iterator[list[Expr]]:
    """The parts as written; then those of a product that is written multiplied out, like a*b + a + b."""
    product = split.kind is SplitKind.PRODUCT
    yield parts_of(unscaled(formula) if product else formula, split, rows)
    if product:
        offset = split.template.args[0].value if split.template.op == "add" else 0.0
        parts = zip(parts_of(formula - offset, split, rows), split.blocks, strict=True)
        yield [_tidied(part, rows.X[:, block]) for part, block in parts]


def _tidied(part: Expr, X: Floats) -> Expr:
    """Without the anchor's scale, or the constants that cancel only to rounding."""
    part = part / next(filter(None, part.constants), 1.0)
    y, error = FormulaTarget(part, X).probe(X)
    return polish(part, Rows(X, y, np.ones(len(y)), error)).expression


def line_through(x: Floats, y: Floats) -> tuple[Expr, bool]:
    """The least-squares line from `x` to `y`, and whether it passes through every point."""
    scale, offset, loss = fit_line(x, y, np.ones(len(y)))
    line, size = Expr.variable(0), float(np.abs(y).mean())
    if not np.isfinite(loss):
        return line, False
    holds = bool(np.abs(scale * x + offset - y).mean() <= _SHOWN * size)
    scale, offset = _snapped(scale, _SAME * abs(scale)), _snapped(offset, _SAME * size)
    line = line if scale == 1 else scale * line
    return offset + line if offset else line, holds


def _snapped(value: float, tolerance: float) -> float:
    simple = simplest_within(value, tolerance)
    return simple.value if simple else value

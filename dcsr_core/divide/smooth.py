"""The splits that a table's smooth model has, read off its skeleton."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from dcsr_core.divide.search import Rules, find_splits
from dcsr_core.divide.split import Piece, Split
from dcsr_core.divide.structure import Evidence, SplitKind
from dcsr_core.divide.terms import operands_of, unscaled, unwrapped
from dcsr_core.expression.allowed import spelled_with
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.smooth.model import REAL_WORTH, Model
from dcsr_core.targets.source import Source
from dcsr_core.targets.surrogate import Surrogate
from dcsr_core.targets.target import NUMERICAL_FAULTS, Spent, Target

_ZERO = 4.0  # standard errors within which an offset is taken for none


@dataclass(frozen=True)
class SmoothSplit(Split):
    """The top of a subtree of `model`'s skeleton. `below` has the subtree for each piece.

    `unseen` is the largest interaction that the rows may fail to show, as a share of the target's spread.
    """

    model: Model = field(kw_only=True, compare=False, repr=False)
    below: tuple[Expr, ...] = field(kw_only=True)
    unseen: float = field(kw_only=True)


def all_splits(
    source: Source, rules: Rules, rng: np.random.Generator, deadline_passed: Callable[[], bool] = bool
) -> Iterator[tuple[Split, Target]]:
    """Like `find_splits`. But if scattered rows have a smooth model in several parts, that is their split."""
    free = rules.enabled and source.rows.width > 1 and not (rules.flat or rules.partition or source.inherits)
    try:
        view = source.useful_surrogate(rng, deadline_passed) if free and source.scattered else None
    except (Spent, *NUMERICAL_FAULTS):
        return
    if view is not None:
        tree = _varying(view.fit.model)
        if len(tree.variables) > 1 and spelled_with(tree, rules.operators) is not None:
            yield split_of(view, tree, list(range(view.width))), view
            return
    yield from find_splits(source, rules, rng, deadline_passed)


def split_of(view: Surrogate, tree: Expr, columns: list[int]) -> SmoothSplit:
    """For a subtree in several parts, as a problem in these columns."""
    model, width = view.fit.model, len(columns)
    core = unscaled(tree)
    if (inner := unwrapped(core, core)[1]) is not core:
        kind, below = SplitKind.OUTER, [_with_its_offset(core, inner)]
    else:
        kind = SplitKind.PRODUCT if core.op == "mul" else SplitKind.SUM
        below = [own for own in operands_of(core, core.op == "mul") if own.variables]
    below.sort(key=lambda own: columns_of(model, own))
    blocks = [columns_of(model, own) for own in below]
    if sum(map(len, blocks)) > len(set().union(*blocks)):
        kind = SplitKind.SHARED
    places = {own: Expr.variable(width + k) for k, own in enumerate(below)}
    anchor = np.median(model.rows.X, axis=0)
    pieces = tuple(Piece.on([*map(columns.index, block)], view.slice(block, anchor)) for block in blocks)
    error, rows = view.error / view.rows.spread, len(view.rows)
    unseen = error * math.sqrt((REAL_WORTH + math.log(rows)) / rows)
    evidence = Evidence(error, math.hypot(error, unseen), rows)
    split = SmoothSplit(kind, width, pieces, tree, None, evidence, model=model, below=(), unseen=unseen)
    return replace(split, template=_replaced(tree, places), below=tuple(below))


def columns_of(model: Model, tree: Expr) -> list[int]:
    return sorted(
        {column for hole in tree.variables for column in model.parts[hole - model.rows.width].columns}
    )


def _varying(model: Model) -> Expr:
    """The skeleton with numbers for its constant parts, and without offsets that may well be 0."""
    numbers = {}
    for i, part in enumerate(model.parts):
        if not part.columns:
            error = float(np.linalg.norm(model.influences[model.spans[i]]))
            value = float(part.values[0])
            numbers[model.hole(i).index] = Expr.constant(value * (abs(value) > _ZERO * error))

    def without_zeros(node: Expr, operands: list[Expr]) -> Expr:
        kept = [own for own in operands if node.op != "add" or own != Expr.constant(0.0)]
        return kept[0] if len(kept) == 1 < len(operands) else node.with_operands(operands)

    return model.skeleton.substitute(numbers).fold(without_zeros)


def _with_its_offset(outer: Expr, inner: Expr) -> Expr:
    """The operand of an outer function, which is `inner` with any scale and offset."""
    return next(node for node in reversed(outer.nodes()) if node.variables and unscaled(node) is inner)


def _replaced(tree: Expr, places: dict[Expr, Expr]) -> Expr:
    return tree.fold(lambda node, operands: places.get(node) or node.with_operands(operands))

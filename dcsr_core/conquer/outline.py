"""The structure tree of a finished search."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dcsr_core.conquer.branch import Branch
from dcsr_core.conquer.node import Node
from dcsr_core.divide.frame import Frame
from dcsr_core.divide.search import Rules, plain_split
from dcsr_core.divide.structure import PieceData, SplitKind, Structure
from dcsr_core.expression.program import column_slopes, evaluate
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.tree import Expr
from dcsr_core.recover.polish import polish
from dcsr_core.targets.formula import FormulaTarget
from dcsr_core.targets.rows import Rows

_PLOTTED = 200


def outline(node: Node, formula: Expr, frame: Frame, rng: np.random.Generator) -> Structure:
    """The splits that led to `formula`. Where the engine found it undivided, those that it shows."""
    branch = _shown(node, formula)
    if branch is None:
        structure = _read_off(formula, node.front.rows, node.rules, frame, rng, node.solver)
        return replace(structure, seconds=node.seconds)
    frames = frame.below(branch.split)
    children = [
        outline(child, child.best.expression, inner, rng)
        for child, inner in zip(branch.children, frames, strict=True)
    ]
    structure = frame.join(branch.split, children)
    if branch.split.kind is SplitKind.PIECE:
        return structure
    return replace(
        structure, formula=frame.text(formula), seconds=node.seconds + sum(c.seconds for c in children)
    )


def _shown(node: Node, formula: Expr) -> Branch | None:
    first = node.branches[0] if node.branches and node.branches[0].complete else None
    if node.rules.partition and first:
        return first
    if (
        node.winner is not None
        and node.winner.complete
        and formula.variables == node.best.expression.variables
    ):
        return node.winner
    return first if first and first.certain and not node.best.exact else None


def _read_off(
    formula: Expr, rows: Rows, rules: Rules, frame: Frame, rng: np.random.Generator, solver: str | None
) -> Structure:
    rows = rows.take(slice(_PLOTTED))
    split = plain_split(FormulaTarget(formula, rows.X), rng) if rules.enabled and formula.variables else None
    if split is None:
        leaf = frame.leaf() if formula.variables or not rules.enabled else frame.constant()
        data = PieceData(rows.X, rows.y, evaluate(formula, rows.X)) if leaf.inputs else None
        return replace(leaf, formula=frame.text(formula), solver=solver, data=data)
    table = split.probe_pieces(rows.X)[0]
    predicted, slopes = column_slopes(split.template, table)
    children = []
    for i, (piece, inner) in enumerate(zip(split.pieces, frame.below(split), strict=True), split.width):
        assert piece.restrict is not None
        X, lever = piece.at(rows.X), slopes[:, i]
        y = table[:, i] + (rows.y - predicted) / lever
        own = Rows(X, y, rows.weights, rows.rounding).take(np.isfinite(y))
        restricted = simplify(piece.restrict(formula), own.positive)
        if (
            restricted.op in ("add", "sub") and split.kind is SplitKind.PRODUCT
        ):  # the offset cancels only to rounding
            restricted = polish(restricted, Rows.drawn(piece.target, 32, rng)).expression
        children.append(_read_off(restricted, own, rules.below(split), inner, rng, solver))
    return replace(frame.join(split, children), formula=frame.text(formula))

"""The structure tree of a finished search."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dcsr_core.conquer.branch import Branch
from dcsr_core.conquer.node import Node
from dcsr_core.divide.frame import Frame
from dcsr_core.divide.search import Rules, plain_split
from dcsr_core.divide.split import Split
from dcsr_core.divide.structure import Evidence, PieceData, SplitKind, Structure
from dcsr_core.expression.program import column_slopes, evaluate
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.tree import Expr
from dcsr_core.scoring.polish import polish
from dcsr_core.result import Formula
from dcsr_core.targets.formula import FormulaTarget
from dcsr_core.targets.rows import Rows

_PLOTTED = 200


def outline(
    root: Node, formula: Formula, held_out: int, names: Sequence[str], rng: np.random.Generator
) -> Structure:
    """The splits that led to `formula`.

    A table's sums and products are read off the formula instead, unless its pieces were solved exactly:
    the engine may have found it undivided, or the last refit may have changed the pieces. Their
    evidence is then the formula's own error on the held-out rows.
    """
    error = formula.error if np.isfinite(formula.error) else 1.0
    evidence = Evidence(error, error, held_out) if held_out else None
    return _Outliner(rng, evidence).of(root, formula.expression, Frame.root(names))


@dataclass(frozen=True)
class _Outliner:
    rng: np.random.Generator
    evidence: Evidence | None

    def of(self, node: Node, formula: Expr, frame: Frame) -> Structure:
        branch, searched = _shown(node, formula), None
        if branch is not None:
            below = zip(branch.children, frame.below(branch.split), strict=True)
            children = [self.of(child, child.best.expression, inner) for child, inner in below]
            searched = frame.join(branch.split, children)
            if branch.split.kind is not SplitKind.PIECE:
                seconds = node.seconds + sum(child.seconds for child in children)
                searched = replace(searched, formula=frame.text(formula), seconds=seconds)
            if branch.on_real_values or node.rules.partition:
                return searched
        rows = node.front.rows.take(slice(_PLOTTED))
        read = replace(self._read_off(formula, rows, node.rules, frame, node.solver), seconds=node.seconds)
        return read if searched is None else _reconciled(read, searched)

    def _read_off(
        self, formula: Expr, rows: Rows, rules: Rules, frame: Frame, solver: str | None
    ) -> Structure:
        divisible = rules.enabled and formula.variables and rows.width > 1
        text = frame.text(formula, tidy=True)
        split = plain_split(FormulaTarget(formula, rows.X), self.rng) if divisible else None
        if split is None:
            leaf = frame.leaf() if formula.variables or not rules.enabled else frame.constant()
            data = PieceData(rows.X, rows.y, evaluate(formula, rows.X)) if leaf.inputs else None
            return replace(leaf, formula=text, solver=solver, data=data)
        children = [
            self._read_off(part, own, rules.below(split), inner, solver)
            for (part, own), inner in zip(self._parts(formula, split, rows), frame.below(split), strict=True)
        ]
        return replace(frame.join(replace(split, evidence=self.evidence), children), formula=text)

    def _parts(self, formula: Expr, split: Split, rows: Rows) -> list[tuple[Expr, Rows]]:
        """Each piece's share of the formula, and its rows: its values plus the residuals."""
        table = split.probe_pieces(rows.X)[0]
        predicted, slopes = column_slopes(split.template, table)
        parts = []
        for column, piece in enumerate(split.pieces, split.width):
            assert piece.restrict is not None
            y = table[:, column] + np.nan_to_num((rows.y - predicted) / slopes[:, column], posinf=0, neginf=0)
            own = Rows(piece.at(rows.X), y, rows.weights, rows.rounding).take(np.isfinite(y))
            part = simplify(piece.restrict(formula), own.positive)
            if split.kind is SplitKind.PRODUCT and split.template.op == "add":  # it cancels only to rounding
                part = polish(part, Rows.drawn(piece.target, 32, self.rng)).expression
            parts.append((part, own))
        return parts


def _shown(node: Node, formula: Expr) -> Branch | None:
    first = node.branches[0] if node.branches and node.branches[0].complete else None
    if first and (node.rules.partition or (first.certain and not node.best.exact)):
        return first
    same = formula.variables == node.best.expression.variables
    return node.winner if node.winner and node.winner.complete and same else None


def _reconciled(read: Structure, searched: Structure) -> Structure:
    """The tree read off the formula, with what the search knows of the same nodes: deeper splits, times."""
    twins = {node.variables: node for node in _descendants(searched)[::-1]}

    def fill(node: Structure) -> Structure:
        twin = twins.get(node.variables)
        if twin is None:
            solver = node.solver or searched.pieces[0].solver
            return replace(node, children=tuple(map(fill, node.children)), solver=solver)
        if not node.children and twin.kind not in (SplitKind.PIECE, SplitKind.SUM, SplitKind.PRODUCT):
            return replace(twin, formula=node.formula, dropped=node.dropped)
        evidence = twin.evidence if (twin.kind, twin.blocks) == (node.kind, node.blocks) else node.evidence
        children = tuple(map(fill, node.children))
        return replace(node, children=children, evidence=evidence, solver=twin.solver, seconds=twin.seconds)

    return fill(read)


def _descendants(node: Structure) -> list[Structure]:
    return [node, *(below for child in node.children for below in _descendants(child))]

"""The structure tree of a finished search.

Sums and products are read off the final formula, since the engine may have found it undivided and the last
refit may have changed it. So each piece is shown as it stands in that formula, and the constants that are
left go into the rule. A node has evidence only if the search tested that very split.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add, mul

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.conquer.branch import Branch
from dcsr_core.conquer.problem import Problem
from dcsr_core.conquer.scheduler import Scheduler
from dcsr_core.divide.frame import Frame
from dcsr_core.divide.search import Rules, plain_split
from dcsr_core.divide.split import PLAIN_KINDS, Piece, Split
from dcsr_core.divide.structure import PieceData, SplitKind, Structure
from dcsr_core.divide.terms import blocks_of, parts_of, unscaled, unwrapped
from dcsr_core.expression.fitting import fit_line
from dcsr_core.expression.program import column_slopes, evaluate
from dcsr_core.expression.simple_numbers import simplest_within
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.tree import Expr
from dcsr_core.scoring.polish import polish
from dcsr_core.targets.formula import FormulaTarget
from dcsr_core.targets.rows import Rows

_PLOTTED = 200
_SHOWN = 1e-6  # relative: the last digit that is shown
_SAME = 1e-9  # relative: far below that, and far above rounding

_Searched = dict[tuple[Expr, ...], Problem]
"""The problems that the search worked on, by their coordinates."""


def outline(scheduler: Scheduler, formula: Expr, names: Sequence[str], rng: np.random.Generator) -> Structure:
    """The splits behind `formula`."""
    outliner, root, frame = _Outliner(scheduler, rng), scheduler.root, Frame.root(names)
    rows = root.front.rows.take(slice(_PLOTTED))
    return outliner.node(formula, rows, root.rules, frame, outliner.searched(root, frame), None)


@dataclass(frozen=True)
class _Outliner:
    scheduler: Scheduler
    rng: np.random.Generator

    def searched(self, problem: Problem, frame: Frame) -> _Searched:
        found = {frame.coordinates: problem}
        if (branch := self._shown(problem)) and branch.split.kind in PLAIN_KINDS:
            for piece, inner in zip(branch.pieces, frame.below(branch.split), strict=True):
                found |= self.searched(piece, inner)
        return found

    def _shown(self, problem: Problem) -> Branch | None:
        """The user's partition, a certain split whose pieces are unsolved, or the one that won."""
        for first in self.scheduler.branches(problem)[:1]:
            if first.complete and (problem.rules.partition or (first.certain and not problem.best.exact)):
                return first
        winner = self.scheduler.winners.get(problem)
        return winner if winner and winner.complete else None

    def node(
        self, formula: Expr, rows: Rows, rules: Rules, frame: Frame, searched: _Searched, solver: str | None
    ) -> Structure:
        problem = searched.get(frame.coordinates)
        branch = self._shown(problem) if problem else None
        solver, seconds = (problem.solver or solver, problem.seconds) if problem else (solver, 0.0)
        split = None
        if branch and (branch.on_real_values or rules.partition):
            # The user's anchors ask for the slices through them, as in the paper.
            split = branch.split if problem and not problem.source.anchors else None
        elif rules.enabled and formula.variables and rows.width > 1:
            split = _written_split(formula, rows.X, self.rng)
            if split is not None:
                same = branch and (branch.split.kind, branch.split.blocks) == (split.kind, split.blocks)
                split = replace(split, evidence=branch.split.evidence if branch and same else None)
        if split and split.kind in PLAIN_KINDS and (read := _read_off(formula, split, rows)):
            split, parts = read
            children = [
                self.node(part, own, rules.below(split), inner, searched, solver)
                for (part, own), inner in zip(parts, frame.below(split), strict=True)
            ]
        elif problem and branch and (branch.certain or rules.partition or _same_inputs(formula, problem)):
            split, children = self._as_searched(branch, formula, rows, frame)
        else:
            leaf = frame.leaf() if formula.variables or not rules.enabled else frame.constant()
            data = PieceData(rows.X, rows.y, evaluate(formula, rows.X)) if leaf.inputs else None
            return replace(leaf, formula=frame.text(formula, True), solver=solver, seconds=seconds, data=data)
        node, seconds = frame.join(split, children), seconds + sum(child.seconds for child in children)
        return replace(node, formula=frame.text(formula, True), seconds=seconds)

    def _as_searched(
        self, branch: Branch, formula: Expr, rows: Rows, frame: Frame
    ) -> tuple[Split, list[Structure]]:
        """The pieces as they were solved, brought to the scale of `formula` directly or by the rule."""
        split, parts = branch.split, [piece.best.expression for piece in branch.pieces]
        rescale = _line(evaluate(split.combine(parts), rows.X), evaluate(formula, rows.X))[0]
        template = rescale.substitute([split.template])
        if split.template.op == "var":  # the last piece is the whole, in other coordinates
            template, parts[-1] = split.template, rescale.substitute(parts[-1:])
        elif split.kind is SplitKind.OUTER:
            outer, inner = unwrapped(formula, Expr.variable(split.width))
            if _line(evaluate(parts[0], rows.X), evaluate(inner, rows.X))[1] and outer.op != "var":
                template, parts = outer, [inner]
        children = []
        for piece, part, below in zip(branch.pieces, parts, frame.below(split), strict=True):
            own = piece.front.rows.take(slice(_PLOTTED))
            if part is not piece.best.expression:
                line = _line(evaluate(piece.best.expression, own.X), evaluate(part, own.X))[0]
                own, part = replace(own, y=evaluate(line, own.y[:, None])), simplify(part, own.positive)
            children.append(self.node(part, own, piece.rules, below, self.searched(piece, below), None))
        return replace(split, template=template), children


def _same_inputs(formula: Expr, problem: Problem) -> bool:
    return formula.variables == problem.best.expression.variables


def _written_split(formula: Expr, X: Floats, rng: np.random.Generator) -> Split | None:
    """The columns that the formula lacks, or else its sum or product. `_read_off` supplies the template."""
    target, core = FormulaTarget(formula, X), unscaled(formula)

    def split(kind: SplitKind, blocks: Sequence[Sequence[int]]) -> Split:
        pieces = tuple(Piece.sliced(target, block, X[0]) for block in blocks)
        return Split(kind, target.width, pieces, Expr.variable(target.width))

    if len(formula.variables) < target.width:
        return split(SplitKind.PIECE, [formula.variables])
    if len(blocks := blocks_of(core)) > 1:
        return split(SplitKind.SUM, blocks)
    sums = (node.args for node in core.nodes() if node.op in ("add", "sub"))
    if any(set(left.variables) & set(right.variables) for left, right in sums):
        return plain_split(target, rng)  # such terms may be a product multiplied out, which only values show
    return split(SplitKind.PRODUCT, blocks) if len(blocks := blocks_of(core, True)) > 1 else None


def _read_off(formula: Expr, split: Split, rows: Rows) -> tuple[Split, list[tuple[Expr, Rows]]] | None:
    """The split restated for `formula`, and each block's part with its rows; None if it does not hold."""
    product, whole = split.kind is SplitKind.PRODUCT, evaluate(formula, rows.X)
    placeholders = (Expr.variable(split.width + i) for i in range(len(split.pieces)))
    joined = reduce(mul if product else add, placeholders)
    for parts in _readings(formula, split, rows):
        values = [evaluate(part, rows.X[:, block]) for part, block in zip(parts, split.blocks, strict=True)]
        table = np.column_stack([rows.X, *values])
        line, holds = _line(evaluate(joined, table), whole)
        if holds:
            template = line.substitute([joined])
            # A part's rows are its values, moved by what it would take to close the whole's residuals.
            table += np.nan_to_num(
                (rows.y - whole)[:, None] / column_slopes(template, table)[1], posinf=0, neginf=0
            )
            columns = zip(split.blocks, table.T[split.width :], strict=True)
            own = [replace(rows, X=rows.X[:, block], y=y) for block, y in columns]
            return replace(split, template=template), list(zip(parts, own, strict=True))
    return None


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


def _line(x: Floats, y: Floats) -> tuple[Expr, bool]:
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

"""The structure tree of a finished search.

Sums and products are read off the final formula, since the engine may have found it undivided and the last
refit may have changed it. So each piece is shown as it stands in that formula, and the constants that are
left go into the rule. A node has evidence only if the search tested that very split.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.conquer.branch import Branch
from dcsr_core.conquer.problem import Problem
from dcsr_core.conquer.scheduler import Scheduler
from dcsr_core.conquer.smooth_branch import SmoothBranch
from dcsr_core.divide.frame import Frame
from dcsr_core.divide.search import Rules
from dcsr_core.divide.split import PLAIN_KINDS, Split
from dcsr_core.divide.structure import PLOTTED_ROWS, PieceData, SplitKind, Structure, share_of
from dcsr_core.divide.terms import unwrapped
from dcsr_core.divide.written import Part, line_through, read_off, read_outer, read_shared, written_split
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.rows import Rows

_Searched = dict[tuple[Expr, ...], Problem]
"""The problems that the search worked on, by their coordinates."""


def outline(scheduler: Scheduler, formula: Expr, names: Sequence[str], rng: np.random.Generator) -> Structure:
    """The splits behind `formula`."""
    root, frame = scheduler.root, Frame.root(names)
    rows, winner = root.front.rows.take(slice(PLOTTED_ROWS)), scheduler.winners.get(root)
    if winner and winner.split.kind is SplitKind.REMAINDER and not (root.best.exact or root.at_noise):
        # It mended a formula, but what the smooth model showed of the pieces still holds.
        winner = next((own for own in scheduler.branches(root)[:1] if own.certain), winner)
    outliner = _Outliner(scheduler, rng, rows.y, winner if isinstance(winner, SmoothBranch) else None)
    whole = Part(formula, rows, np.ones(len(rows)))
    return outliner.node(whole, root.rules, frame, outliner.searched(root, frame), None)


def piece_notes(structure: Structure) -> list[str]:
    """Which pieces are only approximate, if others are not."""
    pieces = structure.pieces
    names = ["(" + ", ".join(map(repr, own.variables)) + ")" for own in pieces if own.approximate]
    if not 0 < len(names) < len(pieces):
        return []
    which = f"piece in {names[0]} is" if len(names) == 1 else f"pieces in {', '.join(names)} are"
    return [f"The {which} only approximate; the others fit. More time or other operators may help."]


@dataclass(frozen=True)
class _Outliner:
    scheduler: Scheduler
    rng: np.random.Generator
    y: Floats
    smooth: SmoothBranch | None  # if the best formula came from it

    def searched(self, problem: Problem, frame: Frame) -> _Searched:
        found = {frame.coordinates: problem}
        for own in self.smooth.parts.values() if self.smooth and problem is self.scheduler.root else ():
            if own.problem is not None and own.series.shared is None:
                found[tuple(map(Expr.variable, own.series.columns))] = own.problem
        if (branch := self._shown(problem)) and branch.split.kind in PLAIN_KINDS:
            for piece, inner in zip(branch.pieces, frame.below(branch.split), strict=True):
                found |= self.searched(piece, inner)
        return found

    def _shown(self, problem: Problem) -> Branch | None:
        """The user's partition, a certain split whose pieces are unsolved, or the one that won."""
        for first in self.scheduler.branches(problem)[:1]:
            if isinstance(first, SmoothBranch):  # its pieces are read off the formula
                return None
            if first.complete and (problem.rules.partition or (first.certain and not problem.best.exact)):
                return first
        winner = self.scheduler.winners.get(problem)
        return winner if winner and winner.complete else None

    def node(
        self, whole: Part, rules: Rules, frame: Frame, searched: _Searched, solver: str | None
    ) -> Structure:
        formula, rows, _ = whole
        problem = searched.get(frame.coordinates)
        branch = self._shown(problem) if problem else None
        solver, seconds = (problem.solver or solver, problem.seconds) if problem else (solver, 0.0)
        split = None
        if branch and (branch.on_real_values or rules.partition):
            # The user's anchors ask for the slices through them, as in the paper.
            split = branch.split if problem and not problem.source.anchors else None
        elif rules.enabled and formula.variables and rows.width > 1:
            split = written_split(whole, self.rng)
        read = read_off(whole, split) if split and split.kind in PLAIN_KINDS else None
        if self.smooth and not (read or branch):
            read = read_outer(whole) or read_shared(whole)
        if read:
            tested = self.smooth if problem is self.scheduler.root and self.smooth else branch
            same = tested and (tested.split.kind, tested.split.blocks) == (read[0].kind, read[0].blocks)
            split = replace(read[0], evidence=tested.split.evidence if tested and same else None)
            if split.kind is SplitKind.OUTER:  # its piece has the same coordinates, but is another problem
                searched = {key: own for key, own in searched.items() if own is not problem}
            below = zip(read[1], frame.below(split), strict=True)
            children = [self.node(part, rules.below(split), inner, searched, solver) for part, inner in below]
        elif problem and branch and (branch.certain or rules.partition or _same_inputs(formula, problem)):
            split, children = self._as_searched(branch, formula, rows, frame)
        else:
            return replace(self._leaf(whole, rules, frame), solver=solver, seconds=seconds)
        node, seconds = frame.join(split, children), seconds + sum(child.seconds for child in children)
        return replace(node, formula=frame.text(formula, True), seconds=seconds)

    def _leaf(self, part: Part, rules: Rules, frame: Frame) -> Structure:
        formula, rows, slopes = part
        leaf = frame.leaf() if formula.variables or not rules.enabled else frame.constant()
        if not leaf.inputs:
            return replace(leaf, formula=frame.text(formula, True))
        data = PieceData(rows.X, rows.y, evaluate(formula, rows.X))
        unsolved = self.smooth.unsolved if self.smooth and not self.scheduler.root.best.exact else set()
        return replace(
            leaf,
            formula=frame.text(formula, True),
            data=data,
            share=None if slopes is None else share_of(data.predicted, slopes, self.y),
            approximate=not unsolved.isdisjoint(frozenset().union(*frame.sources)),
        )

    def _as_searched(
        self, branch: Branch, formula: Expr, rows: Rows, frame: Frame
    ) -> tuple[Split, list[Structure]]:
        """The pieces as they were solved, brought to the scale of `formula` directly or by the rule."""
        split, parts = branch.split, [piece.best.expression for piece in branch.pieces]
        rescale = line_through(evaluate(split.combine(parts), rows.X), evaluate(formula, rows.X))[0]
        template = rescale.substitute([split.template])
        if split.template.op == "var":  # the last piece is the whole, in other coordinates
            template, parts[-1] = split.template, rescale.substitute(parts[-1:])
        elif split.kind is SplitKind.OUTER:
            outer, inner = unwrapped(formula, Expr.variable(split.width))
            if line_through(evaluate(parts[0], rows.X), evaluate(inner, rows.X))[1] and outer.op != "var":
                template, parts = outer, [inner]
        children = []
        for piece, part, below in zip(branch.pieces, parts, frame.below(split), strict=True):
            own = piece.front.rows.take(slice(PLOTTED_ROWS))
            if part is not piece.best.expression:
                line = line_through(evaluate(piece.best.expression, own.X), evaluate(part, own.X))[0]
                own, part = replace(own, y=evaluate(line, own.y[:, None])), simplify(part, own.positive)
            children.append(
                self.node(Part(part, own, None), piece.rules, below, self.searched(piece, below), None)
            )
        return replace(split, template=template), children


def _same_inputs(formula: Expr, problem: Problem) -> bool:
    return formula.variables == problem.best.expression.variables

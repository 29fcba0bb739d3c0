"""One split being pursued: a node for each of its pieces, and their formulas put together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dcsr_core.conquer.steps import Steps, together
from dcsr_core.divide.peel import Peeler
from dcsr_core.divide.split import Split
from dcsr_core.divide.structure import SplitKind
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.rows import Rows
from dcsr_core.targets.source import Source
from dcsr_core.targets.target import Spent, Target

if TYPE_CHECKING:
    from dcsr_core.conquer.node import Node

_TIGHTER = 0.3  # when pieces that each meet the user's goal add up to a formula that does not
_MOST_VARIANTS = 3
_IDLE_ROUNDS = 3  # with every piece settled and the whole not; a round that changes no piece counts twice


class Branch:
    """A function's pieces are its slices. A table's pieces are peeled off its real rows, again and again."""

    def __init__(self, parent: Node, split: Split, view: Target, rng: np.random.Generator) -> None:
        self.split = self._first = split
        self.on_real_values = view.exact
        self._parent, self._view, self._rng = parent, view, rng
        self._nodes: dict[int, Node] = {}
        self._peeler: Peeler | None = None
        self._followed: Expr | None = None
        self._dead, self._idle = False, 0

    @property
    def certain(self) -> bool:
        """Whether no formula for the whole can be easier to find than those of these pieces."""
        return self.on_real_values and self.split.kind in (SplitKind.PIECE, SplitKind.SUM, SplitKind.PRODUCT)

    @property
    def children(self) -> list[Node]:
        return [node for _, node in sorted(self._nodes.items())]

    @property
    def complete(self) -> bool:
        waiting = self.split.evidence is None and self.split.follow is not None
        return len(self._nodes) == len(self.split.pieces) and not waiting

    @property
    def promising(self) -> bool:
        """Whether to combine the pieces now. A table's may be right in form before they fit."""
        return self._parent.source.target is None or all(
            child.best.exact or child.done for child in self.children
        )

    @property
    def spent(self) -> bool:
        """Whether more effort is pointless: the pieces ran out of calls, or have nothing left to say."""
        return self._dead or self._idle >= _IDLE_ROUNDS

    def advance(self, level: int) -> Steps:
        before = [_shape(child.best.expression) for child in self.children]
        if self.complete and all(child.done for child in self.children):
            for child in self.children:
                child.goal *= _TIGHTER
        try:
            waiting = list(range(len(self.split.pieces)))
            if self._first.follow is not None:
                lead = waiting.pop(0)
                if self._followed is None or not self._nodes[lead].done:
                    yield from self._solve([lead], level)
                if not self._follow():
                    return
            if self._parent.source.target is None:
                # Once the one-variable pieces are out of the rows, the others' surrogates see less noise.
                narrow = [i for i in waiting if self.split.pieces[i].target.width == 1]
                yield from self._solve(narrow, level)
                waiting = [i for i in waiting if i not in narrow]
            yield from self._solve(waiting, level)
        except Spent:
            self._dead = True
        idle = not self._parent.goal and all(child.done or child.settled for child in self.children)
        same = before == [_shape(child.best.expression) for child in self.children]
        self._idle = self._idle + 1 + same if idle and not self._parent.settled else 0

    def formulas(self) -> Iterator[Expr]:
        """The pieces' best formulas combined; then, for an inexact whole, with one piece's runner-up."""
        if not self.complete:
            return
        split = replace(self.split, template=self._peeler.template) if self._peeler else self.split
        best = [child.best.expression for child in self.children]
        yield split.combine(best)
        if self._peeler is None or not all(child.done or child.settled for child in self.children):
            return
        # A piece's rows also hold its siblings' errors, which can lure it to too long a formula.
        variants = [
            (simpler.length - child.best.length, i, simpler.expression)
            for i, child in enumerate(self.children)
            if not child.best.exact and (i or self._followed is None)
            for simpler in child.front.members()
            if 1 < simpler.expression.size < child.best.expression.size
        ]
        for _, i, simpler in sorted(variants, key=lambda variant: variant[:2])[:_MOST_VARIANTS]:
            yield split.combine([*best[:i], simpler, *best[i + 1 :]])

    def _solve(self, which: Sequence[int], level: int) -> Steps:
        with self._parent.campaign.budget.phase("t1"):
            nodes = [self._refreshed(i) for i in which]
        # A settled piece gets less, not nothing: what it leaves may be noise, or its siblings' errors.
        yield from together(
            node.advance(max(level - bool(node.solver and node.settled), 0))
            for node in nodes
            if not node.done
        )
        if self._peeler is not None:
            rows = self._parent.source.rows
            for i, node in zip(which, nodes, strict=True):
                self._peeler.adopt(i, node.best.expression, rows, node.best.exact)
            self._peeler.refit_template(rows)

    def _refreshed(self, i: int) -> Node:
        parent, piece = self._parent, self.split.pieces[i]
        rules = parent.rules.below(self.split)
        if parent.source.target is not None:
            if i not in self._nodes:
                rows = Rows.drawn(piece.target, parent.campaign.piece_rows, self._rng)
                self._nodes[i] = parent.spawn(Source(rows, piece.target), rules, noisy=False)
            return self._nodes[i]
        if i in self._nodes and (self._nodes[i].done or (i == 0 and self._followed is not None)):
            return self._nodes[i]
        if self._peeler is None:
            self._peeler = Peeler(self.split, parent.source.rows)
        if i in self._nodes:
            self._nodes[i].update(self._peeler.rows_of(i, parent.source.rows))
        else:
            source = self._peeler.source_of(i, parent.source.rows)
            self._nodes[i] = parent.spawn(source, rules, noisy=not self.on_real_values)
        return self._nodes[i]

    def _follow(self) -> bool:
        """Restate the split with its first piece's formula, once that is good. False until then."""
        lead = self._nodes[0]
        formula = lead.best.expression
        if self._followed is not None and _shape(formula) == _shape(self._followed):
            return True
        if formula.size == 1 and formula.op == "const":
            return False
        if not (lead.best.exact or lead.done or (lead.noisy and lead.best.error < 0.9)):
            return False
        assert self._first.follow is not None
        with self._parent.campaign.budget.phase("t1"):
            split = self._first.follow(formula)
            passed = False
            if split is not None:
                split, passed = split.checked(self._view, self._rng)
        if split is None or not passed:
            return self._followed is not None
        self.split, self._followed, self._nodes, self._peeler = split, formula, {0: lead}, None
        return True


def _shape(formula: Expr) -> list[tuple[str, int]]:
    return [(node.op, node.index) for node in formula.nodes()]

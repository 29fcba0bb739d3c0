"""One split being pursued: a problem for each of its pieces, and their formulas put together."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.conquer.problem import Problem
from dcsr_core.divide.backfitting import Backfitter
from dcsr_core.divide.split import PLAIN_KINDS, Split, shape_of
from dcsr_core.divide.splits.remainder import left_by, narrowed_by, part_of
from dcsr_core.divide.structure import SplitKind
from dcsr_core.divide.terms import operands_of
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.formula import FormulaTarget
from dcsr_core.targets.rows import Rows
from dcsr_core.targets.source import Source
from dcsr_core.targets.target import NUMERICAL_FAULTS, Spent, Target

_TIGHTER = 0.3  # when pieces that each meet the user's goal add up to a formula that does not
_MOST_VARIANTS = 3  # each costs a refit of the whole
_UNDEFINED = 0.05  # of the rows; on fewer, a constant is merely a little off
_CLOSE = 0.02  # error below which most of a formula may be right
_VAGUE = (0.03, 0.1)  # tolerances, as shares of the spread, from which splits are often, and mostly, false
_INFORMATIVE = 0.9  # error below which a noisy first piece has enough of its form to restate the split


class Remainders(NamedTuple):
    """Branches for what a formula leaves over, in fewer columns and in all; and for its weakest part."""

    narrowed: Branch | None = None
    whole: Branch | None = None
    part: Branch | None = None
    of: Expr | None = None  # that formula


def remainder_branches(problem: Problem, current: Remainders) -> Remainders:
    """Those of the problem's best formula. Branches that still stand are kept."""
    best = problem.best
    if not problem.rules.remainders or best.exact or problem.at_noise or current.of is best.expression:
        return current

    def renewed(
        old: Branch | None, find: Callable[[Expr, Source], Split | None], limit: float
    ) -> Branch | None:
        with suppress(*NUMERICAL_FAULTS), problem.context.budget.phase("t1"):
            split = find(best.expression, problem.source) if best.error < limit else None
            if split is not None and not (old and old.split.key == split.key):
                return Branch(problem, split)
        return old

    old, narrowed = current.narrowed, renewed(current.narrowed, narrowed_by, _INFORMATIVE)
    if old and narrowed and old.live and _width(old) <= _width(narrowed):
        narrowed = old
    whole, part = renewed(current.whole, left_by, _INFORMATIVE), renewed(current.part, part_of, _CLOSE)
    if whole and current.whole and current.whole.live and _terms(whole) < _terms(current.whole):
        whole = current.whole  # an imitation has only swallowed one of the sure terms
    if part and narrowed and narrowed.live and part.split.blocks == narrowed.split.blocks:
        part = None  # as good as the same problem
    return Remainders(narrowed, whole, part, best.expression)


def _terms(remainder: Branch) -> set[Expr]:
    return set(operands_of(remainder.split.template))


def _width(remainder: Branch) -> int:
    return len(remainder.split.pieces[0].coordinates)


def _defined_on(formula: Expr, X: Floats) -> Expr:
    """With roots and logarithms taken of sizes, where they would fail on the rows.

    A slice of sqrt(x*z) through a negative z is sqrt(-x): it has seen one side of the domain only.
    """

    def mend(node: Expr, operands: list[Expr]) -> Expr:
        own = node.with_operands(operands)
        if node.op in ("sqrt", "log", "pow") and np.isnan(evaluate(own, X)).mean() > _UNDEFINED:
            return node.with_operands([Expr.call("abs", operands[0]), *operands[1:]])
        return own

    return formula.fold(mend) if np.isnan(evaluate(formula, X)).mean() > _UNDEFINED else formula


class Branch:
    """A function's pieces are its slices; a table's are backfitted. It reads its parent, never changes it.

    `view` is the target on which the split was found, or None for one that is merely supposed.
    """

    def __init__(self, parent: Problem, split: Split, view: Target | None = None) -> None:
        self.split, self._restate = split, split.restate
        self.on_real_values = view is not None and view.exact
        self.failed = False  # the pieces ran out of calls or of values
        self._parent, self._view, self._rng = parent, view, parent.rng.spawn(1)[0]
        self._pieces: dict[int, Problem] = {}
        self._backfitter: Backfitter | None = None
        self._restated_with: Expr | None = None

    @property
    def certain(self) -> bool:
        """Whether no formula for the whole can be easier to find than those of these pieces."""
        return self.on_real_values and self.split.kind in PLAIN_KINDS

    @property
    def guessed(self) -> bool:
        """Whether the split was found on a surrogate, and may be false."""
        return self._view is not None and not self._view.exact and not self._parent.rules.partition

    @property
    def speculative(self) -> bool:
        """Whether it is guessed, and of a kind that a smooth function nearly has more often than truly."""
        return self.guessed and self.split.kind not in (SplitKind.SUM, SplitKind.PRODUCT)

    @property
    def vagueness(self) -> int:
        """0, 1 or 2, as the test that a guessed split passed was strict or loose."""
        tolerance = self.split.evidence.tolerance if self.guessed and self.split.evidence else 0.0
        return sum(tolerance > limit for limit in _VAGUE) * (not self._parent.rules.flat)

    @property
    def pieces(self) -> list[Problem]:
        return [piece for _, piece in sorted(self._pieces.items())]

    @property
    def complete(self) -> bool:
        waiting = self.split.evidence is None and self.split.restate is not None
        return len(self._pieces) == len(self.split.pieces) and not waiting

    @property
    def pieces_finished(self) -> bool:
        return all(piece.solved or piece.at_noise for piece in self.pieces)

    @property
    def ready(self) -> bool:
        """Whether to combine the pieces now.

        A table's may be right in form before they fit, and the rough
        sum or product of a function's may show the parent a remainder.
        """
        early = self._backfitter is not None or (self.certain and self._parent.rules.remainders)
        return all(piece.solved or (early and not piece.best.exact) for piece in self.pieces)

    @property
    def live(self) -> bool:
        """Whether its pieces still have something to find."""
        return not (self.failed or (self.pieces and self.pieces_finished))

    def stages(self) -> Iterator[list[Problem]]:
        """One pass over the pieces, in groups. Work on each group before asking for the next."""
        if self.complete and all(piece.solved for piece in self.pieces):
            for piece in self.pieces:
                piece.goal *= _TIGHTER
        waiting = list(range(len(self.split.pieces)))
        try:
            if self._restate is not None:
                if self._restated_with is None or not self._pieces[0].solved:
                    yield from self._stage([0])
                if not self._restated():
                    return
                waiting = list(range(1, len(self.split.pieces)))
            if self._parent.source.target is None:
                # Once the one-variable pieces are out of the rows, the others' surrogates see less noise.
                narrow = [i for i in waiting if self.split.pieces[i].target.width == 1]
                yield from self._stage(narrow)
                waiting = [i for i in waiting if i not in narrow]
            yield from self._stage(waiting)
        except (Spent, *NUMERICAL_FAULTS):
            self.failed = True

    def formulas(self) -> Iterator[Expr]:
        """The pieces' best formulas combined; then, for an inexact whole, with one piece's runner-up."""
        if not self.complete:
            return
        split = replace(self.split, template=self._backfitter.template) if self._backfitter else self.split
        best = [piece.best.expression for piece in self.pieces]
        yield _defined_on(split.combine(best), self._parent.front.rows.X)
        if self._backfitter is None or not (self.pieces_finished or self.split.kind is SplitKind.REMAINDER):
            return
        # A piece's rows also hold its siblings' errors, which it may overfit.
        variants = [
            (simpler.length - piece.best.length, i, simpler.expression)
            for i, piece in enumerate(self.pieces)
            if not piece.best.exact and (i or self._restated_with is None)
            for simpler in piece.front.members()
            if 1 < simpler.expression.size < piece.best.expression.size
        ]
        for _, i, simpler in sorted(variants, key=lambda variant: variant[:2])[:_MOST_VARIANTS]:
            yield split.combine([*best[:i], simpler, *best[i + 1 :]])

    def _stage(self, which: Sequence[int]) -> Iterator[list[Problem]]:
        with self._parent.context.budget.phase("t1"):
            pieces = [self._refreshed(i) for i in which]
        yield [piece for piece in pieces if not piece.solved]
        if self._backfitter is not None:
            rows = self._parent.source.rows
            for i, piece in zip(which, pieces, strict=True):
                self._backfitter.adopt(i, piece.best.expression, rows, piece.best.exact)
            self._backfitter.refit_template(rows)

    def _refreshed(self, i: int) -> Problem:
        parent, target, rows = self._parent, self.split.pieces[i].target, self._parent.source.rows
        if parent.source.target is not None and not isinstance(target, FormulaTarget):
            if i not in self._pieces:
                drawn = Rows.drawn(target, parent.context.piece_rows, self._rng)
                self._pieces[i] = parent.piece(Source(drawn, target), self.split, noisy=False)
            return self._pieces[i]
        if i in self._pieces and (self._pieces[i].solved or (i == 0 and self._restated_with is not None)):
            return self._pieces[i]
        if self._backfitter is None:
            self._backfitter = Backfitter(self.split, rows)
        if i in self._pieces:
            self._pieces[i].update(self._backfitter.rows_of(i, rows))
        else:
            source = self._backfitter.source_of(i, rows)
            self._pieces[i] = parent.piece(source, self.split, not self.on_real_values, self.guessed)
        return self._pieces[i]

    def _restated(self) -> bool:
        """Restate the split with its first piece's formula, once that is good. False until then."""
        lead = self._pieces[0]
        formula = lead.best.expression
        if self._restated_with is not None and lead.shape == shape_of(self._restated_with):
            return True
        good = lead.best.exact or lead.solved or (lead.noisy and lead.best.error < _INFORMATIVE)
        if formula.op == "const" or not good:
            return False
        assert self._restate is not None and self._view is not None
        with self._parent.context.budget.phase("t1"):
            if (proposal := self._restate(formula)) is not None:
                split, passed = proposal.checked(self._view, self._rng)
                if passed:
                    self.split, self._restated_with = split, formula
                    self._pieces, self._backfitter = {0: lead}, None
        return self._restated_with is not None

"""A template as a split: its parameters are fitted, and each of its holes becomes a piece.

A polynomial first stands in for each part, so that the parameters can be fitted. Then each part in turn gets
its rows by backfitting. Each formula found for it is put in, and everything is refitted.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce

import numpy as np

from dcsr_core.conquer.problem import Problem, ToldBranch
from dcsr_core.divide.backfitting import Backfitter
from dcsr_core.divide.split import Piece, Split
from dcsr_core.divide.structure import SplitKind
from dcsr_core.expression.cost import LEAF, cost
from dcsr_core.expression.model import as_numbers, free_count, simplified
from dcsr_core.expression.parameter import Parameter
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.template import Template
from dcsr_core.expression.tree import Expr, ParameterLeaf
from dcsr_core.knowledge.multistart import STARTS, multistart
from dcsr_core.knowledge.stand_ins import with_polynomials
from dcsr_core.scoring.least_squares import refit
from dcsr_core.scoring.origins import within_one_turn
from dcsr_core.scoring.polish import polish
from dcsr_core.scoring.rewrites import through_origin
from dcsr_core.targets.formula import FormulaTarget
from dcsr_core.targets.rows import Rows
from dcsr_core.targets.target import Spent

_FIRST_DEGREE, _DEGREES = 3, (1, 2, 3, 4, 6, 8)
_BEST, _OFFERED = 3, 12  # of a piece's formulas, each round: the best few, and then the shortest


class TemplateBranch(ToldBranch):
    """`seeds` are formulas to try for each part. So is a guess, if the part takes all its columns."""

    binding = True

    def __init__(
        self, parent: Problem, template: Template, seeds: Sequence[Sequence[Expr]], guesses: Sequence[Expr]
    ) -> None:
        super().__init__(parent)
        self._template, self._seeds, self._guesses = template, seeds, guesses
        self.live, self._budget = bool(template.calls), parent.context.budget
        self._context = replace(parent.context, parameters=[])
        self._pieces: dict[int, Problem] = {}
        self._part = 0  # that of `piece`
        self._stand_in: Expr | None = None
        self._chosen: dict[int, Expr] = {}  # each part's best formula, beside stand-ins for the others

    def searches(self, level: int) -> Iterator[int]:
        if self._stand_in is None:
            yield level
        for part in range(len(self._template.part_names)):
            with suppress(Spent):
                self._part, self.piece = part, self._refreshed(part)
                yield level

    def formulas(self) -> Iterator[Expr]:
        if self._stand_in is None:
            yield from self._first_fits()
        elif self.piece is not None:
            found, rows = self.piece.leaders(), self.piece.front.rows
            # A stand-in's small errors favour long formulas, so the short ones get their turn too.
            found = [*found[:_BEST], *sorted(found[_BEST:], key=lambda own: own.size)][:_OFFERED]
            found += [moved for own in found for moved in through_origin(own, rows)]
            yield from self._with_part(self._lead, self._part, found)
            with suppress(Spent):  # now that the rest fits, the part may have a shorter form
                best = self._best
                rows = piece_rows(self._template, best, self._part, self.parent.source.rows).usable
                own = polish(as_numbers(self._parts(best)[self._part]), rows).expression
                yield from self._with_part(best, self._part, [own])

    @property
    def _rows(self) -> Rows:
        return self.parent.front.rows

    @property
    def _best(self) -> Expr:
        """The best model of the template's form; if none is defined, the stand-in."""
        best = self.parent.best.expression
        return best if self._stand_in is None or self._template.parts_of(best) else self._stand_in

    @property
    def _lead(self) -> Expr:
        """The model whose residuals say most about the parts."""
        return min(filter(None, [self._best, self._stand_in]), key=self._misfit)

    def _misfit(self, model: Expr) -> float:
        error = self._rows.error(evaluate(model, self._rows.X))
        return self._rows.code_length(error, free_count(model)) if error < math.inf else error

    def _parts(self, model: Expr) -> list[Expr]:
        return self._template.parts_of(model) or []

    def _fitted(self, model: Expr, starts: int) -> Expr:
        found = multistart(model, self._rows, self.parent.rng, self._budget.spend, starts)
        return refit(within_one_turn(found, self._rows), self._rows, steps=200, tolerance=1e-14)

    def _first_fits(self) -> Iterator[Expr]:
        """With a constant for each part; then with the seeds, beside polynomials."""
        template, rows = self._template, self._rows
        constants = [ParameterLeaf(Parameter(1.0), part) for part in range(len(template.part_names))]
        with self._budget.phase("t1" if constants else "t2"):
            self._stand_in = self._fitted(template.filled(constants), STARTS // 4 if constants else STARTS)
        yield self._stand_in
        if not constants:
            if self._rows is not rows:  # other weights may have another optimum
                yield self._fitted(self.parent.best.expression, STARTS)
            return
        with self._budget.phase("t1"):
            self._stand_in = min(self._smooth_fits(), key=self._misfit)
            self.parent.follow(self._stand_in)
            self._stand_in = refit(self._stand_in, self._rows)
        for part, seeds in enumerate(self._seeds):
            yield from self._with_part(self._lead, part, [*seeds, *self._guessed(part)])

    def _smooth_fits(self) -> Iterator[Expr]:
        """Polynomials of several degrees, and their exponentials."""
        for exponential in (False, True):
            first = with_polynomials(self._template, self._rows.X, _FIRST_DEGREE, exponential)
            yield (first := self._fitted(first, STARTS // 8))
            for degree in _DEGREES if self._budget.stop is None else ():
                yield refit(
                    with_polynomials(self._template, self._rows.X, degree, exponential, first), self._rows
                )

    def _guessed(self, part: int) -> Iterator[Expr]:
        for guess in self._guesses:
            if (own := over_arguments(guess, self._template, part)) is not None:
                with suppress(Spent):
                    rows = piece_rows(self._template, self._lead, part, self.parent.source.rows).usable
                    scaled = ParameterLeaf(Parameter(), 0) * own
                    yield as_numbers(
                        multistart(scaled, rows, self.parent.rng, self._budget.spend, STARTS // 4)
                    )

    def _refreshed(self, part: int) -> Problem:
        lead, old = self._lead, self._pieces.get(part)
        rows = piece_rows(self._template, lead, part, self.parent.source.rows)
        self._context.parameters[:] = self._template.at(lead).parameters
        if old is not None and np.array_equal(old.source.rows.X, rows.X):
            old.update(rows)
        else:  # a parameter in its arguments has moved its points
            self._pieces[part] = self.parent.told_piece(rows, self._context)
            self._pieces[part].add(old.leaders() if old else ())
        return self._pieces[part]

    def _with_part(self, lead: Expr, part: int, formulas: Sequence[Expr]) -> Iterator[Expr]:
        """Beside other parts' stand-ins, which are no answer, formulas are ranked and then combined."""

        def changed(model: Expr, new: dict[int, Expr]) -> Expr:
            parts = [new.get(place, own) for place, own in enumerate(self._parts(model))]
            return self._template.at(model).filled(parts)

        standing = lead is self._stand_in and len(self._template.part_names) > 1
        base = self._best if standing else lead
        yield from (changed(base, {part: formula}) for formula in formulas)
        if standing and formulas:
            hybrids = (refit(changed(lead, {part: formula}), self._rows) for formula in formulas)
            chosen = min(
                hybrids, key=lambda own: self._misfit(own) + cost(self._parts(own)[part], fitted=LEAF)
            )
            self._chosen[part] = simplified(self._parts(chosen)[part])
            if len(self._chosen) == len(self._template.part_names):
                yield changed(chosen, self._chosen)


def over_arguments(guess: Expr, template: Template, part: int) -> Expr | None:
    """A guess as a formula for a part; None unless all its columns are among the part's arguments."""
    places = {own.index: Expr.variable(place) for place, own in enumerate(template.arguments(part))}
    return guess.substitute(places) if places.keys() >= set(guess.variables) else None


def piece_rows(template: Template, model: Expr, part: int, rows: Rows) -> Rows:
    """The table for one part of a model: a row for each of its calls on each row."""
    template, parts = template.at(model), template.parts_of(model) or []
    pieces = (Piece(arguments, FormulaTarget(parts[own], rows.X)) for own, arguments in template.calls)
    backfitter = Backfitter(Split(SplitKind.TEMPLATE, template.width, tuple(pieces), template.skeleton), rows)
    calls = [place for place, call in enumerate(template.calls) if call.part == part]
    return reduce(Rows.followed_by, (backfitter.rows_of(call, rows, 1 / len(calls)) for call in calls))

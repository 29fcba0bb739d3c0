"""The search for a template's parameters and unknown parts, by backfitting.

A polynomial first stands in for each part, so that the parameters can be fitted. Then each part f in turn
becomes a piece: with residuals r and the model's slope s by the part, its table is f + r/s with weights
w*s**2 (the working response of Gauss-Newton). Each formula found for it is put in, and everything is
refitted.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import combinations_with_replacement
from operator import mul

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.conquer.scheduler import Scheduler
from dcsr_core.expression.parameter import Parameter
from dcsr_core.expression.program import column_slopes, evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.least_squares import STARTS, refit, search
from dcsr_core.knowledge.model import PARAMETER, Model
from dcsr_core.knowledge.model_front import ModelFront, Ranked
from dcsr_core.knowledge.prior import Prior
from dcsr_core.knowledge.searcher import Searcher
from dcsr_core.knowledge.stepwise import improved, through_origin
from dcsr_core.scoring.polish import polish
from dcsr_core.targets.rows import Rows

_FIRST_DEGREE, _DEGREES = 3, (1, 2, 3, 4, 6, 8)
_MOST_TERMS, _ROWS_A_TERM = 30, 3
_DECADE = 10.0  # an argument that is positive and varies by more enters by its logarithm
_OFFERED = 6  # of a piece's formulas, each round
_LEAST_PIECE_ROWS = 3


class TemplateSearch:
    """Its findings are in `front`, on rows without groups. `seeds` are formulas to try for each part.

    A guess is tried for each part whose arguments are the columns that it uses.
    """

    def __init__(
        self,
        template: Model,
        front: ModelFront,
        searcher: Searcher,
        seeds: Sequence[Sequence[Expr]],
        guesses: Sequence[Model],
    ) -> None:
        self._guesses = guesses
        self.front, self._template, self._searcher, self._seeds = front, template, searcher, seeds
        self._pieces: dict[int, Scheduler] = {}
        self._stand_in: Model | None = None
        self._seen: set[object] = set()
        self._chosen: dict[int, Expr] = {}  # each part's best formula, beside stand-ins for the others

    def round(self, level: int) -> None:
        if self._stand_in is None:
            self._begin()
        for part in range(len(self._template.parts)):
            if not (self.front.best.exact or self._searcher.must_stop()):
                self._search_part(part, level)

    @property
    def _lead(self) -> Model:
        """The model whose residuals say most about the parts."""
        assert self._stand_in is not None
        best, stand_in = self.front.best, self._stand_in
        rows = self.front.rows
        lengths = [rows.code_length(rows.error(m.predict(rows.X)), m.count) for m in (best.model, stand_in)]
        return best.model if lengths[0] <= lengths[1] else stand_in

    def _fitted(self, model: Model, starts: int = STARTS) -> Model:
        searcher, rows = self._searcher, self.front.rows
        return refit(search(model, rows, searcher.rng, searcher.spend, starts), rows, 200, 1e-14)

    def _begin(self) -> None:
        front, plain = self.front, self._template
        with self._searcher.context.budget.phase("t1" if plain.parts else "t2"):
            for part in range(len(plain.parts)):
                plain = plain.with_part(
                    part, Expr.variable(PARAMETER + len(plain.parameters)), Parameter(1.0)
                )
            self._stand_in = plain = self._fitted(plain, STARTS // (1 + 3 * bool(plain.parts)))
            front.add(improved(plain, front, 0, self._searcher.must_stop))
            if plain.parts:
                self._stand_in = self._best_stand_in()
            before = front.weighted
            front.reweight(self._stand_in)
            if front.weighted is not before and not plain.parts:  # other weights may have another optimum
                front.add(front.score(self._fitted(front.best.model)))
            self._stand_in = refit(self._stand_in, front.rows)
        for part, formulas in enumerate(self._seeds):
            self._offer(self._lead, part, [*formulas, *self._guessed(part)])

    def _guessed(self, part: int) -> Iterator[Expr]:
        searcher = self._searcher
        for guess in self._guesses:
            if (places := places_in(guess, self._template, part)) is not None:
                rows = piece_rows(self._lead, part, self.front.rows)
                X = np.zeros((len(rows), guess.width))
                X[:, list(places)] = rows.X[:, list(places.values())]
                scaled = replace(
                    guess, skeleton=Expr.variable(PARAMETER + len(guess.parameters)) * guess.skeleton
                )
                scaled = scaled.with_parameters((*guess.parameters, Parameter()))
                if len(rows) >= _LEAST_PIECE_ROWS:
                    fitted = search(scaled, replace(rows, X=X), searcher.rng, searcher.spend, STARTS // 4)
                    yield fitted.formula().substitute(
                        {c: Expr.variable(place) for c, place in places.items()}
                    )

    def _best_stand_in(self) -> Model:
        """Polynomials of the degree with the least description length, or their exponentials."""
        rows, judge = self.front.rows, ModelFront(self.front.given, self.front.rows, self.front.loss, Prior())
        found: list[Ranked] = []
        for exponential in (False, True):
            start = self._fitted(
                _with_polynomials(self._template, rows.X, _FIRST_DEGREE, exponential), STARTS // 8
            )
            for degree in _DEGREES:
                if not (found and self._searcher.must_stop()):
                    found.append(
                        judge.score(refit(_with_polynomials(start, rows.X, degree, exponential), rows))
                    )
            found.append(judge.score(start))
        return min(found, key=lambda own: rows.code_length(own.error, own.model.count)).model

    def _search_part(self, part: int, level: int) -> None:
        lead = self._lead
        rows = piece_rows(lead, part, self.front.rows)
        if len(rows) < _LEAST_PIECE_ROWS:
            return
        old = self._pieces.get(part)
        if old is not None and np.array_equal(old.root.source.rows.X, rows.X):
            old.root.update(rows)
        else:
            self._pieces[part] = self._searcher.start(rows)
            self._pieces[part].root.add(
                found.expression for found in (old.root.front.members() if old else ())
            )
        named = tuple(own for own in lead.parameters if own.name is not None)
        self._searcher.play(self._pieces[part], level, named)
        ranked = sorted(self._pieces[part].root.front.members(), key=lambda found: found.rank)
        # A stand-in's small errors favour long formulas, so the short ones get their turn too.
        chosen = [*ranked[: _OFFERED // 2], *sorted(ranked[_OFFERED // 2 :], key=lambda f: f.expression.size)]
        formulas = [found.expression for found in chosen[: 2 * _OFFERED]]
        moved = (own for formula in formulas for own in through_origin(Model.of(formula, rows.width)))
        self._offer(lead, part, [*formulas, *(refit(own, rows).formula() for own in moved)])
        self.front.reweight(self._lead)
        best = self.front.best.model  # now that the rest fits, the part may have a shorter form
        if len(rows := piece_rows(best, part, self.front.rows)) >= _LEAST_PIECE_ROWS:
            self._offer(best, part, [polish(best.bare_parts()[part], rows).expression])

    def _offer(self, lead: Model, part: int, formulas: Sequence[Expr]) -> None:
        """Beside other parts' stand-ins, which are no answer, formulas are ranked and then combined."""
        front, must_stop = self.front, self._searcher.must_stop
        standing = lead is self._stand_in and len(lead.parts) > 1
        base, hybrids = front.best.model if standing else lead, []
        for place, formula in enumerate(formulas):
            if place and (must_stop() or front.best.exact):
                break
            if standing:
                hybrids.append(front.score(refit(_with_formula(lead, part, formula), front.rows)))
            if (model := _with_formula(base, part, formula)).shape not in self._seen:
                self._seen.add(model.shape)
                front.add(improved(model, front, 0, must_stop))
        if hybrids:
            chosen = min(hybrids, key=lambda found: found.length).model
            self._chosen[part] = chosen.bare_parts()[part]
            if len(self._chosen) == len(lead.parts):
                for own, formula in self._chosen.items():
                    chosen = chosen.with_part(own, formula)
                front.add(improved(chosen.tidied(), front, 0, must_stop))


def places_in(guess: Model, template: Model, part: int) -> dict[int, int] | None:
    """Where each of a guess's columns stands among a part's arguments; None unless all do."""
    arguments = next(call.arguments for call in template.calls if call.part == part)
    columns = [Expr.variable(i) for i in guess.skeleton.variables if i < PARAMETER]
    return {own.index: arguments.index(own) for own in columns} if set(columns) <= set(arguments) else None


def _with_formula(model: Model, part: int, formula: Expr) -> Model:
    return model.with_part(part, formula).tidied()


def piece_rows(model: Model, part: int, rows: Rows) -> Rows:
    """The table for one part: a row for each of its calls on each row where the model depends on it."""
    inputs = model.inputs(rows.X)
    values = np.column_stack([evaluate(model.packed(call), inputs) for call in model.called])
    predicted, slopes = column_slopes(model.packed(model.skeleton), np.column_stack([inputs, values]))
    own = [place for place, call in enumerate(model.calls) if call.part == part]
    slopes = slopes[:, inputs.shape[1] :][:, own]
    size = np.hypot.reduce(np.abs(slopes), axis=1)
    y = values[:, own] + ((rows.y - predicted) / size)[:, None] * (slopes / size[:, None])
    X = np.stack([_arguments(model, place, inputs) for place in own], axis=1).reshape(y.size, -1)
    weights = (rows.weights[:, None] * (slopes / np.median(size[size > 0])) ** 2).ravel()
    piece = Rows(X, y.ravel(), weights, np.repeat(rows.rounding / size, len(own)))
    return piece.take(np.isfinite(X).all(axis=1) & np.isfinite(piece.y * weights) & (weights > 0))


def _arguments(model: Model, call: int, inputs: Floats) -> Floats:
    return np.column_stack([evaluate(model.packed(own), inputs) for own in model.calls[call].arguments])


def _with_polynomials(model: Model, X: Floats, degree: int, exponential: bool) -> Model:
    """With a polynomial for each part, or a multiple of the exponential of one, near its present values."""
    fitted = all(own.value is not None for own in model.parameters)
    most, before = min(_MOST_TERMS, len(X) // _ROWS_A_TERM // len(model.parts)), model
    model = model.with_parameters(tuple(own for own in model.parameters if own.name is not None))
    for part in range(len(model.parts)):
        place = next(place for place, call in enumerate(model.calls) if call.part == part)
        coordinates = list(_coordinates(model.calls[place].arguments, X, exponential))
        terms: list[Expr] = []
        for order in range(1, degree + 1):
            if order == 1 or len(terms) + math.comb(len(coordinates) + order - 1, order) < most:
                terms += [reduce(mul, own) for own in combinations_with_replacement(coordinates, order)]
        first, starts = PARAMETER + len(model.parameters), np.eye(len(terms) + 1)[0]
        if fitted and before.parameters:
            starts = _coefficients(before, place, terms, X, exponential)
        total = reduce(Expr.__add__, (Expr.variable(first + 1 + i) * term for i, term in enumerate(terms)))
        lead = Expr.variable(first)
        formula = lead * Expr.call("exp", total) if exponential else lead + total
        model = model.with_part(part, formula, *map(Parameter, starts.tolist()))
    return model


def _coordinates(arguments: Sequence[Expr], X: Floats, exponential: bool) -> Iterator[Expr]:
    """Each argument, or its logarithm, brought to -1..1. One that holds a parameter has no range yet."""
    for place, argument in enumerate(arguments):
        coordinate = Expr.variable(place)
        if argument.variables[-1] < PARAMETER:
            values = evaluate(argument, X)
            if values.min() > 0 and (exponential or values.max() > _DECADE * values.min()):
                coordinate, values = Expr.call("log", coordinate), np.log(values)
            coordinate = (coordinate - (values.max() + values.min()) / 2) / (np.ptp(values) / 2 or 1.0)
        yield coordinate


def _coefficients(model: Model, call: int, terms: list[Expr], X: Floats, exponential: bool) -> Floats:
    inputs = model.inputs(X)
    arguments, values = _arguments(model, call, inputs), evaluate(model.packed(model.called[call]), inputs)
    design = np.column_stack([np.ones(len(X)), *(evaluate(term, arguments) for term in terms)])
    wanted = np.log(np.abs(values)) if exponential else values
    if not (np.isfinite(design).all() and np.isfinite(wanted).all()):
        return np.eye(len(terms) + 1)[0]
    peaks = np.abs(design).max(axis=0) + 1e-300
    found = np.linalg.lstsq(design / peaks, wanted, rcond=None)[0] / peaks
    found[0] = np.copysign(np.exp(found[0]), values[0]) if exponential else found[0]
    return found

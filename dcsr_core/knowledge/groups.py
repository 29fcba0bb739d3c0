"""Groups as a split: one formula for all of them, with some constants for each.

Forms come from pieces without groups: one group, another each round, and all rows moved to the largest group
by the best model so far. Each form is then fitted to all groups, and stepwise selection decides which
constants differ: backward from all of them, and forward from none.

In small groups many forms fit alike, and an engine shows one of each size. So there is one further search,
with arithmetic alone, whose forms would otherwise be crowded out.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.conquer.noise_weights import NoiseWeights
from dcsr_core.conquer.problem import Problem, SearchContext, ToldBranch
from dcsr_core.divide.split import shape_of
from dcsr_core.expression.model import (
    as_numbers,
    of_group,
    parameters_of,
    parametrised,
    with_parameters,
    with_values,
)
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr, Key
from dcsr_core.knowledge.multistart import STARTS, multistart
from dcsr_core.knowledge.stepwise import stepwise, varying, with_new
from dcsr_core.scoring.least_squares import refit
from dcsr_core.scoring.rewrites import through_origin
from dcsr_core.scoring.score import score
from dcsr_core.targets.dataset import Dataset
from dcsr_core.targets.rows import Rows

_MOST_SEARCHED, _MOST_ROWS = 12, 1200  # groups and rows on which forms are chosen
_STARTS = 24  # for each group, beside the other groups' solutions
_STUCK = 5.0  # times the median group's error: such a group is in a local optimum, and gets more starts
_FEW_ROWS = 30  # a smaller group alone says little about the form
_HOPELESS = 1.5  # times the error of a shorter member: sharing constants will not bring a form to the front
_LONGER = 4  # nodes beyond a model that leaves only noise, from which a form has no chance
_OFFERED = 10  # formulas of a piece's front
_FITTING_TURNS = 2  # under a template with no unknown part
_ARITHMETIC = ("add", "sub", "mul", "div")


def searched_rows(data: Dataset) -> tuple[list[int], Rows, Rows]:
    """The largest groups, and their first rows, renumbered: by the user's weights, and by the search's."""
    given, weighted = data.train.take(slice(len(data.source.rows))), data.source.rows
    codes, counts = np.unique(given.X[:, -1], return_counts=True)
    chosen = codes[np.argsort(-counts, kind="stable")[:_MOST_SEARCHED]]
    members = [np.flatnonzero(given.X[:, -1] == code)[: _MOST_ROWS // len(chosen)] for code in chosen]
    places = np.concatenate(members)
    X, order = given.X[places], np.argsort(places)
    X[:, -1] = np.repeat(np.arange(len(chosen)), [len(own) for own in members])
    given, weighted = (
        replace(rows.take(places), X=X, groups=len(chosen)).take(order) for rows in (given, weighted)
    )
    return chosen.astype(int).tolist(), given, weighted


class GroupBranch(ToldBranch):
    """The parent has the `searched` groups of `data`, and `given` are its rows with the user's weights.

    `tell` gives a piece what else the fit was told, and a model to start from. It returns the guesses.
    """

    binding = True

    def __init__(
        self,
        parent: Problem,
        data: Dataset,
        searched: list[int],
        given: Rows,
        tell: Callable[[Problem, Expr | None], list[Expr]],
    ) -> None:
        super().__init__(parent)
        self._data, self._searched, self._given, self._tell = data, searched, given, tell
        self._budget, self._template = parent.context.budget, given.prior.template
        self._pieces: dict[int, Problem] = {}
        self._guesses: list[Expr] = []
        self._seen: set[object] = set()
        self._grown: set[object] = set()

    def searches(self, level: int) -> Iterator[int]:
        count = len(self._searched)
        few, closed = len(self._given) < _FEW_ROWS * count, self._template and not self._template.calls
        self.live = not closed or level + 1 < _FITTING_TURNS
        for group in dict.fromkeys([0, 1 % count] if level == 0 else [(level + 1) % count]):
            own = self._given.X[:, -1] == group
            if group not in self._pieces:
                weights = NoiseWeights(_ungrouped(self._given.take(own)), self._data.loss)
                self._pieces[group] = self._new(_ungrouped(self.parent.source.rows.take(own)), group, weights)
            elif not self._template:
                self._pieces[group].add([as_numbers(self.parent.best.expression, group)])
            self.piece = self._pieces[group]
            yield max(level - 1, 0) if few else level
        if level or few:
            self.piece = self._new(self._pooled(), 0)
            yield level if few else level - 1
        if few and level == 1 and not closed:
            self.piece = self._new(
                self._pooled(), None, None, replace(self.parent.context, operators=_ARITHMETIC)
            )
            yield 0

    def formulas(self) -> Iterator[Expr]:
        parent, must_stop = self.parent, self._budget.deadline_passed
        forms = [*self.piece.leaders(_OFFERED), *self._guesses] if self.piece else []
        if self.piece and not self._template:
            forms += [moved for own in forms for moved in through_origin(own, self.piece.front.rows)]
        for form in forms:
            needless = parent.at_noise and form.size > parent.best.expression.size + _LONGER
            if parent.front.prior.parts_of(form) == [] or not (needless or shape_of(form) in self._seen):
                yield from self._for_groups(form)
                self._seen.add(shape_of(form))
        if self._seen and parent.shape not in self._grown and not (must_stop() or parent.at_noise):
            self._grown.add(parent.shape)
            yield stepwise(parent.best.expression, parent.front.rows, must_stop, grow=True)

    def for_all_rows(self, model: Expr) -> Expr:
        """With values for every group of the data, in the order of their labels."""
        known = {key: own.values for key, own in parameters_of(model).items() if own.values}
        values = np.zeros((self._data.train.groups, len(known)))
        if known and len(self._searched) < len(values):
            starts = list(np.transpose([*known.values()]))
            values = self._each_alone(of_group(model, 0), [*known], self._data.train, starts)
        values[self._searched] = np.reshape([*known.values()], (len(known), len(self._searched))).T
        return with_values(model, dict(zip(known, values.T, strict=True)))

    def _new(
        self,
        rows: Rows,
        group: int | None,
        weights: NoiseWeights | None = None,
        context: SearchContext | None = None,
    ) -> Problem:
        """A piece that starts from the best model so far, as this group has it."""
        piece = self.parent.told_piece(rows, context, weights)
        started = self._seen and group is not None
        self._guesses = self._tell(
            piece, of_group(self.parent.best.expression, group or 0) if started else None
        )
        return piece

    def _for_groups(self, form: Expr) -> Iterator[Expr]:
        """From a form that was fitted without groups."""
        model, front = parametrised(form), self.parent.front
        if front.prior.parts_of(model) is None:
            return
        rows, free = front.rows, {key: own for key, own in parameters_of(model).items() if not own.fixed}
        allowed = [key for key, own in free.items() if own.per_group is not False]
        alone = np.transpose(self._each_alone(model, allowed, rows))
        starts = [with_values(model, dict(zip(allowed, alone, strict=True)))]
        starts += (
            [varying(model, [key for key, own in free.items() if own.per_group], rows.groups)] if free else []
        )
        if not self._template:  # the form may have lost its scale, or have it where nothing can be shared
            starts.append(with_new(model, rows, 0, model, True))
            scaled = refit(with_new(starts[0], rows, 0, starts[0], True), rows)
            starts[0] = min(starts[0], scaled, key=lambda own: score(own, rows).length)
        found = score(refit(starts[0], rows), rows)
        if not self._seen or found.error < _HOPELESS * front.least_error(form.size):
            yield from (
                stepwise(start, self.parent.front.rows, self._budget.deadline_passed) for start in starts
            )

    def _each_alone(self, model: Expr, keys: list[Key], rows: Rows, known: Sequence[Floats] = ()) -> Floats:
        """These parameters' values, a line for each group, fitted from many starts with the others held."""
        parameters = parameters_of(model)
        held = with_parameters(
            model, {key: replace(own, fixed=key not in keys) for key, own in parameters.items()}
        )
        solutions = np.tile([parameters[key].value or 0.0 for key in keys], (rows.groups, 1))
        errors, starts = np.zeros(rows.groups), list(known)

        def once(fits: int) -> bool:
            self._budget.spend(fits)
            return False

        def fit(group: int, count: int) -> None:
            if len(own := _ungrouped(rows.take(rows.X[:, -1] == group))):
                near = [solutions[group], *starts[-2 * _MOST_SEARCHED :]]
                fitted = multistart(held, own, self.parent.rng, once, 1 if self._budget.stop else count, near)
                solutions[group] = [parameters_of(fitted)[key].value for key in keys]
                errors[group] = max(own.error(evaluate(fitted, own.X)), own.least_error)
                starts.append(solutions[group].copy())

        for group in range(rows.groups if keys else 0):
            fit(group, _STARTS)
        for group in np.flatnonzero(errors > _STUCK * np.median(errors))[:_MOST_SEARCHED].tolist():
            fit(group, STARTS)
        return solutions

    def _pooled(self) -> Rows:
        """Every row moved to the first group: the best model's value there, and its residual to scale."""
        rows, model = self.parent.front.rows, self.parent.best.expression
        codes = rows.X[:, -1].astype(int)
        sizes = np.sqrt(np.bincount(codes, rows.y**2) / np.maximum(np.bincount(codes), 1))
        ratio = np.nan_to_num(sizes[0] / sizes[codes], nan=1.0, posinf=1.0) + (sizes[0] == 0)
        y = evaluate(of_group(model, 0), rows.X) + (rows.y - evaluate(model, rows.X)) * ratio
        pooled = Rows(rows.inputs, y, rows.weights / ratio**2, rows.rounding * ratio, prior=rows.prior)
        return pooled.take(np.isfinite(y)) if np.isfinite(y).any() else _ungrouped(rows)


def _ungrouped(rows: Rows) -> Rows:
    return replace(rows, X=rows.inputs, groups=0)

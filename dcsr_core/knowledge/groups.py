"""One formula for all groups, with some constants for each.

Forms come from ordinary searches: of one group, another each round, and of all rows moved to the largest
group by the best model so far. Each form is then fitted to all groups, and stepwise selection decides which
constants differ: backward from all of them, and forward from none.

In small groups many forms fit alike, and an engine shows one of each size. So there is one further search,
with arithmetic alone, whose forms would otherwise be crowded out.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.knowledge.least_squares import STARTS, numbers_of, refit, search
from dcsr_core.knowledge.model import Model
from dcsr_core.knowledge.model_front import ModelFront, Ranked
from dcsr_core.knowledge.searcher import Searcher
from dcsr_core.knowledge.stepwise import improved, varying, with_new
from dcsr_core.targets.rows import Rows

Finder = Callable[[int, Model | None], Iterable[Model]]
"""Plays a round at a level on some rows without groups, perhaps from a model, and gives its best models."""

MOST_SEARCHED, _MOST_ROWS = 12, 1200  # groups and rows on which forms are chosen
_STARTS = 24  # for each group, beside the other groups' solutions
_STUCK = 5.0  # times the median group's error: such a group is in a local optimum, and gets more starts
_FEW_ROWS = 30  # a smaller group alone says little about the form
_HOPELESS = 1.5  # times the error of a cheaper member: sharing constants will not bring a form to the front


def searched_rows(*tables: Rows) -> tuple[list[int], list[Rows]]:
    """The largest groups, and each table's first rows in them, with the groups numbered in that order."""
    codes, counts = np.unique(tables[0].X[:, -1], return_counts=True)
    chosen = codes[np.argsort(-counts, kind="stable")[:MOST_SEARCHED]]
    members = [np.flatnonzero(tables[0].X[:, -1] == code)[: _MOST_ROWS // len(chosen)] for code in chosen]
    places = np.concatenate(members)
    X, order = tables[0].X[places], np.argsort(places)
    X[:, -1] = np.repeat(np.arange(len(chosen)), [len(own) for own in members])
    return chosen.astype(int).tolist(), [replace(rows.take(places), X=X).take(order) for rows in tables]


def for_each_group(
    model: Model, which: list[int], rows: Rows, groups: int, searcher: Searcher, known: Iterable[Floats] = ()
) -> Model:
    """Fit the parameters `which` to each group by itself, from many starts, with the others held."""
    if not which:
        return model
    shared = model.with_values({j: model.parameters[j].value or 0.0 for j in which})
    held = shared.with_parameters(
        tuple(replace(own, fixed=j not in which) for j, own in enumerate(shared.parameters))
    )
    solutions, errors, starts = np.tile(numbers_of(held), (groups, 1)), np.zeros(groups), list(known)

    def fit(group: int, count: int) -> None:
        own, near = rows.take(rows.X[:, -1] == group), [solutions[group], *starts[-2 * MOST_SEARCHED :]]
        if len(own):
            count = 1 if searcher.must_stop() else count
            fitted = search(held, own, searcher.rng, lambda fits: searcher.spend(fits) and False, count, near)
            solutions[group] = numbers_of(fitted)
            errors[group] = max(own.error(fitted.predict(own.X)), own.least_error)
            starts.append(solutions[group].copy())

    for group in range(groups):
        fit(group, _STARTS)
    for group in np.flatnonzero(errors > _STUCK * np.median(errors))[:MOST_SEARCHED].tolist():
        fit(group, STARTS)
    return model.with_values(dict(zip(which, np.transpose(solutions), strict=True)))


class GroupSearch:
    """`finder` starts a search of rows without groups, with the user's weights and the present ones."""

    def __init__(
        self,
        front: ModelFront,
        searcher: Searcher,
        finder: Callable[[Rows, Rows, Searcher], Finder],
        groups: int,
    ) -> None:
        self.front, self._searcher, self._finder, self._groups = front, searcher, finder, groups
        self._finders: dict[int, Finder] = {}
        self._seen: set[object] = set()
        self._grown: set[object] = set()

    def round(self, level: int) -> None:
        front, few = self.front, len(self.front.given) < _FEW_ROWS * self._groups
        for group in dict.fromkeys([0, 1 % self._groups] if level == 0 else [(level + 1) % self._groups]):
            if group not in self._finders:
                own = front.given.X[:, -1] == group
                self._finders[group] = self._finder(
                    _ungrouped(front.given.take(own)), _ungrouped(front.weighted.take(own)), self._searcher
                )
            self._take(self._finders[group], max(level - few, 0), group)
        if level or few:
            pooled = self._pooled()
            self._take(self._finder(pooled, pooled, self._searcher), level - (not few), 0)
            if few and level == 1:
                self._take(self._finder(pooled, pooled, self._searcher.rational()), 0, None)
        best = front.best
        if (
            not (best.exact or self._searcher.must_stop() or front.at_noise)
            and best.model.shape not in self._grown
        ):
            self._grown.add(best.model.shape)
            front.add(improved(best.model, front, self._groups, self._searcher.must_stop, grow=True))

    def _take(self, finder: Finder, level: int, group: int | None) -> None:
        front, started = self.front, bool(self._seen)
        if started and (front.best.exact or self._searcher.must_stop()):
            return
        start = front.best.model.of_group(group) if started and group is not None else None
        for place, model in enumerate(finder(level, start)):
            if place and (front.best.exact or self._searcher.must_stop()):
                break
            self.offer(model)
        front.reweight(front.best.model)

    def offer(self, model: Model) -> None:
        """Take a model that was fitted to one group."""
        if model.shape in self._seen and model.parts:
            return
        first = not self._seen
        self._seen.add(model.shape)
        front, groups, must_stop = self.front, self._groups, self._searcher.must_stop
        forced = [j for j in model.free if model.parameters[j].per_group]
        allowed = [j for j in model.free if model.parameters[j].per_group is not False]
        starts = [
            for_each_group(model, allowed, front.rows, groups, self._searcher),
            varying(model, forced, groups),
        ]
        if (
            model.is_plain
        ):  # the form may have lost its scale, or have it where no other constant can be shared
            starts.append(with_new(model, 0, model.parts[0], True, groups))
            starts[0] = min(starts[0], self._with_scale(starts[0]), key=lambda own: front.score(own).length)
        found = front.score(refit(starts[0], front.rows))
        if first or not self._hopeless(found):
            for start in starts if model.count else starts[::2]:
                front.add(improved(start, front, groups, must_stop))
                if front.best.exact:
                    break

    def _with_scale(self, model: Model) -> Model:
        return refit(with_new(model, 0, model.parts[0], True, self._groups).tidied(), self.front.rows)

    def _hopeless(self, found: Ranked) -> bool:
        cheaper = [own.error for own in self.front.members() if own.cost <= found.cost and own.allowed]
        return not found.error < _HOPELESS * min(cheaper, default=np.inf)

    def _pooled(self) -> Rows:
        """Every row moved to the first group: the best model's value there, and its residual to scale."""
        rows, model = self.front.rows, self.front.best.model
        codes = rows.X[:, -1].astype(int)
        sizes = np.sqrt(np.bincount(codes, rows.y**2) / np.maximum(np.bincount(codes), 1))
        ratio = np.nan_to_num(sizes[0] / sizes[codes], nan=1.0, posinf=1.0) + (sizes[0] == 0)
        y = model.of_group(0).predict(rows.X) + (rows.y - model.predict(rows.X)) * ratio
        pooled = Rows(rows.X[:, :-1], y, rows.weights / ratio**2, rows.rounding * ratio)
        return pooled.take(np.isfinite(y)) if np.isfinite(y).any() else _ungrouped(rows)


def _ungrouped(rows: Rows) -> Rows:
    return replace(rows, X=rows.X[:, :-1])

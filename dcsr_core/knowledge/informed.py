"""The search of a fit that was told something: which kinds of search it takes, and what they start from."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from dcsr_core.conquer.noise_weights import NoiseWeights
from dcsr_core.conquer.scheduler import Scheduler
from dcsr_core.conquer.stopping import FEW_ROWS, noisy_fit_is_finished
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.groups import Finder, GroupSearch, for_each_group, searched_rows
from dcsr_core.knowledge.least_squares import STARTS, refit, search
from dcsr_core.knowledge.model import Model
from dcsr_core.knowledge.model_front import ModelFront, Ranked
from dcsr_core.knowledge.parts import TemplateSearch
from dcsr_core.knowledge.searcher import Searcher
from dcsr_core.knowledge.stepwise import through_origin, varying
from dcsr_core.knowledge.told import Told
from dcsr_core.knowledge.views import PlainSearch, operator_views, unit_views
from dcsr_core.knowledge.warm import Earlier
from dcsr_core.result import Result
from dcsr_core.scoring.score import Scored
from dcsr_core.targets.rows import Rows

_ROUNDS = 20
_STABLE_ROUNDS = 3  # for which a model that leaves only noise must have led
_RESERVE = 0.25  # seconds more for the last step, which fits every member of the front to all groups
_WEAK_ROUNDS = 5
_FITTING_ROUNDS = 2  # for groups under a template with no unknown part
_OFFERED = 10  # formulas of a group's front


class InformedSearch:
    """`scheduler` is the fit's direct search. With a template or groups, `front` replaces its front."""

    def __init__(self, told: Told, scheduler: Scheduler, searcher: Searcher, earlier: Result | None) -> None:
        self.told, self.scheduler, self._searcher = told, scheduler, searcher
        self._earlier = Earlier(earlier, told.names, told.settings.template)
        self.front: ModelFront | None = None
        self._searched_groups: list[int] = []
        if told.template or told.labels:
            data = told.data
            searcher.context.budget.reserve += _RESERVE
            tables = [data.train.take(slice(len(data.source.rows))), data.source.rows]
            if told.labels:
                self._searched_groups, tables = searched_rows(*tables)
            self.front = ModelFront(tables[0], tables[1], data.loss, told.prior)
            self.front.add(self.front.score(self._first_model(self.front.rows)))

    @property
    def best(self) -> Scored:
        """So far; with groups, as the largest has it."""
        if self.front is None:
            return self.scheduler.root.best
        best = self.front.best
        return Scored(best.model.formula(), best.error, best.length, best.exact)

    def _first_model(self, rows: Rows) -> Model:
        """What there is to show if the fit is interrupted at once."""
        if self.told.template is None:
            return Model.of(Expr.constant(rows.mean), len(self.told.names))
        model = self.told.template.model
        unset = {
            j: min(max(1.0, own.low), own.high) for j, own in enumerate(model.parameters) if own.value is None
        }
        forced = [j for j, own in enumerate(model.parameters) if own.per_group]
        return varying(model.with_values(unset), forced, len(self._searched_groups))

    def run(self) -> bool:
        """Play rounds until the search is finished (True) or the budget is (False)."""
        return self._run_models(self.front) if self.front else self._run_plain()

    def _run_plain(self) -> bool:
        root, shapes = self.scheduler.root, list[object]()
        plain = self._plain(self.scheduler, self._searcher)
        for level in range(_ROUNDS):
            plain.round(level)
            shapes.append(root.shape)
            if root.solved or self._searcher.must_stop():
                return root.solved
            # In few variables a longer search is cheap, and few rows cannot show that it is needless.
            patient = self.told.scalings and len(root.front.rows) < FEW_ROWS and len(shapes) < _WEAK_ROUNDS
            if not patient and noisy_fit_is_finished(root, shapes):
                return True
        return False

    def _run_models(self, front: ModelFront) -> bool:
        told, shapes = self.told, list[object]()
        if told.labels:
            play = GroupSearch(front, self._searcher, self._finder, len(self._searched_groups)).round
        else:
            play = self._template_search(front, self._searcher).round
        goal, searching = told.settings.target_error or 0.0, not told.template or told.template.model.parts
        for level in range(_ROUNDS):
            play(level)
            best = front.best
            shapes.append(best.model.shape)
            if best.allowed and (best.exact or best.error <= goal):
                return True
            if not searching and (not told.labels or level + 1 >= _FITTING_ROUNDS):
                return not self._searcher.must_stop()
            if self._searcher.must_stop():
                break
            stable = len(shapes) >= _STABLE_ROUNDS and len(set(shapes[-_STABLE_ROUNDS:])) == 1
            if stable and best.allowed and front.at_noise and told.settings.stop_early:
                return True
        return False

    def members(self, deadline_passed: Callable[[], bool]) -> tuple[list[Ranked], Ranked]:
        """The models of the front and the best of them, each with the numbers of every group."""
        assert self.front is not None
        best, members = self.front.best, self.front.members()
        if not self.told.labels:
            return members, best
        whole = self._for_all_groups(best)
        few = len(self._searched_groups) == len(self.told.labels)
        others = (own for own in members if own is best or few or not deadline_passed())
        return [whole if own is best else self._for_all_groups(own) for own in others], whole

    def _for_all_groups(self, found: Ranked) -> Ranked:
        model, count, rows = found.model, len(self.told.labels), self.told.data.train
        which = [j for j, own in enumerate(model.parameters) if own.values]
        known = np.array([model.parameters[j].values for j in which]).T
        if len(self._searched_groups) < count:
            model = for_each_group(model.of_group(0), which, rows, count, self._searcher, known)
        values = {j: np.resize(model.parameters[j].values, count) for j in which}
        for place, j in enumerate(which):
            values[j][self._searched_groups] = known[:, place]
        return replace(found, model=model.with_values(values))

    def _plain(self, scheduler: Scheduler, searcher: Searcher) -> PlainSearch:
        told, rows = self.told, scheduler.root.front.rows
        views = unit_views(told.scalings)
        views += operator_views([*filter(self._searcher.dispatcher.lacks, told.own_operators)], rows.X)
        plain = PlainSearch(scheduler, searcher, told.prior, views)
        plain.start_from([*self._fitted_guesses(rows), *self._earlier.formulas])
        return plain

    def _fitted_guesses(self, rows: Rows) -> Iterator[Expr]:
        """Each as it is, and with a scale: a guess binds nothing."""
        for guess in self.told.guesses:
            model = search(guess, rows, self._searcher.rng, self._searcher.spend, STARTS // 4)
            formula = refit(model, rows).formula()
            yield from (formula, 1.0001 * formula + 1e-4 * rows.spread)

    def _template_search(
        self, front: ModelFront, searcher: Searcher, start: Model | None = None
    ) -> TemplateSearch:
        assert self.told.template is not None
        template = self._earlier.started(self.told.template.model)
        seeds: list[Sequence[Expr]] = [self._earlier.parts(part) for part in range(len(template.parts))]
        if start is not None:
            template = template.with_parameters(start.parameters[: len(template.parameters)])
            seeds = [[part] for part in start.bare_parts()]
        return TemplateSearch(template, front, searcher, seeds, self.told.guesses)

    def _finder(self, given: Rows, rows: Rows, searcher: Searcher) -> Finder:
        """The search that the fit would have been without its groups."""
        told, searches = self.told, list[TemplateSearch]()

        def under_template(level: int, start: Model | None) -> list[Model]:
            if not searches:
                searches.append(
                    self._template_search(
                        ModelFront(given, rows, told.data.loss, told.prior), searcher, start
                    )
                )
            searches[0].round(level)
            return [own.model for own in sorted(searches[0].front.members(), key=lambda own: own.rank)]

        if told.template:
            return under_template
        plain = self._plain(searcher.start(rows, NoiseWeights(given, told.data.loss)), searcher)

        def without(level: int, start: Model | None) -> list[Model]:
            plain.root.add([start.formula()] if start else [])
            plain.round(level)
            ranked = sorted(plain.root.front.members(), key=lambda own: own.rank)[:_OFFERED]
            formulas = [*(own.expression for own in ranked), *self._fitted_guesses(rows)]
            models = [Model.of(formula, rows.width) for formula in formulas]
            return [*models, *(refit(own, rows) for model in models for own in through_origin(model))]

        return without

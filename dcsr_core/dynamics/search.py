"""The search for a system. Engines propose formulas for each rate, and their terms are recombined.

After each round on the tables of rates, whole formulas and subsets of their terms are fitted to the
trajectories. The best fits are then linearised, to see which terms they lack or can do without.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dcsr_core.conquer.scheduler import ROUNDS
from dcsr_core.dynamics.contest import ASTRAY, Contest
from dcsr_core.dynamics.describe import system_of
from dcsr_core.dynamics.equations import Equations, Grid, Models
from dcsr_core.dynamics.series import read_series
from dcsr_core.dynamics.shooting import Estimate, Observed
from dcsr_core.dynamics.subsets import best_subsets, term_slopes
from dcsr_core.dynamics.terms import (
    DIGITS,
    ONE,
    Term,
    equation_length,
    expanded,
    relatives,
    shape_of,
    written,
)
from dcsr_core.dynamics.weak_form import Smooth, rate_tables, smoothed
from dcsr_core.errors import InputError
from dcsr_core.expression.cost import LEAF
from dcsr_core.expression.model import form_of, free_count, group_count, parameters_of
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.template import Template
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.multistart import multistart
from dcsr_core.observe.each_target import fair_share
from dcsr_core.observe.joint import Joint, stacked
from dcsr_core.pipeline import Observer, Search, conquer, divide, members_of, running
from dcsr_core.result import Stop
from dcsr_core.scoring.least_squares import refit
from dcsr_core.settings import DynamicsSettings
from dcsr_core.system import System

_RESERVE = 0.25  # of the time, which the engines leave
_SEARCH_SHARE = 0.92  # of the time, for the whole search
_MOST_TERMS, _LARGEST_TERM = 100, 25
_LONGEST = 7  # terms in an equation that is put together here
_WHOLE, _SUBSETS, _MENDED, _POLISHED = 6, 8, 4, 3  # formulas and subsets to fit; systems to mend and polish
_STABLE_ROUNDS = 3
_SHORT = 9  # a formula of more nodes has more rivals to rule out, and takes two rounds more
_LINEARISED = 1e-6  # the share of its squared residuals that a linearised fit can be trusted to remove


def load_integrator() -> None:
    """Compile it, or read it from the cache."""
    grid = Grid(np.arange(2.0), np.zeros(2, dtype=int), np.zeros((2, 0, 4)), np.zeros(1, dtype=int))
    Equations([Expr.variable(0) * 0.123]).paths(np.ones(1), np.ones((1, 1)), grid, np.ones(1), 1e-3, 10)


def fit_dynamics(
    X: Any,
    t: Any,
    settings: DynamicsSettings,
    observer: Observer | None = None,
    weights: Any = None,
    sigma: Any = None,
    earlier: System | None = None,
) -> System:
    """Find the differential equations behind a series. The search continues from an `earlier` system."""
    before = {own.target: own for own in earlier.results} if earlier else {}
    first = next(iter(before.values()), None)
    if first and earlier and earlier.motion and earlier.motion.axis:
        first = replace(first, knowledge=replace(first.knowledge, times=(earlier.motion.axis,)))
    series = read_series(X, t, weights, sigma, settings, first)
    load_integrator()
    with running(series.settings, observer, first) as run:
        run.reserve = _RESERVE * (settings.max_time or 0.0)
        with run.budget.phase("t1"):
            readings = smoothed(series)
        tables = [rate_tables(series, own) for own in readings]
        views = [
            [divide(own.told(run.rng, False), before.get(own.target), run) for own in each] for each in tables
        ]
        searches, observed = views[0], Observed(series, readings[0]._replace(path=readings[-1].path))
        contest = Contest(observed, [own.told for own in searches], partial(run.budget.past, _SEARCH_SHARE))
        proposer, leaders, finished = _Proposer(contest), list[object](), False
        for level in ROUNDS:
            waiting = sum(map(len, views))
            for view in views:
                for search in view:
                    with fair_share(run, waiting := waiting - 1):
                        conquer(search, range(level, level + 1))
                proposer.propose(view)
            views = _credible(views, readings[0], contest)
            searches = views[0]
            leaders.append(contest.leader.equations.form if contest else None)
            finished = _is_finished(contest, searches, leaders)
            if finished or run.over or contest.deadline_passed():
                break
        if not contest:
            raise InputError(
                "No system could be integrated along the series: each blew up, left its domain or was too "
                "stiff. Give the parameters starting values, or check the template against the states: one "
                "that may reach 0 needs sqrt(max(h, 0)), not sqrt(h)."
            )
        run.stop = Stop.SOLVED if finished else run.budget.stop or Stop.TIME
        contest.deadline_passed = run.deadline_passed
        return system_of(contest, searches, tables[0])


def _credible(views: list[list[Search]], smooth: Smooth, contest: Contest) -> list[list[Search]]:
    """Of the searches on the `smooth` and the raw reading, those that a close leader has not refuted."""
    if len(views) < 2 or not contest or contest.leader.error >= ASTRAY:
        return views
    y = contest.observed.y
    noise, removed = (np.std(y - own.path[:, : y.shape[1]], axis=0) for own in (contest.leader, smooth))
    return views[1:] if (removed > 2 * noise).any() else views[:1] if contest.white else views


def _is_finished(contest: Contest, searches: Sequence[Search], leaders: list[object]) -> bool:
    settings, templates = contest.observed.series.settings, [own.told.prior.template for own in searches]
    if all(template and not template.calls for template in templates):
        return len(leaders) >= (2 if contest else _STABLE_ROUNDS)
    if not contest:
        return False
    leader, stable = contest.leader, next(n for n in range(len(leaders), 0, -1) if len({*leaders[-n:]}) == 1)
    if leader.exact:  # many numbers can match a gentle path with the wrong form
        return stable > max(sum(map(free_count, leader.models)) / len(searches) - 1, 1)
    noise = settings.stop_early and leader.error < ASTRAY and contest.white
    long = max(model.size for model in leader.models) > _SHORT
    enough = len(leaders) >= _STABLE_ROUNDS + 2 * long and stable >= _STABLE_ROUNDS
    return leader.error <= (settings.target_error or 0) or (noise and enough)


class _Proposer:
    def __init__(self, contest: Contest) -> None:
        self._contest, self._searches = contest, list[Search]()
        self._width = len(contest.observed.series.names)
        # The engines' terms, one of each form. They begin with those of any system's linearisation.
        self._terms = _by_form(map(Expr.variable, range(self._width)))

    def propose(self, searches: list[Search]) -> None:
        contest, self._searches = self._contest, searches
        fronts = [[own.expression for own in members_of(search)] for search in self._searches]
        each = [*zip(searches, fronts, contest.free, strict=True)]
        for search, front, free in each:
            self._terms |= _by_form(reversed([*front, *search.scheduler.root.leaders()] * free))
        choices = [[*(self._from_table(own) if free else ()), *front[:_WHOLE]] for own, front, free in each]
        contest.offer([self._agreed(tuple(own[0] for own in choices), 0)])
        contest.settle()
        for i, own in enumerate(choices):
            others = contest.leader.models if contest else tuple(own[0] for own in choices)
            contest.offer(self._agreed((*others[:i], model, *others[i + 1 :]), i) for model in own)
        mended = set[Estimate]()
        for _ in range(_MENDED if contest and any(contest.free) else 0):
            contest.settle()
            best = next((found for found in contest.ranked() if found not in mended), None)
            if best is not None and not contest.deadline_passed():
                mended.add(best)
                contest.offer(self._from_path(best), best)
        contest.polish(_POLISHED)
        contest.settle()

    def _agreed(self, models: Models, changed: int) -> Models:
        """An unknown part that templates share is that of the `changed` equation, if it has it.

        Parameters that they share are first fitted to all their tables at once.
        """
        priors, parts = [search.told.prior for search in self._searches], dict[object, Expr]()
        keys = [_part_keys(prior.template, i) for i, prior in enumerate(priors)]
        for i in [*range(len(models)), changed]:
            parts.update(zip(keys[i], priors[i].parts_of(models[i]) or (), strict=True))
        models = tuple(
            prior.with_parts(model, [parts[key] for key in own])
            for prior, model, own in zip(priors, models, keys, strict=True)
        )
        names = [
            key for model in models for key, own in parameters_of(model).items() if own.name and not own.fixed
        ]
        if len(set(names)) == len(names):
            return models
        tables, run = [search.told.data.train for search in self._searches], self._searches[0].run
        joint, rows = Joint(models, tables[0].width), stacked(tables, [own.sigma or 1.0 for own in tables])
        if group_count(joint.model) or len(parameters_of(joint.model)) < free_count(joint.model):
            return tuple(joint.parts(refit(joint.model, rows)))
        return tuple(joint.parts(multistart(joint.model, rows, run.rng, run.budget.spend)))

    def _pool(self, kept: Sequence[Term] = ()) -> tuple[list[Term], Any]:
        """These terms and the cheapest others, with their prices. Those of the best systems are refitted."""
        fitted = (
            model
            for own in self._contest.ranked()[_SUBSETS::-1]
            for model, free in zip(own.models, self._contest.free, strict=True)
            if free
        )
        others = sorted(
            (self._terms | _by_form(fitted) | _by_form(map(shape_of, kept))).values(), key=self._price
        )
        terms = list(dict.fromkeys([*kept, ONE, *others[:_MOST_TERMS]]))
        return terms, np.array(list(map(self._price, terms)))

    def _price(self, term: Term) -> float:
        scaled = written({term: math.e})
        return equation_length(scaled, self._width) + LEAF + DIGITS * free_count(scaled)

    def _from_table(self, search: Search) -> Iterator[Expr]:
        rows, (terms, prices) = search.told.data.train, self._pool()
        table = np.transpose([rows.y, *(evaluate(shape_of(term), rows.X) for term in terms)])
        table *= np.sqrt(rows.weights)[:, None] / (rows.sigma or 1.0)
        table[:, ~(np.abs(table).max(axis=0) < 1e100)] = 0.0
        for subset in best_subsets(table, prices, frozenset(), len(rows), len(rows), _SUBSETS // 2):
            model = written({terms[j]: c for j, c in subset.items()})
            if len(subset) <= _LONGEST and search.told.prior(simplify(model)) < math.inf:
                yield model

    def _from_path(self, estimate: Estimate) -> Iterator[Models]:
        contest, free = self._contest, np.flatnonzero(self._contest.free).tolist()
        sums = [expanded(estimate.models[i]) for i in free]
        terms, prices = self._pool([term for total in sums for term in total])
        slopes = term_slopes(estimate, list(map(shape_of, terms)))[:, :, free].reshape(
            *estimate.residuals.shape, -1
        )
        slopes[..., ~(np.abs(slopes).max(axis=(0, 1)) < 1e100)] = 0.0
        table = estimate.linearised(slopes)[0]
        present = np.array([total.get(term, 0.0) for total in sums for term in terms])
        floor = _LINEARISED * len(table) + len(estimate.path) * np.sum(
            (contest.observed.floor / estimate.levels) ** 2
        )
        table[:, 0] += table[:, 1:] @ present
        start, rows = frozenset(np.flatnonzero(present).tolist()), len(table) * contest.shares.mean()
        for subset in best_subsets(table, np.tile(prices, len(free)), start, rows, floor, _SUBSETS):
            models = list(estimate.models)
            for place, i in enumerate(free):
                models[i] = written(
                    {terms[j % len(terms)]: c for j, c in subset.items() if j // len(terms) == place}
                )
            if len(subset) <= _LONGEST * len(free):
                yield tuple(models)


def _part_keys(template: Template | None, equation: int) -> list[object]:
    """An unknown part goes by its name and its number of arguments. A free equation is its own one part."""
    if template is None:
        return [equation]
    return [(name, len(template.arguments(part))) for part, name in enumerate(template.part_names)]


def _by_form(formulas: Iterable[Expr]) -> dict[object, Term]:
    """Their terms, and the relatives of those. Of one form, the last."""
    terms = (
        term for formula in formulas for term in expanded(formula) if shape_of(term).size <= _LARGEST_TERM
    )
    return {form_of(shape_of(own)): own for term in terms for own in relatives(term)}

"""Search among the neighbours of the models found so far, short and long in turn."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from dcsr_auto import forms
from dcsr_auto.edits import alterations, deletions, outer_powers
from dcsr_auto.front import Model
from dcsr_auto.moves import Neighbourhood
from dcsr_auto.pool import Pool
from dcsr_auto.restarts import Restarts
from dcsr_auto.search import Search

_REVISIT = 0.5  # added to a model's log error each time that it, or one of the same outline, is expanded
_BEST_SHARE = 0.08  # of the turns, for the model of least description length however long it is
_LOOSE_SHARE = 0.3  # of the turns, in which every exponent is refitted along with the new term
_ROUGH = 0.03  # with more error than this left, a missing wave is a likely cause
_SPAN = 50.0  # nats above the columns' own cost: the longest model that the other turns take


def local_search(search: Search, pools: Sequence[Pool], restarts: Restarts) -> None:
    """Expand models until `Finished`.

    Each turn draws a limit on cost and takes the best model within it. Any extra term lowers the error, so
    ranking by error alone would polish one approximation for ever, and the truth is seldom its neighbour.
    """
    rng, models = search.task.rng, search.front.models
    kinds: dict[object, int] = {}
    table = np.empty((0, 4))  # a line for each model: length, cost, error, and which outline it has
    visits = np.zeros(0)
    tried: dict[int, set[object]] = {}
    while models:
        search.check()
        new = [(*m[:3], kinds.setdefault(forms.outline(m.form), len(kinds))) for m in models[len(table) :]]
        table = np.concatenate([table, np.reshape(new, (-1, 4))])
        visits = np.concatenate([visits, np.zeros(len(kinds) - len(visits))])
        search.charge(60 + 8 * len(new) + len(table) / 60)
        lengths, costs, errors, outlines = table.T
        seen = visits[outlines.astype(int)]
        if rng.random() < _BEST_SHARE or (search.met and rng.random() < 0.5):
            scores = lengths + seen * (3 if search.met else 0.1 * search.rows.count)
        else:
            width = len(forms.columns_of(models[int(lengths.argmin())].form))
            limit = 10 + 4 * width + _SPAN * rng.random() ** 1.3
            scores = search.front.merit(errors, costs) + _REVISIT * seen + np.maximum(costs - limit, 0)
        chosen = int(scores.argmin())
        kind = int(outlines[chosen])
        visits[kind] += 1
        restarts.around(models[chosen].form)
        _expand(search, models[chosen], pools, tried.setdefault(kind, set()))


def _expand(search: Search, model: Model, pools: Sequence[Pool], tried: set[object]) -> None:
    rng = search.task.rng
    if not tried:
        search.polish(model)
        search.offer(deletions(model.form, search.rows), polish=search.met)
        if len(model.form) > 1 and rng.random() < 0.5:
            search.charge(900)
            search.offer_loosely(outer_powers(model.form, search.rows))
    near = Neighbourhood(search, model.form, tried)
    share = min(1.0, math.exp(-rng.uniform(0, 2.0)) * 35 / model.cost)
    if search.rows.width > 1 and rng.random() < _LOOSE_SHARE:
        search.offer_loosely(near.grown(pools, share, 3, loose=True))
    else:
        search.offer(near.grown(pools, share, 7, loose=False))
    search.offer(alterations(model.form, near.sites, search.rows, search.task, 8))
    if rng.random() < (0.7 if search.front.least_error() > _ROUGH else 0.1):
        search.offer(near.waved(pools[0]))

"""Best-first search among the neighbours of the models found so far."""

from __future__ import annotations

import heapq
import math
from itertools import cycle

from dcsr_auto import forms
from dcsr_auto.edits import alterations, deletions
from dcsr_auto.fitting import Freedom
from dcsr_auto.moves import Neighbourhood
from dcsr_auto.pool import Pool
from dcsr_auto.restarts import Restarts
from dcsr_auto.search import Model, Search

# The nats that a model may spend for each unit of log error. Taking turns among them keeps short, rough
# models in play: the true formula is seldom a neighbour of the best approximation.
_RATES = (12.0, 30.0, 5.0, 80.0)
_REVISIT = 6.0  # nats added to a model each time that it, or one of the same outline, is expanded


def local_search(search: Search, pool: Pool, restarts: Restarts, until: float) -> None:
    """Expand models until the share `until` of the budget is used."""
    rates = [*(rate for rate in _RATES if rate < search.rows.count), float(search.rows.count)]
    queues: list[list[tuple[float, int, int]]] = [[] for _ in rates]
    visits: dict[object, int] = {}
    queued = 0
    for rate, queue in cycle(zip(rates, queues, strict=True)):
        for number, model in enumerate(search.models[queued:], queued):
            for own_rate, own in zip(rates, queues, strict=True):
                heapq.heappush(own, (_priority(search, model, own_rate), number, 0))
        queued = len(search.models)
        search.check()
        if not queue or search.used > until:
            return
        while True:
            _, number, counted = queue[0]
            model = search.models[number]
            seen = visits.get(key := forms.outline(model.form), 0)
            if seen == counted:
                break
            heapq.heapreplace(queue, (_priority(search, model, rate) + _REVISIT * seen, number, seen))
            search.charge(10)
        visits[key] = seen + 1
        restarts.around(model.form)
        _expand(search, model, pool, seen)


def _priority(search: Search, model: Model, rate: float) -> float:
    return model.cost + rate * (model.length - model.cost) / search.rows.count


def _expand(search: Search, model: Model, pool: Pool, visits: int) -> None:
    rng = search.task.rng
    search.polish(model)
    near = Neighbourhood(search, model.form)
    size = min(len(pool), int(len(pool) * math.exp(-rng.uniform(0, 2.5)) * 25 / min(model.cost, 60)) + 300)
    if search.rows.width > 1 and rng.random() < 0.35:
        fitted = []
        for form in near.grown(pool, size, 3, loose=True):
            search.check()
            fitted.append(search.fit(form, Freedom.EXPONENTS))
        for best in sorted(filter(None, fitted), key=lambda model: model.error)[:2]:
            search.polish(best, loosen=False)
    else:
        search.offer(near.grown(pool, size, 5, loose=False), polish=2)
    search.offer(deletions(model.form, search.rows) if not visits else (), polish=0)
    search.offer(alterations(model.form, near.sites, search.rows, search.task, 10))
    if rng.random() < 0.25:
        search.offer(near.waved(pool))

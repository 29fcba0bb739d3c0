"""The last step of every fit: pick from the front, refit the pick on all rows, and give the verdict."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dcsr_core.arrays import Ints
from dcsr_core.expression.model import free_count, parameters_of
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.recover import caveats
from dcsr_core.recover.describe import Describer, Doubt
from dcsr_core.recover.intervals import noise_about
from dcsr_core.recover.label_columns import label_columns
from dcsr_core.recover.members import pareto
from dcsr_core.recover.pick import PICK_ROWS, ranked
from dcsr_core.recover.rivals import is_rival, rival_by_group, rivals_of
from dcsr_core.recover.verdict import APPROXIMATE, exact_verdict, verdict_on
from dcsr_core.recover.weights import Weighting, minimise_loss, tail_weights, weigh
from dcsr_core.result import Formula, Noise, Quality, Rival
from dcsr_core.scoring.least_squares import Numbers, refit
from dcsr_core.scoring.origins import readable, within_one_turn
from dcsr_core.scoring.score import Scored, is_exact
from dcsr_core.targets.dataset import Dataset
from dcsr_core.targets.patterns import FEW_ROWS, SMALL_ERROR, is_smooth, only_noise_left
from dcsr_core.targets.rows import Rows

_ITERATIONS, _HURRIED_ITERATIONS = 100, 4  # of IRLS; the absolute loss converges slowly
_STEPS, _MOST_STEPS, _STEP_WORK = 10, 2000, 2_000_000  # the last is steps times rows times numbers
_PLOTTED_ROWS = 500


class Recovered(NamedTuple):
    """`models` are those behind the `front`. Each rival has an entry for every group, or just one.

    `shown` are the rows to plot, and `outliers` the places among them of those that were set aside.
    """

    front: tuple[Formula, ...]
    models: tuple[Expr, ...]
    chosen: int
    noise: Noise
    rivals: tuple[tuple[Rival, ...], ...]
    notes: tuple[str, ...]
    shown: Rows
    outliers: tuple[int, ...]


def finish(members: list[Scored], data: Dataset, deadline_passed: Callable[[], bool]) -> Recovered:
    """From the sound members of a front. Once the deadline has passed, it does only what it must."""
    everything = data.train.followed_by(data.test)
    for found in sorted((own for own in members if own.exact), key=lambda own: own.length):
        if is_exact(found.expression, evaluate(found.expression, everything.X), everything):
            return _exact(pareto(members, found), found, data, everything)
    leader = min(members, key=lambda own: own.rank).expression
    labels = label_columns(leader, data.train.take(slice(PICK_ROWS)), data.loss, data.plain)
    recovered = conclude(ranked(members, labels, data, deadline_passed), data, deadline_passed)
    return recovered._replace(notes=(*caveats.numbered_label_notes(labels, data.names), *recovered.notes))


def _exact(shown: list[Scored], pick: Scored, data: Dataset, everything: Rows) -> Recovered:
    verdict, none = exact_verdict(pick.expression, everything, data), np.zeros(len(everything), dtype=bool)
    describe = Describer(data, everything, none)
    fitted = data.train if everything.groups else data.source.rows
    front = tuple(
        describe(found, found.expression, fitted, verdict if found is pick else APPROXIMATE)
        for found in shown
    )
    chosen, models = shown.index(pick), tuple(found.expression for found in shown)
    notes = tuple(caveats.model_notes(pick.expression, front[chosen], everything, fitted.usable, data))
    return Recovered(front, models, chosen, Noise(), (), notes, *plotted(everything, none))


def conclude(
    candidates: list[Scored], data: Dataset, deadline_passed: Callable[[], bool], doubt: Doubt | None = None
) -> Recovered:
    """From inexact candidates, the pick first. With a `doubt`, the pick was fitted beside other targets."""
    everything = data.train.followed_by(data.test)
    if doubt is None:
        candidates = [replace(own, expression=readable(own.expression, everything)) for own in candidates]
        unbent, weighting = _last_fit(candidates[0].expression, everything, data, deadline_passed)
        unbent = within_one_turn(unbent, everything)
        final = everything.prior.bent(unbent, weighting.rows.usable)
    else:
        final = unbent = candidates[0].expression
        weighting = weigh(everything, evaluate(final, everything.X), data.loss, data.plain)
    pick, outliers = candidates[0], weighting.outliers
    precise = weighting.rows if data.loss.weights is None else weighting.by_variance
    verdict = verdict_on(final, everything, outliers, data)
    describe, fewer = Describer(data, everything, outliers), precise.take(slice(PICK_ROWS))

    def described(found: Scored) -> Formula:
        if found is pick:
            return describe(found, final, precise, verdict, True, doubt)
        close = verdict[0] is Quality.NOISE and not deadline_passed()
        close = close and (found.error < pick.error or is_rival(found, pick))
        own = verdict_on(found.expression, everything, outliers, data) if close else APPROXIMATE
        return describe(found, found.expression, fewer, own)

    shown = pareto(candidates, pick)
    front, chosen = tuple(map(described, shown)), shown.index(pick)
    if doubt is None:
        rivals = rivals_of(candidates, final, precise.usable, data)
    else:
        rivals = (rival_by_group(Numbers(final), doubt.root, 1.0, data),)
    contested = verdict[0] is Quality.NOISE or data.size < FEW_ROWS
    regime = weighting.noise.regime & (data.source.target is None)
    notes = (
        *caveats.outlier_notes(final, everything, outliers, regime, data),
        *caveats.model_notes(final, front[chosen], everything, fewer.usable, data, bent=final is not unbent),
        *caveats.rival_notes([each[0] for each in rivals if contested], data.names),
    )
    models = tuple(final if found is pick else found.expression for found in shown)
    noise = noise_about(final, everything, outliers, data.loss)
    return Recovered(front, models, chosen, noise, rivals, notes, *plotted(everything, outliers))


def _last_fit(
    model: Expr, rows: Rows, data: Dataset, deadline_passed: Callable[[], bool]
) -> tuple[Expr, Weighting]:
    if data.loss.weights is not None:
        iterations = _HURRIED_ITERATIONS if deadline_passed() and len(rows) > PICK_ROWS else _ITERATIONS
        model = minimise_loss(model, rows, data.loss, iterations)
        weighting = weigh(rows, evaluate(model, rows.X), data.loss)
        return _converged(model, weighting.rows) if data.loss.inverse_variance else model, weighting
    predicted = evaluate(model, rows.X)
    weighting = weigh(rows, predicted, data.loss, data.plain)
    if weighting.outliers.any() and not _stand_out(model, weighting.rows.usable, data):
        even = weighting.by_variance
        tamed = even.weighted(even.weights * tail_weights(even, predicted))
        weighting = weighting._replace(rows=tamed, outliers=np.zeros(len(rows), dtype=bool))
    return _converged(model, weighting.rows.usable), weighting


def _stand_out(expression: Expr, rest: Rows, data: Dataset) -> bool:
    """Whether far rows stand out from noise or rounding in the `rest`. A mere misfit answers for all rows."""
    if data.source.target is not None:
        return False
    values = evaluate(expression := refit(expression, rest, steps=_STEPS), rest.X)
    if is_exact(expression, values, rest) or only_noise_left(rest, values, free_count(expression)):
        return True
    measured = data.plain or len(rest) < FEW_ROWS
    return measured and not (rest.error(values) < SMALL_ERROR and is_smooth(rest, values))


def _converged(model: Expr, rows: Rows) -> Expr:
    """A constant only has to predict. A parameter is an answer itself, and is followed along any valley."""
    steps = np.clip(_STEP_WORK // len(rows) // max(free_count(model), 10), _STEPS, _MOST_STEPS)
    return refit(model, rows, steps=int(steps) if parameters_of(model) else _STEPS, tolerance=1e-15)


def plotted(rows: Rows, outliers: Ints) -> tuple[Rows, tuple[int, ...]]:
    """The first rows, with room made for outliers among the later ones."""
    wanted = np.zeros(len(rows), dtype=bool)
    wanted[np.flatnonzero(outliers)[: _PLOTTED_ROWS // 10]] = True
    places = np.sort(np.argsort(~wanted, kind="stable")[:_PLOTTED_ROWS])
    return rows.take(places), tuple(np.flatnonzero(outliers[places]).tolist())

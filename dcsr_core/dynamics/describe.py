"""From the contest to a result: the last fit, standard errors, verdicts, rivals and conserved sums."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import null_space, qr

from dcsr_core.arrays import Floats
from dcsr_core.conquer.scheduler import Scheduler
from dcsr_core.dynamics.contest import ASTRAY, Contest
from dcsr_core.dynamics.equations import Models
from dcsr_core.dynamics.shooting import Estimate, Observed, descend
from dcsr_core.dynamics.terms import written
from dcsr_core.expression.model import parameters_of
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.text import to_text
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.table import Table
from dcsr_core.losses import loss_of
from dcsr_core.observe.each_target import with_unit_notes
from dcsr_core.pipeline import Search, result_of
from dcsr_core.recover import describe
from dcsr_core.recover.caveats import parameter_notes
from dcsr_core.recover.final import Recovered, plotted
from dcsr_core.recover.pick import weights_of
from dcsr_core.recover.profiles import MOST_PROFILED, traced
from dcsr_core.recover.rivals import rival_by_group
from dcsr_core.recover.weights import weigh
from dcsr_core.result import Formula, Noise, Quality, Trace
from dcsr_core.scoring.least_squares import Numbers
from dcsr_core.system import Course, Motion, RivalSystem, System
from dcsr_core.targets.neighbours import LEVEL
from dcsr_core.targets.patterns import Left, examine
from dcsr_core.targets.rows import Rows

_STEPS, _CONVERGED, _REWEIGHTINGS = 60, 1e-7, 2
_MOST_RIVALS, _DIFFERENT = 5, 0.1  # of the rates' size, over a box twice as wide as the states'
_CANCELS, _MOST_WEIGHT = 0.05, 6  # the share of its rates that a conserved sum may leave, if errors allow
_PLOTTED_ROWS, _PATH_ROWS, _FINEST = 500, 1500, 16
_SPARE_DIGITS = 1  # that must all be zeros, for a decimal to be cut short


def system_of(contest: Contest, searches: Sequence[Search], tables: Sequence[Table]) -> System:
    observed, series = contest.observed, contest.observed.series
    for _ in range(_REWEIGHTINGS * (series.settings.loss != "squared")):
        _reweigh(contest)
    X = _points_around(observed, searches[0].run.rng)
    rivals = _rivals(contest, X)
    weights = weights_of([contest.length(own) for own in rivals]).tolist()
    pick = rivals[0] = _last_fit(rivals[0], contest)
    doubts, texts = [contest.doubt(own) for own in rivals], []
    for own in rivals:
        pairs = zip(own.models, searches, strict=True)
        texts.append(tuple(describe.written(model, search.told.data, 4)[1] for model, search in pairs))
    conserved = tuple(_conserved(pick, doubts[0][1], X))
    notes = [*_notes(pick, texts[1:], conserved)]
    traces = [*_traces(pick, doubts[0][0], contest)]
    results = []
    for i, (search, table) in enumerate(zip(searches, tables, strict=True)):
        data, model, (errors, _) = search.told.data, pick.models[i], doubts[0]
        by_constant, parameters = describe.with_standard_errors(
            _numbers(pick, i), _errors_of(pick, errors, i), data
        )
        miss = observed.y[:, i] - pick.path[:, i]
        rmse, spread = math.sqrt(np.mean(miss**2)), float(np.std(observed.y[:, i]))
        quality, remark = _verdict(pick, i, contest.leader.met[i])
        formula = Formula(
            *describe.written(model, data),
            rmse / spread if spread else float(not pick.met[i]),
            rmse,
            contest.length(pick),
            quality,
            by_constant,
            remark,
            parameters=parameters,
            parts=tuple(data.train.prior.parts_of(model) or ()) if data.train.prior.template else (),
            traces=tuple(own for own in traces if own.name in parameters_of(model)),
            constant_names=describe.constant_names(model),
        )
        each = tuple(
            rival_by_group(_numbers(own, i), _errors_of(own, root, i), weight, data)
            for own, (_, root), weight in zip(rivals, doubts, weights, strict=True)
        )
        said = (*notes, *parameter_notes(formula, pick.residuals.size, len(pick.numbers)))
        noise, shown = Noise(freedom=contest.freedom(pick)), plotted(data.train, data.train.weights < 0)
        recovered = Recovered((formula,), (model,), 0, noise, each, said, *shown)
        # The splits of the table are not the pick's, which are read off its formula.
        result = result_of(
            search._replace(scheduler=Scheduler(search.scheduler.root, lambda _: None)), recovered
        )
        results.append(replace(table.noted(result), loss=loss_of(series.settings.loss).name))
    settings = series.settings
    motion = Motion(
        series.time,
        settings.order,
        series.states,
        tuple(settings.inputs or ()),
        settings.runs,
        tuple(_courses(pick)),
        len(pick.grid.firsts),
        tuple(map(RivalSystem, texts, weights)),
        conserved,
        series.axis,
        (settings.units or {}).get(series.time),
    )
    return System(with_unit_notes(results), motion)


def _numbers(own: Estimate, equation: int) -> Numbers:
    """Those that were fitted, even if one has come out simple."""
    return Numbers(own.models[equation], [*own.equations.each[equation].slots])


def _errors_of(own: Estimate, errors: Floats, equation: int) -> Floats:
    """One equation's share in the standard errors of all numbers, or in the root of their covariance."""
    share = errors[own.equations.places[equation]]
    return share * own.equations.signs[equation][:, None] if errors.ndim > 1 else share


def _rows(pick: Estimate, state: int, weights: Floats) -> Rows:
    """One state against the time, with the runs end to end."""
    observed, gaps = pick.observed, np.diff(pick.grid.times, prepend=0.0)
    gaps[observed.series.firsts] = np.median(np.abs(gaps))
    y, sigma = observed.y[:, state], 1.0 if observed.stated[state] else None
    return Rows(np.cumsum(gaps)[:, None], y, weights, 1e-12 * np.abs(y) + 1e-100, weights, sigma)


def _reweigh(contest: Contest) -> None:
    """By the leader's residuals, as for a table: the shape of the noise, outliers, or a stated loss."""
    observed, leader = contest.observed, contest.leader
    if leader.exact or leader.error > ASTRAY or contest.deadline_passed():
        return
    loss = loss_of(observed.series.settings.loss)
    weights = [
        weigh(_rows(leader, i, given), leader.path[:, i], loss, plain=True).rows.weights
        for i, given in enumerate(observed.given.T)
    ]
    observed.weigh(np.transpose(weights))
    contest.refit(descend(leader.on_rung(leader.rung), _STEPS, 0.01, contest.deadline_passed))


def _last_fit(pick: Estimate, contest: Contest) -> Estimate:
    """On the longest segments on which it is not astray. If it is exact, with short decimals."""
    converged = partial(descend, steps=_STEPS, enough=_CONVERGED, deadline_passed=contest.deadline_passed)
    pick, held = converged(pick), None
    if pick.exact:
        numbers, errors = pick.numbers.copy(), 3 * contest.doubt(pick)[0]
        for i in np.flatnonzero(pick.equations.plain & (errors < np.abs(numbers))):
            short = round(numbers[i], -math.ceil(math.log10(errors[i])) - _SPARE_DIGITS)
            numbers[i] = short if abs(short - numbers[i]) < errors[i] else numbers[i]
        rounded = np.flatnonzero(numbers != pick.numbers)
        if (trial := converged(replace(pick, numbers=numbers).on_rung(pick.rung), held=rounded)).exact:
            pick, held = trial, rounded
    while pick.rung and (longer := converged(pick.on_rung(pick.rung - 1), held=held)).error < ASTRAY:
        pick = longer
    return pick


def _points_around(observed: Observed, rng: np.random.Generator) -> Floats:
    """In a box twice as wide as that of the states and inputs, whose positive columns stay positive."""
    seen = np.column_stack([observed.smooth, observed.series.u])
    least, most = seen.min(axis=0), seen.max(axis=0)
    low = np.maximum(least - (most - least) / 2, np.where(least > 0, least / 2, -np.inf))
    points = rng.uniform(low, most + (most - least) / 2, (100, len(low)))
    return np.column_stack([points, rng.choice(observed.series.groups, 100)])


def _rates(models: Models, X: Floats) -> Floats:
    """A line for each equation, with 0 where it is undefined or huge."""
    rates = np.array([evaluate(model, X) for model in models])
    return np.where(np.abs(rates) < 1e100, rates, 0.0)


def _rivals(contest: Contest, X: Floats) -> list[Estimate]:
    """The leader, and the systems about as likely that would move otherwise from the starts `X`."""
    leader, *others = contest.ranked()
    rates = {leader: _rates(leader.models, X)}
    size = _DIFFERENT * np.abs(rates[leader]).mean(axis=1)
    for own in others:
        if len(rates) > _MOST_RIVALS or contest.length(own) > contest.length(leader) - math.log(LEVEL):
            break
        values = _rates(own.models, X)
        if all((np.abs(values - known).mean(axis=1) > size).any() for known in rates.values()):
            rates[own] = values
    return [*rates]


def _verdict(pick: Estimate, state: int, exact: bool) -> tuple[Quality, str]:
    constants = len(pick.equations.each[state]) + len(pick.grid.firsts) * pick.observed.series.settings.order
    if exact and len(pick.path) >= constants + 2:
        return Quality.EXACT, "the trajectory is met to a millionth of its size"
    kept, time = pick.observed.precision[:, state] > 0, pick.observed.series.time
    rows = _rows(pick, state, pick.observed.given[:, state]).take(kept)
    finding = examine(rows, pick.path[kept, state], constants, [time])
    noise = finding.left in (Left.NOISE, Left.PROBABLY_NOISE)
    return Quality.NOISE if noise else Quality.APPROXIMATE, finding.reason


def _notes(pick: Estimate, rivals: Sequence[Sequence[str]], conserved: Sequence[str]) -> Iterator[str]:
    series, segments = pick.observed.series, len(pick.grid.firsts)
    if segments > len(series.runs):
        yield (
            f"No single trajectory follows the series, so it was fitted in {segments} segments. The system "
            "may be wrong, or the motion chaotic or disturbed; a simulation will match it only for a while."
        )
    if rivals:
        differing = (f"{name} = {text}" for name, text in zip(series.targets, rivals[0], strict=True))
        yield (
            f"{'These runs' if len(series.runs) > 1 else 'One trajectory'} cannot tell this system from "
            f"{len(rivals)} other(s), such as {'; '.join(differing)}. A run from another start would."
        )
    for total in conserved:
        yield f"{total} is conserved{': its rate never changes' * (series.settings.order > 1)}."
    for row, state in np.argwhere(pick.observed.precision == 0)[:5].tolist():
        yield (
            f"{series.states[state]} = {series.y[row, state]:.4g} at {series.time} = {series.times[row]:g} "
            f"is far off, where {pick.path[row, state]:.4g} is expected, and was left out."
        )


def _conserved(pick: Estimate, root: Floats, X: Floats) -> Iterator[str]:
    """The sums of states, with small whole weights, whose rates cancel at all of `X` within their errors."""
    rates = _rates(pick.models, X)
    shifts = np.array([_rates(pick.equations.at(pick.numbers + 1e-3 * own), X) - rates for own in root.T])
    sizes = np.linalg.norm(rates, axis=1)
    sizes[sizes == 0] = sizes.max() or 1.0
    basis = null_space(rates.T / sizes, _CANCELS).T
    if not len(basis):
        return
    pivots = np.sort(qr(basis, pivoting=True)[2][: len(basis)])
    for line in np.linalg.solve(basis[:, pivots], basis) / sizes:
        for weights in np.round(np.outer(range(1, _MOST_WEIGHT + 1), line / np.abs(line).max())):
            error = 1e3 * np.linalg.norm(weights @ shifts.reshape(-1, *rates.shape))
            size = np.abs(weights) @ sizes
            if np.linalg.norm(weights @ rates) < 3 * error + 1e-9 * size < _CANCELS * size:
                total = {
                    frozenset([(Expr.variable(i), 1.0)]): own for i, own in enumerate(weights.tolist()) if own
                }
                yield from [to_text(written(total), pick.observed.series.states)] * (len(total) > 1)
                break


def _traces(pick: Estimate, errors: Floats, contest: Contest) -> Iterator[Trace]:
    """The profile likelihood of each named parameter."""
    if pick.exact or len(errors) > MOST_PROFILED:
        return
    freedom, size, done = contest.freedom(pick), pick.residuals.size, set[int]()
    degrees = math.inf if pick.observed.stated.all() else freedom

    def refit(place: int, numbers: Floats) -> tuple[Floats, float]:
        start = replace(pick, numbers=numbers).on_rung(pick.rung)
        own = descend(start, 8, 1e-3, contest.deadline_passed, np.array([place]))
        rise = 2 * float(contest.shares @ (own.misfits - pick.misfits))
        return own.numbers, rise if degrees == math.inf else freedom * math.expm1(min(rise / size, 500))

    for numbers, places, model in zip(pick.equations.each, pick.equations.places, pick.models, strict=True):
        for slot, (key, place) in enumerate(zip(numbers.keys, places.tolist(), strict=True)):
            own = parameters_of(model).get(key)
            if own and own.name and place not in done and errors[place] < math.inf:
                done.add(place)
                trace = traced(partial(refit, place), pick.numbers, place, errors[place], own, degrees)
                if contest.deadline_passed():  # without a trace, an interval is symmetric
                    return
                yield replace(trace, group=slot - numbers.keys.index(key))


def _courses(pick: Estimate) -> Iterator[Course]:
    observed, series, grid = pick.observed, pick.observed.series, pick.grid
    parts = min(max(_PATH_ROWS // len(grid.times), 1), _FINEST)
    fine, starts = grid.cut(parts), pick.path[grid.firsts]
    path = pick.equations.paths(pick.numbers, starts, fine, observed.scales, 1e-10, 100 * observed.steps)[0]
    for label, own in zip(series.runs, series.pieces(), strict=True):
        line = np.column_stack([fine.times, path])[own.start * parts : own.stop * parts]
        breaks = grid.firsts[(own.start < grid.firsts) & (grid.firsts < own.stop)] - own.start
        rows = slice(own.start, own.stop, math.ceil((own.stop - own.start) / _PLOTTED_ROWS))
        yield Course(
            label,
            int(series.groups[own.start]),
            tuple(pick.path[own.start].tolist()),
            series.times[rows],
            series.y[rows],
            series.u[rows],
            np.insert(line, breaks * parts, np.nan, axis=0),
        )

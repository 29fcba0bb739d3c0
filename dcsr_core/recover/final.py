"""The last step: pick from the front, test it on unseen rows, refit it on all rows, and give the verdict."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.expression.allowed import spelled_with
from dcsr_core.expression.fitting import adjustable
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.text import to_text
from dcsr_core.expression.tree import Expr
from dcsr_core.recover import caveats
from dcsr_core.recover.coincidence import fits_by_chance, matches_by_chance
from dcsr_core.recover.intervals import tail_quantiles
from dcsr_core.recover.members import pareto, sound_members
from dcsr_core.recover.pick import judged
from dcsr_core.recover.rivals import rivals_of, stand_ins
from dcsr_core.recover.weights import Weighting, minimise_loss, robust_fit, tail_weights, weigh
from dcsr_core.result import Formula, Noise, Quality, Rival
from dcsr_core.scoring.front import Front
from dcsr_core.scoring.polish import refit, shorten_decimals
from dcsr_core.scoring.score import Scored, free_constants, is_exact
from dcsr_core.scoring.uncertainty import Linearised
from dcsr_core.targets.dataset import Dataset
from dcsr_core.targets.noise import estimate_noise
from dcsr_core.targets.patterns import SMALL_ERROR, Left, examine, is_smooth, only_noise_left
from dcsr_core.targets.rows import Rows

_PICK_ROWS = 10_000  # for all but the pick, whose constants are refitted on every row kept
_OVERFITTED = 3.0  # times the best error on unseen rows
_LEAST_FOR_VETO = 10  # unseen rows
_UNLIKE = 0.2  # of the spread of all rows: six of them seldom have less by chance
_AS_GOOD = 1.1  # times the pick's error: up to it, another formula may leave only noise too
_ITERATIONS, _HURRIED_ITERATIONS = 100, 4  # of IRLS; the absolute loss converges slowly
_FEW_ROWS = 30  # on more, the weights of mere approximations mean too little to warn of
_MANY_ROWS = 100  # from here, a failed noise test means a misfit, not a want of rows
_PLOTTED_ROWS = 500

Verdict = tuple[Quality, str]


class Recovered(NamedTuple):
    """`shown` are the rows to plot, and `outliers` the places among them of those that were set aside."""

    front: tuple[Formula, ...]
    chosen: int
    noise: Noise
    rivals: tuple[Rival, ...]
    notes: tuple[str, ...]
    shown: Rows
    outliers: tuple[int, ...]


def finish(
    front: Front, data: Dataset, operators: Collection[str] | None, deadline_passed: Callable[[], bool]
) -> Recovered:
    """When `deadline_passed` says so, the formulas behind the best are left as they are."""
    everything = data.train.followed_by(data.test)
    members = sound_members(front, everything, operators, deadline_passed)
    best = min(members, key=lambda found: found.rank)
    if best.exact:
        short = spelled_with(shorten_decimals(best, front.rows), operators) or best.expression
        for expression in dict.fromkeys([short, best.expression]):
            if is_exact(expression, evaluate(expression, everything.X), everything):
                return _exact(pareto(members, best), best, expression, data, everything, front.rows)
    return _inexact(members, best, data, everything, deadline_passed, front.prior)


def _exact(
    members: list[Scored], best: Scored, expression: Expr, data: Dataset, everything: Rows, searched: Rows
) -> Recovered:
    untested = caveats.untested_columns(expression, everything)
    verdict = _exact_verdict(expression, everything, untested, data)
    none = np.zeros(len(everything), dtype=bool)
    tester = _Tester(data, everything, none)
    front = tuple(
        tester.describe(found, expression, expression, searched, verdict)
        if found is best
        else tester.describe(found, found.expression, found.expression, searched, (Quality.APPROXIMATE, ""))
        for found in members
    )
    notes = (
        *caveats.level_notes(untested, data.names),
        *caveats.collinearity_notes(expression, searched, data.names),
    )
    return Recovered(front, members.index(best), Noise(), (), notes, *plotted_rows(everything, none))


def _inexact(
    members: list[Scored],
    lead: Scored,
    data: Dataset,
    everything: Rows,
    deadline_passed: Callable[[], bool],
    prior: Callable[[Expr], float] | None,
) -> Recovered:
    ranked = _ranked(members, lead, data, deadline_passed)
    if prior is not None:
        priced = (replace(found, length=found.length + prior(found.expression)) for found in ranked)
        ranked = sorted((f for f in priced if f.length < math.inf), key=lambda f: f.length) or ranked
    ranked = _steady(ranked, data)
    best = ranked[0]
    final, weighting = _last_fit(best.expression, everything, data, deadline_passed)
    predicted, outliers = evaluate(final, everything.X), weighting.outliers
    precise = weighting.rows if data.loss.weights is None else weighting.by_variance
    verdict = _verdict(final, everything, outliers, data)
    tester, shown = _Tester(data, everything, outliers), pareto(ranked, best)
    fewer = precise.take(slice(_PICK_ROWS))

    def describe(found: Scored) -> Formula:
        if found is best:
            return tester.describe(found, found.expression, final, precise, verdict)
        close = verdict[0] is Quality.NOISE and found.error < _AS_GOOD * best.error and not deadline_passed()
        own = _verdict(found.expression, everything, outliers, data) if close else (Quality.APPROXIMATE, "")
        return tester.describe(found, found.expression, found.expression, fewer, own)

    rivals = rivals_of(ranked, final, precise.usable, data.names)
    regime = weighting.noise.regime & (data.source.target is None)
    notes = (
        *caveats.outlier_notes(everything, outliers, regime, data.names),
        *caveats.level_notes(caveats.untested_columns(final, everything), data.names),
        *caveats.collinearity_notes(final, fewer.usable, data.names),
        *(
            caveats.rival_notes(rivals, data.names)
            if verdict[0] is Quality.NOISE or data.size < _FEW_ROWS
            else ()
        ),
    )
    # Choosing the form, and snapping a constant, also fit the rows. One more degree of freedom for the form
    # brings the coverage of intervals on 9 to 15 simulated rows to its level.
    noise = noise_about(predicted, len(adjustable(final)) + bool(final.variables), everything, outliers)
    front = tuple(map(describe, shown))
    return Recovered(front, shown.index(best), noise, rivals, notes, *plotted_rows(everything, outliers))


def _ranked(
    members: list[Scored], lead: Scored, data: Dataset, deadline_passed: Callable[[], bool]
) -> list[Scored]:
    """The members, and the lead with columns that move together swapped, refitted and by rising length."""
    rows = data.train.take(slice(_PICK_ROWS))
    weighting = weigh(rows, evaluate(lead.expression, rows.X), data.loss, data.plain)
    common = weighting.by_variance if weighting.robust else weighting.rows.usable
    swaps = [
        simplify(lead.expression.substitute({column: Expr.variable(other)}), rows.positive)
        for column, other, _ in stand_ins(lead.expression, rows)
    ]
    formulas: list[Expr] = []
    for formula in dict.fromkeys([lead.expression, *(found.expression for found in members), *swaps]):
        if not (formulas and deadline_passed()):
            formula = robust_fit(formula, common) if weighting.robust else refit(formula, common, steps=10)
        formulas.append(formula)
    ranked = sorted(judged(formulas, common, weighting.robust), key=lambda found: found.length)
    return [found for found in ranked if math.isfinite(found.length)] or [lead]


def _steady(ranked: list[Scored], data: Dataset) -> list[Scored]:
    """Unseen rows drop formulas that are undefined on them, and the leaders that fall apart there."""
    test = data.test
    ranked = [found for found in ranked if np.isfinite(evaluate(found.expression, test.X)).all()] or ranked
    if len(test) < _LEAST_FOR_VETO:
        return ranked
    test = test.take(slice(_PICK_ROWS))
    test = weigh(test, evaluate(ranked[0].expression, test.X), data.loss, data.plain).rows.usable
    errors = [test.error(evaluate(found.expression, test.X)) for found in ranked]
    if errors[0] < SMALL_ERROR:  # the criterion gave up so small a gain on purpose
        return ranked
    return ranked[next((i for i, error in enumerate(errors) if error <= _OVERFITTED * min(errors)), 0) :]


def _last_fit(
    expression: Expr, rows: Rows, data: Dataset, deadline_passed: Callable[[], bool]
) -> tuple[Expr, Weighting]:
    if data.loss.weights is not None:
        iterations = _HURRIED_ITERATIONS if deadline_passed() and len(rows) > _PICK_ROWS else _ITERATIONS
        expression = minimise_loss(expression, rows, data.loss, iterations)
        return expression, weigh(rows, evaluate(expression, rows.X), data.loss)
    predicted = evaluate(expression, rows.X)
    weighting = weigh(rows, predicted, data.loss, data.plain)
    if weighting.outliers.any() and not _stand_out(expression, weighting.rows.usable, data):
        even = weighting.by_variance
        tamed = even.weighted(even.weights * tail_weights(even, predicted))
        weighting = weighting._replace(rows=tamed, outliers=np.zeros(len(rows), dtype=bool))
    return refit(expression, weighting.rows.usable, steps=10), weighting


def _stand_out(expression: Expr, rest: Rows, data: Dataset) -> bool:
    """Whether far rows stand out from noise or rounding in the `rest`. A mere misfit answers for all rows."""
    if data.source.target is not None:
        return False
    values = evaluate(expression := refit(expression, rest, steps=10), rest.X)
    if is_exact(expression, values, rest) or only_noise_left(rest, values):
        return True
    measured = data.plain or len(rest) < _MANY_ROWS
    return measured and not (rest.error(values) < SMALL_ERROR and is_smooth(rest, values))


def _exact_verdict(expression: Expr, rows: Rows, untested: dict[int, int], data: Dataset) -> Verdict:
    # Through two values a line is the plain choice, and gets only the note.
    if column := next((data.names[j] for j, levels in untested.items() if levels > 2), None):
        return Quality.APPROXIMATE, f"it meets every row, but has a constant for each value of {column!r}"
    if matches_by_chance(expression, rows):
        return Quality.APPROXIMATE, "it meets every row, but so few rows may be met by chance"
    return Quality.EXACT, ""


def _verdict(expression: Expr, rows: Rows, outliers: Ints, data: Dataset) -> Verdict:
    if data.source.target is not None:  # a function has no noise
        return Quality.APPROXIMATE, ""
    kept, constants = rows.take(~outliers), len(free_constants(expression))
    values = evaluate(expression, kept.X)
    if len(kept) >= constants + 2 and is_exact(expression, values, kept):
        if outliers.any():
            return Quality.NOISE, f"exact but for {outliers.sum()} isolated row(s)"
        return _exact_verdict(expression, rows, caveats.untested_columns(expression, rows), data)
    finding = examine(kept, values, constants, data.names)
    noise = finding.left in (Left.NOISE, Left.PROBABLY_NOISE)
    if noise and fits_by_chance(expression, values, kept):
        return Quality.APPROXIMATE, "the rows are too sparse to tell what so long a formula leaves from noise"
    return Quality.NOISE if noise else Quality.APPROXIMATE, finding.reason


def noise_about(predicted: Floats, constants: int, rows: Rows, outliers: Ints) -> Noise:
    """The scatter of a new row, whose own weight or error bar is not known."""
    kept = ~outliers
    model = estimate_noise(rows.y[kept], predicted[kept], None, rows.X[kept], keep_all=True)
    freedom = max(int(kept.sum()) - constants, 2)
    unbiased = math.sqrt(kept.sum() / freedom)
    quantiles = tail_quantiles((rows.y - predicted) / model.deviation(predicted, rows.X))
    additive, proportional = unbiased * model.additive, unbiased * model.proportional
    return Noise(additive, proportional, int(outliers.sum()), model.profile, freedom, quantiles)


def plotted_rows(rows: Rows, outliers: Ints) -> tuple[Rows, tuple[int, ...]]:
    """The first rows, with room made for outliers among the later ones."""
    wanted = np.zeros(len(rows), dtype=bool)
    wanted[np.flatnonzero(outliers)[: _PLOTTED_ROWS // 10]] = True
    places = np.sort(np.argsort(~wanted, kind="stable")[:_PLOTTED_ROWS])
    return rows.take(places), tuple(np.flatnonzero(outliers[places]).tolist())


def unseen_errors(
    data: Dataset, everything: Rows, residual: Floats, outliers: Ints, exact: bool
) -> tuple[float, float, float | None]:
    """A formula's `error`, `rmse` and `inlier_error`, from residuals that it was not fitted to."""
    error = _Tester(data, everything, outliers)._error
    inlier = error(residual, ~outliers, exact)[0] if outliers.any() else None
    return *error(residual, np.ones(len(everything), dtype=bool), exact), inlier


class _Tester:
    """Errors by the user's weights: on the unseen rows, which end `everything`, or else by leave-one-out."""

    def __init__(self, data: Dataset, everything: Rows, outliers: Ints) -> None:
        self._data, self._rows, self._outliers = data, everything, outliers
        self._unseen = np.arange(len(everything)) >= len(data.train) * bool(len(data.test))

    def describe(self, found: Scored, tested: Expr, final: Expr, fitted: Rows, verdict: Verdict) -> Formula:
        """`tested` has not seen the unseen rows. `final` was fitted to `fitted`, by their weights."""
        free, rows = free_constants(final), self._rows
        model, errors = Linearised(final, fitted.usable, free), np.zeros(len(final.constants))
        errors[free] = model.standard_errors()
        residual = rows.y - evaluate(tested if len(self._data.test) else final, rows.X)
        if not len(self._data.test) and len(fitted) == len(rows):
            residual[fitted.weights > 0] = model.left_out_residuals()
        exact = verdict[0] is Quality.EXACT or found.exact
        error, rmse = self._error(residual, np.ones(len(rows), dtype=bool), exact)
        inlier = self._error(residual, ~self._outliers, exact)[0] if self._outliers.any() else None
        text, quality, remark = to_text(final, self._data.names), *verdict
        return Formula(
            final, text, error, rmse, found.length, quality, tuple(errors.tolist()), remark, inlier
        )

    def _error(self, residual: Floats, counted: Ints, exact: bool) -> tuple[float, float]:
        # Outliers took no part in the fit, so all of them count, and the unseen rows stand for the others.
        shares, kept = self._rows.weights * counted, ~self._outliers
        if (unseen := kept & self._unseen).any():
            shares[kept] *= unseen[kept] * shares[kept].sum() / shares[unseen].sum()
        rmse = _rms(residual[shares > 0], shares[shares > 0])
        whole, tested = self._spread(self._rows.weights * counted), self._spread(shares)
        # A pole among the other rows would make any formula look good on these.
        spread = tested if 0 < tested < _UNLIKE * whole else whole
        return rmse / spread if spread else float(not exact), rmse

    def _spread(self, weights: Floats) -> float:
        """That of the target under these weights; 0 if it is only rounding."""
        y, rounding, weights = (own[weights > 0] for own in (self._rows.y, self._rows.rounding, weights))
        spread = _rms(y - np.average(y, weights=weights), weights)
        return spread if spread > _rms(rounding, weights) else 0.0


def _rms(values: Floats, weights: Floats) -> float:
    """In the target's units, however large they are."""
    peak = float(np.abs(values).max())
    if not 0 < peak < math.inf:
        return 0.0 if peak == 0 else math.inf
    return peak * math.sqrt(np.average((values / peak) ** 2, weights=weights))

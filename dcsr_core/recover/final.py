"""The last step: test the front on unseen rows, refit it on all rows, and pick."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.text import to_text
from dcsr_core.expression.tree import Expr
from dcsr_core.recover.weights import reweighted
from dcsr_core.result import Formula, Noise, Quality
from dcsr_core.scoring.artefacts import has_false_pole
from dcsr_core.scoring.front import Front
from dcsr_core.scoring.polish import polish, refit, shorten_decimals
from dcsr_core.scoring.rewrites import within_operators
from dcsr_core.scoring.score import Scored, free_constants, score
from dcsr_core.scoring.uncertainty import Linearised
from dcsr_core.targets.dataset import Dataset
from dcsr_core.targets.noise import estimate_noise
from dcsr_core.targets.patterns import has_pattern
from dcsr_core.targets.rows import Rows

_MOST = 16
_OTHERS_ROWS = 4000  # for all but the pick, whose constants are refitted on every row kept
_SAME_ERROR = 1 + 1e-4  # two fits of one formula end this near each other
_OVERFITTED = 3.0  # times the best error on unseen rows


class Recovered(NamedTuple):
    front: tuple[Formula, ...]
    chosen: int
    noise: Noise


def finish(
    front: Front, data: Dataset, operators: Collection[str] | None, deadline_passed: Callable[[], bool]
) -> Recovered:
    """When `deadline_passed` says so, the formulas behind the best are left as they are."""
    rows = front.rows
    everything = data.test.followed_by(data.train)
    members = _members(front, everything, deadline_passed)
    best = _pick(members, rows, data.test)
    members = [found for found in members if found is best or not _dominates(best, found)]
    predicted = evaluate(best.expression, everything.X)
    noise = estimate_noise(everything.y, predicted, everything.weights)
    exact = best.exact and everything.take(~noise.outliers).is_exact(predicted[~noise.outliers])
    # Only rows that stand out from pure noise are outliers; an approximation answers for all of them.
    explained = exact or (
        data.source.target is None and not has_pattern(rows, evaluate(best.expression, rows.X))
    )
    outliers = noise.outliers & explained
    weighted = reweighted(everything, predicted, noise, outliers)
    unseen = everything.take(np.flatnonzero(~outliers[: len(data.test)]))
    spread = _rms(everything.take(~outliers), lambda kept: kept.y - kept.mean)

    def describe(found: Scored) -> Formula:
        expression, is_exact = found.expression, exact and found is best
        fitted = (weighted if found is best else weighted.take(slice(_OTHERS_ROWS))).usable
        if is_exact:
            expression = shorten_decimals(found, rows)
        tested = expression = within_operators(expression, operators)
        if not is_exact and not (deadline_passed() and found is not best):
            expression = refit(expression, fitted, steps=10)
        free = free_constants(expression)
        model = Linearised(expression, fitted, free)
        errors = np.zeros(len(expression.constants))
        errors[free] = model.standard_errors()
        if len(unseen):
            rmse = _rms(unseen, lambda kept: kept.y - evaluate(tested, kept.X))
        else:
            rmse = _rms(everything.take(weighted.weights > 0), lambda _: model.left_out_residuals())
        quality = Quality.EXACT if is_exact else Quality.APPROXIMATE
        if explained and not exact and (found is best or _as_good(found, best, rows)):
            quality = Quality.NOISE
        error = (
            rmse / spread if spread > _rms(everything, lambda kept: kept.rounding) else float(not is_exact)
        )
        text = to_text(expression, data.names)
        return Formula(expression, text, error, rmse, found.length, quality, tuple(errors.tolist()))

    level = (
        Noise(0.0, 0.0, int(outliers.sum()))
        if exact
        else Noise(noise.additive, noise.proportional, int(outliers.sum()))
    )
    return Recovered(tuple(map(describe, members)), members.index(best), level)


def _members(front: Front, everything: Rows, deadline_passed: Callable[[], bool]) -> list[Scored]:
    """The front, tidied, without formulas that are undefined on a row or have a false pole."""
    ranked = sorted(front.members(), key=lambda found: found.rank)
    step = math.ceil(len(ranked) / _MOST)
    sound: list[Scored] = []
    for found in dict.fromkeys([*ranked[:3], *ranked[3::step], *front.members()[:1]]):
        if not found.polished and not (sound and deadline_passed()):
            found = polish(found.expression, front.rows, deadline_passed)
        elif not found.polished:
            found = score(simplify(found.expression, front.rows.positive), front.rows)
        defined = np.isfinite(evaluate(found.expression, everything.X)).all()
        if defined and (found.exact or not has_false_pole(found.expression, front.rows)):
            sound.append(found)
    sound.sort(key=lambda found: (found.expression.size, found.rank))
    members = sound[:1] or [polish(Expr.constant(front.rows.mean), front.rows)]
    best = min(sound or members, key=lambda found: found.rank)
    for found in sound[1:]:
        if found is best or not _dominates(members[-1], found):
            members.append(found)
    return members


def _dominates(one: Scored, other: Scored) -> bool:
    as_close = one.exact or one.error <= _SAME_ERROR * other.error
    return as_close and one.expression.size <= other.expression.size


def _pick(members: list[Scored], rows: Rows, test: Rows) -> Scored:
    """The least description length, among formulas that do not fall apart on unseen rows."""
    best = min(members, key=lambda found: found.rank)
    if best.exact or len(test) < 10:
        return best
    predicted = evaluate(best.expression, test.X)
    noise = estimate_noise(test.y, predicted, test.weights)
    test = reweighted(test, predicted, noise, noise.outliers).usable
    errors = [test.rms(test.y - evaluate(found.expression, test.X)) for found in members]
    steady = [
        found for found, error in zip(members, errors, strict=True) if error <= _OVERFITTED * min(errors)
    ]
    return min(steady or members, key=lambda found: found.rank)


def _as_good(found: Scored, best: Scored, rows: Rows) -> bool:
    return found.error < 1.1 * best.error and not has_pattern(rows, evaluate(found.expression, rows.X))


def _rms(rows: Rows, residual: Callable[[Rows], Floats]) -> float:
    """In the target's units, however large they are, by the user's weights."""
    values = residual(rows)
    peak = float(np.abs(values).max())
    if not 0 < peak < math.inf:
        return 0.0 if peak == 0 else math.inf
    return peak * math.sqrt(np.average((values / peak) ** 2, weights=rows.weights))

"""The global search for a model's parameters, where there is no good start.

It is multi-start least squares with the linear parameters solved first, and with the best fits partly redrawn
in each generation (as in basin hopping). Columns far from zero are first tried in centred coordinates.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.model import as_variables, parameters_of, with_values
from dcsr_core.expression.operators import OPERATORS
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.balance import balance
from dcsr_core.scoring.artefacts import is_aliased
from dcsr_core.scoring.least_squares import Fitter, Numbers, refit
from dcsr_core.scoring.origins import offset_parameters
from dcsr_core.scoring.uncertainty import dense
from dcsr_core.targets.rows import Rows

_SEARCH_ROWS = 300
# The search's numbers were chosen on NIST's nonlinear regression problems and on random templates.
STARTS = 256  # a generation
_RACE = ((1.0, 12), (0.2, 60), (0.03, 400))  # the share of the starts that goes on, and for how many steps
_ELITE = 8
_PATIENCE = 2  # generations without a gain, for each parameter that is not linear
_ALIASED = 1e12  # times its loss: an alias wins only where the template or its bounds allow no slower wave
_SAME_LOSS = 1e-6  # relative


def multistart(
    model: Expr,
    rows: Rows,
    rng: np.random.Generator,
    go_on: Callable[[int], bool],
    starts: int = STARTS,
    known: Sequence[Floats] = (),
) -> Expr:
    """The best fit from many starts. `go_on` is told the fits of each generation, and may end the search.

    Of fits that are equally good, as when two terms can swap, it is the nearest to the model's own values.
    `known` are further starts. All its free numbers must be parameters, and shared.
    """
    if not (numbers := Numbers(model)):
        return model
    if rows.origins.keys() & set(model.variables) and np.isnan(numbers.start).any():
        X = rows.X - [rows.origins.get(column, 0.0) for column in range(rows.width)]
        centred = multistart(model, replace(rows, X=X), rng, go_on, starts)
        moved = Numbers(refit(_from_centred(centred, X, rows), rows)).start
        known = [*known, moved] if np.isfinite(moved).all() else known
    sample = rows.take(slice(max(_SEARCH_ROWS, 10 * len(numbers))))
    fitter, given, slots = Fitter(numbers, sample), numbers.start, numbers.linear_slots()
    scales = _scales(numbers, sample)
    floor = len(sample) * sample.rms(sample.rounding) ** 2  # losses below this are all equally good
    pool, losses = np.empty((0, len(given))), np.empty(0)
    if first := [start for start in (given, *known) if not np.isnan(start).any()]:
        pool, losses = fitter.converge(np.array(first), _RACE[-1][1], 1e-12)
    waves = any(node.args and OPERATORS[node.op].period for node in model.nodes())
    idle, patience = 0, _PATIENCE * (len(numbers) - len(slots))
    while True:
        least = losses.min(initial=math.inf)
        points = _drawn(scales, numbers, pool[_distinct(losses)], starts, rng)
        points = fitter.fit(points, 3, only=slots)[0] if slots else points
        for share, steps in _RACE:
            points, reached = fitter.fit(points[: math.ceil(share * starts)], steps, 1e-4 * share**5)
            order = np.argsort(reached, kind="stable")
            points, reached = points[order], reached[order]
        if waves:
            reached[[is_aliased(numbers.at(point), sample) for point in points]] *= _ALIASED
        pool, losses = np.vstack([pool, points]), np.append(losses, reached)
        idle = 0 if losses.min() < least * (1 - 100 * _SAME_LOSS) and least > floor else idle + 1
        if not go_on(starts) or idle >= patience:
            break
    tied = pool[losses <= max(losses.min() * (1 + _SAME_LOSS), floor)]
    return numbers.at(tied[np.argmin(_distance(tied, given))])


def _from_centred(model: Expr, centred: Floats, rows: Rows) -> Expr:
    """A model that was fitted on `centred` columns, moved to the rows' own as far as its parameters allow.

    In each part that the move shifts alike on all rows, such as a phase, a parameter takes up the shift. The
    linear parameters then take up what they can.
    """
    moved = model
    for place, node in enumerate(model.nodes()):
        if node.op in ("add", "sub") and rows.origins.keys() & set(node.variables):
            part = moved.nodes()[place]
            shift = evaluate(node, centred) - evaluate(part, rows.X)
            offsets = offset_parameters(part, rows.X) if np.allclose(shift, shift[0], atol=0) else {}
            for key, slope in list(offsets.items())[:1]:
                moved = with_values(moved, {key: parameters_of(moved)[key].value + shift[0] / slope})
    numbers = Numbers(moved)
    if linear := numbers.linear_slots():
        values, slopes = numbers.jacobian(rows.X)
        design = np.nan_to_num(dense(slopes)[:, linear] * np.sqrt(rows.weights)[:, None])
        peaks, wanted = np.abs(design).max(axis=0) + 1e-300, evaluate(model, centred) - values
        steps = np.linalg.lstsq(design / peaks, np.nan_to_num(wanted * np.sqrt(rows.weights)))[0]
        numbers.start[linear] += steps / peaks
    return numbers.at(np.clip(np.nan_to_num(numbers.start), numbers.low, numbers.high))


def _distinct(losses: Floats) -> list[int]:
    """The best fits, one for each optimum."""
    finite = np.flatnonzero(np.isfinite(losses))
    firsts = np.unique(np.round(np.log(losses[finite] + 1e-300), 3), return_index=True)[1]
    return finite[firsts[:_ELITE]].tolist()


def _distance(points: Floats, given: Floats) -> Floats:
    """From the given values, relative to their size. Where none is given, a positive value is nearer.

    It is a sum of squares, so that terms which can swap keep the order of their starts.
    """
    apart = np.abs(points - given) / (np.abs(points) + np.abs(given) + 1e-300) + (points * given < 0)
    return np.where(np.isnan(given), points < 0, apart**2).sum(axis=1)


def _drawn(scales: Floats, numbers: Numbers, elite: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Starts: each number at its natural scale on some row, or decades off it, or near its given value."""
    given, low, high, shape = numbers.start, numbers.low, numbers.high, (count, len(numbers))
    decades = rng.choice([0.0, 0.5, 1.0, 2.0], shape, p=[0.25, 0.3, 0.35, 0.1]) * rng.standard_normal(shape)
    sizes = np.take_along_axis(scales, rng.integers(len(scales), size=shape), axis=0)
    points = np.where(rng.random(shape) < 0.1, 1.0, sizes) * rng.choice([1.0, -1.0], shape, p=[0.7, 0.3])
    points = np.where(np.isnan(given) | (rng.random((count, 1)) < 0.5), points, given) * 10.0**decades
    if len(elite):
        parents = elite[np.minimum(*rng.integers(len(elite), size=(2, count)))]
        kept = (rng.random(shape) > rng.uniform(0.1, 0.6, (count, 1))) & (rng.random((count, 1)) < 0.6)
        points = np.where(kept, parents, points)
    inside = np.where(np.isfinite(low), low + np.abs(points), high - np.abs(points))
    inside = np.where(np.isfinite(high - low), low + rng.random(shape) * (high - low), inside)
    return np.where((low <= points) & (points <= high), points, inside)


def _scales(numbers: Numbers, rows: Rows) -> Floats:
    """For each row, the parameters' sizes at which every sum's terms are alike, and functions see about 1."""

    def exponent(node: Expr) -> float | None:
        return None if node.variables else float(evaluate(node, np.empty((1, 0)))[0])

    width, count = rows.width, rows.width + len(numbers)
    formula = as_variables(numbers.model, numbers.keys, width)
    equations = np.nan_to_num(balance(formula, count, exponent).rows, posinf=0.0, neginf=0.0)
    sizes = np.abs(np.column_stack([rows.X, rows.y]))
    logs = np.log(np.where(sizes > 0, sizes, sizes.mean(axis=0) + (sizes.max(axis=0) == 0)))
    known, unknown = equations[:, [*range(width), count]], equations[:, width:count]
    return np.exp(-logs @ (np.linalg.pinv(unknown) @ known).T)

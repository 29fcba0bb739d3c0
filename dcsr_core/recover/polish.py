"""Refit a formula, drop what the rows do not need, and snap constants where the fit is as good."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dcsr_core.expression.fitting import adjustable, fit_constants
from dcsr_core.expression.program import program_of
from dcsr_core.expression.simple_numbers import as_simple, simplest_within
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.tree import Expr
from dcsr_core.recover.score import Scored, free_constants, score
from dcsr_core.recover.uncertainty import Linearised
from dcsr_core.targets.rows import Rows

_REACH = 3.0  # standard errors that a constant may move when it snaps
_DOUBTFUL = 6.0  # up to this many standard errors from zero, the description length decides if a term stays
_COINCIDENCE = 0.002  # rarity times relative error: an arbitrary number then snaps once in a hundred times
_UNIT = 0.02  # but a coefficient of 1, known to this relative error, saves nodes as well
_ROUNDS = 6
_SINGLE_TRIES = 6


def refit(expression: Expr, rows: Rows, free: Sequence[int] | None = None, steps: int = 40) -> Expr:
    """Least squares on the constants that are not simple numbers, or on those given."""
    free = free_constants(expression) if free is None else free
    if not free:
        return expression
    return fit_constants(expression, rows.X, rows.y, rows.weights, free=free, steps=steps)[0]


def polish(expression: Expr, rows: Rows) -> Scored:
    """The best tidy form of `expression` for these rows; never worse than the formula as it came."""
    given = score(expression, rows, polished=True)
    best = _settle(expression, rows)
    if not best.exact:
        # A simple number may only be a guess, or a value snapped on other rows.
        loose = _settle(refit(best.expression, rows, adjustable(best.expression)), rows)
        best = min(best, _snap_all(loose, rows), key=lambda found: found.rank) if loose != best else best
    return min(
        _snap_all(best, rows), given, key=lambda found: (not found.exact, found.length + (found is given) * 6)
    )


def _settle(expression: Expr, rows: Rows) -> Scored:
    """Simplify and refit. Simplifying again is needed only if the fit makes constants equal or simple."""
    return score(refit(simplify(expression, rows.positive), rows), rows, polished=True)


def _snap_all(best: Scored, rows: Rows) -> Scored:
    for _ in range(_ROUNDS):
        if not math.isfinite(best.error):
            break
        for changes in _proposals(best, rows):
            values = list(best.expression.constants)
            for index, value in changes.items():
                values[index] = value
            trial = _settle(best.expression.with_constants(values), rows)
            if trial.rank < best.rank:
                best = trial
                break
        else:
            break
    return best


def _proposals(found: Scored, rows: Rows) -> Iterator[dict[int, float]]:
    """Changes to try: all the likely snaps at once, then one at a time, then dropping a doubtful term."""
    expression = found.expression
    free = free_constants(expression)
    if not free:
        return
    model = Linearised(expression, rows, free)
    noise = model.noise
    if found.exact:  # rounding errors are systematic: more rows do not average them away
        noise = max(noise, rows.rms(rows.rounding) / _REACH) * math.sqrt(len(rows))
    start = np.array(expression.constants)[free]
    exponents = [index in program_of(expression).exponents for index in free]
    units = noise * model.units
    values, correlation, snapped = start.copy(), model.correlation.copy(), []
    first_errors = units * np.sqrt(np.diag(correlation))
    for _ in range(3):  # each snap narrows the others, so a second look may find more
        before = len(snapped)
        for i in np.argsort(np.abs(values) / first_errors).tolist():
            variance = correlation[i, i]
            if i in snapped or not variance > 0:
                continue
            target = _snap_value(float(values[i]), float(units[i] * math.sqrt(variance)), exponents[i])
            if target is None:
                continue
            # The linearised fit says where the other constants go when this one is fixed.
            pull = correlation[i] / variance
            pull[snapped] = 0.0
            values += pull * units * ((target - values[i]) / units[i])
            correlation -= np.outer(pull, correlation[i])
            values[i] = target
            snapped.append(i)
        if len(snapped) == before:
            break
    if snapped:
        yield dict(zip(free, values.tolist(), strict=True))
        yield {free[i]: float(values[i]) for i in snapped}
    singles = [(i, float(values[i])) for i in snapped] if len(snapped) > 1 else []
    doubtful = np.abs(start) / first_errors
    singles += [(i, 0.0) for i in np.argsort(doubtful).tolist() if doubtful[i] < _DOUBTFUL]
    for i, value in list(dict.fromkeys(singles))[:_SINGLE_TRIES]:
        moved = start + model.correlation[i] / model.correlation[i, i] * units * (
            (value - start[i]) / units[i]
        )
        if np.abs(moved / start - 1).max() > 3:  # too far for the linearisation
            moved = start.copy()
        moved[i] = value
        yield dict(zip(free, moved.tolist(), strict=True))


def _snap_value(value: float, error: float, exponent: bool) -> float | None:
    """The simple number that `value` is within reach of, if so near a miss is unlikely to be chance."""
    simple = simplest_within(value, _REACH * error)
    if simple is None:
        return None
    relative = error / abs(value) if simple.numerator else 0.0
    if exponent:
        likely = not simple.pi_power and error * simple.denominator**2 < (
            0.3 if simple.denominator < 3 else 0.03
        )
    else:
        likely = simple.rarity == 1 and relative < _UNIT
    return simple.value if likely or simple.rarity * relative < _COINCIDENCE else None


def shorten_decimals(found: Scored, rows: Rows) -> Scored:
    """Write 0.000183 for 0.00018300000000000003, where an exact formula stays exact."""
    if not found.exact:
        return found
    values = found.expression.constants
    for digits in (6, 9, 12):
        short = [float(f"{value:.{digits}g}") for value in values]
        close = [
            as_simple(v) is None and abs(s - v) <= 10.0 ** (-digits - 3) * abs(v)
            for s, v in zip(short, values, strict=True)
        ]
        trial = found.expression.with_constants(np.where(close, short, values).tolist())
        if any(close) and (better := score(trial, rows, polished=True)).exact:
            return better
    return found

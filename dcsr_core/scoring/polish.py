"""Refit a formula, drop what the rows do not need, and snap constants where the fit is as good."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from dcsr_core.expression.cost import is_free
from dcsr_core.expression.fitting import adjustable, exponents
from dcsr_core.expression.model import constant_leaves, free_constants
from dcsr_core.expression.simple_numbers import as_simple, simplest_within
from dcsr_core.expression.tree import Expr
from dcsr_core.scoring.least_squares import refit
from dcsr_core.scoring.origins import simplified
from dcsr_core.scoring.rewrites import cuts_of, pruned, rewrites
from dcsr_core.scoring.score import Scored, score
from dcsr_core.scoring.uncertainty import Linearised
from dcsr_core.targets.rows import Rows
from dcsr_core.targets.target import NUMERICAL_FAULTS

CLOSE = 1e-8  # an error below this may be that of the right formula with leftovers
_REACH = 3.0  # standard errors that a constant may move when it snaps
_DOUBTFUL = 6.0  # up to this many standard errors from zero, the description length decides if a term stays
_COINCIDENCE = 0.002  # rarity times relative error: an arbitrary number then snaps once in a hundred times
_PLAIN = 6  # the rarity of 3/2 and of pi; a rarer number has to be earned by the fit
_UNIT = 0.02  # but a coefficient of 1, known to this relative error, saves nodes as well
_NEAR_HALF = 0.25  # in halves: an exponent this near a whole or half number is tried there
_MOST_TRIES = 14
_MOST_NODES = 1500  # over all tries, for an approximation: each try simplifies the whole formula
_SINGLE_TRIES = 5
_TIDY = 20  # nodes; in a longer formula the leftovers may be too many to drop one by one
_STEPS = 20
_UNTIDY = 4.0  # nats that the tidy form may cost over the form that came


def refits(expression: Expr, rows: Rows, steps: int) -> Iterator[Expr]:
    """With its simple numbers free, as they may be guesses; and with the plainest held against the noise."""
    every = adjustable(expression)
    numbers = [None if leaf.parameter else as_simple(leaf.value) for leaf in constant_leaves(expression)]
    rare = [i for i in every if (simple := numbers[i]) is None or simple.rarity > _PLAIN]
    for free in [every, rare] if rare != every else [every]:
        yield refit(expression, rows, free, steps)


def polish(expression: Expr, rows: Rows, deadline_passed: Callable[[], bool] = bool) -> Scored:
    """The best tidy form of `expression` for these rows. An exact formula stays exact."""
    given = score(expression, rows, polished=True)
    try:
        return _tidied(given, rows, deadline_passed)
    except (*NUMERICAL_FAULTS, RecursionError):  # untidy is better than lost
        return given


def _tidied(given: Scored, rows: Rows, deadline_passed: Callable[[], bool]) -> Scored:
    expression = given.expression
    if given.exact and len(free_constants(expression)) > 2:
        # Simplifying moves scales about, after which one that was 1 but for rounding no longer looks it.
        expression = shorten_decimals(given, rows)
    tidy = simplified(expression, rows)
    starts = [score(tidy, rows, polished=True)]
    if not starts[0].exact:
        free, *held = (score(fitted, rows, polished=True) for fitted in refits(tidy, rows, _STEPS))
        if free.length == math.inf and math.isfinite(free.error) and not deadline_passed():
            free = score(rows.prior.bent(free.expression, rows), rows, polished=True)
        starts = [free, *(start for start in held if start.rank < free.rank)]
    best = min((_improve(start, rows, deadline_passed) for start in starts), key=lambda found: found.rank)
    if not given.exact:
        return best if math.isfinite(best.error) else given
    return best if best.rank <= (False, given.length + _UNTIDY) else given


def _improve(best: Scored, rows: Rows, deadline_passed: Callable[[], bool]) -> Scored:
    """Take the first change that shortens the description, and look again."""
    tries = _MOST_TRIES
    if best.error > CLOSE:
        tries = min(tries, 2 + _MOST_NODES // best.expression.size)
    while tries and math.isfinite(best.error):
        leftovers = pruned(best, rows) if best.error < CLOSE and best.expression.size > _TIDY else ()
        for changed in chain(leftovers, _snapped(best, rows), rewrites(best, rows)):
            tries = 0 if deadline_passed() and not best.exact else tries - 1
            trial = score(simplified(changed, rows), rows, polished=True)
            if not trial.exact:
                trial = score(refit(trial.expression, rows, steps=_STEPS), rows, polished=True)
            if trial.rank < best.rank:
                best = trial
                break
            if not tries:
                break
        else:
            break
    return best


def cut_down(found: Scored, rows: Rows, allowed: float) -> Scored:
    """Backward elimination: without one node after another, for as long as it keeps the `allowed` error."""
    for cut in cuts_of(found, rows, allowed):
        trial = score(refit(simplified(cut, rows), rows, steps=_STEPS), rows, polished=True)
        if (
            trial.error < allowed
            and trial.length < math.inf
            and trial.expression.size < found.expression.size
        ):
            return cut_down(trial, rows, allowed)
    return found


def _snapped(found: Scored, rows: Rows) -> Iterator[Expr]:
    constants = found.expression.constants
    for changes in _proposals(found, rows):
        yield found.expression.with_constants([changes.get(i, value) for i, value in enumerate(constants)])
    # A spurious term can hold an exponent off its value, and each then looks significant.
    powers = exponents(found.expression) & set(_snappable(found.expression))
    halves = [
        round(2 * value) / 2 if i in powers and abs(2 * value - round(2 * value)) < _NEAR_HALF else value
        for i, value in enumerate(constants)
    ]
    if not found.exact and halves != list(constants):
        yield found.expression.with_constants(halves)


def _snappable(expression: Expr) -> list[int]:
    """The fitted constants. A parameter is never rounded."""
    return [i for i, leaf in enumerate(constant_leaves(expression)) if is_free(leaf) and not leaf.parameter]


def _proposals(found: Scored, rows: Rows) -> Iterator[dict[int, float]]:
    """Changes to try: all the likely snaps at once, then one at a time, then dropping a doubtful term."""
    expression = found.expression
    if not (free := _snappable(expression)):
        return
    model = Linearised(expression, rows, list(dict.fromkeys([*free, *free_constants(expression)])))
    noise, first_correlation = model.noise, model.correlation[: len(free), : len(free)]
    if found.exact:  # rounding errors are systematic: more rows do not average them away
        noise = max(noise, rows.rms(rows.rounding) / _REACH) * math.sqrt(len(rows))
    start = np.array(expression.constants)[free]
    powers = [index in exponents(expression) for index in free]
    units = noise * model.units[: len(free)]
    values, correlation, snapped = start.copy(), first_correlation.copy(), list[int]()
    first_errors = units * np.sqrt(np.diag(correlation))
    for _ in range(3):  # each snap narrows the others, so a second look may find more
        before = len(snapped)
        for i in np.argsort(np.abs(values) / first_errors).tolist():
            variance = correlation[i, i]
            if i in snapped or not variance > 0:
                continue
            target = snap_value(float(values[i]), float(units[i] * math.sqrt(variance)), powers[i])
            if target is None or target == start[i]:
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
        if found.exact:
            yield {free[i]: float(values[i]) for i in snapped}
    singles = [(i, float(values[i])) for i in snapped] if len(snapped) > 1 else []
    doubtful = np.abs(start) / first_errors
    singles += [(i, 0.0) for i in np.argsort(doubtful).tolist() if doubtful[i] < _DOUBTFUL]
    for i, value in list(dict.fromkeys(singles))[:_SINGLE_TRIES]:
        pull = first_correlation[i] / first_correlation[i, i]
        moved = start + pull * units * ((value - start[i]) / units[i])
        if np.abs(moved / start - 1).max() > 3:  # too far for the linearisation
            moved = start.copy()
        moved[i] = value
        yield dict(zip(free, moved.tolist(), strict=True))


def snap_value(value: float, error: float, exponent: bool) -> float | None:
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


def shorten_decimals(found: Scored, rows: Rows) -> Expr:
    """Write 0.000183 for 0.00018300000000000003, as long as an exact formula stays exact."""
    expression = found.expression
    open_ones = set(_snappable(expression))
    for digits, closeness in ((3, 1e-5), (6, 1e-8), (9, 1e-12), (12, 1e-15)):
        values = list(expression.constants)
        short = {i: float(f"{values[i]:.{digits}g}") for i in open_ones}
        short = {i: value for i, value in short.items() if abs(value - values[i]) <= closeness * abs(value)}
        trial = expression.with_constants([short.get(i, value) for i, value in enumerate(values)])
        if trial == expression or score(trial, rows).exact:
            expression, open_ones = trial, open_ones - set(short)
    if expression == found.expression:
        return expression
    tidy = rows.prior.simplified(expression, rows.positive)  # equal constants may let a factor come out
    return tidy if tidy.size < expression.size and score(tidy, rows).exact else expression

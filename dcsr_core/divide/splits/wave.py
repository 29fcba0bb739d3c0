"""f = B + A*sin(g), however fast the wave: its phase g is a smooth function, and a smaller problem.

A function that is a wave has crests of one height and troughs of one depth, which Newton's method finds to
rounding. The arcsine then gives the phase but for its branch. That is settled by phase unwrapping along a
line from one anchor, as a predictor-corrector continuation (Allgower and Georg, "Numerical Continuation
Methods", 1990): the first step is so short that any wave is slow, and a polynomial through the last points
predicts the next. So steps grow with the smoothness of the phase, not with its speed: a few dozen calls cross
thousands of periods.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.divide.split import Context, Piece, Split
from dcsr_core.divide.structure import SplitKind
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.target import Derived, Target

_POINTS, _CRESTS = 80, 4  # sampled; and climbed from the highest, and from the lowest
_NEAR_CREST = 0.25  # of the range: a wave spends a third of its time so near each end
_NEWTON_STEPS, _NUDGE = 24, 1e-6  # where the phase turns on a crest, a step gains only a factor of 5
_RADIANS = 2e-4  # a finite difference over so much of the phase balances rounding against bias
_ZOOMS, _REACHED = (1.0, 0.4, 0.16, 0.06), 0.9  # shares of the domain's width, and of the points in it
_LEAST_PHASE = 3 * math.pi  # a slower wave is as easy for an engine as its phase

_ORDER = 7  # points that predict the next
_FIRST_STEP, _GROWTH, _MOST_STEPS = 1e-5, 6.0, 40
_LEAST_STEP = 0.02  # of the way so far: steps shrink towards a pole, which is never crossed
_AIM, _MISS = 1e-3, 0.02  # radians. A blind prediction is within the second once in 80 times
_REJECTIONS = 6


def find(context: Context) -> Iterator[Split]:
    target = context.target
    if not target.exact or not {"sin", "cos"} & context.operators:
        return
    X, y, error = target.sample(_POINTS, context.rng)
    order, reach = np.argsort(y), _NEAR_CREST * np.ptp(y) if len(y) > 4 * _CRESTS else 0.0
    if not reach or max(y[order[_CRESTS]] - y.min(), y.max() - y[order[-_CRESTS - 1]]) > reach:
        return
    starts = np.r_[order[:_CRESTS], order[-_CRESTS:]]
    heights = _climbed(
        target, X[starts], X[order[_CRESTS : 3 * _CRESTS]] - X[starts], float(np.ptp(y))
    ).reshape(2, -1)
    tolerance = float(np.median(error))
    low, high = (_common(own, 10 * tolerance) for own in heights)
    if not low - 10 * tolerance <= y.min() < y.max() <= high + 10 * tolerance:
        return
    middle, amplitude = (high + low) / 2, (high - low) / 2
    # Where the wave is calm, poles are far; and half-way up it, a line starts without doubt of its branch.
    rates = np.abs(target.probe(X + _NUDGE * (X[::-1] - X))[0] - y) + np.abs(
        target.probe(X + _NUDGE * (np.roll(X, 1, axis=0) - X))[0] - y
    )
    calm = np.nan_to_num(rates, nan=np.inf).argsort().argsort() < len(X) / 2
    anchor = X[np.argmax(calm & (np.abs(y - middle) < 0.7 * amplitude))]

    def sines(points: Floats) -> tuple[Floats, Floats]:
        values, errors = target.probe(points)
        return np.clip((values - middle) / amplitude, -1, 1), (errors + tolerance) / amplitude

    unit = Derived(target, target.width, target.propose, sines)
    for zoom in _ZOOMS:  # until no pole or hole is left in view
        phase = _phase(unit, anchor, zoom)
        known = phase.probe(phase.propose(target.batch, context.rng))[0]
        if np.isfinite(known).mean() >= _REACHED:
            if zoom < 1 or np.nanmax(known) - np.nanmin(known) > _LEAST_PHASE:
                template = middle + amplitude * Expr.call("sin", context.placeholder(0))
                split = Split(
                    SplitKind.OUTER, target.width, (Piece.on(range(target.width), phase),), template
                )
                split, passed = split.checked(
                    Derived(target, target.width, phase.propose, target.probe), context.rng
                )
                yield from [split] * passed
            return


def _phase(sine: Target, anchor: Floats, zoom: float) -> Target:
    """The phase, on the domain shrunk towards the anchor."""

    def propose(n: int, rng: np.random.Generator) -> Floats:
        return anchor + zoom * (sine.propose(n, rng) - anchor)

    start = math.asin(sine.probe(anchor[None])[0][0])
    return Derived(sine, sine.width, propose, lambda X: _unwrapped(sine, anchor, start, X))


def _climbed(target: Target, X: Floats, directions: Floats, span: float) -> Floats:
    """The values at the turning points nearest to `X` along some lines. `span` is the wave's height."""
    nudge, last = _NUDGE * directions, np.zeros(len(X))
    for step in range(_NEWTON_STEPS):
        before, here, after = target.probe(np.vstack([X - nudge, X, X + nudge]))[0].reshape(3, -1)
        if step > 3 and not (np.abs(here - last) > 1e-15 * span).any():
            break
        last, bend = here, np.nan_to_num(after - 2 * here + before) + 1e-300
        most = np.sqrt(span / np.abs(bend)) / 2  # nudges in about half a radian
        trusted = (1 / most > _RADIANS / 100) & (1 / most < _RADIANS * 100)
        X = (
            X
            - trusted[:, None]
            * np.clip(np.nan_to_num((after - before) / (2 * bend)), -most, most)[:, None]
            * nudge
        )
        nudge = nudge * np.clip(_RADIANS * most, 1e-3, 1e2)[:, None]
    return target.probe(X)[0]


def _common(heights: Floats, tolerance: float) -> float:
    """The height that two or more share, or NaN. The others are turning points of the phase itself."""
    alike = np.abs(heights[:, None] - heights) <= tolerance
    best = int(alike.sum(axis=1).argmax())
    return float(np.median(heights[alike[best]])) if alike[best].sum() > 1 else math.nan


def _unwrapped(sine: Target, anchor: Floats, start: float, X: Floats) -> tuple[Floats, Floats]:
    """The phases at `X` and their error bounds; NaN where the line from the anchor cannot be followed."""
    phases, errors = np.full((2, len(X)), np.nan)
    rows = np.flatnonzero(np.isfinite(sine.probe(X)[0]))
    # Newton's form of each row's polynomial: its last places on the line, and the divided differences there.
    places, differences = np.zeros((2, _ORDER, len(rows)))
    differences[0] = start
    steps, known, rejected = np.full(len(rows), _FIRST_STEP), np.ones(len(rows)), np.zeros(len(rows))
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        at = np.minimum(places[0] + steps, 1.0)
        gaps = at - places
        predicted = differences[0] + np.sum(differences[1:] * np.cumprod(gaps[:-1], axis=0), axis=0)
        values, bounds = sine.probe(
            np.where(at[:, None] < 1, anchor + at[:, None] * (X[rows] - anchor), X[rows])
        )
        phase, miss, other_miss = _nearest_branch(values, predicted)
        taken = (miss < _MISS) & (other_miss > 4 * miss)
        newer = [phase]
        for k in range(_ORDER - 1):
            newer.append(np.where(k < known, (newer[k] - differences[k]) / gaps[k], 0.0))
        differences[:, taken], places[:, taken] = (
            np.array(newer)[:, taken],
            np.vstack([at, places[:-1]])[:, taken],
        )
        factor = np.clip((_AIM / (miss + 1e-300)) ** (1 / np.minimum(known, _ORDER)), 0.3, _GROWTH)
        steps = gaps[0] * np.where(taken, factor, np.where(miss < _MISS, 0.8, 0.3))
        known, rejected = known + taken, rejected + ~taken
        done = taken & (at == 1)
        phases[rows[done]] = phase[done]
        errors[rows[done]] = (bounds / np.abs(np.cos(phase)) + 1e-15 * np.abs(phase))[done]
        going = (
            ~done
            & np.isfinite(values)
            & (rejected < _REJECTIONS)
            & (steps > _LEAST_STEP * np.minimum(places[0], 1 - places[0]))
        )
        rows, steps, known, rejected = rows[going], steps[going], known[going], rejected[going]
        places, differences = places[:, going], differences[:, going]
    return phases, errors


def _nearest_branch(sines: Floats, predicted: Floats) -> tuple[Floats, Floats, Floats]:
    """The arcsine nearest to each prediction, its distance, and that of the next nearest."""
    both = np.array([np.arcsin(sines), math.pi - np.arcsin(sines)])
    both += math.tau * np.round((predicted - both) / math.tau)
    misses = np.abs(both - predicted)
    return np.where(misses[0] < misses[1], *both), misses.min(axis=0), misses.max(axis=0)

"""Confidence intervals for parameters by profile likelihood (Bates and Watts 1988, chapter 6).

A parameter is held at values on each side of its estimate, and the others are refitted, with the rows'
weights unchanged. The root of the rise in chi-square is then Student's t, or normal if error bars give the
noise. The traces are kept with the result, so an interval at any level needs no rows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from dcsr_core.arrays import Floats
from dcsr_core.expression.parameter import Parameter
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Key
from dcsr_core.result import Result, Trace
from dcsr_core.scoring.least_squares import Fitter
from dcsr_core.scoring.uncertainty import Linearised
from dcsr_core.targets.rows import Rows

Refit = Callable[[Floats], tuple[Floats, float]]
"""From a start, with one number held: the optimum, and its chi-square above the free fit's."""

MOST_PROFILED = 30  # numbers in a model. With more, as many groups give, intervals are symmetric
_ROWS, _STEPS = 500, 12
_REACH, _POINTS, _MOST_POINTS = 0.9995, 6, 20  # a trace goes to this quantile, in about so many steps
_FASTEST = 4.0  # times that one step may be longer than the last
_TOWARDS_ZERO = 1e-3


def traced(refit: Refit, best: Floats, slot: int, error: float, own: Parameter, freedom: float) -> Trace:
    """The profile of `best[slot]`, whose standard `error` sets the first step. It is the parameter `own`."""
    far, points = float(stdtrit(freedom, _REACH)), [(float(best[slot]), 0.0)]

    def held_at(value: float, start: Floats) -> tuple[Floats, float]:
        numbers, rise = refit(np.where(np.arange(len(start)) == slot, value, start))
        return numbers, math.sqrt(max(rise, 0.0)) if rise < math.inf else math.inf

    for sign, bound in ((-1, own.low), (1, own.high)):
        side, step = [(best, 0.0)], min(error * far / _POINTS, abs(best[slot]) or error, 1e300)
        while len(side) < _MOST_POINTS and side[-1][1] < far and side[-1][0][slot] != bound:
            (at, root), stride = side[-1], far / _POINTS
            side.append(held_at(np.clip(at[slot] + sign * step, own.low, own.high), at))
            step *= stride / np.clip(side[-1][1] - root, stride / _FASTEST, stride)
        for _ in range(_MOST_POINTS):  # halve the steps that went too far
            gaps = np.diff(np.minimum([root for _, root in side], 2 * far))
            if not len(wide := np.flatnonzero(gaps > 2 * far / _POINTS)) or side[wide[0]][1] >= far:
                break
            (inner, _), (outer, _) = side[wide[0] : wide[0] + 2]
            side.insert(wide[0] + 1, held_at(_between(inner[slot], outer[slot]), inner))
        reached = 0.0
        for at, root in side:
            if reached < far and reached + 1e-3 < root < math.inf:
                points.append((float(at[slot]), -sign * float(ndtri(stdtr(freedom, -min(root, 2 * far))))))
                reached = root
        if reached < far:  # the likelihood has levelled off, or the model's domain has ended
            ends = [at[slot] for at, root in side if root == math.inf]
            points.append((float([*ends, bound][0]), sign * math.inf))
    values, scores = zip(*sorted(points, key=lambda point: point[1]), strict=True)
    return Trace(str(own.name), values, scores)


def _between(one: float, other: float) -> float:
    """Halfway in the logarithm where there is one, since a constant may be decades from its limit."""
    if one * other > 0:
        return math.copysign(math.sqrt(abs(one)) * math.sqrt(abs(other)), one)
    return (one + other) * (0.5 if one and other else _TOWARDS_ZERO)


def traces_of(fit: Linearised, rows: Rows, named: dict[Key, Parameter]) -> Iterator[Trace]:
    """For the `named` parameters of a fit to `rows`; one for each group where they differ.

    Of many rows a few stand for all, with the model's own values (the Asimov data of Cowan et al. 2011).
    """
    numbers, errors = fit.numbers, fit.standard_errors()
    if not named or not 0 < len(numbers) <= MOST_PROFILED:
        return
    freedom, noises = math.inf if rows.stated_error else fit.freedom, np.full(len(numbers), fit.noise)
    if len(rows) > _ROWS:
        rows = rows.take(slice(_ROWS))
        rows = replace(rows, y=evaluate(numbers.model, rows.X))
        noises = errors / np.hypot.reduce(Linearised(numbers.model, rows).covariance_root(1.0), axis=1)
    fitter = Fitter(numbers, rows)
    least = float(fitter.fit(numbers.start[None], 0)[1][0])

    def refit(slot: int, start: Floats) -> tuple[Floats, float]:
        others = [place for place in range(len(numbers)) if place != slot]
        ends, losses = fitter.fit(start[None], _STEPS, only=others)
        return ends[0], float((losses[0] - least) / noises[slot] ** 2)

    for slot, key in enumerate(numbers.keys):
        if key in named and errors[slot] > 0 and 0 < noises[slot] < math.inf:
            trace = traced(partial(refit, slot), numbers.start, slot, errors[slot], named[key], freedom)
            yield replace(trace, group=slot - numbers.keys.index(key))


def parameter_intervals(result: Result, level: float) -> dict[str, tuple[object, object]]:
    """By name, the lower and the upper bound; tuples of them if the parameter differs between groups."""
    formula = result.formula
    traces = {(trace.name, trace.group): trace for trace in formula.traces}
    student = float(stdtrit(result.noise.freedom or math.inf, (1 + level) / 2))

    def interval(own: Parameter, group: int) -> tuple[float, float]:
        if trace := traces.get((str(own.name), group)):
            return _bound(trace, float(ndtri((1 - level) / 2))), _bound(trace, float(ndtri((1 + level) / 2)))
        value, half = own.value or 0.0, student * (own.standard_error or 0.0)
        return max(value - half, own.low), min(value + half, own.high)

    intervals: dict[str, tuple[object, object]] = {}
    for own in formula.parameters:
        low, high = zip(*(interval(own.of_group(i), i) for i in range(len(own.values) or 1)), strict=True)
        intervals[str(own.name)] = (low, high) if own.values else (low[0], high[0])
    return intervals


def _bound(trace: Trace, score: float) -> float:
    from scipy.interpolate import PchipInterpolator

    values, scores = np.array(trace.values), np.array(trace.scores)
    end, known = -1 if score > 0 else 0, np.isfinite(scores)
    if known[end] or scores[known][0] < score < scores[known][-1]:
        return float(PchipInterpolator(scores[known], values[known])(score))
    return float(values[end])

"""A part that shares a column s is known only up to a function of s: its gauge. A slice's formula fixes it.

The formula's constants are refitted at levels of s, outwards from the slice (numerical continuation). What
this leaves as the formula's offset, or for a factor as its scale, is the gauge.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from dcsr_core.arrays import Floats
from dcsr_core.expression.fitting import adjustable, fit_constants
from dcsr_core.expression.model import free_constants
from dcsr_core.expression.program import constant_slopes
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.rows import Rows, inverse_square
from dcsr_core.targets.smooth.growth import fitted
from dcsr_core.targets.smooth.model import Model
from dcsr_core.targets.smooth.parts import Closed, Series
from dcsr_core.targets.target import Derived, Target

_LEVELS, _POINTS, _STEPS = 30, 48, 8
_REDUNDANT = 1e-7  # of a constant's effect, that the constants before it cannot have
_INDEPENDENT_ERRORS = 8  # a smooth model's errors on a slice are as good as so many independent ones


def without_gauge(
    target: Target, held: int, anchor: Floats, formula: Expr, factor: bool, rng: np.random.Generator
) -> Target:
    """The part itself, if `formula` is that of its slice through `anchor`."""
    X = target.propose(20 * _POINTS, rng)
    points = np.delete(X[:_POINTS], held, axis=1)
    levels = np.unique(np.quantile(X[:, held], (1 - np.cos(np.linspace(0, np.pi, _LEVELS))) / 2))
    grid = np.concatenate([np.insert(points, held, level, axis=1) for level in levels])
    values, errors = (own.reshape(len(levels), -1) for own in target.probe(grid))
    whole = Expr.call("mul", 1.0, formula) if factor else Expr.call("add", 0.0, formula)
    free, middle = _independent(whole, points), int(np.argmin(np.abs(levels - anchor[held])))
    while True:  # each constant that turns out not to move is held, which sharpens the others
        constants, bounds = _followed(whole, free, points, values, errors, middle)
        means = np.average(constants, axis=0, weights=bounds**-2.0)
        drifts = np.sqrt(np.mean(((constants - means) / bounds) ** 2, axis=0))[1:]
        if not len(drifts) or not drifts.min() < 1:
            break
        still, numbers = 1 + int(np.argmin(drifts)), list(whole.constants)
        numbers[free.pop(still)] = means[still]
        whole = whole.with_constants(numbers)
    if len(levels) < 2 or not np.isfinite(constants[:, 0] + bounds[:, 0]).all():
        return target
    gauge = CubicSpline(levels, constants[:, 0])

    def probe(U: Floats) -> tuple[Floats, Floats]:
        (y, error), own = target.probe(U), gauge(U[:, held])
        doubt = np.interp(U[:, held], levels, bounds[:, 0])
        if factor:
            return y / own, np.hypot(error, y / own * doubt) / np.abs(own)
        return y - own, np.hypot(error, doubt)

    return Derived(target, target.width, target.propose, probe)


def in_own_gauge(rows: Rows, series: Series, formula: Closed) -> tuple[float, Rows]:
    """The sum of squares of a formula beside any function of the shared column; and the rows without that."""
    assert series.shared is not None
    free = Series.constant(series.basis, [series.shared], 0.0, series.factor).complete()
    own, rest = (Expr.variable(rows.width + k) for k in range(2))
    model = fitted(Model(rows, own * rest if series.factor else own + rest, (formula, free)), _STEPS)
    gauge = model.parts[1].values
    if series.factor:
        return model.loss, replace(rows, y=rows.y / gauge, weights=rows.weights * gauge**2)
    return model.loss, replace(rows, y=rows.y - gauge)


def _followed(
    formula: Expr, free: list[int], points: Floats, values: Floats, errors: Floats, middle: int
) -> tuple[Floats, Floats]:
    """The free constants and their error bounds, with a row for each level."""
    constants, bounds = np.empty((2, len(values), len(free)))
    for path in (range(middle, len(values)), range(middle, -1, -1)):
        here = formula
        for k in path:
            here = fit_constants(here, points, values[k], inverse_square(errors[k]), free=free)[0]
            slopes = np.nan_to_num(constant_slopes(here, points, free)[1] / errors[k], posinf=0, neginf=0)
            units = np.linalg.norm(slopes, axis=1) + 1e-300
            spreads = np.linalg.norm(np.linalg.pinv(slopes / units[:, None]), axis=0) / units
            constants[k] = np.array(here.constants)[free]
            bounds[k] = spreads * np.sqrt(len(points) / _INDEPENDENT_ERRORS) + 1e-150
    return constants, bounds


def _independent(formula: Expr, X: Floats) -> list[int]:
    """The first constant, and those others that have an effect of their own. Fitted ones are preferred."""
    order = list(dict.fromkeys([0, *free_constants(formula), *adjustable(formula)]))
    slopes, chosen = np.nan_to_num(constant_slopes(formula, X, order)[1], posinf=0, neginf=0), list[int]()
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300
    for k in range(len(order)):
        if not k or np.linalg.matrix_rank(slopes[[*chosen, k]], _REDUNDANT) > len(chosen):
            chosen.append(k)
    return sorted(order[k] for k in chosen)

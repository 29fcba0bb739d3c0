"""Least squares under shape constraints: the constants that fit best among those that meet them.

A constraint is an inequality at every point of the box, so this is semi-infinite programming. It is solved by
an exchange method (Hettich and Kortanek 1993): SLSQP on the sampled points that are worst, then again with
those that are worst now. Between the samples a formula may still dip, so each pass asks for a wider margin.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.fitting import adjustable
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.constraints import SLOPE_STEP, Constraints
from dcsr_core.scoring.least_squares import MOST_DENSE
from dcsr_core.scoring.uncertainty import Linearised
from dcsr_core.targets.rows import Rows

_MARGINS = (1e-9, 1e-7, 1e-5, 1e-4, 1e-3, 1e-2)  # of the target's spread, or of that over a column's range
_ADDED = 40  # points, in each pass
_ROWS = 4000


def bent_fits(model: Expr, rows: Rows, constraints: Constraints) -> Iterator[Expr]:
    """Fits that meet the constraints on ever more points, by ever more. `model` is the unconstrained fit."""
    from scipy.optimize import minimize

    rows, (upper, lower, factors) = rows.take(slice(_ROWS)), constraints.inequalities()
    fit = Linearised(model, rows, adjustable(model))
    numbers, unit = fit.numbers, rows.spread * np.sqrt(len(rows))
    # In these coordinates, the squared error grows as the squared distance from the unconstrained fit.
    basis = fit.covariance_root(unit)
    if not (len(factors) and basis.size and len(numbers) <= MOST_DENSE):
        return
    if rows.groups:
        labels = np.repeat(np.arange(rows.groups), len(factors))
        upper, lower = (np.column_stack([np.tile(own, (rows.groups, 1)), labels]) for own in (upper, lower))
        factors = np.tile(factors, rows.groups)
    scales = rows.spread * np.where(factors > 0, SLOPE_STEP, 1.0)

    def at(z: Floats) -> Floats:
        return np.clip(numbers.start + basis @ z, numbers.low, numbers.high)

    def loss(z: Floats) -> tuple[float, Floats]:
        values, slopes = numbers.jacobian(rows.X, at(z))
        pull = rows.weights * (values - rows.y) / unit
        return float(pull @ (values - rows.y) / unit / 2), pull @ slopes @ basis / unit

    def slack(z: Floats, which: Floats, margin: float = 0.0) -> tuple[Floats, Floats]:
        (p, by_p), (q, by_q) = (numbers.jacobian(own[which], at(z)) for own in (upper, lower))
        k, scale = factors[which], scales[which]
        return (p - k * q) / scale - margin, (by_p - k[:, None] * by_q) @ basis / scale[:, None]

    z, every, active = np.zeros(basis.shape[1]), np.arange(len(factors)), np.zeros(len(factors), dtype=bool)
    for margin in _MARGINS:
        if not np.isfinite(present := slack(z, every)[0]).all():
            return
        active[np.argsort(np.where(active, np.inf, present))[:_ADDED]] = True
        holds = {"type": "ineq", "fun": lambda *a: slack(*a)[0], "jac": lambda *a: slack(*a)[1]}
        holds["args"] = active, margin
        z = minimize(loss, z, jac=True, method="SLSQP", constraints=holds, tol=1e-12).x
        if not slack(z, active)[0].min() > -_MARGINS[-1]:  # no constants meet them
            return
        yield numbers.at(at(z))

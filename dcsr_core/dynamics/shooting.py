"""Least squares on integrated trajectories, by multiple shooting (Bock 1981).

Each segment of a run has a start of its own. Short segments forgive a poor guess and tame chaos, so a fit
climbs a ladder of ever longer ones to the whole run. Levenberg-Marquardt eliminates the starts segment by
segment. Each state has its own level of noise, which is profiled out of the likelihood.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.dynamics.equations import Equations, Grid, Models
from dcsr_core.dynamics.series import Series, interpolated
from dcsr_core.dynamics.weak_form import Smooth

PRECISION = 1e-6  # of a state's size: what integrators, this one and the user's, may leave
_FIRST_DAMPING, _DAMPING_FACTOR, _MOST_FAILURES = 1e-12, 30.0, 6
_RIDGE = 1e-13
_TOLERANCES, _FINER = (1e-9, 1e-5), 1e-4  # the integrator's error is this share of the fit's, within those
_STEPS_A_ROW, _LEAST_STEPS = 20, 2000  # a stiffer candidate is given up
_STIFF_TEMPLATE = 200  # times as many, for equations that the user wrote
_SHORTEST = 3  # rows in a segment, times the order


class Observed:
    """The states as a fit sees them: `y`, with `precision` one over a row's deviation, but for a level.

    The level of a state's noise is at least its `floor`, and is `pooled` over the states under plain squares.
    The `ladder` has the segments, from whole runs to the shortest. `nearby` are points about the path.
    """

    def __init__(self, series: Series, smooth: Smooth) -> None:
        self.series, self.y, self.smooth, settings = series, series.y, smooth.path, series.settings
        self.stated = np.array([own is not None for own in series.sigma])
        self.pooled = settings.loss == "squared" and not self.stated.any()
        self.given = np.transpose([series.trust / (1 if own is None else own**2) for own in series.sigma])
        self.weigh(smooth.shape**-2 if settings.loss == "auto" else self.given)
        peaks = np.abs(smooth.path).max(axis=0)
        self.scales = np.where(peaks > 0, peaks, 1.0)
        seen = np.column_stack([smooth.path, series.u, series.groups])
        self.nearby = np.vstack([seen * np.append(np.full(seen.shape[1] - 1, k), 1) for k in (0.9, 1.1)])
        cubics = np.vstack([interpolated(series.times[own], series.u[own]) for own in series.pieces()])
        longest, self.ladder = max(own.stop - own.start for own in series.pieces()), list[Grid]()
        while not self.ladder or longest >= _SHORTEST * settings.order + 1:
            firsts = np.array([own.start for own in series.pieces(longest)])
            self.ladder.append(Grid(series.times, series.groups, cubics, firsts))
            longest = math.ceil(longest / 2)
        self.steps = max(_STEPS_A_ROW * len(self.y), _LEAST_STEPS)
        self.steps *= _STIFF_TEMPLATE if len(settings.templates) == len(series.states) else 1

    def weigh(self, weights: Floats) -> None:
        self.precision = np.sqrt(weights)
        centre = np.sum(weights * self.y, axis=0) / weights.sum(axis=0)
        size = _rms(self.precision * np.abs(self.y).max(axis=0))
        self.least = PRECISION * np.where(size > 0, size, 1.0)
        self.spread = np.maximum(_rms(self.precision * (self.y - centre)), 1e3 * self.least)
        self.floor = np.where(self.stated, 1.0, self.least)


def _rms(values: Floats) -> Floats:
    return np.sqrt(np.mean(values**2, axis=0))


@dataclass(frozen=True, eq=False)
class Estimate:
    """Equations at some `numbers`, with their `path` on a `rung` of the ladder, and its `slopes`."""

    observed: Observed
    equations: Equations
    numbers: Floats
    rung: int
    path: Floats
    slopes: Floats

    @classmethod
    def of(
        cls,
        observed: Observed,
        equations: Equations,
        numbers: Floats,
        rung: int,
        starts: Floats,
        error: float,
    ) -> Estimate:
        """Integrated finely enough for a fit of about this `error`."""
        tolerance = min(max(_FINER * error, _TOLERANCES[0]), _TOLERANCES[1])
        found = equations.paths(
            numbers, starts, observed.ladder[rung], observed.scales, tolerance, observed.steps
        )
        return cls(observed, equations, numbers, rung, *found)

    @property
    def grid(self) -> Grid:
        return self.observed.ladder[self.rung]

    @cached_property
    def models(self) -> Models:
        return self.equations.at(self.numbers)

    @cached_property
    def residuals(self) -> Floats:
        return (self.observed.y - self.path[:, : self.observed.y.shape[1]]) * self.observed.precision

    @cached_property
    def scatter(self) -> Floats:
        own = _rms(self.residuals)
        return np.full(len(own), _rms(own)) if self.observed.pooled else own

    @cached_property
    def levels(self) -> Floats:
        return np.maximum(self.scatter, self.observed.floor)

    @cached_property
    def misfits(self) -> Floats:
        """For each state, minus the log-likelihood, but for a constant."""
        if not np.abs(self.slopes).max() < 1e100:
            return np.full(len(self.levels), math.inf)
        return len(self.path) * (np.log(self.levels) + (self.scatter / self.levels) ** 2 / 2)

    @cached_property
    def misfit(self) -> float:
        return float(self.misfits.sum())

    @cached_property
    def error(self) -> float:
        """sqrt(1 - R^2) over the states, allowing for the starts that were fitted."""
        spare = max(1 - len(self.grid.firsts) * self.path.shape[1] / self.residuals.size, 0.1)
        error = float(_rms(_rms(self.residuals) / self.observed.spread)) / math.sqrt(spare)
        return error if self.misfit < math.inf else math.inf

    @property
    def met(self) -> Ints:
        """For each state, whether it is followed to the integrators' precision."""
        return _rms(self.residuals) < self.observed.least

    @property
    def exact(self) -> bool:
        return bool(self.met.all())

    @property
    def growth(self) -> float:
        """The most that a segment magnifies a change of its start."""
        scales = self.observed.scales
        return float(np.abs(self.slopes[..., len(self.numbers) :] * scales / scales[:, None]).max())

    def linearised(self, slopes: Floats | None = None, damping: float = 0.0) -> tuple[Floats, Floats]:
        """The residuals and then the `slopes` by the numbers, in units of the noise, the starts refitted.

        That is a matrix with a line for each row and state. The second result has the starts' changes.
        """
        (rows, states), known, firsts = self.residuals.shape, len(self.numbers), self.grid.firsts
        weights = (self.observed.precision / self.levels)[..., None]
        slopes = self.slopes[:, :states, :known] if slopes is None else slopes
        columns = np.concatenate([(self.residuals / self.levels)[..., None], weights * slopes], axis=2)
        local = weights * self.slopes[:, :states, known:]
        gram, pull = (np.add.reduceat(local.transpose(0, 2, 1) @ own, firsts) for own in (local, columns))
        diagonal = np.einsum("bii->bi", gram)
        diagonal += (damping + _RIDGE) * diagonal + 1e-200
        changes = np.linalg.solve(gram, pull)
        columns -= local @ changes.repeat(np.diff(firsts, append=rows), axis=0)
        return columns.reshape(rows * states, -1), changes

    def on_rung(self, rung: int) -> Estimate:
        """On other segments, which start on this path."""
        starts = self.path[self.observed.ladder[rung].firsts]
        return Estimate.of(self.observed, self.equations, self.numbers, rung, starts, self.error)


def descend(
    best: Estimate,
    steps: int,
    enough: float,
    deadline_passed: Callable[[], bool],
    held: Ints | None = None,
    bar: float = math.inf,
) -> Estimate:
    """Towards the nearest optimum within the bounds, with some numbers `held`, while steps gain `enough`.

    It gives up once its pace cannot bring the misfit under the `bar`.
    """
    equations, damping, failures = best.equations, _FIRST_DAMPING, 0
    for done in range(steps if best.misfit < math.inf else 0):
        table, changes = best.linearised(damping=damping)
        pull, step, at = table[:, 0] @ table[:, 1:], np.zeros(len(equations)), best.numbers
        free = ~(((at <= equations.low) & (pull < 0)) | ((at >= equations.high) & (pull > 0)))
        free[[] if held is None else held] = False
        norms = np.linalg.norm(table[:, 1:], axis=0)[free] + 1e-150
        left, sizes, right = np.linalg.svd(table[:, 1:][:, free] / norms, full_matrices=False)
        explained = table[:, 0] @ left
        step[free] = explained * sizes / (sizes**2 + damping**2 + 1e-6 * damping) @ right / norms
        numbers = np.clip(at + step, equations.low, equations.high)
        starts = best.path[best.grid.firsts] + changes[..., 0] - changes[..., 1:] @ (numbers - at)
        trial = Estimate.of(best.observed, equations, numbers, best.rung, starts, best.error)
        gain = best.misfit - trial.misfit
        best, failures = (trial, 0) if gain > 0 else (best, failures + 1)
        damping = damping / _DAMPING_FACTOR if gain > 0 else max(damping * _DAMPING_FACTOR, 1e-4)
        hopeless = (
            done > 1
            and gain > 0
            and best.misfit - (steps - done) * max(gain, explained @ explained / 8) > bar
        )
        if abs(gain) < enough or failures > _MOST_FAILURES or hopeless or deadline_passed():
            break
    return best

"""Plain tables of the states' rates, for the engines, with no differences of noisy rows.

In the weak form of x' = f(x), a smooth test function takes the derivative, and the rows are only summed. Here
the test functions are the kernels of a Whittaker smoother (Eilers 2003), so each is as wide as the noise and
the gaps need, and none on clean rows. Restricted maximum likelihood chooses their width, and whether the
noise follows the state's size. A rate's error bar has the noise that is left, and the doubt between two
splines.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from dcsr_core.arrays import Floats
from dcsr_core.dynamics.series import Series
from dcsr_core.knowledge.table import Table
from dcsr_core.observe.each_target import settings_by_target
from dcsr_core.targets.inputs import frame_of

_LONGEST = 200  # rows that are smoothed together
_FLOORS = (math.inf, 0.3, 0.02)  # of a state's typical size: below that, its noise shrinks no further
_CALMING = (0.0, 5.0)  # e-folds by which a run's roughness falls, as when a transient dies away
_STRENGTHS = 10.0 ** np.arange(-14, 8, 0.25)  # of the penalty, against its median eigenvalue
_DEGREES = (7, 5, 3, 2, 1)
_LEAST_ERROR = 1e-9
_MUCH = 0.25  # of a state's spread


class Smooth(NamedTuple):
    """`path` has the states and any rates, and `rates` their highest derivatives, with `errors`.

    Each state's noise is in proportion to its column of `shape`.
    """

    path: Floats
    rates: Floats
    errors: Floats
    shape: Floats


class _Smoother(NamedTuple):
    """A matrix for each piece, which acts on the `values`: the state, or its log."""

    length: float
    values: Floats
    shape: Floats
    noise: float
    matrices: list[Floats]


def smoothed(series: Series) -> list[Smooth]:
    """If much of a state looks like noise, it may be motion that the rows hardly resolve. Then there is a
    second reading, which takes the rows as they are.
    """
    pieces = series.pieces(_LONGEST)
    best = [min(_smoothers(series, i, pieces), key=lambda own: own.length) for i in range(len(series.states))]
    readings = [_read(series, pieces, best)]
    if (np.std(readings[0].path[:, : len(best)] - series.y, axis=0) > _MUCH * series.y.std(axis=0)).any():
        same = [np.eye(own.stop - own.start) for own in pieces]
        readings.append(
            _read(series, pieces, [own._replace(noise=own.noise / 10, matrices=same) for own in best])
        )
    return readings


def _read(series: Series, pieces: list[slice], smoothers: list[_Smoother]) -> Smooth:
    order = series.settings.order
    derivatives, errors, shapes = np.zeros((order + 1, *series.y.shape)), *np.zeros((2, *series.y.shape))
    for i, (_, y, shape, noise, matrices) in enumerate(smoothers):
        for own, matrix in zip(pieces, matrices, strict=True):
            times, level = series.times[own] - series.times[own][0], np.mean(y[own])
            degrees = [degree for degree in _DEGREES if degree < len(times)]
            curve, values = make_interp_spline(times, matrix, degrees[0]), y[own] - level
            derivatives[:, own, i] = [curve(times, n) @ values + level * (not n) for n in range(order + 1)]
            cruder = make_interp_spline(times, matrix @ values, degrees[:2][-1])(times, order)
            doubt = np.abs(derivatives[-1, own, i] - cruder * (len(degrees) > 1))
            scatter = noise * np.linalg.norm(curve(times, order) * shape[own], axis=1)
            alike = len(times) / np.trace(matrix)  # neighbours whose errors are one and the same
            errors[own, i] = np.hypot(scatter * math.sqrt(alike), maximum_filter1d(doubt, 3))
        shapes[:, i] = shape
        if not np.array_equal(y, series.y[:, i]):
            size = np.exp(derivatives[0, :, i])
            derivatives[2:, :, i] += derivatives[1, :, i] ** 2
            derivatives[1:, :, i] *= size
            derivatives[0, :, i], errors[:, i] = size, size * errors[:, i]
            shapes[:, i] *= np.hypot(size, _FLOORS[-1] * size.mean())
    derivatives[0] = np.clip(derivatives[0], series.y.min(axis=0), series.y.max(axis=0))
    errors += _LEAST_ERROR * (np.abs(derivatives[-1]).max(axis=0) + ~derivatives[-1].any(axis=0))
    return Smooth(np.hstack([*derivatives[:-1]]), derivatives[-1], errors, shapes)


def _smoothers(series: Series, state: int, pieces: list[slice]) -> Iterator[_Smoother]:
    """The likeliest for each shape of the noise and of the roughness."""
    y, stated, order = series.y[:, state], series.sigma[state], series.settings.order + 2
    size = np.sqrt(np.abs(uniform_filter1d(y**2, 3)) / (np.mean(y**2) + 1e-300))
    tries = [(y, np.hypot(1, size / floor)) for floor in _FLOORS] if stated is None else [(y, stated)]
    tries += [(np.log(y), np.ones(len(y)))] if stated is None and (y > 0).all() else []
    yield _Smoother(math.inf, y, tries[0][1], 0.0, [np.eye(len(y[own])) for own in pieces])
    for (values, shape), calming in itertools.product(tries, _CALMING):
        contrasts, volume, shape = [], 0.0, shape / np.sqrt(series.trust)
        for own in pieces:
            times = series.times[own]
            differences = np.eye(len(times))
            for k in range(1, order + 1):
                differences = np.diff(differences, axis=0) / (times[k:] - times[:-k])[:, None]
            since = (times[:-order] - times[0]) / np.ptp(times) * (own.start in series.firsts)
            weights = np.sqrt(times[order:] - times[:-order]) * np.exp(calming * since)
            _, sizes, lines = np.linalg.svd(weights[:, None] * differences * shape[own], full_matrices=False)
            contrasts.append((sizes**2, lines, lines @ ((values[own] - values[own].mean()) / shape[own])))
            volume += np.log(sizes / weights).sum() + (values is not y) * len(sizes) * values[own].mean()
        roughness, seen = (np.concatenate([own[k] for own in contrasts]) for k in (0, 2))
        if len(seen) < order:
            return
        strengths = _STRENGTHS / np.median(roughness)
        variances = 1 + 1 / np.outer(strengths, roughness)
        noises = np.mean(seen**2 / variances, axis=1) + 1e-300
        lengths = volume + (np.log(variances).sum(axis=1) + len(seen) * np.log(noises)) / 2
        matrices = [
            np.eye(lines.shape[1])
            - shape[own, None]
            * (lines.T / (1 + 1 / (strengths[lengths.argmin()] * squares)))
            @ lines
            / shape[own]
            for own, (squares, lines, _) in zip(pieces, contrasts, strict=True)
        ]
        yield _Smoother(lengths.min(), values, shape, math.sqrt(noises[lengths.argmin()]), matrices)


def rate_tables(series: Series, smooth: Smooth) -> list[Table]:
    """One for each equation, with what the fit was told of it."""
    settings, units = series.settings, dict(series.settings.units or {})
    per = units.get(series.time) if series.time in series.names else units.pop(series.time, None)
    for state, target in zip(series.states, series.targets, strict=True):
        if per and state in units:
            units |= {f"{state}_dot": f"({units[state]})/({per})"}
            units |= {target: f"({units[state]})/({per})**2"} if settings.order > 1 else {}
    columns = dict(zip(series.names, np.hstack([smooth.path, series.u]).T, strict=True))
    X = frame_of(columns | ({str(settings.groups): series.groups} if series.labels else {}))
    told = replace(settings, units=units or None, loss="squared", target_error=None)
    each = settings_by_target(told, series.targets, series.states, series.names)
    axes = (series.axis,) if series.axis and series.time in series.names else ()
    rows = zip(smooth.rates.T, smooth.errors.T, each, series.targets, series.sigma_columns, strict=True)
    return [
        Table(X, rates, None, errors, own, target, series.labels, axes, column, series.notes)
        for rates, errors, own, target, column in rows
    ]

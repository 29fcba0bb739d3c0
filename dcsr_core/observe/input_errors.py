"""Errors in the inputs: orthogonal distance regression (Boggs, Byrd and Schnabel 1987).

Each row's true inputs are its foot, the likeliest point of the curve. About its foot a row is a plain one,
with the target y - f'(foot)*(x - foot) and the variance sigma**2 + (f'*input_sigma)**2 (Britt and Luecke
1973). Engines search on those rows, and least squares on them, repeated, ends at the orthogonal fit. The
evidence integrates the true inputs out by Laplace's method, so a steep or wavy curve cannot pass near every
row for free.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError
from dcsr_core.expression.model import form_of, free_count
from dcsr_core.expression.program import column_slopes, evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.table import Table
from dcsr_core.pipeline import Run, conquer, divide, members_of
from dcsr_core.recover.final import Recovered, conclude, plotted
from dcsr_core.recover.rivals import is_rival
from dcsr_core.result import Noise, Result
from dcsr_core.scoring.least_squares import refit
from dcsr_core.scoring.polish import polish
from dcsr_core.scoring.score import Scored, score
from dcsr_core.targets.error_bars import checked_sigma
from dcsr_core.targets.inputs import checked_table, frame_of
from dcsr_core.targets.rows import Rows

_SEARCH_ROWS, _FINAL_ROWS = 1000, 50_000
_LOOKS = np.linspace(-4, 4, 17)  # deviations along the slope, at which a foot is looked for
_FOOT_STEPS, _STEPS, _FINAL_STEPS = 6, 6, 60
_FINEST = 0.05  # of an error bar: true values that lie closer together count as tied
_LEAST_ROUNDS, _STABLE_ROUNDS = 4, 2


class _Projection(NamedTuple):
    rows: Rows
    chi_square: float
    level: float


class InputErrors:
    """The search for one target. `bars` are the inputs' standard deviations, and 0 for an exact input."""

    def __init__(self, table: Table, bars: Floats, earlier: Result | None, run: Run) -> None:
        if table.settings.loss not in ("auto", "squared"):
            raise InputError("With input_sigma the fit minimises squared distances; leave the loss out.")
        self._names, X, y, trust = checked_table(table.X, table.y, table.weights)
        self._stated = table.sigma is not None
        sigma = checked_sigma(table.sigma, len(y)) if self._stated else np.ones(len(y))
        kept = run.rng.permutation(np.flatnonzero(trust))[:_FINAL_ROWS]
        self._X, self._y, self._bars = X[kept], y[kept], bars[kept]
        self._sigma = sigma[kept] / np.sqrt(trust[kept])
        self._table = replace(table, settings=replace(table.settings, loss="squared"))
        self.search = divide(self._table.told(run.rng, False), earlier, run)
        self._data, self._found, self._leaders = self.search.told.data, dict[object, Scored](), list[object]()

    def play(self, level: int) -> bool:
        """One round, on the rows about the likeliest formula so far. True if the search is finished."""
        run, template = self.search.run, self.search.told.prior.template
        if self._found:
            self._move_to(self._ranked()[0].expression, _SEARCH_ROWS)
            self.search.scheduler.root.add(own.expression for own in self._ranked()[:_STABLE_ROUNDS])
        conquer(self.search, range(level, level + 1))
        for member in members_of(self.search):
            known = self._found.get(form_of(member.expression))
            if not (self._found and run.deadline_passed()) and (
                not known or is_rival(known, self._ranked()[0])
            ):
                self._offer(member.expression)
        leader = self._ranked()[0].expression
        self._offer(polish(leader, self._project(leader, _SEARCH_ROWS).rows, run.deadline_passed).expression)
        self._leaders.append(form_of(self._ranked()[0].expression))
        stable = len(self._leaders) >= _LEAST_ROUNDS and len({*self._leaders[-_STABLE_ROUNDS:]}) == 1
        early = stable and self._table.settings.stop_early and self.search.scheduler.root.at_noise
        return early or bool(level and template and not template.calls)

    def recover(self) -> Recovered:
        """Errors, verdict and covariance are those of the rows about the pick. Plots show the real rows."""
        pick, *others = self._ranked()
        model = self._fitted(pick.expression, _FINAL_ROWS, _FINAL_STEPS)[0]
        level = self._move_to(model, _FINAL_ROWS)
        data = self.search.told.data
        found = conclude([replace(pick, expression=model), *others], data, self.search.run.deadline_passed)
        noise = Noise(level * math.sqrt(np.mean(self._sigma**2)), freedom=found.noise.freedom)
        self.search.told.data = replace(data, ranges=self._data.ranges, size=self._data.size)
        return found._replace(noise=noise, shown=plotted(self._data.train, self._data.train.weights < 0)[0])

    def _ranked(self) -> list[Scored]:
        return sorted(self._found.values(), key=lambda own: own.length)

    def _move_to(self, model: Expr, count: int) -> float:
        """Begin a search on the rows about this model. Returns the level of the target's noise."""
        rows, _, level = self._project(model, count)
        X, run = frame_of(dict(zip(self._names, rows.X.T, strict=True))), self.search.run
        weights, sigma = (None, rows.weights**-0.5) if self._stated else (rows.weights, None)
        table = replace(self._table, X=X, y=rows.y, weights=weights, sigma=sigma)
        self.search = divide(table.told(run.rng, False), None, run)
        return level

    def _offer(self, model: Expr) -> None:
        model, (rows, chi_square, _) = self._fitted(model, _SEARCH_ROWS, _STEPS)
        if chi_square < math.inf or not self._found:
            found = score(model, rows, polished=True)  # relative to its rows, which differ for each model
            length = found.length + len(rows) * math.log(rows.spread) - np.log(rows.weights).sum() / 2
            length += sum(
                _scatter_length(feet, bars) for feet, bars in zip(rows.X.T, self._bars.T, strict=True)
            )
            found, key = replace(found, length=float(length), exact=False), form_of(model)
            self._found[key] = min(self._found.get(key, found), found, key=lambda own: own.length)

    def _fitted(self, model: Expr, count: int, steps: int) -> tuple[Expr, _Projection]:
        """A step is halved until it brings the rows nearer, at the same level of noise."""
        best = self._project(model, count)
        for _ in range(steps if best.chi_square < math.inf else 0):
            trial = refit(model, best.rows, steps=2, tolerance=1e-12)
            for _ in range(3):
                if (near := self._project(trial, count, best.level)).chi_square < best.chi_square:
                    break
                trial = trial.with_constants(np.add(trial.constants, model.constants) / 2)
            if not (gain := best.chi_square - near.chi_square) > 0:
                break
            model, best = trial, near if self._stated else self._project(trial, count)
            if gain < 10.0 ** -(steps // _STEPS) or self.search.run.deadline_passed():
                break
        return model, best

    def _project(self, model: Expr, count: int, level: float | None = None) -> _Projection:
        """Unless stated or given, the `level` makes chi-square its expectation (Paule and Mandel 1982)."""
        X, y, bars, sigma = (own[:count] for own in (self._X, self._y, self._bars, self._sigma))
        guess = level or (1.0 if self._stated else float(np.median(np.abs(y - evaluate(model, X)) / sigma)))
        for _ in range(1 if level or self._stated else 3):
            feet = X + bars * _offsets(model, X, y, bars, guess * sigma + 1e-300)
            values, slopes = column_slopes(model, feet)
            moved, spread = y - np.sum(slopes * (X - feet), axis=1), np.sum((slopes * bars) ** 2, axis=1)
            squares, usable = (moved - values) ** 2, np.isfinite(moved - values + spread).all()
            if usable and not (level or self._stated):
                guess = _level(squares, sigma**2, spread, max(len(y) - free_count(model), 1))
        weights = 1 / ((guess * sigma) ** 2 + spread) if usable else sigma**-2
        feet, moved, known = (feet, moved, 1.0 if self._stated else None) if usable else (X, y, None)
        train = self._data.train
        rows = Rows(feet, moved, weights, np.zeros(len(y)), weights, known, (), train.groups, train.prior)
        return _Projection(rows, float(weights @ squares) if usable else math.inf, guess)


def _scatter_length(feet: Floats, bars: Floats) -> float:
    """The nats for one input's true values, by their entropy (Vasicek 1976).

    Without it, a curve that levels off where the rows end would explain the noise in the outermost inputs.
    """
    if not bars.any():
        return 0.0
    reach, places, feet = math.isqrt(len(feet)), np.arange(len(feet)), np.sort(feet)
    spacings = feet.take(places + reach, mode="clip") - feet.take(places - reach, mode="clip")
    return float(np.log(spacings / bars.mean() + _FINEST).sum())


def _level(squares: Floats, own: Floats, others: Floats, freedom: int) -> float:
    def excess(log_level: float) -> float:
        return float(np.sum(squares / (math.exp(2 * log_level) * own + others))) - freedom

    high = math.log(2 * np.sum(squares / own) / freedom + 1e-200) / 2
    low = high - math.log(1e3)  # where the inputs' errors explain all, the target's own no longer matter
    return math.exp(brentq(excess, low, high, xtol=1e-9) if excess(low) > 0 else low)


def _offsets(model: Expr, X: Floats, y: Floats, bars: Floats, sigma: Floats) -> Floats:
    """Each foot, in deviations from its row: Gauss-Newton from there, and from the best look on a line."""

    def distances(tries: Floats) -> Floats:
        values = evaluate(model, (X + bars * tries).reshape(-1, X.shape[1])).reshape(len(tries), -1)
        return np.nan_to_num(np.sum(tries**2, axis=2) + ((y - values) / sigma) ** 2, nan=np.inf)

    def nearest(*tries: Floats) -> Floats:
        return np.array(tries)[distances(np.array(tries)).argmin(axis=0), np.arange(len(y))]

    def descended(offsets: Floats) -> Floats:
        for _ in range(_FOOT_STEPS):
            values, slopes = column_slopes(model, X + bars * offsets)
            slopes *= bars
            pull = (y - values + np.sum(slopes * offsets, axis=1)) / (sigma**2 + np.sum(slopes**2, axis=1))
            step = slopes * pull[:, None] - offsets
            offsets = nearest(offsets, offsets + step, offsets + step / 2, offsets + step / 8)
        return offsets

    line = column_slopes(model, X)[1] * bars + 1e-150 * (bars > 0)
    line /= np.linalg.norm(line, axis=1, keepdims=True) + 1e-300
    return nearest(descended(np.zeros(X.shape)), descended(nearest(*np.multiply.outer(_LOOKS, line))))

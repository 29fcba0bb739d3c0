"""The systems that have been fitted to the trajectories, ranked by their evidence.

All are compared on the same segments: the longest on which the leader stays about as close as it does on
short ones. A system's length is its misfit, its form, and Laplace's factor for its numbers, each of which is
known beforehand only to within its own size. Residuals that follow each other count as fewer rows, or any
smooth misfit would buy terms without end.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.dynamics.equations import Equations, Models
from dcsr_core.dynamics.shooting import Estimate, Observed, descend
from dcsr_core.dynamics.terms import expanded, system_length, written
from dcsr_core.expression.allowed import spelled_with
from dcsr_core.expression.fitting import exponents
from dcsr_core.expression.model import parameters_of
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.simplify import simplify
from dcsr_core.knowledge.told import Told
from dcsr_core.result import POOR_ERROR
from dcsr_core.scoring.polish import snap_value
from dcsr_core.scoring.uncertainty import Spectrum

ASTRAY = 0.5  # the error beyond which a path says nothing about how to mend it
_STEPS, _CLIMBING_STEPS, _ENOUGH = 25, 6, 0.02
_HOPELESS = 15.0  # nats behind the leader
_LEAST_ROWS = 12  # that any series counts as
_CARRIED = 6  # systems, to other segments or weights
_SAME_RATE, _SINGLE_TRIES = 3.0, 4  # standard errors between two numbers that may be one
_LEAST_INFORMATION = 30.0  # or a number that the rows say nothing of would be free
_CLOSER = 0.7  # of a lost leader's error on short segments: such a system moves the contest there
_CHAOTIC = 300.0  # times that a segment may magnify an error
_WHITE = 0.6
_AT_THE_EDGE = 4.0  # nats, for a system whose domain happens to end where the series does
_SINGULAR = 1e-15  # slopes by differences have eight digits


class Contest:
    """`shares` are the parts of each state's rows that count as independent."""

    def __init__(
        self, observed: Observed, tolds: Sequence[Told], deadline_passed: Callable[[], bool]
    ) -> None:
        self.observed, self._tolds, self.deadline_passed = observed, tolds, deadline_passed
        self.free = [not (told.prior.template or told.labels) for told in tolds]
        self.rung, self.shares = 0, np.ones(len(tolds))
        self._found: dict[object, Estimate] = {}
        self._prices: dict[Estimate, tuple[float, Floats]] = {}
        self._tried: set[object] = set()
        self._polished: set[Estimate] = set()
        self._settled: dict[int, Estimate] = {}  # a recent leader, on each rung

    def __bool__(self) -> bool:
        return bool(self._found)

    @property
    def leader(self) -> Estimate:
        return min(self._found.values(), key=self.length)

    @property
    def white(self) -> bool:
        """Whether the closest system's residuals may be noise."""
        return bool(self.shares.min() > _WHITE)

    def ranked(self) -> list[Estimate]:
        return sorted(self._found.values(), key=self.length)

    def length(self, own: Estimate) -> float:
        if own.misfit == math.inf:
            return math.inf
        if own not in self._prices:
            sizes = np.linalg.svd(own.linearised()[0][:, 1:] * own.numbers, compute_uv=False)
            defined = all(np.isfinite(evaluate(model, self.observed.nearby)).all() for model in own.models)
            self._prices[own] = self._form_length(own.models) + _AT_THE_EDGE * (not defined), sizes**2
        form, information = self._prices[own]
        misfits = np.maximum(own.misfits, len(own.path) * (np.log(self.observed.least) + 0.5))
        digits = np.log(_LEAST_INFORMATION + self.shares.mean() * information) / 2
        return form + float(self.shares @ misfits + digits.sum())

    def doubt(self, own: Estimate) -> tuple[Floats, Floats]:
        """The standard errors of its numbers, and the root of their covariance."""
        design = own.linearised()[0][:, 1:] * np.tile(np.sqrt(self.shares), len(own.path))[:, None]
        norms = np.linalg.norm(design, axis=0) + 1e-150
        spectrum = Spectrum(design / norms, _SINGULAR)
        root = spectrum.root / norms[:, None] * math.sqrt(own.residuals.size / self.freedom(own))
        return np.where(spectrum.undetermined, math.inf, np.linalg.norm(root, axis=1)), root

    def freedom(self, own: Estimate) -> int:
        """The residuals' degrees of freedom; all of them if error bars give the noise."""
        fitted = len(own.numbers) + len(own.grid.firsts) * own.path.shape[1]
        return max(own.residuals.size - fitted * (not self.observed.stated.all()), 1)

    def offer(self, systems: Iterable[Models], near: Estimate | None = None) -> list[Estimate]:
        """Fit and enter those that are new. Their paths may lie `near` another's."""
        entered = []
        for models in systems:
            if self and self.deadline_passed():
                break
            equations = Equations(self._spelled(models))
            key = equations.form, self.rung, near is None
            if key in self._tried or (self and self._form_length(equations.models) == math.inf):
                continue
            self._tried.add(key)
            if (own := self._fitted(equations, near)) and own.rung != self.rung:
                self.refit(own)
            elif own:
                entered.append(self._enter(own))
        self._count_rows()
        return entered

    def settle(self) -> None:
        """Move to the segments that suit the leader."""
        if not self or self.leader is self._settled.get(self.rung):
            return
        fits = {self.rung: (leader := self.leader)}
        close = leader.error < (ASTRAY if self.white else POOR_ERROR)
        if close and leader.growth < _CHAOTIC and not self.rung:
            return
        for rung in [*range(self.rung + 1, len(self.observed.ladder)), *range(self.rung - 1, -1, -1)]:
            beside = fits[rung - 1 if rung > self.rung else rung + 1]
            fits[rung] = descend(beside.on_rung(rung), _STEPS // 2, _ENOUGH, self.deadline_passed)
        least = min(own.error for own in fits.values())
        fair = [rung for rung, own in fits.items() if own.error <= math.hypot(least, POOR_ERROR, least / 2)]
        rung = next((rung for rung in sorted(fair) if fits[rung].growth < _CHAOTIC), max(fair))
        self._settled = fits
        if rung != self.rung:
            self.refit(fits[rung])

    def refit(self, leader: Estimate) -> None:
        """Start afresh on this leader's segments and the present weights, with the best of the others."""
        others, self.rung = self.ranked()[:_CARRIED], leader.rung
        self._found, self._prices = {}, {}
        self._tried = {key for key in self._tried if key[1] != self.rung}  # type: ignore[index]
        self._tried.add((leader.equations.form, self.rung, False))
        self._enter(leader)
        self._count_rows()
        self.offer((own.models for own in others), leader)

    def polish(self, count: int) -> None:
        """Try the best systems with numbers made equal, simple or independent, for as long as that pays."""
        for own in self.ranked()[:count]:
            while own not in self._polished and not self.deadline_passed():
                self._polished.add(own)
                trials = (found for models in self._tidier(own) for found in self.offer([models], own))
                own = next(
                    (found for found in trials if self.length(found) < self.length(own) - _ENOUGH), own
                )

    def _tidier(self, own: Estimate) -> Iterator[Models]:
        apart = tuple(
            written(expanded(model)) if free else model
            for model, free in zip(own.models, self.free, strict=True)
        )
        for equations in (Equations(apart), Equations(own.models)):
            at = Estimate.of(
                self.observed, equations, equations.start, own.rung, own.path[own.grid.firsts], own.error
            )
            if at.misfit < math.inf and (changes := self._changes(at)):
                singly = [[change] for change in changes[:_SINGLE_TRIES] if len(changes) > 1]
                for chosen in [changes, *singly]:
                    numbers = at.numbers.copy()
                    for place, other, value in sorted(chosen, key=lambda change: change[1] >= 0):
                        numbers[place] = value if other < 0 else numbers[other]
                    yield equations.at(numbers)
        yield tuple(
            numbers.at(numbers.start * (1 + 1e-9 * (i + np.arange(len(numbers)) / 100)))
            if free
            else numbers.model
            for i, (numbers, free) in enumerate(zip(Equations(own.models).each, self.free, strict=True))
        )

    def _changes(self, own: Estimate) -> list[tuple[int, int, float]]:
        """A number's place, with that of another which it may equal, or else -1 and a simple value."""
        (errors, root), equations, values = self.doubt(own), own.equations, own.numbers
        known = np.flatnonzero(equations.plain & (errors < math.inf)).tolist()
        powers = {
            places[numbers.slots[i][0]]
            for numbers, places in zip(equations.each, equations.places, strict=True)
            for i in exponents(numbers.model) & numbers.slots.keys()
        }
        found = [
            (abs(values[i] - value) / errors[i], i, -1, value)
            for i in known
            if (value := snap_value(values[i], errors[i], i in powers)) is not None
        ]
        for i, j in combinations(known, 2):
            error = float(np.linalg.norm(root[i] - root[j]))
            if abs(values[i] - values[j]) < _SAME_RATE * error < abs(values[i]) / 2:
                found.append((abs(values[i] - values[j]) / error, j, i, 0.0))
        return [change[1:] for change in sorted(found)]

    def _spelled(self, models: Models) -> Models:
        """As short as they can be written without parting a number, and in the user's operators."""
        short = tuple(
            told.prior.simplified(model) if parameters_of(model) or not free else simplify(model)
            for model, told, free in zip(models, self._tolds, self.free, strict=True)
        )
        short = short if len(Equations(short)) <= len(Equations(models)) else models
        operators = self.observed.series.settings.operators
        return tuple(
            (free and spelled_with(model, operators)) or model
            for model, free in zip(short, self.free, strict=True)
        )

    def _form_length(self, models: Models) -> float:
        series, pairs = self.observed.series, list(zip(models, self._tolds, strict=True))
        parts = [part for model, told in pairs for part in told.prior.parts_of(model) or ()]
        if any(spelled_with(part, series.settings.operators) is None for part in parts):
            return math.inf
        return system_length(parts, len(series.names)) + sum(told.prior(model) for model, told in pairs)

    def _fitted(self, equations: Equations, near: Estimate | None) -> Estimate | None:
        """From the longest segments on which it is not astray, up the ladder to the contest's."""
        observed, near = self.observed, near or (self.leader if self else None)
        path, error = (near.path, near.error) if near and near.error < ASTRAY else (observed.smooth, 1.0)
        for rung in range(self.rung, len(observed.ladder)):
            own = Estimate.of(
                observed, equations, equations.start, rung, path[observed.ladder[rung].firsts], error
            )
            if own.error < ASTRAY:
                break
        while own.rung > self.rung and own.misfit < math.inf:
            own = descend(own, _CLIMBING_STEPS, 1.0, self.deadline_passed)
            rival = self._settled.get(own.rung)
            if not self or (
                rival and self.leader.error > ASTRAY and own.error < min(ASTRAY, _CLOSER * rival.error)
            ):
                return own
            if own.error > 2 * self.leader.error + POOR_ERROR / 10:  # longer segments will only be harder
                return None
            own = own.on_rung(own.rung - 1)
        bar = math.inf
        if self and own.misfit < math.inf:
            leader = self.leader
            bar = leader.misfit + (self.length(leader) - self.length(own) + _HOPELESS) / self.shares.min()
            bar += float(self.shares @ (own.misfits - leader.misfits)) / self.shares.min()
        own = descend(own, _STEPS, _ENOUGH, self.deadline_passed, bar=bar)
        return own if own.misfit < math.inf else None

    def _enter(self, own: Estimate) -> Estimate:
        known = self._found.get(own.equations.form, own)
        self._found[own.equations.form] = min(known, own, key=self.length)
        return own

    def _count_rows(self) -> None:
        """By the closest system's residuals, as for a first-order autoregression."""
        if self:
            own = min(self._found.values(), key=lambda own: own.misfit)
            residuals, rows = own.residuals, len(own.path)
            total = np.sum(residuals**2, axis=0) + 1e-4 * rows * self.observed.least**2
            alike = np.clip(np.sum(residuals[1:] * residuals[:-1], axis=0) / total - rows**-0.5, 0, 1)
            self.shares = np.maximum((1 - alike) / (1 + alike), min(_LEAST_ROWS / rows, 1.0))

"""f = g(rest; c1(s), c2(s), ...): a variable that appears many times acts through the constants of g.

Hold it, and solve the slice. Then move it in small steps, refitting the slice's constants at each
(numerical continuation with a secant predictor): every constant that moves is a new piece in that one
variable. Only a function can be asked this way.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.divide.split import Context, Piece, Split
from dcsr_core.divide.splits.gauge import fitted_constants, regauged
from dcsr_core.divide.structure import SplitKind
from dcsr_core.expression.fitting import fit_constants
from dcsr_core.expression.program import constant_slopes
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.rows import inverse_square
from dcsr_core.targets.target import Sample, Target

WIDEST = 4  # beyond this, only a variable that the parts share is held
_STEPS = 60  # across the variable's range: small enough for a frequency to be followed
_MOST_CONSTANTS, _MOST_A_VARIABLE = 8, 4  # a sum of parts may have more
_NUDGE = 1e-5  # of the held variable, for the target's derivative
_LEAST_COVER = 0.5  # of the steps; the formula may lose its form where a constant passes through infinity


def find(context: Context) -> Iterator[Split]:
    target = context.target
    if not target.exact or target.width > WIDEST or len(context.gradients.slopes) < 6:
        return
    anchor = target.anchor(context.rng)[0]
    for column in range(target.width):
        yield holding(context, column, anchor, SplitKind.PARAMETER)


def holding(context: Context, column: int, anchor: Floats, kind: SplitKind) -> Split:
    """The slice with this column held. The split can be checked only once that has a formula."""
    target = context.target
    lead = Piece.sliced(target, [other for other in range(target.width) if other != column], anchor)
    restate = partial(_restate, context, kind, lead, column, float(anchor[column]))
    return Split(kind, target.width, (lead,), context.placeholder(0), restate)


def _restate(
    context: Context, kind: SplitKind, lead: Piece, column: int, start: float, formula: Expr
) -> Split | None:
    count = len(fitted_constants(formula))
    if (
        not 0
        < count
        <= max(_MOST_CONSTANTS, _MOST_A_VARIABLE * lead.target.width * (kind is SplitKind.SHARED))
    ):
        return None
    points = lead.target.sample(12 + 3 * count + len(formula.variables), context.rng).X
    step = _NUDGE * min(abs(start), np.ptp(context.gradients.sample.X[:, column]))
    above, below = (
        context.target.probe(np.insert(points, column, start + h, axis=1))[0] for h in (step, -step)
    )
    formula, free = regauged(formula, points, np.sign(start) * (above - below))
    track = _Continuation(context.target, column, formula, free, points)
    levels = np.quantile(context.target.propose(200, context.rng)[:, column], np.linspace(0, 1, _STEPS))
    track.walk(start, levels[levels > start])
    track.walk(start, levels[levels < start][::-1])
    if len(track.known) < _LEAST_COVER * _STEPS:
        return None
    values, errors = np.array(list(track.known.values())).transpose(1, 0, 2)
    moving = np.flatnonzero(np.ptp(values, axis=0) > 10 * errors.max(axis=0)).tolist()
    places = {free[which]: context.placeholder(1 + i) for i, which in enumerate(moving)}
    numbers = iter(range(len(formula.constants)))

    def lift(node: Expr, args: list[Expr]) -> Expr:
        if args:
            return Expr(node.op, tuple(args))
        return lead.coordinates[node.index] if node.op == "var" else places.get(next(numbers), node)

    pieces = [Piece.on([column], _Constant(track, which)) for which in moving]
    return Split(kind, context.target.width, (lead, *pieces), formula.fold(lift))


class _Continuation:
    """The formula's free constants, with error bounds, at values of the held variable."""

    def __init__(self, whole: Target, column: int, formula: Expr, free: list[int], points: Floats) -> None:
        self._whole, self._column, self._points = whole, column, points
        self._formula, self._free = formula, free
        self.known: dict[float, tuple[Floats, Floats]] = {}

    def walk(self, start: float, levels: Floats) -> None:
        """Follow the constants outwards, each fit starting on the line through the last two."""
        here, values, slope = start, np.array(self._formula.constants)[self._free], 0.0
        for level in levels.tolist():
            found = self._fit(level, values + slope * (level - here))
            if found is not None and level != here:
                self.known[level] = found
                here, values, slope = level, found[0], (found[0] - values) / (level - here)

    def at(self, level: float) -> tuple[Floats, Floats] | None:
        """At any level, starting between its known neighbours."""
        if level not in self.known:
            levels = sorted(self.known)
            table = np.array([self.known[own][0] for own in levels]).T
            if found := self._fit(level, np.array([np.interp(level, levels, line) for line in table])):
                self.known[level] = found
        return self.known.get(level)

    def _fit(self, level: float, guess: Floats) -> tuple[Floats, Floats] | None:
        y, error = self._whole.probe(np.insert(self._points, self._column, level, axis=1))
        known = np.isfinite(y)
        if known.sum() < len(self._free) + 4:
            return None
        X, y, error = self._points[known], y[known], error[known]
        constants = np.array(self._formula.constants)
        constants[self._free] = guess
        fitted = fit_constants(
            self._formula.with_constants(constants), X, y, inverse_square(error), free=self._free
        )[0]
        values, slopes = constant_slopes(fitted, X, self._free)
        if not (np.abs(values - y) <= 10 * error).all():
            return None
        units = np.abs(slopes / error).max(axis=1) + 1e-300
        spread = np.linalg.pinv(slopes / error / units[:, None])
        return np.array(fitted.constants)[self._free], np.linalg.norm(spread, axis=0) / units


class _Constant(Target):
    """One of the constants, as a function of the held variable. Its rows are the levels already fitted."""

    width = 1

    def __init__(self, track: _Continuation, which: int) -> None:
        self._track, self._which = track, which

    def propose(self, n: int, rng: np.random.Generator) -> Floats:
        return rng.permutation(list(self._track.known))[:n, None]

    def probe(self, X: Floats) -> tuple[Floats, Floats]:
        found = [self._track.at(level) for level in X[:, 0].tolist()]
        values, errors = np.array(
            [(own[0][self._which], own[1][self._which]) if own else (np.nan, np.nan) for own in found]
        ).T
        return values, errors

    def sample(self, n: int, rng: np.random.Generator) -> Sample:
        X = self.propose(n, rng)
        return Sample(X, *self.probe(X))

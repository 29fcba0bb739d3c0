"""Fitting a model's parameters: from where they are, or from many starts where there is no good one.

All fits are the kernels' Levenberg-Marquardt. A bound is a clamp in the program, and a parameter that differs
between groups is a sum over indicator columns. The global search is multi-start with the linear parameters
solved first, and with the best fits partly redrawn in each generation (as in basin hopping).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from dcsr_core.arrays import Floats
from dcsr_core.expression.program import Programs, evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.balance import balance
from dcsr_core.knowledge.model import Model
from dcsr_core.targets.rows import Rows

_RESTARTS = 4  # from a bound that a step overshot: beyond it the clamp has no slope to lead back
_MOST_DENSE = 80  # numbers; with more, nearly all of the Jacobian is zeros and a sparse solver is quicker
_SEARCH_ROWS = 300
# The search's numbers were chosen on NIST's nonlinear regression problems and on random templates.
STARTS = 256  # a generation
_RACE = ((1.0, 12), (0.2, 60), (0.03, 400))  # the share of the starts that goes on, and for how many steps
_ELITE = 8
_PATIENCE = 2  # generations without a gain, for each parameter that is not linear
_SAME_LOSS = 1e-6  # relative


class Fitter:
    """One model on some rows, as a program whose slots hold its free numbers: a line of `starts`."""

    def __init__(self, model: Model, rows: Rows) -> None:
        self.model, X = model, rows.X[:, : model.width]
        if model.groups:
            X = np.column_stack([X, rows.X[:, -1:] == np.arange(model.groups)])
        self._rows, first = Programs.rows(X, rows.y, rows.weights), X.shape[1]
        self.floor = len(rows) * rows.rms(rows.rounding) ** 2  # losses below this are all equally good
        self.owners: list[int] = []
        written = {}
        for j, own in enumerate(model.parameters):
            slots = range(len(self.owners), len(self.owners) + (0 if own.fixed else len(own.values) or 1))
            self.owners += [j] * len(slots)
            terms = [Expr.variable(first + slot) for slot in slots] or [Expr.constant(own.value or 0.0)]
            if own.values:
                terms = [term * Expr.variable(model.width + g) for g, term in enumerate(terms)]
            value = sum(terms[1:], terms[0])
            value = Expr.call("max", value, own.low) if own.low > -math.inf else value
            written[model.width + j] = Expr.call("min", value, own.high) if own.high < math.inf else value
        self._program = Programs.of([model.expression.substitute(written)], [[]])
        code = self._program.code[0]
        self._leaves = np.flatnonzero((code[:, 0] == 0) & (code[:, 1] >= first))
        self._slots = code[self._leaves, 1] - first
        code[self._leaves] = np.column_stack([np.ones_like(self._slots), self._leaves, self._slots])
        owners = [model.parameters[j] for j in self.owners]
        self.low, self.high = np.array([(own.low, own.high) for own in owners]).reshape(-1, 2).T

    def fit(
        self, starts: Floats, steps: int, tolerance: float = 1e-9, only: Sequence[int] | None = None
    ) -> tuple[Floats, Floats]:
        """Where each start leads, and its loss. `only` are the slots to move."""
        batch = Programs(len(starts), self._program.code.shape[1])
        batch.code[:], batch.constants[:] = self._program.code, self._program.constants
        batch.lengths[:], ends = self._program.lengths, np.clip(starts, self.low, self.high)
        batch.constants[:, self._leaves] = ends[:, self._slots]
        if only is not None:
            batch.code[:, self._leaves, 2] = [only.index(s) if s in only else -1 for s in self._slots]
        losses = batch.fit(self._rows, steps, tolerance, scaled=False)
        ends[:, self._slots] = batch.constants[:, self._leaves]
        return np.clip(ends, self.low, self.high), losses

    def model_at(self, numbers: Floats) -> Model:
        return _with_numbers(self.model, numbers)


def numbers_of(model: Model) -> Floats:
    """The free numbers in a line; NaN for a parameter without a value."""
    free = [model.parameters[j] for j in model.free]
    return np.array([number for own in free for number in own.values or [own.value]], dtype=float)


def _with_numbers(model: Model, numbers: Floats) -> Model:
    sizes = [len(model.parameters[j].values) for j in model.free]
    starts = np.cumsum([0, *(size or 1 for size in sizes)])
    places = zip(model.free, starts, sizes, strict=False)
    return model.with_values({j: numbers[at : at + size] if size else numbers[at] for j, at, size in places})


def jacobian(model: Model, X: Floats) -> sparse.csr_array:
    """The derivative by each free number, row by row."""
    sizes = np.array([len(model.parameters[j].values) for j in model.free], dtype=int)
    places = np.cumsum([0, *np.maximum(sizes, 1)])[:-1] + np.where(sizes > 0, X[:, -1:], 0).astype(int)
    entries = model.slopes(X)[:, model.free].ravel(), places.ravel(), len(sizes) * np.arange(len(X) + 1)
    return sparse.csr_array(entries, shape=(len(X), model.count))


def refit(
    model: Model, rows: Rows, steps: int = 30, tolerance: float = 1e-9, rescaled: bool = False
) -> Model:
    """The nearest optimum within the bounds. If it was `rescaled`, the linear numbers go first."""
    if not model.count:
        return model
    if model.count > _MOST_DENSE:
        return _refit_sparse(model, rows, min(steps, 10))
    fitter, numbers = Fitter(model, rows), numbers_of(model)[None]
    if rescaled and (linear := _linear(model, named_first=True)):
        numbers = fitter.fit(numbers, 4, only=[slot for slot, j in enumerate(fitter.owners) if j in linear])[
            0
        ]
    for _ in range(_RESTARTS):
        numbers = fitter.fit(numbers, steps, tolerance)[0]
        if ((numbers > fitter.low) & (numbers < fitter.high)).all():
            break
    return fitter.model_at(numbers[0])


def _refit_sparse(model: Model, rows: Rows, steps: int) -> Model:
    from scipy.optimize import least_squares

    root, start = np.sqrt(rows.weights), numbers_of(model)
    free = [model.parameters[j] for j in model.free]
    bounds = np.array([(own.low, own.high) for own in free for _ in own.values or [0]]).T
    if not np.isfinite(model.predict(rows.X)).all():
        return model
    found = least_squares(
        lambda numbers: root * (_with_numbers(model, numbers).predict(rows.X) - rows.y) / rows.spread,
        start,
        lambda numbers: sparse.csr_matrix(
            sparse.diags_array(root / rows.spread) @ jacobian(_with_numbers(model, numbers), rows.X)
        ),
        bounds,
        x_scale="jac",
        max_nfev=steps,
    )
    return _with_numbers(model, found.x)


def search(
    model: Model,
    rows: Rows,
    rng: np.random.Generator,
    go_on: Callable[[int], bool],
    starts: int = STARTS,
    known: Sequence[Floats] = (),
) -> Model:
    """The best fit from many starts. `go_on` is told the fits of each generation, and may end the search.

    Of fits that are equally good, as when two terms can swap, it is the nearest to the model's own values.
    `known` are further starts.
    """
    if not model.count:
        return model
    sample = rows.take(slice(max(_SEARCH_ROWS, 10 * model.count)))
    fitter, given = Fitter(model, sample), numbers_of(model)
    linear = _linear(model)
    slots = [slot for slot, j in enumerate(fitter.owners) if j in linear]
    scales = _scales(model, sample)[:, fitter.owners]
    pool, losses = np.empty((0, len(given))), np.empty(0)
    if not np.isnan(given).any():
        pool, losses = fitter.fit(np.array([given, *known]), _RACE[-1][1], 1e-12)
    idle, patience = 0, _PATIENCE * (len(model.free) - len(linear))
    while True:
        least = losses.min(initial=math.inf)
        points = _drawn(scales, given, pool[_distinct(losses)], starts, fitter, rng)
        points = fitter.fit(points, 3, only=slots)[0] if slots else points
        for share, steps in _RACE:
            points, reached = fitter.fit(points[: math.ceil(share * starts)], steps, 1e-4 * share**5)
            order = np.argsort(reached, kind="stable")
            points, reached = points[order], reached[order]
        pool, losses = np.vstack([pool, points]), np.append(losses, reached)
        idle = 0 if losses.min() < least * (1 - 100 * _SAME_LOSS) and least > fitter.floor else idle + 1
        if not go_on(starts) or idle >= patience:
            break
    tied = pool[losses <= max(losses.min() * (1 + _SAME_LOSS), fitter.floor)]
    return fitter.model_at(tied[np.argmin(_distance(tied, given))])


def _distinct(losses: Floats) -> list[int]:
    """The best fits, one for each optimum."""
    finite = np.flatnonzero(np.isfinite(losses))
    firsts = np.unique(np.round(np.log(losses[finite] + 1e-300), 3), return_index=True)[1]
    return finite[firsts[:_ELITE]].tolist()


def _distance(points: Floats, given: Floats) -> Floats:
    """From the given values, relative to their size. Where none is given, a positive value is nearer."""
    apart = np.abs(points - given) / (np.abs(points) + np.abs(given) + 1e-300) + (points * given < 0)
    return np.where(np.isnan(given), points < 0, apart).sum(axis=1)


def _drawn(
    scales: Floats, given: Floats, elite: Floats, count: int, fitter: Fitter, rng: np.random.Generator
) -> Floats:
    """Starts: each number at its natural scale on some row, or decades off it, or near its given value."""
    shape = count, len(given)
    decades = rng.choice([0.0, 0.5, 1.0, 2.0], shape, p=[0.25, 0.3, 0.35, 0.1]) * rng.standard_normal(shape)
    sizes = np.take_along_axis(scales, rng.integers(len(scales), size=shape), axis=0)
    points = np.where(rng.random(shape) < 0.1, 1.0, sizes) * rng.choice([1.0, -1.0], shape, p=[0.7, 0.3])
    points = np.where(np.isnan(given) | (rng.random((count, 1)) < 0.5), points, given) * 10.0**decades
    if len(elite):
        parents = elite[np.minimum(*rng.integers(len(elite), size=(2, count)))]
        kept = (rng.random(shape) > rng.uniform(0.1, 0.6, (count, 1))) & (rng.random((count, 1)) < 0.6)
        points = np.where(kept, parents, points)
    low, high = fitter.low, fitter.high
    inside = np.where(np.isfinite(low), low + np.abs(points), high - np.abs(points))
    inside = np.where(np.isfinite(high - low), low + rng.random(shape) * (high - low), inside)
    return np.where((low <= points) & (points <= high), points, inside)


def _scales(model: Model, rows: Rows) -> Floats:
    """For each row, the parameters' sizes at which every sum's terms are alike, and functions see about 1."""

    def exponent(node: Expr) -> float | None:
        return None if node.variables else float(evaluate(node, np.empty((1, 0)))[0])

    count = model.width + len(model.parameters)
    equations = np.nan_to_num(balance(model.expression, count, exponent).rows, posinf=0.0, neginf=0.0)
    sizes = np.abs(np.column_stack([rows.X[:, : model.width], rows.y]))
    logs = np.log(np.where(sizes > 0, sizes, sizes.mean(axis=0) + (sizes.max(axis=0) == 0)))
    known, unknown = equations[:, [*range(model.width), count]], equations[:, model.width : count]
    return np.exp(-logs @ (np.linalg.pinv(unknown) @ known).T)


def _linear(model: Model, named_first: bool = False) -> set[int]:
    """Free parameters in which, taken together, the model is linear."""

    def degree(node: Expr, inner: list[float]) -> float:
        if not inner:
            return float(node.index - model.width in chosen)
        if node.op in ("add", "sub", "neg"):
            return max(inner)
        if node.op == "mul" or (node.op == "div" and not inner[1]):
            return sum(inner)
        return math.inf if any(inner) else 0.0

    chosen: set[int] = set()
    for j in sorted(model.free, key=lambda j: (model.parameters[j].name is None) == named_first):
        chosen.add(j)
        if model.expression.fold(degree) > 1:
            chosen.remove(j)
    return chosen

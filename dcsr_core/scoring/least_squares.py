"""Least squares for any model: the one place where constants and parameters are fitted to rows.

The fit is the kernels' Levenberg-Marquardt. A bound is a clamp in the program, and a parameter that differs
between groups is a sum over indicator columns. With many groups nearly all of the Jacobian is zeros, and
SciPy's sparse trust-region solver takes the same residuals. Its dense one, which works by SVD, finishes a
template on a column far from zero, where the kernels' normal equations are singular.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import count
from typing import Any

import numpy as np
from scipy import sparse

from dcsr_core.arrays import Floats
from dcsr_core.expression.fitting import fit_constants
from dcsr_core.expression.model import (
    constant_leaves,
    free_constants,
    group_count,
    parameters_of,
    with_values,
)
from dcsr_core.expression.program import Programs, constant_slopes, evaluate
from dcsr_core.expression.tree import Expr, Key
from dcsr_core.targets.rows import Rows

MOST_DENSE = 80  # numbers; with more, the sparse solver is quicker
_SCIPY_STEPS = 20
_LSMR_STEPS = 1000  # its default, one for each number, is too few where they are nearly redundant
_RESTARTS = 4
_ROUNDING = 1e-12  # of a loss


class Numbers:
    """What a fit of a model moves, as a vector from `start`, between `low` and `high`.

    `slots[i]` are the places in it of constant i: the same for each use of a parameter, and one for each
    group if that varies. `keys` name the parameter behind each place.
    """

    def __init__(self, model: Expr, which: Sequence[int] | None = None) -> None:
        self.model, self._leaves = model, constant_leaves(model)
        self.slots: dict[int, range] = {}
        self.keys: list[Key] = []
        table, by_key = list[tuple[float, float, float]](), dict[Key, range]()
        for i in free_constants(model) if which is None else which:
            leaf, first = self._leaves[i], len(table)
            if (own := leaf.parameter) is None:
                table.append((leaf.value, -math.inf, math.inf))
            elif leaf.key not in by_key:
                table += [(value, own.low, own.high) for value in own.values or [leaf.value]]
                by_key[leaf.key] = range(first, len(table))
            self.keys += [leaf.key] * (len(table) - first)
            self.slots[i] = by_key.get(leaf.key, range(first, first + 1))
        self.start, self.low, self.high = np.reshape(table, (-1, 3)).T

    def __len__(self) -> int:
        return len(self.start)

    def at(self, numbers: Floats) -> Expr:
        """The model with these numbers."""
        leaves, slots = self._leaves, self.slots
        shared = [numbers[slots[i][0]] if i in slots else leaf.value for i, leaf in enumerate(leaves)]
        varying = {leaves[i].key: numbers[own] for i, own in slots.items() if leaves[i].varies}
        return with_values(self.model.with_constants(shared), varying)

    def jacobian(self, X: Floats, numbers: Floats | None = None) -> tuple[Floats, Any]:
        """The values, and their derivative by each number, row by row. It is sparse if there are many."""
        values, slopes = constant_slopes(
            self.model if numbers is None else self.at(numbers), X, [*self.slots]
        )
        if [own[0] for own in self.slots.values()] == [*range(len(self))]:
            return values, slopes.T
        firsts, sizes = np.array([(own[0], len(own)) for own in self.slots.values()]).T
        places = firsts + np.where(sizes > 1, X[:, -1:], 0).astype(int)
        entries = slopes.T.ravel(), places.ravel(), len(firsts) * np.arange(len(X) + 1)
        matrix = sparse.csr_array(entries, shape=(len(X), len(self)))
        matrix.sum_duplicates()
        return values, matrix if len(self) > MOST_DENSE else matrix.toarray()

    def linear_slots(self, named_first: bool = False) -> list[int]:
        """The places of parameters in which, taken together, the model is linear."""

        def degree(node: Expr, inner: list[float]) -> float:
            if not inner:
                return float(node.key in chosen)
            if node.op in ("add", "sub", "neg"):
                return max(inner)
            if node.op == "mul" or (node.op == "div" and not inner[1]):
                return sum(inner)
            return math.inf if any(inner) else 0.0

        chosen: set[Key] = set()
        keys = [key for key in dict.fromkeys(self.keys) if key != ""]
        for key in sorted(keys, key=lambda key: isinstance(key, int) == named_first):
            chosen.add(key)
            if self.model.fold(degree) > 1:
                chosen.remove(key)
        return [slot for slot, key in enumerate(self.keys) if key in chosen]


class Fitter:
    """A model on some rows, as a program that fits its numbers from many starts at once."""

    def __init__(self, numbers: Numbers, rows: Rows) -> None:
        self._numbers, X, places = numbers, rows.X, count()
        X = np.column_stack([X, X[:, -1:] == np.arange(group_count(numbers.model))])
        self._rows, first = Programs.rows(X, rows.y, rows.weights), X.shape[1]

        def written(node: Expr, operands: list[Expr]) -> Expr:
            if node.op != "const":
                return node.with_operands(operands)
            if (slots := numbers.slots.get(next(places))) is None:
                return Expr.constant(node.value)
            terms = [Expr.variable(first + slot) for slot in slots]
            if node.varies:
                terms = [term * Expr.variable(rows.width + group) for group, term in enumerate(terms)]
            value, low, high = sum(terms[1:], terms[0]), numbers.low[slots[0]], numbers.high[slots[0]]
            value = Expr.call("max", value, low) if low > -math.inf else value
            return Expr.call("min", value, high) if high < math.inf else value

        self._program = Programs.of([numbers.model.fold(written)], [[]])
        code = self._program.code[0]  # the variables that stand for numbers now become constants with slots
        self._leaves = np.flatnonzero((code[:, 0] == 0) & (code[:, 1] >= first))
        self._slots = code[self._leaves, 1] - first
        code[self._leaves] = np.column_stack([np.ones_like(self._slots), self._leaves, self._slots])

    def fit(
        self, starts: Floats, steps: int, tolerance: float = 1e-9, only: Sequence[int] | None = None
    ) -> tuple[Floats, Floats]:
        """Where each start leads, and its loss. `only` are the slots to move."""
        batch, bounds = (
            Programs(len(starts), self._program.code.shape[1]),
            (self._numbers.low, self._numbers.high),
        )
        batch.code[:], batch.constants[:] = self._program.code, self._program.constants
        batch.lengths[:], ends = self._program.lengths, np.clip(starts, *bounds)
        batch.constants[:, self._leaves] = ends[:, self._slots]
        if only is not None:
            batch.code[:, self._leaves, 2] = [only.index(s) if s in only else -1 for s in self._slots]
        losses = batch.fit(self._rows, steps, tolerance, scaled=False)
        ends[:, self._slots] = batch.constants[:, self._leaves]
        return np.clip(ends, *bounds), losses

    def converge(self, starts: Floats, steps: int, tolerance: float) -> tuple[Floats, Floats]:
        """`fit`, restarted while that gains: a step may overshoot a bound, or stall in a curved valley."""
        ends, losses = self.fit(starts, steps, tolerance)
        for _ in range(_RESTARTS):
            before, (ends, losses) = losses, self.fit(ends, steps, tolerance)
            if not (losses < before * (1 - max(tolerance, _ROUNDING))).any():
                break
        return ends, losses


def refit(
    model: Expr, rows: Rows, free: Sequence[int] | None = None, steps: int = 40, tolerance: float = 1e-7
) -> Expr:
    """The nearest optimum within the bounds, of the free constants or of those given."""
    free = free_constants(model) if free is None else free
    if not free:
        return model
    if not parameters_of(model):
        return fit_constants(model, rows.X, rows.y, rows.weights, free=free, steps=steps)[0]
    numbers = Numbers(model, free)
    if len(numbers) > MOST_DENSE:
        return _trust_region_fit(numbers, rows, min(steps, _SCIPY_STEPS))
    fitted = numbers.at(Fitter(numbers, rows).converge(numbers.start[None], steps, tolerance)[0][0])
    if rows.prior.template and rows.origins:
        return _trust_region_fit(Numbers(fitted, free), rows, min(steps, _SCIPY_STEPS))
    return fitted


def refit_scales(model: Expr, rows: Rows) -> Expr:
    """Fit only the linear parameters: after a change of scale, the others would be led astray."""
    numbers = Numbers(model)
    if len(numbers) > MOST_DENSE or not (linear := numbers.linear_slots(named_first=True)):
        return model
    return numbers.at(Fitter(numbers, rows).fit(numbers.start[None], 4, only=linear)[0][0])


def _trust_region_fit(numbers: Numbers, rows: Rows, steps: int) -> Expr:
    from scipy.optimize import least_squares

    sqrt_weights = np.sqrt(rows.weights) / rows.spread
    if not np.isfinite(evaluate(numbers.model, rows.X)).all():
        return numbers.model
    matrix: Any = sparse.csr_matrix if len(numbers) > MOST_DENSE else np.nan_to_num
    found = least_squares(
        lambda at: sqrt_weights * (evaluate(numbers.at(at), rows.X) - rows.y),
        numbers.start,
        lambda at: matrix(numbers.jacobian(rows.X, at)[1] * sqrt_weights[:, None]),
        (numbers.low, numbers.high),
        x_scale="jac",
        max_nfev=steps,
        tr_options={"maxiter": max(len(numbers), _LSMR_STEPS)},
    )
    return numbers.at(found.x)

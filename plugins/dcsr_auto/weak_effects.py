"""Many weak effects, by multivariate adaptive regression splines (MARS; Friedman 1991).

A measured target often has no short law, but depends a little on everything. An evolution adds such terms far
too slowly. MARS adds the one product of an earlier term and a simple curve that explains most, again and
again, and then drops the terms that do not pay. Here the curves are smooth ones as well as hinges, and the
search's best formula may serve as a term. Greedy choices go stale, so it starts again from a part of its best
sum for as long as its budget lasts (iterated local search).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import reduce
from operator import mul

import numpy as np

from dcsr_auto.sample import Floats, Sample
from dcsr_auto.stages.regression import combination, least_squares
from dcsr_auto.terms.enumeration import is_allowed
from dcsr_core import Expr, Front, Task, cost

Term = tuple[int, ...]  # the places of its factors

_LEAST_ATTEMPT, _LEAST_ROWS, _MOST_ROWS = 2, 100, 2000
_LEAST_COLUMNS = 4  # in fewer, a long sum only imitates some law, and leads the search for it astray
_ROUGH = 0.1  # the error from which effects are weak. Below it, a long sum would only imitate a law
_KNOTS = (0.15, 0.3, 0.5, 0.7, 0.85)  # quantiles
_NUDGE = 1e-3  # of a column's range, so that a knot is no simple number, and is fitted
_END_SPAN = 0.02  # of a column's range
_WIDE = 10  # the ratio of a column's ends from which it is measured by its logarithm
_MOST_TERMS, _MOST_FACTORS, _MOST_VALUES = 40, 3, 400_000
# Shares of a term's `cost`: to enter; to stay, which is near the core's price; and to stay in a shorter sum.
_ENTRY, _PRICE, _HIGH_PRICE = 0.2, 0.3, 0.6
_KEPT = 0.7  # of the best sum's terms, for the next start
_NEW = 1e-8  # the least share of a term's squares that earlier terms leave
_PRODUCTS_AN_EVALUATION, _STEP_WORK = 6000, 150


def sums_of_effects(task: Task, front: Front, budget: float) -> list[Expr]:
    """Sums from nothing, and from the best formula of the `front`, for about so many evaluations."""
    count, width = task.X.shape
    wanted = task.attempt >= _LEAST_ATTEMPT and not task.island and front.least_error() > _ROUGH
    if not wanted or width < _LEAST_COLUMNS or count < _LEAST_ROWS or not task.seconds_left:
        return []
    rows = Sample(task.X[:_MOST_ROWS], task.y[:_MOST_ROWS], task.weights[:_MOST_ROWS])
    curves = [own for column in range(width) for own in _curves(rows, column)]
    curves = sorted((own for own in curves if is_allowed(own, task.operators)), key=lambda own: own.size)
    curves = curves[: max(_MOST_VALUES // rows.count, width)]
    sums = [*_Regression(task, rows, curves).sums([()], budget / 2)]
    if front.best.expression.variables:
        sums += _Regression(task, rows, [front.best.expression, *curves]).sums([(), (0,)], budget / 2)
    return [own for own in sums if own.variables and is_allowed(own, task.operators) and task.admits(own)]


def _curves(rows: Sample, column: int) -> Iterator[Expr]:
    x, values = Expr.variable(column), rows.columns[column]
    low, high = values.min(), values.max()
    yield x
    if len(np.unique(values)) < 3:
        return
    yield from [Expr.call("log", x), 1 / x] * bool(low > 0) + [Expr.call("sqrt", x)] * bool(low >= 0)
    for knot in (np.unique(np.quantile(values, _KNOTS)) + _NUDGE * math.e * (high - low)).tolist():
        if knot < high:
            line = Expr.call("log", 1 / knot * x) if high > _WIDE * low > 0 else x - knot
            yield from (line, Expr.call("square", line))
            for hinge in ("min", "max") * _has_two_sides(values, knot):
                yield Expr.call(hinge, x, Expr.constant(knot))
                yield Expr.call(hinge, x - knot, Expr.constant(0.0))
            yield from (Expr.call("exp", -1 / knot * x), 1 / (x + knot)) * bool(low >= 0)


def _has_two_sides(values: Floats, knot: float) -> bool:
    """Whether the rows on each side spread over a fair share of the column, or else are all one value.

    A hinge within the scatter about one setting of a column would make a cliff of that scatter.
    """
    places = np.log(values) if values.max() > _WIDE * values.min() > 0 else values
    spans = np.ptp(places[values <= knot]), np.ptp(places[values > knot])
    return not any(0 < span < _END_SPAN * np.ptp(places) for span in spans)


class _Regression:
    """Stepwise selection among the products of some `factors`."""

    def __init__(self, task: Task, rows: Sample, factors: list[Expr]) -> None:
        self._task, self._rows, self._factors = task, rows, factors
        values = np.nan_to_num(np.array([*map(rows.values, factors)]), posinf=0.0, neginf=0.0)
        self._sizes = np.abs(values).max(axis=1) + 1e-300
        self._values, self._target = values / self._sizes[:, None], rows.y * rows.sqrt_weights
        self._costs = np.array([cost(own * Expr.constant(1.0), rows.width) for own in factors])
        self._coefficient = cost(Expr.constant(math.e))

    def sums(self, start: list[Term], budget: float) -> Iterator[Expr]:
        task, end = self._task, self._task.spent + budget
        best = self._backward(self._forward(start), _PRICE)
        while task.spent < end and len(best) > len(start) and not task.exhausted:
            kept = [own for own in best if own in start or task.rng.random() < _KEPT]
            best = min(best, self._backward(self._forward(kept), _PRICE), key=self._length)
        for terms in (best, self._backward(best, _HIGH_PRICE)):
            coefficients = least_squares(np.array([*map(self._line, terms)]), self._target)[0]
            products = [reduce(mul, [self._factors[k] for k in own]) if own else None for own in terms]
            yield combination(products, coefficients / [self._sizes[list(own)].prod() for own in terms])

    def _line(self, term: Term) -> Floats:
        return self._rows.sqrt_weights * self._values[list(term)].prod(axis=0)

    def _cost(self, term: Term) -> float:
        return float(self._costs[list(term)].sum()) + self._coefficient

    def _length(self, terms: list[Term]) -> float:
        squares = least_squares(np.array([*map(self._line, terms)]), self._target)[1]
        return self._rows.count / 2 * math.log(squares + 1e-300) + _PRICE * sum(map(self._cost, terms))

    def _forward(self, start: list[Term]) -> list[Term]:
        """Add the term that saves the most nats, for as long as one pays for its entry."""
        terms, values = list(start), self._values
        basis = np.linalg.qr(np.transpose([*map(self._line, terms)])).Q
        parents: list[Term] = []
        lines = np.empty((0, self._rows.count))
        squares = left = np.empty((0, len(values)))  # of each candidate: in all, and outside the basis
        while len(terms) < _MOST_TERMS and self._task.seconds_left:
            for parent in _parents_from(terms, parents):
                line = self._line(parent)
                own, inside = values**2 @ line**2, values @ (line[:, None] * basis)
                parents.append(parent)
                lines, squares = np.vstack([lines, line]), np.vstack([squares, own])
                left = np.vstack([left, own - np.sum(inside**2, axis=1)])
                self._charge(len(terms) // 2)
            residuals = self._target - basis @ (self._target @ basis)
            shares = ((lines * residuals) @ values.T) ** 2 / left / (residuals @ residuals)
            shares = np.clip(np.where(left > _NEW * squares, shares, 0.0), 0.0, 1 - _NEW)
            costs = np.add.outer([*map(self._cost, parents)], self._costs)
            gains = np.nan_to_num(-self._rows.count / 2 * np.log1p(-shares)) - _ENTRY * costs
            place, factor = np.unravel_index(np.argmax(gains), gains.shape)
            if gains[place, factor] <= 0:
                break
            terms.append(tuple(sorted((*parents[place], int(factor)))))
            basis = np.linalg.qr(np.column_stack([basis, self._line(terms[-1])])).Q
            left = left - ((lines * basis[:, -1]) @ values.T) ** 2
            self._charge(2 * len(parents))
        return terms

    def _backward(self, terms: list[Term], price: float) -> list[Term]:
        """Without the terms that save less than this share of their cost. The offset is first, and stays."""
        while len(terms) > 1:
            lines = np.array([*map(self._line, terms)])
            inverse = np.linalg.pinv(lines.T / (np.linalg.norm(lines, axis=1) + 1e-300))
            rises = (inverse @ self._target) ** 2 / np.sum(inverse**2, axis=1)
            saved = self._rows.count / 2 * np.log1p(rises / least_squares(lines, self._target)[1])
            worth = np.nan_to_num(saved - price * np.array([*map(self._cost, terms)]))[1:]
            if worth.min() >= 0:
                break
            self._charge(0)
            terms = [own for place, own in enumerate(terms) if place != 1 + worth.argmin()]
        return terms

    def _charge(self, passes: int) -> None:
        self._task.spend(passes * self._values.size // _PRODUCTS_AN_EVALUATION + _STEP_WORK)


def _parents_from(terms: list[Term], known: list[Term]) -> list[Term]:
    """The terms that have room for a factor, and each term with one factor less, unless they are `known`."""
    shorter = (own[:k] + own[k + 1 :] for own in terms for k in range(len(own)))
    return [own for own in dict.fromkeys([*terms, *shorter]) if len(own) < _MOST_FACTORS and own not in known]

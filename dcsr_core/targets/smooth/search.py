"""Finding the smooth model that predicts left-out rows best: first its outer function, then its blocks."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import chain, combinations, islice

import numpy as np

from dcsr_core.arrays import Ints
from dcsr_core.expression.outer import outer_functions
from dcsr_core.expression.program import column_slopes, evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.rows import Rows
from dcsr_core.targets.smooth.basis import Basis
from dcsr_core.targets.smooth.growth import fitted, grown
from dcsr_core.targets.smooth.judging import Judged, judged
from dcsr_core.targets.smooth.model import Model
from dcsr_core.targets.smooth.parts import Series
from dcsr_core.targets.smooth.separation import by_rectangles, by_terms, unlinked
from dcsr_core.targets.target import NUMERICAL_FAULTS

_TERMS, _TERMS_A_COLUMN, _ROWS_A_TERM = 240, 8, 3  # twice the terms cost five times as long
_BEHIND = 0.7  # nats a row, or twice the error: an outer function that trails by more does not catch up
_FIRST_ITERATIONS, _SECOND_CHANCES = 3, 2
_SWEEPS = 6
_DEAR = 0.15  # of all the terms: a factor that needs more may come near 0, where its logarithm is singular
_WIDE, _WIDEST = 3, 24  # columns, for a product to be built in. Narrower series are precise anyway


def most_terms(rows: Rows) -> int:
    return min(max(_TERMS, _TERMS_A_COLUMN * rows.width), len(rows) // _ROWS_A_TERM)


def smooth_model(rows: Rows, deadline_passed: Callable[[], bool] = bool) -> Judged:
    """Raises `Spent` after the deadline."""
    rows = replace(rows, trust=rows.weights) if rows.trust is None else rows
    most, basis = most_terms(rows), Basis(rows.X)
    first = Series.constant(basis, list(range(rows.width)), 0.0).with_terms(_first_terms(rows))
    field = _under_each_outer(rows, first, max(most // 4, 4), _FIRST_ITERATIONS, deadline_passed)
    for kept, terms in ((4, most // 2), (2, most)):  # successive halving
        near = [own for own in field[:kept] if own.cost < field[0].cost + _BEHIND]
        field = sorted((_regrown(own, terms, deadline_passed) for own in near), key=_cost)
    fit, (series,) = divided(field[0], most, deadline_passed), field[0].model.parts
    if max(len(part.columns) for part in fit.model.parts) > _WIDE + 1 and isinstance(series, Series):
        # While fits were rough, the right outer function may have looked no better than its neighbours.
        others = _under_each_outer(rows, replace(series, factor=False), most, 1, deadline_passed)
        for other in others[:_SECOND_CHANCES]:
            if other.model.skeleton != field[0].model.skeleton and other.cost < field[0].cost + 2 * _BEHIND:
                fit = min(
                    fit, divided(_regrown(other, most, deadline_passed), most, deadline_passed), key=_cost
                )
    return fit


def divided(fit: Judged, most: int, deadline_passed: Callable[[], bool] = bool) -> Judged:
    """With each series divided as far as the rows bear out."""
    for _ in range(_SWEEPS):
        model = cut = _cut(fit.model, sharing=False)
        for i in _divisible(model, 1):
            model = _reformed(model, i, deadline_passed)
        if model is fit.model and (model := _cut(model, sharing=True)) is fit.model:
            break
        fit = judged(fitted(model, 1) if model is cut else grown(model, most, deadline_passed))
    return fit


def _under_each_outer(
    rows: Rows, start: Series, most: int, iterations: int, deadline_passed: Callable[[], bool]
) -> list[Judged]:
    """A series for each outer function, fitted to the target under its inverse. The best is first."""
    value, hole, fits = Expr.variable(0), Expr.variable(rows.width), []
    for outer, inverse in [(value, value), *outer_functions(rows.y)]:
        with suppress(*NUMERICAL_FAULTS):
            inner, slopes = column_slopes(inverse, rows.y[:, None])
            known = np.isfinite(inner) & (np.abs(slopes[:, 0]) < np.inf) & (slopes[:, 0] != 0)
            weights = np.where(known, rows.weights / slopes[:, 0] ** 2, 0.0)
            under = Rows(rows.X, np.where(known, inner, 0.0), weights / weights.max(), np.zeros(len(rows)))
            level = replace(start, numbers=under.mean * (np.arange(len(start.numbers)) == 0))
            linear = grown(Model(under, hole, (level,)), most, deadline_passed, iterations)
            factor = any(node.op == "exp" for node in outer.nodes())
            skeleton = outer.replace(Expr.call("exp", value), value).substitute([hole])
            (series,) = linear.parts
            assert isinstance(series, Series)
            model = Model(rows, skeleton, (replace(series, factor=factor),))
            left_out = np.where(known, linear.left_out, linear.values)
            fits.append(judged(model, evaluate(outer, left_out[:, None])))
    if not fits:
        raise FloatingPointError("no outer function gives finite slopes")
    return sorted(fits, key=_cost)


def _first_terms(rows: Rows) -> Ints:
    """Each column, and products of those that change sign: neither factor would have an effect of its own."""
    signed = np.flatnonzero((rows.X.min(axis=0) < 0) & (rows.X.max(axis=0) > 0)).tolist()
    products = chain.from_iterable(combinations(signed, size) for size in range(2, len(signed) + 1))
    alone = combinations(range(rows.width), 1)
    terms = chain(alone, islice(products, most_terms(rows) // 2))
    return np.array([np.isin(range(rows.width), own) for own in terms], dtype=int)


def _regrown(fit: Judged, most: int, deadline_passed: Callable[[], bool]) -> Judged:
    with suppress(*NUMERICAL_FAULTS):
        return min(fit, judged(grown(fit.model, most, deadline_passed)), key=_cost)
    return fit


def _divisible(model: Model, least_columns: int) -> list[int]:
    return [
        i
        for i, part in enumerate(model.parts)
        if isinstance(part, Series)
        and len(part.columns) >= least_columns
        and part.shared is part.base is None
    ]


def _cut(model: Model, sharing: bool) -> Model:
    whole = model
    for i in _divisible(whole, 2):
        if found := by_terms(whole, i, sharing):
            model = model.with_split(i, *found)
    return model


def _reformed(model: Model, i: int, deadline_passed: Callable[[], bool]) -> Model:
    """With part i as a sum, a product or a plain series, if that predicts its partial residuals better."""
    part = model.parts[i]
    assert isinstance(part, Series)
    alone = sum(bool(own.columns) for own in model.parts) == 1
    wide = (2 if alone else _WIDE) <= len(part.columns) <= _WIDEST
    dear = part.factor and len(part.numbers) > _DEAR * model.count and not alone
    if not (wide or dear):
        return model
    rows = model.partial_rows(i)
    rows, most = replace(rows, trust=rows.weights + 1e-100), max(len(part.numbers), most_terms(rows) // 4)
    before = judged(Model(rows, model.hole(0), (part,)))
    found = by_rectangles(model, i, float(np.median(np.abs(rows.y - before.left_out)))) if wide else None
    if found is None and dear:
        found, most = unlinked(model, i), len(part.numbers)
    if found is not None:
        after = judged(grown(Model(rows, found[0], tuple(found[1])), most, deadline_passed))
        if after.cost < before.cost:
            return model.with_split(i, after.model.skeleton, after.model.parts)
    return model


def _cost(fit: Judged) -> float:
    return fit.cost

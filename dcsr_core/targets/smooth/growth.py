"""Fitting a smooth model while choosing its terms: sparse polynomial chaos (Blatman and Sudret, 2011).

Each iteration adds the neighbours of the present terms that a score test favours, takes a Gauss-Newton step
in all the numbers, and drops the terms that a t-test does not need.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_solve, lapack, solve_triangular

from dcsr_core.arrays import Floats, Ints
from dcsr_core.targets.smooth.model import Model
from dcsr_core.targets.smooth.parts import Series
from dcsr_core.targets.target import Spent

_ITERATIONS, _HALVINGS, _BATCHES = 14, 8, 6
_STALLED = 0.7  # of the last sum of squares
_LEAST_NEW, _NEW_SHARE = 24, 0.7  # terms that are tried at once: a few, or a share of those present
_STANDING_IN = 3.0  # times the price: a term that is worth more once others are gone had stood in for them


def grown(
    model: Model, most: int, deadline_passed: Callable[[], bool] = bool, iterations: int = _ITERATIONS
) -> Model:
    """Fitted, with up to `most` numbers. Raises `Spent` after the deadline."""
    for _ in range(iterations):
        if deadline_passed():
            raise Spent
        before, model = model, _stepped(_widened(model, most), most)
        if model.loss > _STALLED * before.loss and model.count < 1.05 * before.count:
            break
    return model


def fitted(model: Model, steps: int) -> Model:
    """With the terms that it has."""
    for _ in range(steps):
        before, model = model, _damped(model, model.normal.solve(model.residuals)[0])
        if model.loss > 0.99 * before.loss:
            break
    return model


def _damped(model: Model, step: Floats) -> Model:
    trials = (model.moved(step / 2**k) for k in range(_HALVINGS))
    return next((own for own in trials if own.loss < model.loss), model)


def _stepped(model: Model, most: int) -> Model:
    step, gain = model.normal.solve(model.residuals)
    moved = _damped(model, step)
    variance = max(moved.loss, model.loss - gain) / max(len(model.rows) - model.count, 1)
    numbers = np.concatenate([part.numbers for part in moved.parts])
    droppable = np.concatenate(
        [own.terms.any(axis=1) if isinstance(own, Series) else own.numbers > np.inf for own in model.parts]
    )
    price = variance * math.log(len(model.rows))  # of a term, as in the Bayesian information criterion
    kept, pruned = _pruned(numbers, model.normal.covariance, droppable, price, most)
    # Where the model is far from linear in some numbers, those may not make up for the dropped terms.
    moved = min(moved.moved(pruned - numbers), moved.moved(-numbers * ~kept), key=lambda own: own.loss)
    pairs = zip(moved.parts, moved.spans, strict=True)
    parts = (own.only(kept[span]) if isinstance(own, Series) else own for own, span in pairs)
    return replace(moved, parts=tuple(parts))


def _pruned(
    numbers: Floats, covariance: Floats, droppable: Ints, price: float, most: int
) -> tuple[Ints, Floats]:
    """Backward elimination in batches: which numbers stay, and their values without the others."""
    held = np.diag(covariance) == 0
    kept = ~(droppable & held & (numbers == 0))
    for _ in range(_BATCHES):
        live = np.flatnonzero(kept & droppable & ~held)
        worth = numbers[live] ** 2 / np.maximum(covariance[live, live], 1e-300)
        count = min(max(int(np.sum(worth < price)), int(kept.sum()) - most), len(live))
        batch = live[np.argsort(worth)[:count]]
        if not count or (lower := _cholesky(covariance, batch)) is None:
            break
        in_turn = solve_triangular(lower, numbers[batch], lower=True, check_finite=False) ** 2
        batch = batch[in_turn <= _STANDING_IN * max(price, np.sort(worth)[count - 1])]
        if not len(batch) or (lower := _cholesky(covariance, batch)) is None:
            break
        pull = cho_solve((lower, True), covariance[batch], check_finite=False)
        numbers, covariance = numbers - numbers[batch] @ pull, covariance - covariance[:, batch] @ pull
        kept[batch] = False
    return kept, numbers


def _cholesky(covariance: Floats, among: Ints) -> Floats | None:
    lower, failed = lapack.dpotrf(covariance[np.ix_(among, among)], lower=1)
    return None if failed else lower


def _widened(model: Model, most: int) -> Model:
    room = max(_LEAST_NEW + 2 * model.rows.width, int(_NEW_SHARE * model.count))
    room = min(room, max(most - model.count, 0) + most // 4)
    offers = [
        (score, i, term)
        for i, (part, lever) in enumerate(zip(model.parts, model.levers, strict=True))
        if isinstance(part, Series) and part.columns
        for term, score in _neighbours(part, lever, model.residuals, room).items()
    ]
    new: dict[int, list[tuple[int, ...]]] = {}
    for _, i, term in sorted(offers, reverse=True)[:room]:
        new.setdefault(i, []).append(term)
    parts = (
        own.with_terms(np.array(new[i])) if i in new and isinstance(own, Series) else own
        for i, own in enumerate(model.parts)
    )
    return replace(model, parts=tuple(parts))


def _neighbours(part: Series, lever: Floats, residuals: Floats, count: int) -> dict[tuple[int, ...], float]:
    """About `count` new terms with the highest chi-square, best first.

    By the polynomials' recurrence, a term times a column's first or second polynomial holds its neighbours in
    that column. So one matrix product tests them all. A column with no effect alone may have one with others.
    """
    alone = (part.terms == 1) & (part.terms.sum(axis=1) == 1)[:, None]
    parents = part.with_terms(np.eye(len(part.columns), dtype=int)[~alone.any(axis=0)])
    slopes = parents.jacobian(lever)
    slopes = (slopes / (np.abs(slopes[0]).max() + 1e-300)).astype(np.float32)
    low = part.basis.values[part.columns, 1:3].reshape(-1, len(lever)).astype(np.float32)
    pulls = low * (residuals / (np.abs(residuals).max() + 1e-300)).astype(np.float32)
    scores = np.nan_to_num((slopes @ pulls.T) ** 2 / (slopes**2 @ (low**2).T)).ravel()
    order = np.argsort(-scores)[: 6 * count]
    places = (own.tolist() for own in np.unravel_index(order, (len(parents.terms), len(part.columns), 2)))
    terms, limits = list(map(tuple, parents.terms.tolist())), part.basis.degrees[part.columns].tolist()
    shared = None if part.shared is None else part.columns.index(part.shared)
    present, found = set(terms[: len(part.terms)]), dict[tuple[int, ...], float]()
    for parent, column, rise, score in zip(*places, scores[order].tolist(), strict=True):
        old = terms[parent]
        for degree in range(max(old[column] - 1, 0), min(old[column] + rise + 1, limits[column]) + 1):
            term = (*old[:column], degree, *old[column + 1 :])
            if term not in present and (shared is None or sum(term) > term[shared]):
                found.setdefault(term, score)
        if len(found) >= count:
            break
    return found

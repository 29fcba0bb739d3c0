"""Sums of a few terms from a pool."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from dcsr_auto import forms
from dcsr_auto.forms import Floats, Form
from dcsr_auto.pool import Pool, least, least_squares
from dcsr_auto.search import Search
from dcsr_auto.views import View

_DEPENDENT = 1e-12  # what is left of a unit line's squared length once it is in the span of those chosen
_EXACT = 1e-22  # a share of the squared target that only rounding leaves
_PAIR_EVIDENCE = 12.0  # nats for each unit of log loss; low, since a misfit is not independent noise


def sparse_sums(search: Search, view: View, pool: Pool, pairs: int, starts: int) -> Iterator[Form]:
    """Short sums for a view: the best term, then sums grown from the best `starts` pairs of cheap terms."""
    selection = _Selection(search, view, pool)
    seen = set()
    for start in [[], *selection.pairs(pairs, starts)]:
        for chosen in selection.grow(start):
            if (key := frozenset(chosen)) not in seen:
                seen.add(key)
                yield view.outer(selection.form(chosen))


class _Selection:
    """The pool and the target, weighted, with the offset projected out."""

    def __init__(self, search: Search, view: View, pool: Pool) -> None:
        self.search, self.view, self.pool = search, view, pool
        level = view.root / np.linalg.norm(view.root)
        lines = pool.values * view.root
        lines -= (lines @ level)[:, None] * level
        lines /= np.sqrt(np.einsum("ij,ij->i", lines, lines))[:, None] + 1e-150
        target = view.target * view.root
        target = target - (target @ level) * level
        self.lines, self.target = lines, target / (np.linalg.norm(target) + 1e-150)
        search.charge(50 + lines.size / 250)

    def pairs(self, size: int, count: int) -> list[list[int]]:
        """The best pairs among the first `size` terms, by trying them all."""
        if not count or len(self.pool) < 2:
            return []
        lines, costs = self.lines[:size], self.pool.costs[:size]
        along, overlap = lines @ self.target, lines @ lines.T
        gain = (along - along[:, None] * overlap) ** 2 / np.maximum(1 - overlap**2, 1e-9)
        left = np.maximum(1 - along[:, None] ** 2 - gain, 1e-13) * np.exp(costs / _PAIR_EVIDENCE)
        partners = left.argmin(axis=1)
        scores = left[np.arange(len(lines)), partners] * np.exp(costs / _PAIR_EVIDENCE)
        self.search.charge(50 + overlap.size * (0.01 + lines.shape[1] / 30000))
        best = [tuple(sorted((first, int(partners[first])))) for first in least(scores, 2 * count)]
        return [list(pair) for pair in dict.fromkeys(best) if pair[0] != pair[1]][:count]

    def grow(self, start: list[int]) -> Iterator[list[int]]:
        """Add terms one at a time, well past the need; then drop those that later ones made idle."""
        lines, count = self.lines, self.lines.shape[1]
        most = min(8 if start else 14, count // 3, len(lines))
        residuals, free = self.target.copy(), np.ones(len(lines))
        basis, penalty = np.zeros((most, count)), np.exp(self.pool.costs / (2 * _PAIR_EVIDENCE))
        chosen: list[int] = []
        for step in range(most):
            loss = residuals @ residuals
            if loss < _EXACT:
                break
            left = np.maximum(loss - (lines @ residuals) ** 2 / free, 1e-13 * loss) * penalty
            best = (
                start[step] if step < len(start) else int(np.where(free > _DEPENDENT, left, np.inf).argmin())
            )
            line = lines[best] - basis @ lines[best] @ basis
            line -= basis @ line @ basis
            if not line @ line > _DEPENDENT:
                break
            basis[step] = line / math.sqrt(line @ line)
            residuals -= (basis[step] @ residuals) * basis[step]
            free -= (lines @ basis[step]) ** 2
            chosen.append(best)
        self.search.charge(len(chosen) * (50 + lines.size / 2500))
        if chosen:
            yield from self._shrink(chosen, max(float(residuals @ residuals), _EXACT))
            if not residuals @ residuals < _EXACT:
                yield chosen[: len(start) or 1]

    def _shrink(self, chosen: list[int], loss: float) -> Iterator[list[int]]:
        """The subset, on the way down by backward elimination, that best trades loss for cost."""
        exact, chosen = loss <= _EXACT, list(chosen)
        inverse = np.linalg.inv(np.linalg.qr(self.lines[chosen].T, mode="r"))
        covariance = inverse @ inverse.T
        coefficients = least_squares(self.lines[chosen], self.target)[0]
        alive, subsets = np.ones(len(chosen), bool), []
        for _ in chosen:
            subset = [index for index, kept in zip(chosen, alive, strict=True) if kept]
            nats = self.pool.costs[subset].sum() + 6 * len(subset)
            subsets.append(((50 if exact else 5) * math.log(loss) + nats, subset))
            rises = np.where(alive, coefficients**2 / np.abs(covariance.diagonal()), np.inf)
            worst = int(rises.argmin())
            pull = covariance[worst] / covariance[worst, worst]
            coefficients = coefficients - pull * coefficients[worst]
            covariance = covariance - pull[:, None] * covariance[worst]
            alive[worst], loss = False, loss + rises[worst]
        yield min(subsets)[1]

    def form(self, chosen: list[int]) -> Form:
        root = self.view.root
        lines: Floats = np.vstack([self.pool.values[chosen] * root, root])
        coefficients = least_squares(lines, self.view.target * root)[0]
        offset = forms.constant(float(coefficients[-1]))
        return forms.total(offset, self.pool.combination(chosen, coefficients[:-1]))

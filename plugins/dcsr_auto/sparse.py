"""Sums of a few terms from a pool."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from dcsr_auto import forms
from dcsr_auto.forms import Floats, Form
from dcsr_auto.pool import Pool, least, least_squares, orthonormal
from dcsr_auto.search import Search
from dcsr_auto.views import View

_DEPENDENT = 1e-12  # what is left of a unit line's squared length once it is in the span of those chosen
_EXACT = 1e-22  # a share of the squared target that only rounding leaves
_PAIR_EVIDENCE = 12.0  # nats for each unit of log loss; low, since a misfit is not independent noise


def single_terms(search: Search, pool: Pool, count: int) -> Iterator[Form]:
    """The best terms alone, each with an offset."""
    rows = search.rows
    target = rows.y * rows.root
    for index in Selection(search, pool.values * rows.root, pool.costs, rows.root[None], target).singles(
        count
    ):
        gain, level = least_squares(np.array([pool.values[index] * rows.root, rows.root]), target)[0].tolist()
        yield forms.total(forms.scaled(pool.form(index), gain), forms.constant(level))


def sparse_sums(search: Search, view: View, pool: Pool, pairs: int, starts: int) -> Iterator[Form]:
    """Short sums of the pool's terms, and an offset, inside the view's outer function."""
    target = view.target * view.root
    selection = Selection(search, pool.values * view.root, pool.costs, view.root[None], target)
    for chosen in selection.subsets(pairs, starts):
        coefficients = least_squares(
            np.vstack([pool.values[chosen], np.ones(len(target))]) * view.root, target
        )[0]
        offset = forms.constant(float(coefficients[-1]))
        yield view.outer(forms.total(offset, pool.combination(chosen, coefficients[:-1])))


class Selection:
    """Chooses a few `lines`, which it overwrites, to explain what the `base` lines leave of a target."""

    def __init__(self, search: Search, lines: Floats, costs: Floats, base: Floats, target: Floats) -> None:
        self.search, self.costs = search, costs
        basis = orthonormal(base)
        whole = np.einsum("ij,ij->i", lines, lines)
        lines -= lines @ basis @ basis.T
        free = np.einsum("ij,ij->i", lines, lines)
        usable = free > _DEPENDENT**1.5 * whole
        lines /= np.sqrt(free)[:, None]
        lines[~usable] = 0.0
        target = target - basis @ (target @ basis)
        self.lines, self.target = lines, target / (np.linalg.norm(target) + 1e-150)
        search.charge(100 + lines.size / 200)

    def singles(self, count: int) -> list[int]:
        left = np.maximum(1 - (self.lines @ self.target) ** 2, 1e-13)
        return least(np.log(left) + self.costs / _PAIR_EVIDENCE, count)

    def subsets(self, pairs: int, starts: int) -> Iterator[list[int]]:
        """Subsets grown from nothing, and from the best `starts` pairs among the first `pairs` lines."""
        seen = set()
        for start in [[], *self.pairs(pairs, starts)]:
            for chosen in self.grow(start):
                if (key := frozenset(chosen)) not in seen:
                    seen.add(key)
                    yield chosen

    def pairs(self, size: int, count: int) -> list[list[int]]:
        """The best pairs among the first `size` terms, by trying them all."""
        if not count or len(self.costs) < 2:
            return []
        lines, costs = self.lines[:size], self.costs[:size]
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
        basis, penalty = np.zeros((most, count)), np.exp(self.costs / (2 * _PAIR_EVIDENCE))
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
            nats = self.costs[subset].sum() + 6 * len(subset)
            subsets.append(((50 if exact else 5) * math.log(loss) + nats, subset))
            rises = np.where(alive, coefficients**2 / np.abs(covariance.diagonal()), np.inf)
            worst = int(rises.argmin())
            pull = covariance[worst] / covariance[worst, worst]
            coefficients = coefficients - pull * coefficients[worst]
            covariance = covariance - pull[:, None] * covariance[worst]
            alive[worst], loss = False, loss + rises[worst]
        yield min(subsets)[1]

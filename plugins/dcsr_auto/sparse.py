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
_MOST_INEXACT = 5  # terms; a longer sum that is not exact is a series, and leads nowhere
_CACHED = 150_000  # values that stay in the processor's cache
_PAIR_EVIDENCE = 12.0  # nats for each unit of log loss; low, since a misfit is not independent noise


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


def sparse_ratios(search: Search, pool: Pool, pairs: int, starts: int) -> Iterator[Form]:
    """Ratios of short sums: y = P/(1 + Q) is the sum y = P - y*Q, over the terms and y times the terms."""
    rows, count = search.rows, len(pool)
    costs = np.concatenate([pool.costs, pool.costs + 1])
    order = np.argsort(costs, kind="stable")
    lines = np.concatenate([pool.values, -pool.values * rows.y])[order] * rows.root
    target = rows.y * rows.root
    for chosen in Selection(search, lines.copy(), costs[order], rows.root[None], target).subsets(
        pairs, starts
    ):
        *coefficients, offset = least_squares(np.vstack([lines[chosen], rows.root]), target)[0].tolist()
        above, below = [forms.constant(offset)], [forms.ONE]
        for index, coefficient in zip(order[chosen].tolist(), coefficients, strict=True):
            (above if index < count else below).append(forms.scaled(pool.form(index % count), coefficient))
        if len(below) > 1:
            yield forms.times(forms.total(*above), forms.power(forms.total(*below), -1))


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
        self._total = float(target @ target) + 1e-300
        self.lines, self.target = lines, target / math.sqrt(self._total)
        self.along = lines @ self.target
        search.charge(100 + lines.size / 200)

    def _excess(self, shares: Floats) -> Floats:
        return self.search.front.excess(shares * self._total)

    def singles(self, count: int) -> list[int]:
        left = np.maximum(1 - self.along**2, 1e-13)
        best = least(np.log(self._excess(left)) + self.costs / _PAIR_EVIDENCE, 4 * count)
        unlike = {round(math.log(left[index]), 8): index for index in reversed(best)}  # equal lines tie
        return [index for index in best if index in unlike.values()][:count]

    def subsets(self, pairs: int, starts: int) -> Iterator[list[int]]:
        """Subsets grown from nothing, from the cheapest lines, and from the best `starts` pairs."""
        seen = set()
        cheapest = list(range(min(self.search.rows.width, 6, len(self.costs))))
        for start in [[], *([cheapest] if len(cheapest) > 1 and starts else []), *self.pairs(pairs, starts)]:
            for chosen in self.grow(start):
                if (key := frozenset(chosen)) not in seen:
                    seen.add(key)
                    yield chosen

    def pairs(self, size: int, count: int) -> list[list[int]]:
        """The best pairs among the first `size` terms, by trying them all."""
        if not count or len(self.costs) < 2:
            return []
        lines, costs = self.lines[:size], self.costs[:size]
        along, overlap = self.along[:size], lines @ lines.T
        gain = (along - along[:, None] * overlap) ** 2 / np.maximum(1 - overlap**2, 1e-9)
        left = self._excess(np.maximum(1 - along[:, None] ** 2 - gain, 1e-13)) * np.exp(
            costs / _PAIR_EVIDENCE
        )
        partners = left.argmin(axis=1)
        scores = left[np.arange(len(lines)), partners] * np.exp(costs / _PAIR_EVIDENCE)
        self.search.charge(50 + overlap.size * (0.01 + lines.shape[1] / 30000))
        best = [tuple(sorted((first, int(partners[first])))) for first in least(scores, 2 * count)]
        return [list(pair) for pair in dict.fromkeys(best) if pair[0] != pair[1]][:count]

    def grow(self, start: list[int]) -> Iterator[list[int]]:
        """Add terms one at a time, well past the need; then drop those that later ones made idle."""
        count = self.lines.shape[1]
        lines = self.lines[: max(_CACHED // count, max(start) + 1)] if start else self.lines
        most = min(len(start) + 4 if start else 12, max(count // 3, 2), len(lines))
        residuals, free, along = self.target.copy(), np.ones(len(lines)), self.along[: len(lines)].copy()
        basis, penalty = np.zeros((most, count)), np.exp(self.costs[: len(lines)] / (2 * _PAIR_EVIDENCE))
        chosen: list[int] = []
        for step in range(most):
            loss = residuals @ residuals
            if loss < _EXACT:
                break
            if step < len(start):
                best = start[step]
            else:
                left = np.where(free > _DEPENDENT, np.maximum(loss - along**2 / free, 1e-9 * loss), np.inf)
                best = int((self._excess(left) * penalty).argmin())
            line = lines[best] - basis @ lines[best] @ basis
            line -= basis @ line @ basis
            if not line @ line > _DEPENDENT:
                break
            basis[step] = line / math.sqrt(line @ line)
            share, overlaps = basis[step] @ residuals, lines @ basis[step]
            residuals -= share * basis[step]
            along -= share * overlaps
            free -= overlaps**2
            chosen.append(best)
        self.search.charge(100 + len(chosen) * (60 + lines.size / 2500))
        if chosen:
            yield self._shrink(chosen)
            if not residuals @ residuals < _EXACT:
                yield chosen[: min(len(start), 2) or 1]

    def pruned(self) -> list[int]:
        """The lines that are left of all of them after backward elimination."""
        return self._shrink(list(range(len(self.lines))))

    def _shrink(self, chosen: list[int]) -> list[int]:
        """The subset, on the way down by backward elimination, that best trades loss for cost."""
        lines = self.lines[chosen]
        self.search.charge(150 + 30 * len(chosen))
        coefficients, loss = least_squares(lines, self.target)
        if not math.isfinite(loss):
            return chosen[:1]
        exact, loss = loss <= _EXACT, max(loss, _EXACT)
        floor = loss - float(self._excess(np.array(loss))) / self._total
        _, sizes, vectors = np.linalg.svd(lines.T, full_matrices=False)
        covariance = vectors.T / (sizes**2 + 1e-24) @ vectors
        alive, subsets = np.ones(len(chosen), bool), []
        for _ in chosen:
            subset = [index for index, kept in zip(chosen, alive, strict=True) if kept]
            nats = self.costs[subset].sum() + 6 * len(subset)
            if exact or len(subset) <= _MOST_INEXACT:
                subsets.append(((50 if exact else 8) * np.log(loss - floor) + nats, subset))
            rises = np.where(alive, coefficients**2 / np.abs(covariance.diagonal()), np.inf)
            worst = int(rises.argmin())
            pull = covariance[worst] / covariance[worst, worst]
            coefficients = coefficients - pull * coefficients[worst]
            covariance = covariance - pull[:, None] * covariance[worst]
            alive[worst], loss = False, loss + rises[worst]
        return min(subsets)[1]

"""Subset selection by orthogonal least squares (Chen, Billings and Luo 1989), then backward elimination.

Forward selection adds the line that most lowers the residual. It is greedy, so it also starts from the best
pairs, which are found by trying them all.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from dcsr_auto.archive import NOISE_SHARE
from dcsr_auto.context import SearchContext
from dcsr_auto.sample import Floats, Ints
from dcsr_auto.stages.regression import View, least_squares, lowest, orthonormal
from dcsr_auto.terms.library import Pool

_DEPENDENT = 1e-12  # what is left of a unit line's squared length once it is in the span of those chosen
_EXACT = 1e-22  # a share of the squared target that only rounding leaves
_MOST_INEXACT = 5  # terms; a longer sum that is not exact is a series, and leads nowhere
_CACHED = 150_000  # values that stay in the processor's cache
_EVIDENCE = 12.0  # nats for each unit of log loss; low, since a misfit is not independent noise
_MOST_PAIRED = 1200


class Selection:
    """Chooses a few `lines`, which it overwrites, to explain what the `base` lines leave of a target."""

    def __init__(
        self, search: SearchContext, lines: Floats, costs: Floats, base: Floats, target: Floats
    ) -> None:
        self.search, self.costs = search, costs
        basis, whole = orthonormal(base), np.einsum("ij,ij->i", lines, lines)
        lines -= lines @ basis @ basis.T
        free = np.einsum("ij,ij->i", lines, lines)
        lines /= np.sqrt(free)[:, None]
        lines[~((free > _DEPENDENT**1.5 * whole) & (free < np.inf))] = 0.0
        target = target - basis @ (target @ basis)
        self._total = float(target @ target) + 1e-300
        self.lines, self.target = lines, target / math.sqrt(self._total)
        self.along = lines @ self.target
        search.charge(100 + lines.size / 200)

    @classmethod
    def among(
        cls, search: SearchContext, pool: Pool, view: View | None = None, factor: Floats | float = 1.0
    ) -> Selection:
        """Among a pool's terms, each times `factor`, beside an offset."""
        _, target, scale = view or View.plain(search)
        return cls(search, pool.values * (factor * scale), pool.costs, scale[None], target * scale)

    def singles(self, count: int, families: Ints | None = None) -> list[int]:
        """The best lines on their own, one at most of each family. By default equal lines are one."""
        left = np.maximum(1 - self.along**2, 1e-13)
        order = np.argsort(np.log(self._excess(left)) + self.costs / _EVIDENCE, kind="stable")
        keys = np.round(np.log(left), 8) if families is None else families
        return order[np.sort(np.unique(keys[order], return_index=True)[1])[:count]].tolist()

    def subsets(self, effort: float = 1.0) -> Iterator[list[int]]:
        """Subsets grown from nothing, from the cheapest lines, and from the best pairs."""
        reach, seen = math.sqrt(effort * self.search.budget), set()
        cheapest = list(range(min(self.search.sample.width, 6, len(self.costs))))
        for start in [
            [],
            *[cheapest] * (len(cheapest) > 1),
            *self._pairs(int(reach / 1.5), 1 + int(reach / 300)),
        ]:
            self.search.check()
            for chosen in self._grown(start) if len(self.costs) else ():
                if (key := frozenset(chosen)) not in seen:
                    seen.add(key)
                    yield chosen

    def _excess(self, shares: Floats) -> Floats:
        """Shares of the loss less the part that looks like noise, which would make them all seem alike."""
        return shares - NOISE_SHARE * np.fmin.reduce(
            shares, axis=None, initial=self.search.archive.least_loss / self._total
        )

    def _pairs(self, size: int, count: int) -> list[list[int]]:
        size = min(size, _MOST_PAIRED)
        lines, along, penalty = self.lines[:size], self.along[:size], np.exp(self.costs[:size] / _EVIDENCE)
        if len(lines) < 2:
            return []
        overlap = lines @ lines.T
        gain = (along - along[:, None] * overlap) ** 2 / np.maximum(1 - overlap**2, 1e-9)
        left = self._excess(np.maximum(1 - along[:, None] ** 2 - gain, 1e-13)) * penalty
        partners = left.argmin(axis=1)
        scores = left[np.arange(len(lines)), partners] * penalty
        self.search.charge(50 + overlap.size * (0.01 + lines.shape[1] / 30000))
        best = [tuple(sorted((first, int(partners[first])))) for first in lowest(scores, 2 * count)]
        return [list(pair) for pair in dict.fromkeys(best) if pair[0] != pair[1]][:count]

    def _grown(self, start: list[int]) -> Iterator[list[int]]:
        """Add terms one at a time, well past the need; then drop those that later ones made idle."""
        count = self.lines.shape[1]
        lines = self.lines[: max(_CACHED // count, max(start) + 1)] if start else self.lines
        most = min(len(start) + 5 if start else 14, max(count // 3, 2), len(lines))
        residuals, free, along = self.target.copy(), np.ones(len(lines)), self.along[: len(lines)].copy()
        basis, penalty = np.zeros((most, count)), np.exp(self.costs[: len(lines)] / (2 * _EVIDENCE))
        chosen: list[int] = []
        while len(chosen) < most and (loss := residuals @ residuals) >= _EXACT:
            step = len(chosen)
            left = np.where(free > _DEPENDENT, np.maximum(loss - along**2 / free, 1e-9 * loss), np.inf)
            best = start[step] if step < len(start) else int((self._excess(left) * penalty).argmin())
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
        self.search.charge(250 + len(chosen) * (90 + lines.size / 2500))
        if chosen:
            yield self._shrunk(chosen)
            if not residuals @ residuals < _EXACT:
                yield chosen[: min(len(start), 2) or 1]

    def _shrunk(self, chosen: list[int]) -> list[int]:
        """The subset, on the way down by backward elimination, that best trades loss for cost."""
        lines = self.lines[chosen]
        coefficients, loss = least_squares(lines, self.target)
        if not math.isfinite(loss):
            return chosen[:1]
        exact, loss = loss <= _EXACT, max(loss, _EXACT)
        floor = loss - float(self._excess(np.array(loss)))
        _, sizes, vectors = np.linalg.svd(lines.T, full_matrices=False)
        covariance = vectors.T / (sizes**2 + 1e-24) @ vectors
        alive, subsets = np.ones(len(chosen), bool), []
        for _ in chosen:
            subset = [index for index, kept in zip(chosen, alive, strict=True) if kept]
            if exact or len(subset) <= _MOST_INEXACT:
                evidence = self.lines.shape[1] / 2 if exact else _EVIDENCE / 1.5
                subsets.append((evidence * np.log(loss - floor) + (self.costs[subset] + 6).sum(), subset))
            rises = np.where(alive, coefficients**2 / np.abs(covariance.diagonal()), np.inf)
            worst = int(rises.argmin())
            pull = covariance[worst] / covariance[worst, worst]
            coefficients = coefficients - pull * coefficients[worst]
            covariance = covariance - pull[:, None] * covariance[worst]
            alive[worst], loss = False, loss + rises[worst]
        return min(subsets)[1]

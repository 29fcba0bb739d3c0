"""A library of candidate terms: their values at once, and their forms only when one is chosen."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from dcsr_auto.forms import Floats, Form, scaled, total

_DEPENDENT = 1e-13  # a squared length below this share of the original is rounding error


REACH = 0.6  # the largest relative change of an inner constant that a tangent is trusted for


class Pool:
    """`values` has a line for each term, and `costs` its description length in nats.

    Terms with an inner constant come on a coarse grid. Their `tangents`, the derivatives by the constant's
    logarithm, let a scan judge them nearly as if the constant were fitted. Those that differ only in their
    constants share a number in `families`.
    """

    def __init__(
        self,
        values: Floats,
        costs: Floats,
        form: Callable[[int], Form],
        tangents: Floats | None = None,
        families: np.ndarray | None = None,
    ) -> None:
        self.families = np.arange(len(costs)) if families is None else families
        self.values, self.costs, self.form = values, costs, form
        self.tangents = values[:0] if tangents is None else tangents

    def __len__(self) -> int:
        return len(self.costs)

    def __add__(self, other: Pool) -> Pool:
        """Both pools' terms, without tangents, in rising order of cost."""
        count, own, others = len(self), self.form, other.form
        values, costs = np.concatenate([self.values, other.values]), np.concatenate([self.costs, other.costs])
        return Pool(
            values, costs, lambda index: own(index) if index < count else others(index - count)
        ).ranked()

    def ranked(self) -> Pool:
        """The terms in rising order of cost, without those whose squares are not finite."""
        order, form = np.argsort(self.costs, kind="stable"), self.form
        sizes = np.einsum("ij,ij->i", self.values, self.values)[order]
        order = order[(sizes > 1e-100) & (sizes < 1e100)]
        tangents = self.tangents[order] if len(self.tangents) else None
        return Pool(
            self.values[order],
            self.costs[order],
            lambda index: form(int(order[index])),
            tangents,
            self.families[order],
        )

    def first(self, count: int) -> Pool:
        return Pool(self.values[:count], self.costs[:count], self.form)

    def forms(self) -> list[Form]:
        return [self.form(index) for index in range(len(self))]

    def best(self, scores: Floats, count: int) -> list[int]:
        """The terms of lowest score, lowest first, and one at most from each family."""
        places = least(scores, count * (5 if len(self.tangents) else 1))
        firsts: dict[int, int] = {}
        for place, family in zip(places, self.families[places].tolist(), strict=True):
            firsts.setdefault(family, place)
        return list(firsts.values())[:count]

    @cached_property
    def _squares(self) -> list[Floats]:
        return [self.values**2] + (
            [self.values * self.tangents, self.tangents**2] if len(self.tangents) else []
        )

    def work(self, size: int, refitted: int) -> float:
        """The microseconds that a scan takes."""
        each = 0.04 + self.values.shape[1] * (refitted + 18) / 25000
        return (60 + min(size, len(self)) * each) * (2.3 if len(self.tangents) else 1.0)

    def scan(self, direction: Floats, basis: Floats, residuals: Floats, size: int) -> tuple[Floats, Floats]:
        """For `direction` times each of the first terms: the share of the loss left, and its coefficient.

        The orthonormal columns of `basis` are refitted along with it; `residuals` are orthogonal to them.
        """
        probes, weights = np.column_stack([residuals, basis]) * direction[:, None], direction**2
        products = self.values[:size] @ probes
        along, spanned = products[:, 0], products[:, 1:]
        whole = self._squares[0][:size] @ weights
        free = whole - np.einsum("ij,ij->i", spanned, spanned)
        if len(self.tangents):
            products = self.tangents[:size] @ probes
            crossed = self._squares[1][:size] @ weights - np.einsum("ij,ij->i", spanned, products[:, 1:])
            steep = self._squares[2][:size] @ weights - np.einsum(
                "ij,ij->i", products[:, 1:], products[:, 1:]
            )
            step = (products[:, 0] * free - along * crossed) / (along * steep - products[:, 0] * crossed)
            step = np.where(np.abs(step) < REACH, step, 0.0)
            along, free = along + step * products[:, 0], free + step * (2 * crossed + step * steep)
        coefficients = np.where(free > _DEPENDENT * whole, along / free, 0.0)
        left = 1 - coefficients * along / (residuals @ residuals)
        return np.where(np.isfinite(left), np.maximum(left, 1e-12), 1.0), coefficients

    def combination(self, indices: Sequence[int], coefficients: Floats) -> Form:
        return total(*map(scaled, map(self.form, indices), coefficients.tolist()))


def least_squares(lines: Floats, target: Floats) -> tuple[Floats, float]:
    """The coefficients of `lines` that come closest to `target`, and the sum of squares left."""
    norms = np.sqrt(np.einsum("ij,ij->i", lines, lines)) + 1e-150
    if not np.isfinite(norms.sum() + target @ target):
        return np.zeros(len(lines)), np.inf
    coefficients = np.linalg.lstsq(lines.T / norms, target, rcond=1e-14)[0] / norms
    residuals = target - coefficients @ lines
    return coefficients, float(residuals @ residuals)


def orthonormal(lines: Floats) -> Floats:
    """Orthonormal columns that span `lines`."""
    norms = np.sqrt(np.einsum("ij,ij->i", lines, lines))
    usable = (norms > 0) & np.isfinite(norms)
    vectors, sizes, _ = np.linalg.svd(lines[usable].T / norms[usable], full_matrices=False)
    return vectors[:, sizes > 1e-9]


def least(scores: Floats, count: int) -> list[int]:
    """The places of the lowest scores, lowest first."""
    places = np.argpartition(scores, count)[:count] if len(scores) > count else np.arange(len(scores))
    return places[np.argsort(scores[places], kind="stable")].tolist()

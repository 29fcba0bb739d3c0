"""A library of candidate terms: their values at once, and their forms only when one is chosen."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from dcsr_auto import forms
from dcsr_auto.forms import Floats, Form

_DEPENDENT = 1e-13  # a squared length below this share of the original is rounding error


class Pool:
    """`values` has a line for each term, and `costs` its description length in nats."""

    def __init__(self, values: Floats, costs: Floats, form: Callable[[int], Form]) -> None:
        self.values, self.costs, self.form = values, costs, form

    def __len__(self) -> int:
        return len(self.costs)

    @staticmethod
    def chain(pools: Sequence[Pool]) -> Pool:
        """The pools' terms, one pool after another."""
        starts = np.cumsum([0] + [len(pool) for pool in pools])
        builders = [pool.form for pool in pools]

        def form(index: int) -> Form:
            which = int(starts.searchsorted(index, "right")) - 1
            return builders[which](index - int(starts[which]))

        return Pool(np.concatenate([p.values for p in pools]), np.concatenate([p.costs for p in pools]), form)

    def ranked(self) -> Pool:
        """The terms in rising order of cost, without those whose squares are not finite."""
        order, form = np.argsort(self.costs, kind="stable"), self.form
        sizes = np.einsum("ij,ij->i", self.values, self.values)[order]
        order = order[(sizes > 1e-100) & (sizes < 1e100)]
        return Pool(self.values[order], self.costs[order], lambda index: form(int(order[index])))

    def first(self, count: int) -> Pool:
        return Pool(self.values[:count], self.costs[:count], self.form)

    @cached_property
    def squares(self) -> Floats:
        return self.values**2

    def scan(self, direction: Floats, basis: Floats, residuals: Floats, size: int) -> tuple[Floats, Floats]:
        """For `direction` times each of the first terms: the share of the loss left, and its coefficient.

        The orthonormal columns of `basis` are refitted along with it; `residuals` are orthogonal to them.
        """
        products = self.values[:size] @ (np.column_stack([residuals, basis]) * direction[:, None])
        whole = self.squares[:size] @ direction**2
        free = whole - np.einsum("ij,ij->i", products[:, 1:], products[:, 1:])
        coefficients = np.where(free > _DEPENDENT * whole, products[:, 0] / free, 0.0)
        left = 1 - coefficients * products[:, 0] / (residuals @ residuals)
        return np.where(np.isfinite(left), np.maximum(left, 1e-12), 1.0), coefficients

    def combination(self, indices: Sequence[int], coefficients: Floats) -> Form:
        return forms.total(*map(forms.scaled, map(self.form, indices), coefficients.tolist()))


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

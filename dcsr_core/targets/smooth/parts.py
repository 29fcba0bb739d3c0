"""What can fill a hole of a smooth model: a polynomial series, or a formula with free constants."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.expression.model import free_constants
from dcsr_core.expression.program import constant_slopes
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.smooth.basis import Basis


@dataclass(frozen=True, eq=False)
class Series:
    """A sum of products of the columns' polynomials; or its exponential, if it is a `factor`.

    `terms` has a row of degrees for each product, and the first is the constant. `design` has their values on
    the table's rows. What depends on the `shared` column alone is left to another part. With a `base`, the
    series is a correction to that formula.
    """

    basis: Basis
    columns: list[int]
    terms: Ints
    numbers: Floats
    design: Floats = field(repr=False)
    factor: bool = False
    shared: int | None = None
    base: Closed | None = None

    @classmethod
    def constant(cls, basis: Basis, columns: list[int], level: float, factor: bool = False) -> Series:
        ones = np.ones((1, basis.values.shape[2]))
        return cls(basis, columns, np.zeros((1, len(columns)), int), np.array([level]), ones, factor)

    @cached_property
    def values(self) -> Floats:
        return self._linked(self.numbers @ self.design, None if self.base is None else self.base.values)

    def jacobian(self, lever: Floats) -> Floats:
        """The slopes by each of its numbers, times `lever`."""
        return self.design * (lever * self.values if self.factor else lever)

    def design_at(self, X: Floats) -> Floats:
        """`X` holds its own columns."""
        return _products(self.basis.at(X, self.columns, int(self.terms.max(initial=0))), self.terms)

    def at(self, X: Floats, design: Floats | None = None) -> Floats:
        design = self.design_at(X) if design is None else design
        return self._linked(self.numbers @ design, None if self.base is None else self.base.at(X))

    def with_terms(self, new: Ints) -> Series:
        """With further terms, which change nothing until they are fitted."""
        if not len(new):
            return self
        design = np.vstack([self.design, _products([self.basis.values[j] for j in self.columns], new)])
        numbers = np.append(self.numbers, np.zeros(len(new)))
        return replace(self, terms=np.vstack([self.terms, new]), numbers=numbers, design=design)

    def complete(self) -> Series:
        """A series in one column, with every degree."""
        degrees = np.arange(1, self.basis.degrees[self.columns[0]] + 1)
        return self.with_terms(np.setdiff1d(degrees, self.terms)[:, None])

    def only(self, kept: Ints) -> Series:
        if kept.all():
            return self
        return replace(self, terms=self.terms[kept], numbers=self.numbers[kept], design=self.design[kept])

    def _linked(self, values: Floats, base: Floats | None) -> Floats:
        if base is None:
            return np.exp(values) if self.factor else values
        return base * np.exp(values) if self.factor else base + values


def _products(polynomials: Floats | list[Floats], terms: Ints) -> Floats:
    design = np.ones((len(terms), polynomials[0].shape[1] if len(polynomials) else 1))
    for own, degrees in zip(polynomials, terms.T, strict=True):
        used = np.flatnonzero(degrees)
        if 2 * len(used) > len(terms):
            design *= own[degrees]
        else:
            design[used] *= own[degrees[used]]
    return design


@dataclass(frozen=True, eq=False)
class Closed:
    """A formula over `columns`, whose values on the table's rows are `X`. Its fitted constants stay free."""

    columns: list[int]
    X: Floats = field(repr=False)
    shape: Expr
    free: list[int]
    numbers: Floats

    @classmethod
    def of(cls, formula: Expr, columns: list[int], X: Floats) -> Closed:
        free = free_constants(formula)
        return cls(columns, X[:, columns], formula, free, np.array(formula.constants)[free])

    @cached_property
    def formula(self) -> Expr:
        constants = np.array(self.shape.constants)
        constants[self.free] = self.numbers
        return self.shape.with_constants(constants)

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats]:
        return constant_slopes(self.formula, self.X, self.free)

    @property
    def values(self) -> Floats:
        return self._slopes[0]

    def jacobian(self, lever: Floats) -> Floats:
        return np.nan_to_num(self._slopes[1] * lever, posinf=0.0, neginf=0.0)

    def at(self, X: Floats) -> Floats:
        return constant_slopes(self.formula, X, ())[0]


Part = Series | Closed

"""The pools of one search, each made when it is first needed, in a size that suits the budget."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import cached_property

import numpy as np

from dcsr_auto.sample import Ints, Sample
from dcsr_auto.terms import enumeration
from dcsr_auto.terms.library import Batch, Library, Pool, template
from dcsr_auto.terms.shapes import CALLS, POINTS, shapes_for, shapes_of
from dcsr_core import OPERATORS, Expr

_MOST_VALUES = 2_500_000  # in a pool: 20 MB
_CURVE_PRODUCTS, _LEAST_ARGUMENTS = 12, 16
_MULTIPLIERS = 5  # for each column: itself, its reciprocal, its square, and some products
_ADDED_COST = 5.0  # nats: as a product of two columns


def pool_size(budget: float, sample: Sample) -> int:
    """As many terms as a few percent of the budget can enumerate; fewer for few columns."""
    size = 30 * budget**0.75 / (sample.count + 64) * min(sample.width / 4, 1.3)
    return int(min(size, _MOST_VALUES / sample.count))


class Pools:
    """They share one library. `charge` is told what making each is worth, in evaluations."""

    def __init__(
        self, sample: Sample, operators: Collection[str], budget: float, charge: Callable[[float], None]
    ) -> None:
        self.library, self.size = Library(sample), pool_size(budget, sample)
        self._added: list[Pool] = []
        self._operators, self._charge, self._width = operators, charge, sample.width

    @cached_property
    def expressions(self) -> Pool:
        functions = [
            name for name in self._operators if OPERATORS[name].arity == 1 or name not in list(OPERATORS)
        ]
        return self._enumerated(enumeration.with_functions(functions), self.size)

    @cached_property
    def monomials(self) -> Pool:
        return self._enumerated(enumeration.MONOMIALS, self.size // 3 if self._width > 1 else 8)

    @cached_property
    def fixed(self) -> Pool:
        """The terms without a constant to fit."""
        if self._width == 1:
            return self.expressions
        return self.expressions + self.monomials + self._enumerated(enumeration.PRODUCTS, self.size // 5)

    @cached_property
    def curves(self) -> Pool:
        """The likeliest few terms in the first column."""
        column = Pool(self.library, np.zeros(1, int), np.ones(1))
        return self._enumerated(enumeration.PRODUCTS, _CURVE_PRODUCTS) + self.shapes_of(column)

    @cached_property
    def phases(self) -> Pool:
        return self._enumerated(enumeration.PHASES, self.size // 2)

    @cached_property
    def arguments(self) -> Pool:
        """Columns, and their shortest sums and products."""
        return self._enumerated(
            enumeration.ARGUMENTS, max(self._shaped, _LEAST_ARGUMENTS * (self._width > 1))
        )

    @property
    def _shaped(self) -> int:
        return max(min(self._width + 1, 10), self.size // (2 * POINTS))

    @cached_property
    def shapes(self) -> Pool:
        arguments = self.arguments.first(count := self._shaped)
        if count > 10:  # a long search also tries shapes of simple functions
            arguments += self.expressions.first(min(count // 2, 6 * self._width))
        return self.shapes_of(arguments)

    @cached_property
    def everything(self) -> Pool:
        return sum(self._added, self.fixed + self.shapes)

    def add(self, formulas: Sequence[Expr]) -> Pool:
        """Let the evolution use these as short terms."""
        pool = Pool(self.library, self.library.add_formulas(formulas), np.full(len(formulas), _ADDED_COST))
        self._added.append(pool)
        return pool

    def functions_of(self, parts: Sequence[Expr]) -> Pool:
        """These, and their short functions that have no constant to fit. The evolution gets them too."""
        functions = self._enumerated(enumeration.FUNCTIONS_OF, 2 * self.size, self.add(parts).terms)
        self._added.append(Pool(self.library, functions.terms, functions.costs / 2 + _ADDED_COST))
        return functions

    def products_with(self, parts: Sequence[Expr]) -> Pool:
        """These, alone and times the shortest monomials."""
        monomials = self.monomials.first(_MULTIPLIERS * self._width)
        own = self.library.add_formulas(parts)
        pairs = np.column_stack([own.repeat(len(monomials)), np.tile(monomials.terms, len(own))])
        products = self.library.add(Batch(template("u*v"), pairs, np.zeros((len(pairs), 2))))
        costs = _ADDED_COST + np.r_[np.zeros(len(own)), np.tile(monomials.costs, len(own))]
        self._charge(100 * len(own) + len(pairs))
        return Pool(self.library, np.r_[own, products], costs)

    def shapes_of(self, arguments: Pool) -> Pool:
        self._charge(1200 + len(arguments) * POINTS * self.library.sample.count / 60)
        return shapes_of(arguments, shapes_for(self._operators), self._operators)

    def calls_of(self, parts: Pool) -> Pool:
        """The functions without a constant, of each column and of each of these."""
        arguments = Pool(self.library, np.arange(self._width), np.zeros(self._width)) + parts
        self._charge(600 + len(arguments) * len(CALLS) * self.library.sample.count / 60)
        return shapes_of(arguments, CALLS, self._operators)

    def _enumerated(self, rules: Sequence[enumeration.Rule], most: int, atoms: Ints | None = None) -> Pool:
        before = len(self.library.batches)
        pool = enumeration.enumerate_terms(self.library, rules, self._operators, most, atoms)
        self._charge(
            60 * (len(self.library.batches) - before) + len(pool) * (1 + self.library.sample.count / 50)
        )
        return pool

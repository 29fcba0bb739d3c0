"""Every short expression, in order of size, with those of equal values kept once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from dcsr_auto import forms
from dcsr_auto.forms import ONE, Floats, Form
from dcsr_auto.length import column_cost
from dcsr_auto.pool import Pool
from dcsr_auto.search import Search
from dcsr_core import OPERATORS

_COLUMN = 2  # the size of a column, in the units of `_Rule.size`
_LARGEST = 24
_NESTING = 3  # the extra size of a function of a function, which formulas seldom have
_ARITHMETIC = ("add", "sub", "mul", "div", "sqrt")


class _Rule(NamedTuple):
    size: int
    needs: str
    values: Callable[..., Floats]
    form: Callable[..., Form]
    binary: bool = False
    symmetric: bool = False
    largest: int = _LARGEST  # of what it makes; rare rules would otherwise crowd the pool


def _function(size: int, name: str, scale: float = 1.0) -> _Rule:
    function = OPERATORS[name].function
    return _Rule(
        size, name, lambda a: function(scale * a), lambda a: forms.call(name, forms.scaled(a, scale))
    )


def _minus(a: Form, b: Form) -> Form:
    return forms.total(a, forms.scaled(b, -1.0))


def _over(a: Form, b: Form) -> Form:
    return forms.times(a, forms.power(b, -1))


_PRODUCTS = (
    _Rule(0, "mul", np.multiply, forms.times, binary=True, symmetric=True),
    _Rule(0, "div", np.divide, _over, binary=True),
)
_POWERS = (
    _Rule(1, "div", np.reciprocal, partial(forms.power, exponent=-1)),
    _Rule(1, "mul", np.square, partial(forms.power, exponent=2)),
)
_SUMS = (
    _Rule(1, "sub", np.subtract, _minus, binary=True, symmetric=True),
    _Rule(1, "add", np.add, forms.total, binary=True, symmetric=True),
)
# Distances, angles between directions and log ratios are much likelier than their size suggests.
_COMPARISONS = (
    _Rule(1, "sub", lambda a, b: (a - b) ** 2, lambda a, b: forms.power(_minus(a, b), 2), True, True, 5),
    _Rule(1, "cos", lambda a, b: np.cos(a - b), lambda a, b: forms.call("cos", _minus(a, b)), True, True, 5),
    _Rule(1, "log", lambda a, b: np.log(a / b), lambda a, b: forms.call("log", _over(a, b)), True, True, 5),
)
_TOWER = _Rule(
    2,
    "pow",
    np.power,
    lambda a, b: forms.call("exp", forms.times(b, forms.call("log", a))),
    binary=True,
    largest=8,
)
_UNARY = (
    *_POWERS,
    _Rule(3, "sqrt", np.sqrt, partial(forms.power, exponent=0.5)),
    _Rule(3, "add", lambda a: 1 + a, partial(forms.total, ONE)),
    _Rule(3, "sub", lambda a: 1 - a, partial(_minus, ONE)),
    _function(2, "sin"),
    _function(2, "cos"),
    _function(3, "exp"),
    _function(3, "exp", -1.0),
    _function(3, "log"),
    _function(3, "abs"),
    *(_function(5, name, scale) for name in ("sin", "cos") for scale in (0.5, 2.0)),
    _function(5, "tanh"),
    *(_function(6, name) for name in ("tan", "asin", "atan")),
)


def expressions(search: Search, most: int) -> Pool:
    """About the `most` shortest expressions."""
    return _Enumeration(search, (*_COMPARISONS, *_PRODUCTS, *_UNARY, *_SUMS, _TOWER)).run(most)


def arguments(search: Search, most: int) -> Pool:
    """About the `most` shortest expressions in arithmetic alone."""
    powers = (rule._replace(size=2 if search.rows.width > 1 else 1) for rule in _POWERS)
    return _Enumeration(search, (*_PRODUCTS, *powers, *_SUMS)).run(most)


def monomials(search: Search, most: int) -> Pool:
    """About the `most` shortest products of whole powers of columns."""
    return _Enumeration(search, _POWERS + _PRODUCTS).run(most, 14)


class _Enumeration:
    def __init__(self, search: Search, rules: tuple[_Rule, ...]) -> None:
        """The last size is seldom completed, so the likelier `rules` should come first."""
        self.search = search
        self.rules = [rule for rule in rules if rule.needs in search.operators]
        self.levels: dict[int, np.ndarray] = {}
        self.recipes: list[tuple[_Rule | None, list[int]]] = []
        self.probes = np.random.default_rng(0).standard_normal((search.rows.count, 2))
        self.seen = set(self._keys(np.ones((1, search.rows.count))).tolist())

    def run(self, most: int, largest: int = _LARGEST) -> Pool:
        rows = self.search.rows
        most = max(most, rows.width)
        self.values, sizes = np.empty((most, rows.count)), np.empty(most)
        self.arithmetic = np.ones(most, bool)  # whether an expression is free of other functions
        self._keep(rows.columns, None, np.arange(rows.width)[:, None])
        done = 0
        for size in range(_COLUMN, largest + 1):
            for rule, operands in self._steps(size):
                if len(self.recipes) == most:
                    break
                self._keep(rule.values(*self.values[operands.T]), rule, operands)
            self.levels[size], sizes[done:] = np.arange(done, len(self.recipes)), size
            done = len(self.recipes)
            if done == most:
                break
        recipes = self.recipes

        @cache
        def form(index: int) -> Form:
            rule, operands = recipes[index]
            return rule.form(*map(form, operands)) if rule else forms.column(operands[0])

        return Pool(self.values[:done], sizes[:done] * max(column_cost(rows.width) / _COLUMN, 1.0), form)

    def _steps(self, size: int) -> Iterator[tuple[_Rule, np.ndarray]]:
        """Each rule with the operands that make it this size, in batches that fit in the cache."""
        for rule in self.rules:
            operands = self._pairs(size, rule) if rule.binary else self._single(size - rule.size, rule)
            for start in range(0, len(operands), 512):
                yield rule, operands[start : start + 512]

    def _single(self, size: int, rule: _Rule) -> np.ndarray:
        own, smaller = (self.levels.get(level, np.empty(0, int)) for level in (size, size - _NESTING))
        if rule.needs in _ARITHMETIC:
            return own[:, None]
        return np.concatenate([own[self.arithmetic[own]], smaller[~self.arithmetic[smaller]]])[:, None]

    def _pairs(self, size: int, rule: _Rule) -> np.ndarray:
        blocks = [np.empty((0, 2), int)]
        for own, left in self.levels.items() if size <= rule.largest else ():
            other = size - rule.size - own
            if other in self.levels and not (rule.symmetric and own > other):
                right = self.levels[other]
                block = np.empty((len(left), len(right), 2), int)
                block[..., 0], block[..., 1] = left[:, None], right
                blocks.append(block.reshape(-1, 2))
        return np.concatenate(blocks)

    def _keys(self, values: Floats) -> Floats:
        """A number that multiples of one another share, and others almost never do."""
        projections = values @ self.probes
        return np.round(projections[:, 0] / projections[:, 1], 9)

    def _keep(self, values: Floats, rule: _Rule | None, operands: np.ndarray) -> None:
        self.search.charge(30 + values.size / 200 + len(values) / 3)
        keys, new = self._keys(values), []
        usable = np.flatnonzero(np.isfinite(keys))
        for place, key in zip(usable.tolist(), keys[usable].tolist(), strict=True):
            if key not in self.seen:
                self.seen.add(key)
                new.append(place)
        start = len(self.recipes)
        new = new[: len(self.values) - start]
        self.values[start : start + len(new)] = values[new]
        if rule:
            plain = self.arithmetic[operands[new]].all(axis=1) & (rule.needs in _ARITHMETIC)
            self.arithmetic[start : start + len(new)] = plain
        self.recipes += [(rule, own) for own in operands[new].tolist()]

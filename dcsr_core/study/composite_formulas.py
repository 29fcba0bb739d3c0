"""The built-in suite `composite`: formulas that are hard as a whole, and made of parts that are easy alone.

Parts are drawn from a list, each on columns of its own, and kept if their rows identify them. A term is
scaled, and a factor shifted, so that every part has about the same effect on the whole.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add, mul
from typing import Any

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError
from dcsr_core.expression.parser import parse
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.study.identifiable import identifiable

# These lists and chances define the suite: to change one is to change every figure measured on it.
_SLOTS, _SIGNED_SLOTS = "uvwpq", "pq"  # a part's variables, and those that may take either sign
_PARTS = (
    *("log(1 + {a}*u)", "exp(-{a}*sqrt(u))", "u**2/({a} + u**2)", "1/sqrt({a} + u)", "u*log({a}*u)"),
    *("cos({a}*p)", "exp(-{a}*p**2)", "p/({a} + p**2)", "sin({a}*sqrt(u))"),
    *("u*v/(u + {a}*v)", "log(u + {a}*p**2)", "sqrt({a} + u/v)", "cos({a}*u/v)", "p/(u + {a}*p**2)"),
    *("exp(-{a}*u*p**2)", "1/(u + {a}*sqrt(v))", "sin(p + {a}*log(u))", "p*exp(-{a}*u)"),
    *("p/(u + {a}*v)", "sqrt(u + {a}*v*w)", "log({a} + u*v/w)", "cos(p + {a}*u/v)"),
    *("1/(u + {a}*(p - q)**2)", "u*v/({a}*u + w)"),
)
_RANGES = ((0.2, 2.0), (0.5, 2.5), (1.0, 4.0), (0.4, 3.2), (1.5, 5.0))
_SIGNED_RANGES = ((-2.0, 2.0), (-1.0, 2.5), (-1.5, 1.5))
_JOINS = ("sum", "product", "sum-of-products", "product-of-sums", "shared", "outer")
_OUTER_FUNCTIONS = ("sqrt(u)", "log(u)", "1/u", "exp(u)")
_VARIATION = (0.2, 0.5)  # of a factor: its standard deviation over its mean
_CLEARANCE = 2.5  # standard deviations from zero to the least value under an outer function
_PART_COUNTS = range(3, 9)
_MOST_PROBLEMS = 10_000
_ROWS = 500


@dataclass(frozen=True)
class CompositeFormulas:
    """The knobs of the suite, which docs/studies.md describes."""

    count: int = 60
    parts: tuple[int, ...] = tuple(_PART_COUNTS)
    seed: int = 0

    def __post_init__(self) -> None:
        if not 1 <= self.count <= _MOST_PROBLEMS:
            raise InputError(f"count must be from 1 to {_MOST_PROBLEMS:,}.")
        if not (self.parts and set(self.parts) <= set(_PART_COUNTS)):
            raise InputError(f"parts must be from {_PART_COUNTS[0]} to {_PART_COUNTS[-1]}.")

    def problems(self) -> list[dict[str, Any]]:
        """As a suite file would give them. A higher `count` adds problems, and changes none."""
        return [self._problem(number) for number in range(1, self.count + 1)]

    def _problem(self, number: int) -> dict[str, Any]:
        rng = np.random.default_rng([self.seed, number])
        join, count = _JOINS[(number - 1) % len(_JOINS)], int(rng.choice(self.parts))
        draft = _Draft(rng)
        formula = draft.joined(join, count)
        order = rng.permutation(len(draft.ranges)).tolist()
        return {
            "name": f"composite-{self.seed}-{number}-{join}-{count}",
            "formula": repr(formula.substitute([Expr.variable(place) for place in order])),
            "variables": {
                f"x{place}": {"low": low, "high": high}
                for place, (low, high) in sorted(zip(order, draft.ranges, strict=True))
            },
        }


class _Draft:
    """One formula in the making: the ranges of its columns so far, and rows on which to size its parts."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.ranges: list[list[float]] = []
        self.uniform = rng.random((_ROWS, 3 * _PART_COUNTS[-1]))

    def joined(self, join: str, count: int) -> Expr:
        """A formula of `count` new parts."""
        if join == "shared":
            self.ranges.append(self.rng.choice(_RANGES).tolist())
        parts = [self._part(shared=join == "shared") for _ in range(count)]
        if join == "product":
            return self._sum([self._product(parts)])
        if join == "sum-of-products":
            return self._sum(self._pairs(parts, self._product))
        if join == "product-of-sums":
            return self._product(self._pairs(parts, self._sum))
        if join == "outer":
            return self._under_outer_function(self._sum(parts))
        return self._sum(parts)

    def _under_outer_function(self, total: Expr) -> Expr:
        outer, values = str(self.rng.choice(_OUTER_FUNCTIONS)), self._values(total)
        if outer == "exp(u)":
            return Expr.call("exp", _rounded(0.5 / values.std()) * total)
        # Later rows reach further than those at hand, and must stay clear of zero.
        shift = _rounded(_CLEARANCE * values.std() - values.min())
        return parse(outer, ["u"]).substitute([total + shift])

    def _part(self, shared: bool) -> Expr:
        """A part on new columns. With `shared`, one of its two or three variables is column 0."""
        while True:
            text = str(self.rng.choice(_PARTS)).format(a=_rounded(self.rng.uniform(0.4, 1.9)))
            shape = parse(text, list(_SLOTS))
            slots = self.rng.permutation(shape.variables).tolist()
            columns, ranges = {slots.pop(): Expr.variable(0)} if shared else {}, list(self.ranges)
            for slot in slots:
                signed = _SLOTS[slot] in _SIGNED_SLOTS and self.rng.random() < 0.5
                columns[slot] = Expr.variable(len(ranges))
                ranges.append(self.rng.choice(_SIGNED_RANGES if signed else _RANGES).tolist())
            part = shape.substitute(columns)
            if slots and identifiable(part, self._rows(ranges)):
                self.ranges = ranges
                return part

    def _rows(self, ranges: Sequence[Sequence[float]]) -> Floats:
        low, high = np.transpose(ranges)
        return low + (high - low) * self.uniform[:, : len(ranges)]

    def _values(self, formula: Expr) -> Floats:
        return evaluate(formula, self._rows(self.ranges))

    def _term(self, formula: Expr) -> Expr:
        """Scaled to a standard deviation near 1, with either sign."""
        spread = self.rng.uniform(0.7, 1.4) * self.rng.choice([-1, 1, 1])
        return _rounded(spread / self._values(formula).std()) * formula

    def _factor(self, formula: Expr) -> Expr:
        """Shifted, if it varies too much or too little for its mean."""
        values = self._values(formula)
        if _VARIATION[0] <= values.std() / abs(values.mean()) <= _VARIATION[1]:
            return formula
        return formula + _rounded(values.std() / self.rng.uniform(*_VARIATION) - values.mean())

    def _sum(self, formulas: Sequence[Expr]) -> Expr:
        return reduce(add, map(self._term, formulas))

    def _product(self, formulas: Sequence[Expr]) -> Expr:
        return reduce(mul, map(self._factor, formulas))

    @staticmethod
    def _pairs(parts: Sequence[Expr], join: Callable[[Sequence[Expr]], Expr]) -> list[Expr]:
        """The parts joined two by two. An odd one stays as it is."""
        pairs = [parts[first : first + 2] for first in range(0, len(parts), 2)]
        return [join(pair) if len(pair) > 1 else pair[0] for pair in pairs]


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")

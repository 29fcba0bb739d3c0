"""Where a template needs the zero of a scale such as Celsius's.

A difference of two readings needs none, and nor does a sum with a free term, which takes it up. A reading
that divides, or is under a root or a logarithm, can only be meant as an absolute temperature. In a plain
product it may be meant either way, so it stays as it is, with a note. A weighted mean of readings is a
reading, so it needs the zeros only if the scales differ.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence, Set

import numpy as np

from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.unit_names import Unit


def terms_of(formula: Expr) -> list[tuple[int, Expr]]:
    """The terms of a sum, with their signs. Anything else is one term."""
    terms, left = [], [(1, formula)]
    while left:
        sign, node = left.pop()
        if node.op in ("add", "sub", "neg"):
            signs = {"add": (sign, sign), "sub": (sign, -sign), "neg": (-sign,)}[node.op]
            left += zip(signs, node.args, strict=True)
        else:
            terms.append((sign, node))
    return terms


class Temperatures:
    """`formulas` are a skeleton and its parts' arguments, with each reading's zero added where it is needed.

    All their leaves are variables, with these `units`; the first `width` are columns, and the last unit is
    the target's. Some are `fixed` parameters, and some `numbers`.
    `target_zero` is to be taken from the skeleton once that is in the target's degrees.
    """

    def __init__(
        self,
        formulas: Sequence[Expr],
        units: Sequence[Unit | None],
        width: int,
        fixed: Set[int],
        numbers: Mapping[int, float],
    ) -> None:
        self._units, self._fixed, self._numbers = units, fixed, numbers
        self._whole_values = {i for own in formulas for i in self._needing_zero(own)} - numbers.keys()
        self._absolute = {i for i in self._whole_values if i < width and self._zero(i)}
        self._as_it_is = {i for i in self._factors(formulas[0], through_calls=True) if i < width}
        self.target_zero = 0.0
        self.formulas = [self._whole(formulas[0]), *map(self._inner, formulas[1:])]

    def notes(self, names: Sequence[str]) -> Iterator[str]:
        for i in sorted(self._absolute | self._as_it_is):
            if (unit := self._units[i]) and unit.offset:
                written = f"({names[i]} + {self._zero(i):.5g})"
                yield (
                    f"The template needs {names[i]!r} as an absolute temperature, so it was converted; write "
                    f"{written} to say so yourself. If it is a difference, give its unit as K or degR."
                    if i in self._absolute
                    else f"The template takes {names[i]!r} as it is, in {unit.text}. For an absolute "
                    f"temperature, write {written}."
                )

    def _zero(self, index: int) -> float:
        unit = self._units[index]
        return float(f"{unit.offset / unit.scale:.10g}") if unit else 0.0

    def _needing_zero(self, formula: Expr) -> Iterator[int]:
        """The variables that divide, have a root or a high power taken, or multiply a constant of nature."""
        for node in formula.nodes():
            factors = self._factors(node) if node.op == "mul" else []
            natural = any(
                i in self._fixed and (own := self._units[i]) and own.base.get("K", 0) < 0 for i in factors
            )
            if node.op in ("div", "pow", "sqrt", "cbrt", "log"):
                factors = [] if self._is_polynomial(node) else self._factors(node.args[node.op == "div"])
            yield from factors if natural or node.op != "mul" else ()

    def _is_polynomial(self, node: Expr) -> bool:
        return node.op == "pow" and self._numbers.get(node.args[1].index) in (1, 2, 3)

    def _factors(self, formula: Expr, through_calls: bool = False) -> list[int]:
        """The variables that it reaches without passing a sum."""

        def visit(node: Expr, inner: list[list[int]]) -> list[int]:
            if node.op == "var":
                return [node.index]
            passes = (
                node.op not in ("add", "sub") if through_calls else node.op in ("mul", "div", "neg", "pow")
            )
            return [i for own in inner[: 1 if node.op == "pow" else 2] for i in own] if passes else []

        return formula.fold(visit)

    def _tally(self, formula: Expr) -> tuple[int, float] | None:
        """How many temperatures a sum adds up, and the sum of their zeros; None if it has a free term."""
        leaves = [(sign, self._units[term.index]) for sign, term in terms_of(formula) if term.op == "var"]
        known = [(sign, unit) for sign, unit in leaves if unit and unit.is_temperature]
        if len(known) < len(leaves):
            return None
        return sum(sign for sign, _ in known), math.fsum(sign * unit.offset for sign, unit in known)

    def _averaged(self, formula: Expr) -> dict[int, Unit]:
        """Its temperatures, if it rises by a degree when they all do."""
        readings = {i: own for i in formula.variables if (own := self._units[i]) and own.is_temperature}
        values = np.array([self._numbers.get(i, 1 / (i + 1.3)) for i in range(len(self._units))])
        low, high = evaluate(
            formula, np.array([values, values + [i in readings for i in range(len(values))]])
        )
        return readings if math.isclose(high - low, 1) else {}

    def _whole(self, formula: Expr) -> Expr:
        target, tally = self._units[-1], self._tally(formula)
        if not (target and target.is_temperature and tally):
            return self._inner(formula)
        count, zero = tally
        if not count and (readings := self._averaged(formula)):
            self._as_it_is -= readings.keys()
            if any(unit.offset != target.offset for unit in readings.values()):
                self.target_zero = self._zero(-1)
                return formula.substitute({i: self._sum(Expr.variable(i), True) for i in readings})
        if zero == target.offset and (zero or not self._absolute):
            return self._sum(formula, False)
        if (
            count == 1
            or (count > 1 and not zero)
            or (not count and self._absolute and formula.op not in ("add", "sub"))
        ):
            self.target_zero = self._zero(-1)
            return self._sum(formula, True)
        return self._inner(formula)

    def _inner(self, formula: Expr) -> Expr:
        if (tally := self._tally(formula)) is None:  # as in (T - T0)/(T*T0), where T0 is absolute too
            own = {term.index for _, term in terms_of(formula)}
            return self._sum(formula, bool(own & self._absolute) and own <= self._whole_values)
        count, zero = tally
        absolute = bool(self._absolute) and count == 1
        return self._sum(formula, bool(zero) and (absolute or not count))

    def _sum(self, node: Expr, absolute: bool) -> Expr:
        """With the zeros added to its own readings if `absolute`, and wherever needed further down."""
        if node.op == "var":
            return node + self._zero(node.index) if absolute and self._zero(node.index) else node
        if node.op in ("add", "sub", "neg"):
            return node.with_operands([self._sum(own, absolute) for own in node.args])
        return node.with_operands([*map(self._inner, node.args)])

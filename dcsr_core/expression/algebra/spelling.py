"""The shortest way to write a normal form as a tree, and its length.

Many rival forms are spelled only to be measured, so a spelling is a light tuple until one is chosen.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from dcsr_core.expression.algebra.normal_form import Base, Monomial, Sum, is_column, ordered, scaled
from dcsr_core.expression.algebra.rounding import ROUNDING, coarse, in_range, is_simple, snapped
from dcsr_core.expression.cost import LEAF, number_cost
from dcsr_core.expression.operators import OPERATORS
from dcsr_core.expression.tree import Expr

# (length, op, ...), followed by the operands' spellings, a column or a value.
Spelling = tuple[Any, ...]
_Signed = tuple[bool, Spelling]  # whether it is negative, and its magnitude

_STEPS = 100  # to a nat: lengths are whole numbers, so that equal ones tie whatever the order of their sum
_FEW_TERMS = 4  # in longer sums, simple ratios between all coefficients are not worth looking for
_MULTIPLES = range(1, 9)  # as in 2.7*(x + 2*y); rarer ratios are coincidences


def to_tree(spelling: Spelling) -> Expr:
    order, stack = [], [spelling]
    built: list[Expr] = []
    while stack:
        order.append(node := stack.pop())
        if node[1] not in ("var", "const"):
            stack.extend(node[2:])
    for node in reversed(order):
        if node[1] == "var":
            built.append(Expr("var", index=node[2]))
        elif node[1] == "const":
            built.append(Expr("const", value=node[2]))
        else:
            built[2 - len(node) :] = [Expr(node[1], tuple(built[2 - len(node) :]))]
    return built[0]


def _number(value: float) -> Spelling:
    return (round(_STEPS * number_cost(value)), "const", value)


def _call(op: str, operand: Spelling) -> Spelling:
    return (round(_STEPS * OPERATORS[op].cost) + operand[0], op, operand)


def _join(op: str, left: Spelling, right: Spelling) -> Spelling:
    return (round(_STEPS * OPERATORS[op].cost) + left[0] + right[0], op, left, right)


def _raised(base: Spelling, exponent: float) -> Spelling:
    if exponent == 1:
        return base
    if exponent in (2, 0.5):
        return _call("square" if exponent == 2 else "sqrt", base)
    return _join("pow", base, _number(exponent))


def _chain(factors: Sequence[Spelling]) -> Spelling:
    product = factors[0]
    for factor in factors[1:]:
        product = _join("mul", product, factor)
    return product


def _ratio(c: float, top: Sequence[Spelling], bottom: Sequence[Spelling]) -> Spelling:
    above = _number(c) if not top else _chain(top) if c == 1 else _join("mul", _number(c), _chain(top))
    return _join("div", above, _chain(bottom)) if bottom else above


def _negated(term: Spelling) -> Spelling:
    if term[1] == "const":
        return (term[0], "const", -term[2])
    if term[1] == "div" or (term[1] == "mul" and term[2][1] == "const"):
        return _join(term[1], _negated(term[2]), term[3])
    return _call("neg", term)


class Speller:
    """Spells sums, and remembers the bases and terms that it has seen."""

    def __init__(self) -> None:
        self._bases: dict[Base, Spelling] = {}
        self._terms: dict[tuple[Monomial, float], _Signed] = {}

    def length(self, total: Sum) -> int:
        return int(self.spell(total)[0])

    def spell(self, total: Sum) -> Spelling:
        if not total:
            return _number(0.0)
        if len(total) == 1:
            negative, result = self._term(*next(iter(total.items())))
            return _negated(result) if negative else result
        total = ordered(total)
        terms = self._grouped(total)
        if total.get(()) == 1 and not is_column(next(iter(total))):
            terms.insert(0, terms.pop())
        first = next((place for place, (negative, _) in enumerate(terms) if not negative), 0)
        negative, result = terms.pop(first)
        result = _negated(result) if negative else result
        for negative, term in terms:
            result = _join("sub" if negative else "add", result, term)
        return result

    def _grouped(self, total: Sum) -> list[_Signed]:
        """The terms, with a coefficient that several share written once."""
        if sum([abs(c) != 1 for c in total.values()]) < 2:
            return [self._term(*item) for item in total.items()]
        fitted = {monomial: c for monomial, c in total.items() if not is_simple(c)}
        shared: Sum = {}
        if 1 < len(fitted) <= _FEW_TERMS:
            unit = min([abs(c) for monomial, c in fitted.items() if monomial])
            shared = {
                monomial: unit for monomial, c in fitted.items() if snapped(abs(c) / unit) in _MULTIPLES
            }
        groups: dict[object, Sum] = {}
        for monomial, c in total.items():
            single = abs(c) == 1 or not (monomial or monomial in fitted)
            groups.setdefault(monomial if single else coarse(shared.get(monomial, abs(c))), {})[monomial] = c
        terms = []
        for group in groups.values():
            apart = [self._term(*item) for item in group.items()]
            if len(group) > 1:
                size = min([abs(c) for monomial, c in group.items() if monomial])
                negative = max(group.values()) < 0
                inner = {m: snapped(c / (-size if negative else size)) for m, c in group.items()}
                together = _join("mul", _number(size), self.spell(inner))
                if together[0] < _chain([term for _, term in apart])[0]:
                    apart = [(negative, together)]
            terms += apart
        return terms

    def _term(self, monomial: Monomial, c: float) -> _Signed:
        if (monomial, c) not in self._terms:
            options = [(c, {})] if c == 1 else _rescalings(monomial, c)
            spelled = [self._product(monomial, *option) for option in options]
            self._terms[monomial, c] = min(spelled, key=lambda option: option[1][0])
        return self._terms[monomial, c]

    def _product(self, monomial: Monomial, c: float, changed: Mapping[Base, Sum]) -> _Signed:
        """`c * monomial`, where `changed` replaces some bases' operands. Equal powers are taken together."""
        if not monomial:
            return c < 0, _number(abs(c))
        groups: dict[object, tuple[float, list[Spelling], list[Spelling]]] = {}
        for base, k in sorted(monomial, key=lambda factor: factor[0].op != "var" or factor[1] % 1 != 0):
            spelled = self._base(base, changed[base]) if base in changed else self._known_base(base)
            group = groups.setdefault(base if abs(k) == 1 else coarse(abs(k)), (abs(k), [], []))
            (group[1] if k > 0 else group[2]).append(spelled)
        size = abs(c)
        top, bottom = [], []
        for k, above, below in groups.values():
            inside = 1.0
            if k == 0.5 and not is_simple(size) and is_simple(size * size):
                inside, size = snapped(size * size if above else 1 / (size * size)), 1.0
            if above:
                top.append(_raised(_ratio(inside, above, below), k))
            else:
                bottom.append(_raised(_ratio(inside, below, ()), k))
        return c < 0, _ratio(size, top, bottom)

    def _known_base(self, base: Base) -> Spelling:
        if base not in self._bases:
            column = (round(_STEPS * LEAF), "var", base.column)
            self._bases[base] = self._base(base, base.args[-1]) if base.args else column
        return self._bases[base]

    def _base(self, base: Base, operand: Sum) -> Spelling:
        if base.op == "sum":
            return self.spell(operand)
        if len(base.args) == 2:
            return _join(base.op, self.spell(base.args[0]), self.spell(operand))
        if base.op == "exp":
            rate = abs(next(iter(operand.values())))
            if 0.5 < rate < 3 and (radix := snapped(math.exp(rate))).is_integer():
                exponent = self.spell({monomial: snapped(c / rate) for monomial, c in operand.items()})
                return _join("pow", _number(radix), exponent)
        return _call(base.op, self.spell(operand))


def _rescalings(monomial: Monomial, c: float) -> list[tuple[float, dict[Base, Sum]]]:
    """Ways to share a term's coefficient with its factors: what stays in front, and the changed operands."""
    sums = [(base, k) for base, k in monomial if base.op == "sum" and len(base.args[0]) > 1]
    options: list[dict[Base, Sum]] = []
    for base, _ in monomial:
        if base.op == "exp" and () in base.args[0]:
            options.append({base: base.args[0] | {(): base.args[0][()] + math.log(abs(c))}})
    if abs(c) != 1:
        size = math.log(abs(c))
        for base, k in sums:
            if abs(size / k) < 100:  # any larger scale is not going to give simple numbers
                scale = abs(c) ** (1 / k)
                if any(is_simple(inner * scale) for inner in base.args[0].values()):
                    options.append({base: scaled(base.args[0], scale)})
        shifts = {base: abs(base.args[0].get((), 1.0)) for base, _ in sums}
        left = size + sum([k * math.log(shifts[base]) for base, k in sums])
        if len(sums) > 1 and abs(left) < ROUNDING * len(sums):
            options = [{base: scaled(base.args[0], in_range(1 / shift)) for base, shift in shifts.items()}]
    rescalings = [(c, {}), *[(math.copysign(1.0, c), option) for option in options[:_FEW_TERMS]]]
    if c < 0:  # a minus sign disappears into a difference
        for base, k in monomial:
            odd = base.op == "sum" or (base.op != "var" and OPERATORS[base.op].odd)
            if k % 2 == 1 and odd and min(base.args[0].values()) < 0:
                return [
                    (-front, changed | {base: scaled(changed.get(base, base.args[0]), -1.0)})
                    for front, changed in rescalings
                ]
    return rescalings

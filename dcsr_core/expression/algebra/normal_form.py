"""Formulas as sums of `coefficient * product of base**exponent`, in which equal things look equal.

Every step keeps the value wherever the formula was defined, and may define it in more places.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Set
from typing import Any

from dcsr_core.expression.algebra.rounding import ROUNDING, coarse, in_range, is_simple, plus, snapped
from dcsr_core.expression.operators import OPERATORS

ANY_SIGN, NOT_NEGATIVE, POSITIVE = range(3)


class Base:
    """What a monomial raises to a power: a column, a function of sums, or (op "sum") a sum in brackets.

    An `Algebra` makes one object for each distinct base, so bases compare by identity. `column` is the
    first column inside, and `key` gives the order in which factors are written.
    """

    __slots__ = ("args", "column", "key", "op", "sign")

    def __init__(self, op: str, args: tuple[Sum, ...], sign: int, column: int = -1) -> None:
        inside = [[(term_key(monomial), c) for monomial, c in arg.items()] for arg in args]
        self.op, self.args, self.sign = op, args, sign
        self.column: float = min([terms[0][0][0] for terms in inside if terms], default=column)
        self.key: tuple[Any, ...] = (op != "var", self.column, op, inside)


Monomial = tuple[tuple[Base, float], ...]  # in the order of the bases' keys; () is the constant term
Sum = dict[Monomial, float]  # no coefficient is 0; never changed once built


def term_key(monomial: Monomial) -> tuple[Any, ...]:
    """The order of terms: by column, then by falling powers, with the constant last."""
    if not monomial:
        return (math.inf, [])
    return (min([base.column for base, _ in monomial]), [(base.key, -k) for base, k in monomial])


def ordered(total: Sum) -> Sum:
    """The same sum with its terms in order."""
    return (
        total if len(total) < 2 else {monomial: total[monomial] for monomial in sorted(total, key=term_key)}
    )


def constant(value: float) -> Sum:
    return {(): in_range(value)} if value else {}


def alone(base: Base) -> Sum:
    return {((base, 1.0),): 1.0}


def is_constant(total: Sum) -> bool:
    return len(total) == (() in total)


def is_column(monomial: Monomial) -> bool:
    return len(monomial) == 1 and monomial[0][0].op == "var" and monomial[0][1] == 1


def without_constant(total: Sum) -> Sum:
    return {monomial: c for monomial, c in total.items() if monomial}


def scaled(total: Sum, scale: float) -> Sum:
    if scale == 1:
        return total
    return {monomial: snapped(in_range(c * scale)) for monomial, c in total.items()}


def add(totals: Iterable[Sum]) -> Sum:
    result: Sum = {}
    for total in totals:
        for monomial, c in total.items():
            if monomial not in result:
                result[monomial] = c
            elif merged := plus(result[monomial], c):
                result[monomial] = merged
            else:
                del result[monomial]
    return result


def sign_of(total: Sum) -> int:
    """What is certain about a sum's sign."""
    best = NOT_NEGATIVE
    for monomial, c in total.items():
        sign = min([base.sign or int(k % 2 != 1) for base, k in monomial], default=POSITIVE)
        if c < 0 or sign == ANY_SIGN:
            return ANY_SIGN
        best = max(best, sign)
    return best


def pivot(total: Sum) -> float:
    """The coefficient of an ordered sum that becomes 1 when the sum is a factor.

    It is the one that turns most coefficients into 1 or -1. Failing that, the constant term gives
    `1 + 0.5*x**2` where all is simple, and otherwise the largest coefficient gives the shorter `x - 3`.
    """
    sizes = {monomial: coarse(abs(c)) for monomial, c in total.items()}
    counts = dict.fromkeys(sizes.values(), 0)
    for size in sizes.values():
        counts[size] += 1
    most = max(counts.values())
    choices = [monomial for monomial in total if counts[sizes[monomial]] == most]
    if () in choices and not is_column(choices[0]):
        powers = all(base.op == "var" for monomial in total for base, _ in monomial)
        if most > 1 or (powers and all(is_simple(c / total[()]) for c in total.values())):
            return total[()]
    return total[max(filter(None, choices), key=sizes.__getitem__)]


class Algebra:
    """Products and powers of sums, given the columns that are known to be positive.

    `unsettled` is set by any step after which the result, read afresh, might simplify further.
    """

    def __init__(self, positive: Set[int]) -> None:
        self.positive, self.unsettled = positive, False
        self._bases: dict[object, Base] = {}
        self._rooted = False

    def variable(self, index: int) -> Sum:
        if index not in self._bases:
            self._bases[index] = Base("var", (), POSITIVE if index in self.positive else ANY_SIGN, index)
        return alone(self._bases[index])

    def base(self, op: str, *args: Sum) -> Base:
        """The one object for `op` of `args`. No identity is applied."""
        name = (op, *[frozenset([(monomial, coarse(c)) for monomial, c in arg.items()]) for arg in args])
        if name not in self._bases:
            if op in ("sum", "pow"):
                sign = sign_of(args[0])
            else:
                least = OPERATORS[op].image[0]
                sign = POSITIVE if op == "exp" or least > 0 else NOT_NEGATIVE if least == 0 else ANY_SIGN
            self._bases[name] = Base(op, tuple([ordered(arg) for arg in args]), sign)
        return self._bases[name]

    def multiply(self, *factors: Sum) -> Sum:
        return self.product([(factor, 1.0) for factor in factors])

    def product(self, factors: Iterable[tuple[Sum, float]]) -> Sum:
        """The product of sums, each raised to a number. Sums stay in their brackets."""
        coefficient = 1.0
        powers: dict[Base, float] = {}
        for total, exponent in factors:
            if exponent == 0:
                continue
            if not total:
                return constant(0.0**exponent)
            scale, monomial = self._raised(total, exponent)
            coefficient = in_range(coefficient * scale)
            for base, k in monomial:
                powers[base] = plus(powers[base], k) if base in powers else k
        if abs(abs(coefficient) - 1) < ROUNDING * len(powers):  # rounding adds up over a long product
            coefficient = math.copysign(1.0, coefficient)
        return self._term(snapped(coefficient), powers)

    def power(self, base: Sum | None, exponent: Sum) -> Sum:
        """`base**exponent` for any exponent; None stands for Euler's number."""
        if is_constant(exponent):
            number = exponent.get((), 0.0)
            return constant(math.exp(number)) if base is None else self.product([(base, number)])
        return alone(self.base("exp", exponent) if base is None else self.base("pow", base, exponent))

    def as_term(self, total: Sum, keep_sign: bool = False) -> tuple[float, Monomial]:
        """A sum that is not 0, as a coefficient and a monomial. With `keep_sign`, no bracket is negated."""
        if len(total) == 1:
            ((monomial, c),) = total.items()
            return c, monomial
        total = ordered(total)
        scale = abs(pivot(total)) if keep_sign else pivot(total)
        inner = {monomial: snapped(in_range(c / scale)) for monomial, c in total.items()}
        return scale, ((self.base("sum", inner), 1.0),)

    def _raised(self, total: Sum, exponent: float) -> tuple[float, Iterable[tuple[Base, float]]]:
        whole = exponent.is_integer()
        c, monomial = self.as_term(total, keep_sign=not whole)
        if exponent == 1:
            return c, monomial
        if not whole and not all(base.sign for base, _ in monomial):
            # Two roots of unknown sign are written under one, which reads back as another base.
            self.unsettled, self._rooted = self.unsettled or self._rooted or len(monomial) > 1, True
        if not whole and (c < 0 or not all(base.sign or k % 1 for base, k in monomial)):
            known = [(base, k) for base, k in monomial if base.sign == POSITIVE]
            unknown = tuple([(base, k) for base, k in monomial if base.sign != POSITIVE])
            c, monomial = abs(c), (*known, self._radicand(unknown, math.copysign(1.0, c)))
        return math.pow(c, exponent), [(base, snapped(in_range(k * exponent))) for base, k in monomial]

    def _radicand(self, monomial: Monomial, sign: float) -> tuple[Base, float]:
        """`sign * monomial` as one power of a base that cannot be negative where a root of it exists."""
        if not monomial:
            raise ValueError("a root of a negative number")
        base, k = monomial[0]
        if len(monomial) == 1 and k % 2 == 1:
            if sign > 0:
                return base, k
            return self.base("sum", scaled(base.args[0] if base.op == "sum" else alone(base), -1.0)), k
        if sign > 0 and all(k % 2 == 0 for _, k in monomial):
            shared = math.copysign(math.gcd(*[int(k) for _, k in monomial]), k)
            return self.base("abs", self._term(1.0, {base: k / shared for base, k in monomial})), shared
        return self.base("sum", {monomial: sign}), 1.0

    def _term(self, coefficient: float, powers: dict[Base, float]) -> Sum:
        factors = [(base, k) for base, k in powers.items() if k]
        for base, _ in factors:
            if base.op in ("sum", "abs", "cbrt", "exp", "pow"):
                if undone := self._undo(powers):
                    return self.product([({tuple(powers.items()): coefficient}, 1.0), *undone])
                break
        if len(factors) == 1 and factors[0][0].op == "sum" and factors[0][1] == 1:
            return scaled(factors[0][0].args[0], coefficient)
        factors.sort(key=lambda factor: factor[0].key)
        return {tuple(factors): coefficient}

    def _undo(self, powers: dict[Base, float]) -> list[tuple[Sum, float]]:
        """Take out of `powers` whatever is not in normal form, and return it as factors to multiply again."""
        undone: list[tuple[Sum, float]] = []
        towers: dict[object, list[Base]] = {}
        for base, k in list(powers.items()):
            if not k or base.op == "var" or base not in powers:
                continue
            inner = base.args[0]
            if base.op == "exp":
                towers.setdefault(None, []).append(base)
            elif base.op == "pow" and (base.sign or k % 1 == 0):
                towers.setdefault(frozenset(inner.items()), []).append(base)
            elif base.op == "abs" and k % 2 == 0:
                undone.append((inner, powers.pop(base)))
            elif base.op == "cbrt" and (k % 3 == 0 or k % 1):  # under a further root it cannot be negative
                undone.append((inner, powers.pop(base) / 3))
            elif base.op == "sum" and k % 1 == 0:
                if len(inner) == 1 or pivot(inner) == -1:  # then its opposite has the pivot 1, and stays
                    undone.append((inner, powers.pop(base)))
            elif base.op == "sum" and len(inner) > 1 and len(powers) > 1:
                opposite = self.base("sum", scaled(inner, -1.0))
                if (j := powers.get(opposite)) and j % 1 == 0:
                    powers[base] = plus(k, powers.pop(opposite))
                    undone.append(({(): -1.0}, j))
        for members in towers.values():
            if len(members) > 1 or powers[members[0]] != 1:
                self.unsettled |= len(members) > 1
                exponent = add([scaled(base.args[-1], powers.pop(base)) for base in members])
                below = members[0].args[0] if members[0].op == "pow" else None
                undone.append((self.power(below, exponent), 1.0))
        return undone

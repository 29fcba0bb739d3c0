"""Other ways to write some terms of a sum: factored, expanded, over one denominator, or as a square.

Each function yields `(terms, replacement)` pairs of equal value; `shorten` keeps those that are shorter.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

from dcsr_core.expression.algebra.functions import LARGEST_SHIFT
from dcsr_core.expression.algebra.normal_form import Algebra, Base, Monomial, Sum, add, alone

Rewrite = tuple[Sum, Sum]
Shorten = Callable[[Sum], Sum]

_MOST_EXPANDED = 32  # terms; a product that expands to more is not going to collapse again
_FEW_TERMS = 6  # the searches that pair terms with each other stop at this many
_MOST_CANCELLATION = 100.0  # a rewrite may make terms this much larger than their sum, and lose two digits


def factored(algebra: Algebra, total: Sum, shorten: Shorten) -> Iterator[Rewrite]:
    """For each base in several terms, those terms with their common factors taken out."""
    holders: dict[tuple[Base, bool], list[Monomial]] = {}
    for monomial in total:
        for base, k in monomial:
            holders.setdefault((base, k > 0), []).append(monomial)
    subsets = dict.fromkeys([tuple(members) for members in holders.values() if len(members) > 1])
    for members in sorted(subsets, key=len, reverse=True):
        if len(members) > 2 and all(
            len(monomial) == 1 and monomial[0][0].op == "var" for monomial in members
        ):
            continue  # people write a polynomial term by term, not in Horner's form
        algebra.unsettled = True  # a tie now may be a gain once the sum is rescaled
        common = dict(members[0])
        for powers in map(dict, members[1:]):
            common = {b: min(k, powers[b], key=abs) for b, k in common.items() if k * powers.get(b, 0) > 0}
        factor = {tuple(common.items()): 1.0}
        terms = {monomial: total[monomial] for monomial in members}
        inner = add([algebra.product([({m: c}, 1.0), (factor, -1.0)]) for m, c in terms.items()])
        yield terms, algebra.multiply(factor, shorten(inner))


def squares(algebra: Algebra, total: Sum, free_constant: bool) -> Iterator[Rewrite]:
    """`a*u**2 + b*u*v + c*v**2` as a square and what is left of its last term."""
    holders: dict[tuple[Base, float], list[Monomial]] = {}
    for monomial in total:
        for factor in monomial:
            holders.setdefault(factor, []).append(monomial)
    for (base, k), firsts in holders.items():
        if k % 2 or (base, k / 2) not in holders or (base, 1.5 * k) in holders:
            continue
        for first in firsts[:_FEW_TERMS]:
            for middle in holders[base, k / 2][:_FEW_TERMS]:
                ratio = algebra.product([({middle: 1.0}, 1.0), ({first: 1.0}, -1.0)])
                (last, *others) = algebra.multiply({middle: 1.0}, ratio)
                a, b = total[first], total[middle]
                corner = b / a * b / 4
                room = (
                    LARGEST_SHIFT
                    if free_constant and not last
                    else _MOST_CANCELLATION * abs(total.get(last, 0))
                )
                if others or len(ratio) > 1 or not 0 < abs(corner) <= room:
                    continue
                u = {tuple([(inner, -j) for inner, j in next(iter(ratio)) if j < 0]): 1.0}
                root = add([algebra.multiply(u), algebra.multiply(u, ratio, {(): b / a / 2})])
                square = algebra.product([({first: a}, 1.0), (u, -2.0), (root, 2.0)])
                yield {first: a, middle: b}, add([square, {last: -corner}])


def expanded(algebra: Algebra, total: Sum, shorten: Shorten) -> Iterator[Rewrite]:
    """Brackets multiplied out, one term's or all, where terms then cancel or merge."""
    if len(total) > _MOST_EXPANDED:
        return
    opened = {m: terms for m, c in total.items() if (terms := _multiplied_out(algebra, m, c))}
    for chosen in [[monomial] for monomial in opened] + ([list(opened)] if len(opened) > 1 else []):
        apart = [add(opened[m]) if m in chosen else {m: c} for m, c in total.items()]
        merged = add(apart)
        seen = {m for monomial in chosen for term in opened[monomial] for m in term}
        merges = sum([len(part) - (() in part) for part in apart]) > len(merged) - (() in merged)
        if merges or not seen <= merged.keys():
            yield total, shorten(merged)


def over_one_denominator(algebra: Algebra, total: Sum, shorten: Shorten) -> Iterator[Rewrite]:
    """A fraction and one other term as a single fraction, where terms then cancel or merge."""
    if not 1 < len(total) <= _FEW_TERMS:
        return
    for monomial, c in total.items():
        for base in [base for base, k in monomial if base.op == "sum" and k == -1]:
            above = algebra.multiply({monomial: c}, alone(base))
            for other, d in total.items():
                if other != monomial and len(base.args[0]) <= _FEW_TERMS:
                    spread = add([algebra.multiply({other: d}, {m: e}) for m, e in base.args[0].items()])
                    top = add([above, spread])
                    if len(top) < max(len(spread), len(above) + len(spread) - 1):
                        fraction = algebra.product([(shorten(top), 1.0), (alone(base), -1.0)])
                        yield {monomial: c, other: d}, fraction


def _multiplied_out(algebra: Algebra, monomial: Monomial, c: float) -> list[Sum]:
    """The terms, not yet added up, of a product with its brackets opened; none if that is out of reach."""
    opens = [(base, k) for base, k in monomial if base.op == "sum" and k in (1, 2, 3)]
    brackets = [base.args[0] for base, k in opens for _ in range(int(k))]
    count = 1
    for bracket in brackets:
        sizes = [abs(d) for d in bracket.values()]
        count *= len(bracket)
        if count > _MOST_EXPANDED or (len(brackets) > 1 and max(sizes) > _MOST_CANCELLATION * min(sizes)):
            return []
    terms = [{tuple([factor for factor in monomial if factor not in opens]): c}] if brackets else []
    for bracket in brackets:
        terms = [algebra.multiply(term, {m: d}) for term in terms for m, d in bracket.items()]
    return terms

"""Other ways to write one term: with a monomial moved into or out of its brackets."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from dcsr_core.expression.algebra.normal_form import POSITIVE, Algebra, Base, Monomial, Sum, add
from dcsr_core.expression.algebra.rounding import snapped
from dcsr_core.expression.algebra.sum_rewrites import Rewrite, Shorten

_FEW_FACTORS = 8  # a longer product is rewritten a bracket at a time, which keeps the work linear

_Moves = dict[Base, Monomial]  # for some brackets, what to multiply their terms by


def moved(algebra: Algebra, total: Sum, shorten: Shorten, length: Callable[[Sum], int]) -> Iterator[Rewrite]:
    """As `x*(1 + y/x)` to `x + y`, and `c*sqrt(1 + (v/c)**2)` to `sqrt(c**2 + v**2)`."""
    for monomial, c in total.items():
        brackets = [base for base, _ in monomial if base.op == "sum" and len(base.args[0]) > 1]
        if not brackets:
            continue
        if len(monomial) <= _FEW_FACTORS:
            for moves in _moves(monomial, brackets):
                yield {monomial: c}, _apply(algebra, monomial, c, moves, shorten)
            continue
        powers, rewritten = dict(monomial), []
        for bracket in brackets:
            near = dict.fromkeys([bracket, *[base for term in bracket.args[0] for base, _ in term]])
            part = tuple([(base, powers[base]) for base in near if base in powers])
            if bracket in powers and len(part) > 1:
                options = [_apply(algebra, part, 1.0, moves, shorten) for moves in _moves(part, [bracket])]
                if options and length(best := min(options, key=length)) < length({part: 1.0}):
                    rewritten.append(best)
                    for base, _ in part:
                        del powers[base]
        if rewritten:
            yield {monomial: c}, algebra.multiply({tuple(powers.items()): c}, *rewritten)


def _moves(monomial: Monomial, brackets: list[Base]) -> Iterator[_Moves]:
    outside = dict(monomial)
    clearing: _Moves = {}
    for bracket in brackets:
        exponent = outside[bracket]
        lowest: dict[Base, float] = {}
        for term in bracket.args[0]:
            for base, k in term:
                lowest[base] = min(k, lowest.get(base, 0.0))
        exponential = any(base.op == "exp" for base in lowest)
        near = [(base, k) for base, k in monomial if base in lowest or (exponential and base.op == "exp")]
        # A factor that may be 0 must not become a divisor, nor one that may be negative go under a root.
        taken_in = [
            (base, snapped(k / exponent))
            for base, k in near
            if base.sign == POSITIVE or (exponent % 1 == 0 and k % exponent == 0 and not k > 0 > exponent)
        ]
        cleared = [(b, -k) for b, k in lowest.items() if k < 0 and (b.sign == POSITIVE or exponent % 1 == 0)]
        singles = taken_in + [(base, k) for base, k in cleared if base in outside]
        for factor in dict.fromkeys([tuple(taken_in), tuple(cleared), *[(single,) for single in singles]]):
            if factor:
                yield {bracket: factor}
        if cleared:
            clearing[bracket] = tuple(cleared)
    if len(clearing) > 1:
        yield clearing


def _apply(algebra: Algebra, monomial: Monomial, c: float, moves: _Moves, shorten: Shorten) -> Sum:
    factors: list[tuple[Sum, float]] = [
        ({tuple([item for item in monomial if item[0] not in moves]): c}, 1.0)
    ]
    for base, k in monomial:
        if base in moves:
            factor = {moves[base]: 1.0}
            inner = add([algebra.multiply({term: d}, factor) for term, d in base.args[0].items()])
            factors += [(shorten(inner), k), (factor, -k)]
    return algebra.product(factors)

"""Other ways to write terms that hold logarithms, sines and cosines."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator

from dcsr_core.expression.algebra.functions import LARGEST_SHIFT, apply
from dcsr_core.expression.algebra.normal_form import (
    Algebra,
    Base,
    Monomial,
    Sum,
    add,
    alone,
    constant,
    scaled,
    without_constant,
)
from dcsr_core.expression.algebra.rounding import ROUNDING, coarse, snapped
from dcsr_core.expression.algebra.sum_rewrites import Rewrite

_FEW_LOGS = 4  # a product of more operands could overflow where the sum of their logarithms did not
_PARTNERS = {"sin": "cos", "cos": "sin"}


def logarithms(algebra: Algebra, total: Sum) -> Iterator[Rewrite]:
    """`log(a) - log(b)` as `log(a/b)`, and a scale inside a logarithm traded for a constant outside it."""
    logs: dict[Monomial, Sum] = {
        m: m[0][0].args[0] for m in total if len(m) == 1 and m[0][0].op == "log" and m[0][1] == 1
    }
    alike: dict[float, Sum] = {}
    scales: dict[Monomial, float] = {}
    for monomial, operand in logs.items():
        c = total[monomial]
        alike.setdefault(coarse(abs(c)), {})[monomial] = c
        if (scale := abs(algebra.as_term(operand)[0])) != 1:
            scales[monomial] = scale
        if () in total and len(logs) <= _FEW_LOGS and abs(shift := total[()] / c) < LARGEST_SHIFT / 10:
            absorbed = apply(algebra, "log", scaled(operand, math.exp(shift)))
            yield {monomial: c, (): total[()]}, scaled(absorbed, c)
    if scales:
        parts = [
            scaled(
                add([apply(algebra, "log", scaled(logs[m], 1 / scale)), constant(math.log(scale))]), total[m]
            )
            for m, scale in scales.items()
        ]
        yield {monomial: total[monomial] for monomial in scales}, add(parts)
    for terms in alike.values():
        if 1 < len(terms) <= _FEW_LOGS:
            c = max(terms.values())
            operand = algebra.product([(logs[m], math.copysign(1.0, d / c)) for m, d in terms.items()])
            yield terms, scaled(apply(algebra, "log", operand), c)


def circular(algebra: Algebra, total: Sum) -> Iterator[Rewrite]:
    """`sin**2 + cos**2`, `sin/cos` as `tan`, and waves of one frequency as one shifted sine."""
    waves: dict[object, list[tuple[Monomial, Base]]] = {}
    for monomial, c in total.items():
        found = [(base, k) for base, k in monomial if base.op in ("sin", "cos", "tan")]
        if len(found) > 1:
            yield from _tangents(algebra, monomial, c, found)
        for base, k in found if len(total) > 1 and len(found) <= 3 else ():
            if base.op != "tan" and k == 1:
                others = tuple([factor for factor in monomial if factor[0] is not base])
                angle = frozenset(without_constant(base.args[0]).items())
                waves.setdefault((others, angle), []).append((monomial, base))
            elif base.op != "tan" and k >= 2:
                rest = algebra.product([({monomial: c}, 1.0), (alone(base), -2.0)])
                partner = alone(algebra.base(_PARTNERS[base.op], base.args[0]))
                swapped = add([rest, algebra.product([(rest, 1.0), (partner, 2.0), ({(): -1.0}, 1.0)])])
                if not total.keys().isdisjoint(swapped):
                    yield {monomial: c}, swapped
    for members in waves.values():
        if len(members) > 1:
            yield {monomial: total[monomial] for monomial, _ in members}, _one_wave(algebra, total, members)


def _one_wave(algebra: Algebra, total: Sum, members: list[tuple[Monomial, Base]]) -> Sum:
    phasors = [
        total[monomial] * cmath.exp(1j * base.args[0].get((), 0.0)) * (1j if base.op == "cos" else 1)
        for monomial, base in members
    ]
    amplitude, phase = cmath.polar(sum(phasors))
    if amplitude <= ROUNDING * abs(phasors[0]):
        return {}
    monomial, base = members[0]
    angle = add([without_constant(base.args[0]), constant(snapped(phase) if abs(phase) > ROUNDING else 0.0)])
    return algebra.product(
        [({monomial: amplitude}, 1.0), (alone(base), -1.0), (apply(algebra, "sin", angle), 1.0)]
    )


def _tangents(
    algebra: Algebra, monomial: Monomial, c: float, found: list[tuple[Base, float]]
) -> Iterator[Rewrite]:
    by_angle: dict[object, list[tuple[Base, float]]] = {}
    for base, k in found:
        if k % 1 == 0:
            by_angle.setdefault(frozenset(base.args[0].items()), []).append((base, k))
    factors: list[tuple[Sum, float]] = []
    for members in by_angle.values():
        sines = sum([k for base, k in members if base.op != "cos"], 0.0)
        cosines = sum([-k if base.op == "tan" else k for base, k in members if base.op != "sin"], 0.0)
        tangent = sines == -cosines
        if len(members) > 1 and (tangent or any(base.op == "tan" for base, _ in members)):
            powers = {"tan": sines} if tangent else {"sin": sines, "cos": cosines}
            factors += [(alone(base), -k) for base, k in members]
            factors += [(alone(algebra.base(op, members[0][0].args[0])), k) for op, k in powers.items()]
    if factors:
        yield {monomial: c}, algebra.product([({monomial: c}, 1.0), *factors])

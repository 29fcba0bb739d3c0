"""What a form costs to describe, in nats, and the cheapest place for the factors that its terms share."""

from __future__ import annotations

import math

from dcsr_auto.forms import (
    GROUP,
    VAR,
    Atom,
    Factor,
    Form,
    Term,
    column,
    is_round,
    product,
    rewrite,
    terms,
    total,
)

SIMPLE_COEFFICIENTS = {1.0: 0.5, 2.0: 2.0, 0.5: 2.0}
FITTED_COEFFICIENT = 5.0
FITTED_EXPONENT = 8.0
_EXPONENTS = {0.0: 0.0, 1.0: 0.0, 2.0: 1.0, 0.5: 2.0, 3.0: 2.2, 4.0: 2.8}
_FUNCTIONS = {GROUP: 1.0, "sin": 3.0, "cos": 3.0, "exp": 3.0, "log": 3.0, "abs": 2.0, "tanh": 4.0}
_RARE_FUNCTION = 5.0
_DIVISOR = 2.5  # formulas seldom divide by a function, while approximations are glad to
_TERM = 1.0
_TYPICAL_COLUMN = 2.5


def column_cost(width: int) -> float:
    return 1.2 + math.log(width)


def exponent_cost(exponent: float) -> float:
    size = abs(exponent)
    if size in _EXPONENTS:
        return _EXPONENTS[size] + 0.3 * (exponent < 0)
    if not is_round(size):
        return FITTED_EXPONENT + 0.2 * size
    return 0.4 * size + (1.5 if size.is_integer() else 3.5 if (2 * size).is_integer() else 5.5)


def cost(form: Form, per_column: float = _TYPICAL_COLUMN) -> float:
    nats = 0.0
    for factors, coefficient in form:
        nats += _TERM + SIMPLE_COEFFICIENTS.get(abs(coefficient), FITTED_COEFFICIENT)
        for (op, inner), exponent in factors:
            nats += exponent_cost(exponent) + _DIVISOR * (exponent < 0 and op not in (VAR, GROUP))
            nats += per_column if op == VAR else _FUNCTIONS.get(op, _RARE_FUNCTION) + cost(inner, per_column)
    return nats


def fitted_numbers(form: Form) -> int:
    return sum(
        (abs(coefficient) not in SIMPLE_COEFFICIENTS) + sum(not is_round(exponent) for _, exponent in factors)
        for factors, coefficient in terms(form)
    )


def factored(form: Form, signed: frozenset[int]) -> Form:
    """Move factors into or out of brackets wherever that is shorter. `signed` columns stay out of roots."""

    def change(_: int, term: Term) -> Form:
        factors = term[0]
        for factor in term[0]:
            if factor[0][0] == GROUP and factor in factors:
                factors = _rebalanced(factors, factor, signed)
        powers = dict(factors)
        for atom, exponent in factors:
            if atom[0] == VAR and (magnitude := ("abs", column(atom[1]))) in powers:
                powers[atom] = exponent % 2  # an even power of x is the same power of |x|
                powers[magnitude] += exponent - exponent % 2
        return product(powers.items() if len(powers) == len(factors) else factors, term[1])

    form = rewrite(form, change)
    offset = form[:1] if not form[0][0] else ()
    if len(form) - len(offset) < 2:
        return form
    whole = ((GROUP, form[len(offset) :]), 1.0)
    return min(form, total(offset, product(_rebalanced((whole,), whole, signed))), key=cost)


def _rebalanced(factors: tuple[Factor, ...], group: Factor, signed: frozenset[int]) -> tuple[Factor, ...]:
    (_, inner), power = group
    outside = dict(factor for factor in factors if factor != group)
    inside = [dict(own) for own, _ in inner]
    moved = False
    for atom in sorted({atom for own in inside for atom in own}):
        if not power.is_integer() and (atom[0] != VAR or atom[1] in signed):
            continue
        exponents, outer = [own.get(atom, 0.0) for own in inside], outside.get(atom, 0.0)
        shifts = [0.0, *exponents] + ([-outer / power] if (outer / power).is_integer() else [])
        shift = min(shifts, key=lambda s: _price(atom, [outer + s * power] + [e - s for e in exponents]))
        if shift:
            moved, outside[atom] = True, outer + shift * power
            for own, exponent in zip(inside, exponents, strict=True):
                own[atom] = exponent - shift
    if not moved:
        return factors
    parts = [product(own.items(), term[1]) for own, term in zip(inside, inner, strict=True)]
    return (*outside.items(), ((GROUP, total(*parts)), power))


def _price(atom: Atom, exponents: list[float]) -> float:
    each = _TYPICAL_COLUMN if atom[0] == VAR else 3 * _TYPICAL_COLUMN
    return sum([each + exponent_cost(exponent) for exponent in exponents if exponent])

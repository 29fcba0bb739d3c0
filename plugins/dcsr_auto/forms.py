"""The search's own notation: sums of products of powers, in which equal formulas mostly look equal.

A form is a tuple of terms, a term is (factors, coefficient), a factor is (atom, exponent), and an atom is
("var", column) or (function, form). The function "group" is a pair of brackets. Plain tuples sort, hash
and compare at C speed, and the search makes thousands a second.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from dcsr_core import OPERATORS

Floats = np.ndarray[Any, np.dtype[np.float64]]
Atom = tuple[str, Any]
Factor = tuple[Atom, float]
Term = tuple[tuple[Factor, ...], float]
Form = tuple[Term, ...]

VAR, GROUP = "var", "group"
QUARTER_TURN = math.pi / 2
ODD = ("sin", "tan", "tanh", "asin", "atan")


def constant(value: float) -> Form:
    return (((), value),)


ONE = constant(1.0)


def column(index: int) -> Form:
    return (((((VAR, index), 1.0),), 1.0),)


def scaled(form: Form, by: float) -> Form:
    return tuple([(factors, coefficient * by) for factors, coefficient in form])


def total(*forms: Iterable[Term]) -> Form:
    """The sum, with like terms merged."""
    merged: dict[tuple[Factor, ...], float] = {}
    for form in forms:
        for factors, coefficient in form:
            merged[factors] = merged.get(factors, 0.0) + coefficient
    return tuple(sorted([term for term in merged.items() if term[1]])) or constant(0.0)


def product(factors: Iterable[Factor], coefficient: float = 1.0) -> Form:
    """The product, with like factors merged, constants folded, and each group led by a coefficient of 1."""
    merged: dict[Atom, float] = {}
    exponentials: list[Term] = []
    pending = list(factors)
    while pending:
        (op, inner), exponent = pending.pop()
        if op == VAR:
            pass
        elif op == GROUP:
            lead = inner[0][1] if exponent.is_integer() else abs(inner[0][1])
            if lead != 1.0:
                coefficient *= _number("pow", lead, exponent)
                inner = tuple([(own, value / (lead or 1.0)) for own, value in inner])
            if len(inner) == 1 and inner[0][1] == 1.0:
                pending += [(atom, own * exponent) for atom, own in inner[0][0]]
                continue
        elif op == "exp":
            exponentials += scaled(inner, exponent)
            continue
        elif len(inner) == 1 and not inner[0][0]:
            coefficient *= _number("pow", _number(op, inner[0][1]), exponent)
            continue
        elif op == "abs" and exponent % 2 == 0:
            pending.append(((GROUP, inner), exponent))
            continue
        elif op == "abs" and (lead := inner[0][1]) not in (0.0, 1.0):
            coefficient *= _number("pow", abs(lead), exponent)
            inner = tuple([(own, value / lead) for own, value in inner])
        elif op in ("sin", "cos") and not inner[0][0] and (turns := inner[0][1] / QUARTER_TURN).is_integer():
            turns += op == "cos"
            coefficient *= _number("pow", -1.0, exponent) if turns % 4 > 1 else 1.0
            pending.append((("cos" if turns % 2 else "sin", inner[1:]), exponent))
            continue
        elif (op in ODD or op == "cos") and inner[-1][1] < 0 and exponent.is_integer():
            coefficient *= -1.0 if op in ODD and exponent % 2 else 1.0
            inner = scaled(inner, -1.0)
        merged[op, inner] = merged.get((op, inner), 0.0) + exponent
    if exponentials:
        argument = total(exponentials)
        if not argument[0][0]:
            coefficient, argument = coefficient * _number("exp", argument[0][1]), argument[1:]
        if argument:
            merged["exp", argument] = 1.0
    kept = sorted([factor for factor in merged.items() if factor[1]])
    if len(kept) == 1 and kept[0][0][0] == GROUP and kept[0][1] == 1.0:
        return scaled(kept[0][0][1], coefficient)
    return ((tuple(kept), coefficient),)


def _number(op: str, *operands: float) -> float:
    """An operator on numbers; NaN, not an exception or a complex number, where it is undefined."""
    try:
        return math.pow(*operands) if op == "pow" else float(OPERATORS[op].function(*operands))
    except (ValueError, OverflowError):
        return math.nan


def power(form: Form, exponent: float) -> Form:
    return product([((GROUP, form), float(exponent))])


def times(*forms: Form) -> Form:
    return product([((GROUP, form), 1.0) for form in forms])


def call(function: str, form: Form) -> Form:
    return product([((function, form), 1.0)])


def terms(form: Form) -> Iterator[Term]:
    """Every term at any depth, inner ones first. A term's place in this order is its number."""
    for term in form:
        for (op, inner), _ in term[0]:
            if op != VAR:
                yield from terms(inner)
        yield term


def has_round_exponents(form: Form) -> bool:
    return all(is_round(exponent) for factors, _ in terms(form) for _, exponent in factors)


def columns_of(form: Form) -> set[int]:
    return {inner for factors, _ in terms(form) for (op, inner), _ in factors if op == VAR}


def rewrite(form: Form, change: Callable[[int, Term], Form]) -> Form:
    """Put `change(number, term)` in place of every term, from the inside out."""
    count = -1

    def visit(form: Form) -> Form:
        nonlocal count
        parts = []
        for factors, coefficient in form:
            inside = [f if f[0][0] == VAR else ((f[0][0], visit(f[0][1])), f[1]) for f in factors]
            count += 1
            parts.append(change(count, (tuple(inside), coefficient)))
        return total(*parts)

    return visit(form)


def replace(form: Form, number: int, new: Form) -> Form:
    """The form with `new`, which may be empty, in place of one term."""
    return rewrite(form, lambda at, term: new if at == number else product(*term))


def substitute(form: Form, columns: Mapping[int, Form]) -> Form:
    def change(_: int, term: Term) -> Form:
        factors = [((GROUP, columns[atom[1]]) if atom[0] == VAR else atom, e) for atom, e in term[0]]
        return product(factors, term[1])

    return rewrite(form, change)


def is_round(exponent: float) -> bool:
    """Whether an exponent is a whole number of halves or thirds, and so is not fitted."""
    return (2 * exponent).is_integer() or (3 * exponent).is_integer()


def outline(form: Form) -> tuple[object, ...]:
    """The form without its numbers, its offset, or which columns its free powers use."""
    return tuple(
        tuple(
            (
                inner if op == VAR else (op, len(inner), outline(inner)),
                exponent if is_round(exponent) else 0,
            )
            for (op, inner), exponent in factors
            if op != VAR or is_round(exponent)
        )
        for factors, _ in form
        if factors
    )


def atom_values(atom: Atom, columns: Floats) -> Floats:
    op, inner = atom
    if op == VAR:
        return columns[inner]
    return values(inner, columns) if op == GROUP else OPERATORS[op].function(values(inner, columns))


def values(form: Form, columns: Floats) -> Floats:
    """The form's values, where `columns[i]` holds those of column i, in any shape."""
    result = np.zeros(columns.shape[1:])
    for factors, coefficient in form:
        part: Any = coefficient
        for atom, exponent in factors:
            part = part * atom_values(atom, columns) ** exponent
        result += part
    return result

"""How a form's values respond to a small change in each of its terms."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dcsr_auto.forms import GROUP, VAR, Floats, Form, Term
from dcsr_auto.rows import Rows
from dcsr_core import OPERATORS

_SLOPES: dict[str, Callable[[Floats, Floats], Any]] = {  # of the argument and the function's value
    GROUP: lambda x, f: 1.0,
    "abs": lambda x, f: np.sign(x),
    "exp": lambda x, f: f,
    "log": lambda x, f: 1 / x,
    "sin": lambda x, f: np.cos(x),
    "cos": lambda x, f: -np.sin(x),
    "tan": lambda x, f: 1 + f * f,
    "tanh": lambda x, f: 1 - f * f,
    "asin": lambda x, f: (1 - x * x) ** -0.5,
    "acos": lambda x, f: -((1 - x * x) ** -0.5),
    "atan": lambda x, f: 1 / (1 + x * x),
}


class Site(NamedTuple):
    """A term of a form, and the weighted change in the form's values for a change in that term."""

    term: Term
    within: str  # the function whose argument holds the term; empty at the top
    first: bool  # whether it leads its sum
    bases: list[Floats]  # the values of its atoms
    values: Floats
    shift: Floats  # for adding 1 to the term
    stretch: Floats  # for adding the term to itself


def sites(form: Form, rows: Rows) -> tuple[list[Site], Floats]:
    """A site for each term, in the order of their numbers, and the weighted residuals."""
    found: list[tuple[Term, str, bool, list[Floats], Floats]] = []
    links: list[tuple[int, int, Floats]] = []  # terms start:stop lie in an argument with this derivative

    def visit(form: Form, within: str) -> Floats:
        result = np.zeros(rows.count)
        for place, term in enumerate(form):
            part, bases, arguments = np.full(rows.count, term[1]), [], []
            for (op, inner), exponent in term[0]:
                if op == VAR:
                    base = rows.columns[inner]
                else:
                    start, argument = len(found), visit(inner, op)
                    base = argument if op == GROUP else OPERATORS[op].function(argument)
                    arguments.append((start, len(found), exponent * _SLOPES[op](argument, base) / base))
                bases.append(base)
                part *= base if exponent == 1.0 else base**exponent
            links.extend([(start, stop, slope * part) for start, stop, slope in arguments])
            found.append((term, within, place == 0, bases, part))
            result += part
        return result

    residuals = (rows.y - visit(form, "")) * rows.root
    shifts = np.tile(rows.root, (len(found), 1))
    for start, stop, slope in links:
        shifts[start:stop] *= slope
    shifts = finite(shifts)
    return [Site(*own, shift, shift * own[-1]) for own, shift in zip(found, shifts, strict=True)], residuals


def finite(values: Floats) -> Floats:
    """Zero for what is undefined: a row at a singular point then simply has no say."""
    return np.where(np.isfinite(values), values, 0.0)

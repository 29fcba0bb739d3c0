"""Smooth fits that fill a template's holes until an engine has formulas for them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import combinations_with_replacement, count
from operator import add, mul

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.model import literal, parameters_of
from dcsr_core.expression.parameter import Parameter
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.template import Template
from dcsr_core.expression.tree import Expr, ParameterLeaf

_MOST_TERMS, _ROWS_A_TERM = 30, 3
_DECADE = 10.0  # an argument that is positive and varies by more enters by its logarithm


def with_polynomials(
    template: Template, X: Floats, degree: int, exponential: bool, near: Expr | None = None
) -> Expr:
    """The model with a polynomial for each part, or a multiple of its exponential, close to `near`."""
    most, keys = min(_MOST_TERMS, len(X) // _ROWS_A_TERM // len(template.part_names)), count()
    before = template.parts_of(near) if near else None
    template, parts = template.at(near) if near else template, []
    for part in range(len(template.part_names)):
        coordinates, terms = list(_coordinates(template.arguments(part), X, exponential)), list[Expr]()
        for order in range(1, degree + 1):
            if order == 1 or len(terms) + math.comb(len(coordinates) + order - 1, order) < most:
                terms += [reduce(mul, own) for own in combinations_with_replacement(coordinates, order)]
        starts = np.eye(len(terms) + 1)[0]
        if before:
            points = np.column_stack([evaluate(own, X) for own in template.arguments(part)])
            starts = _coefficients(evaluate(before[part], points), terms, points, exponential)
        lead, *others = (ParameterLeaf(Parameter(start), next(keys)) for start in starts.tolist())
        total = reduce(add, map(mul, others, terms))
        parts.append(lead * Expr.call("exp", total) if exponential else lead + total)
    return template.filled(parts)


def _coordinates(arguments: Sequence[Expr], X: Floats, exponential: bool) -> Iterator[Expr]:
    """Each argument, or its logarithm, brought to -1..1. One that holds a free parameter has no range yet."""
    for place, argument in enumerate(arguments):
        coordinate = Expr.variable(place)
        if all(own.fixed for own in parameters_of(argument).values()):
            values = evaluate(argument, X)
            if values.min() > 0 and (exponential or values.max() > _DECADE * values.min()):
                coordinate, values = Expr.call("log", coordinate), np.log(values)
            middle, reach = (values.max() + values.min()) / 2, np.ptp(values) / 2 or 1.0
            coordinate = (coordinate - literal(middle)) / literal(reach)
        yield coordinate


def _coefficients(values: Floats, terms: list[Expr], points: Floats, exponential: bool) -> Floats:
    design = np.column_stack([np.ones(len(points)), *(evaluate(term, points) for term in terms)])
    wanted = np.log(np.abs(values)) if exponential else values
    if not (np.isfinite(design).all() and np.isfinite(wanted).all()):
        return np.eye(len(terms) + 1)[0]
    peaks = np.abs(design).max(axis=0) + 1e-300
    found = np.linalg.lstsq(design / peaks, wanted, rcond=None)[0] / peaks
    found[0] = np.copysign(np.exp(found[0]), values[0]) if exponential else found[0]
    return found

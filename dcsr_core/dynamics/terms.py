"""Right-hand sides as sums of terms, which equations may share; and what a system costs to describe."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache, reduce
from itertools import product

from dcsr_core.expression.cost import LEAF, cost
from dcsr_core.expression.model import form_of
from dcsr_core.expression.tree import Expr
from dcsr_core.scoring.form_prior import coincidence_length, form_length

Term = frozenset[tuple[Expr, float]]
"""A product of powers, as pairs of a base and its exponent. The empty one is 1."""

ONE: Term = frozenset()
DIGITS = 3.0  # nats for a typical fitted number
_MOST_TERMS = 16  # a longer product is not multiplied out
_REUSED = 2.0  # nats to say which term of another equation is meant


@lru_cache(maxsize=4096)
def expanded(formula: Expr) -> dict[Term, float]:
    """The coefficient of each of its terms."""

    def whole(node: Expr, exponent: float = 1.0) -> dict[Term, float]:
        return {frozenset([(node, exponent)]): 1.0}

    def power(node: Expr, total: dict[Term, float], k: float) -> dict[Term, float]:
        if len(total) > 1 and k in (2, 3) and len(total) ** k <= _MOST_TERMS:
            return reduce(_times, [total] * int(k))
        term, scale = min(total.items(), key=lambda pair: _order(pair[0]))
        if not (1e-30 < abs(scale) < 1e30 and abs(k) < 10 and (scale > 0 or k == round(k))):
            return whole(node, k)
        base = written({own: c / scale for own, c in total.items()})
        signless = len(total) == 1 and (k == round(k) or all(e == 1 for _, e in term))
        return {frozenset([(b, e * k) for b, e in term] if signless else [(base, k)]): scale**k}

    def visit(node: Expr, inner: list[dict[Term, float]]) -> dict[Term, float]:
        if node.op == "const":
            return {ONE: node.value}
        if node.op in ("add", "sub", "neg"):
            first, sign = inner[0] if len(inner) > 1 else {}, 1 if node.op == "add" else -1
            return first | {term: first.get(term, 0.0) + sign * c for term, c in inner[-1].items()}
        if node.op == "div":
            return _times(inner[0], power(node.args[1], inner[1], -1.0))
        if node.op == "mul" and len(inner[0]) * len(inner[1]) <= _MOST_TERMS:
            return _times(*inner)
        if node.op in ("square", "sqrt") or (node.op == "pow" and node.args[1].op == "const"):
            return power(
                node.args[0], inner[0], {"square": 2.0, "sqrt": 0.5}.get(node.op, node.args[-1].value)
            )
        return whole(node)

    return formula.fold(visit)


def _times(one: dict[Term, float], other: dict[Term, float]) -> dict[Term, float]:
    total: dict[Term, float] = {}
    for (left, a), (right, b) in product(one.items(), other.items()):
        powers = dict(left) | {base: k + dict(left).get(base, 0.0) for base, k in right}
        term = frozenset((base, k) for base, k in powers.items() if k)
        total[term] = total.get(term, 0.0) + a * b
    return total


@lru_cache(maxsize=4096)
def _order(term: Term) -> tuple[bool, list[tuple[int, str, float]]]:
    return not term, sorted((base.size, repr(base), -k) for base, k in term)


def written(total: dict[Term, float]) -> Expr:
    """The sum, with the terms that are added before those that are subtracted."""
    found: Expr | None = None
    for term, c in sorted(total.items(), key=lambda pair: (pair[1] < 0, _order(pair[0]))):
        scale = c if found is None else abs(c)
        above, below = [Expr.constant(scale)] * (abs(c) != 1), list[Expr]()
        for base, k in sorted(term, key=lambda pair: _order(frozenset([pair]))):
            factor = base if abs(k) == 1 else Expr.call("sqrt", base) if abs(k) == 0.5 else base ** abs(k)
            (above if k > 0 else below).append(factor)
        own = reduce(Expr.__mul__, above) if above else Expr.constant(scale)
        own = reduce(Expr.__truediv__, below, -own if scale == -1 and above else own)
        found = own if found is None else found + own if c > 0 else found - own
    return found or Expr.constant(0.0)


@lru_cache(maxsize=4096)
def shape_of(term: Term) -> Expr:
    return written({term: 1.0})


def relatives(term: Term) -> Iterator[Term]:
    """What a series of it would begin with: it and its states' product, each without some of its factors."""
    plain = [(Expr.variable(i), 1.0) for i in shape_of(term).variables]
    for factors in (plain, sorted(term, key=repr)):
        choices = ([*range(int(k), -1, -1)] if k in (2, 3, 4) else [k, 0] for _, k in factors)
        for exponents in product(*choices) if len(factors) < 5 else ():
            yield frozenset((base, float(k)) for (base, _), k in zip(factors, exponents, strict=True) if k)


@lru_cache(maxsize=4096)
def equation_length(model: Expr, width: int) -> float:
    """Its nats but for its numbers' digits. A constant of 1 is half the coincidence that it is in a table."""
    return form_length(model, width) + coincidence_length(model, DIGITS) / 2


def system_length(models: Sequence[Expr], width: int) -> float:
    """A term that several equations have is described once."""
    shapes = [shape_of(term) for model in models for term in expanded(model)]
    uses = Counter(form for model in models for form in {form_of(shape_of(own)) for own in expanded(model)})
    costs = {form_of(shape): cost(shape, width, LEAF) for shape in shapes}
    saved = sum(
        (count - 1) * max(costs[form] - _REUSED - math.log(width), 0.0) for form, count in uses.items()
    )
    return sum(equation_length(model, width) for model in models) - saved

"""Formulas in a few monomials M = c*prod(x**p) whose exponents are all free, such as M1*(1 + M2)**q.

No library is large enough to hold the product of many columns that a law needs. In the logarithms of the
columns the exponents are ordinary constants, so they are fitted from random starts, and then rounded.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from operator import add

import numpy as np

from dcsr_auto.context import SearchContext
from dcsr_auto.sample import Floats
from dcsr_auto.stages.power_laws import LogRows, law_of
from dcsr_auto.stages.regression import lowest
from dcsr_auto.terms.enumeration import is_allowed
from dcsr_core import Expr, Programs, parse

# `m` starts as the best power law, and `a` and `b` as random monomials. p and q are free exponents.
_FORMS = (
    "m*(1 + a)**p", "m*(1 + a)", "m*exp(a)", "m*(1 + a + b)**p", "m*(1 + a)**p*(1 + b)**q", "m*(1 + a + b)",
    "m*(exp(a) - 1)**p", "m*(1 + a)/(1 + b)", "m*(b + sqrt(1 + a))",
)  # fmt: skip
_NAMES = ("m", "a", "b", "p", "q")
_SHARE = 0.06  # of the budget
_STEPS = 40
_UNROUNDED = 10_007  # a curve's exponents, as in a Hill equation, need not be simple
_MOST_COLUMNS = 10


def signomials(search: SearchContext) -> Iterator[Expr]:
    sample, rng = search.sample, search.task.rng
    width = len(sample.logs)
    if not 1 <= width <= _MOST_COLUMNS or sample.count < 6 * width:
        return
    logs = LogRows.of(search, sample.y, sample.sqrt_weights)
    law, odd = logs.exponents(), logs.odd_columns(sample, sample.y)
    signs = np.prod(np.sign(sample.columns[odd]), axis=0)
    rows = Programs.rows(np.column_stack([*sample.logs.values(), signs]), sample.y, sample.weights)
    exponential = Expr.call("exp", reduce(add, [0.0 * Expr.variable(j) for j in range(width)]))
    parts = [Expr.variable(width) * exponential, *[0.0 * exponential] * 2, *[Expr.constant(0.0)] * 2]
    work = _STEPS * (8 * width + width**2 / 3) * (sample.count + 50) / 1500
    starts = int(_SHARE * search.budget / work)
    for rank, text in enumerate(_FORMS):
        form, count = parse(text, _NAMES), int(starts / (rank + 2) / 2 + 0.7)
        if count < 1 or not is_allowed(
            form.substitute({3: Expr.constant(-1), 4: Expr.constant(-1)}), search.operators
        ):
            continue
        formula = form.substitute(parts)
        free = [i for i, value in enumerate(formula.constants) if not value]
        programs = Programs.of([formula] * count, [free] * count)
        places = np.flatnonzero((programs.code[0, :, 0] == 1) & (programs.constants[0] == 0))
        order = [node.index for node in form.nodes() if node.op == "var"]
        programs.constants[:, places] = np.hstack([_start(kind, law, count, rng) for kind in order])
        losses = programs.fit(rows, _STEPS, 1e-3)
        search.charge(300 + sample.work(programs) * (1 + width / 8))
        for p in lowest(losses, 1):
            sizes = np.cumsum([(width, width + 1, width + 1, 1, 1)[kind] for kind in order])
            numbers = dict(zip(order, np.split(programs.constants[p, places], sizes[:-1]), strict=True))
            for denominator in (
                (1, 2, 6, *[_UNROUNDED] * (width == 1)) if losses[p] < search.archive.least_loss else ()
            ):
                yield form.substitute(
                    {kind: _rounded(search, kind, own, denominator, odd) for kind, own in numbers.items()}
                )


def _start(kind: int, law: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Starting numbers for `m`, for `a` or `b` (a coefficient, then exponents), or for a power."""
    if kind == 0:
        return np.tile(law, (count, 1))
    if kind > 2:
        return rng.choice([-1.0, -0.5, 0.5, 1.0], (count, 1))
    coefficients = rng.choice([-0.1, 0.3, 1.0], (count, 1))
    return np.hstack([coefficients, rng.normal(0, 0.4, (count, len(law)))])


def _rounded(search: SearchContext, kind: int, numbers: Floats, denominator: int, odd: list[int]) -> Expr:
    sample = search.sample
    if kind > 2:
        return Expr.constant(np.round(max(denominator, 2) * numbers[0]) / max(denominator, 2))
    exponents = np.round(denominator * numbers[-len(sample.logs) :]) / denominator
    law = law_of(sample, exponents, odd if kind == 0 else [])
    return law if kind == 0 else numbers[0] / np.exp(np.mean(np.log(np.abs(sample.values(law))))) * law

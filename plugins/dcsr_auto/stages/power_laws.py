"""Power laws, by regressing log|y| on the log|x|; and sums of single columns."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from functools import reduce
from operator import mul
from typing import NamedTuple

import numpy as np

from dcsr_auto.archive import as_programs
from dcsr_auto.context import SearchContext
from dcsr_auto.sample import Floats, Sample
from dcsr_auto.stages.regression import View, fitted_sum, inner_views, least_squares
from dcsr_core import Expr

_WHOLE = 1e-9  # a regression on clean rows gives an exponent to this accuracy
_MOST_SIGNED = 10  # every subset of the columns that change sign is tried
_ONE = Expr.constant(1.0)


def power_law(search: SearchContext) -> Iterator[Expr]:
    yield from with_power_law(search, View.plain(search))


def planes(search: SearchContext) -> Iterator[Expr]:
    """A weighted sum of the columns, and one of their logarithms."""
    sample = search.sample
    yield (plane := fitted_sum(search, View.plain(search), list(map(Expr.variable, range(sample.width)))))
    if search.rough and sample.width > 2:  # many weak effects show only on all the rows
        search.confirm(as_programs([plane]), np.zeros(1))
    logs = [Expr.call("log", _magnitude(sample, i)) for i in sample.logs]
    yield fitted_sum(search, View.plain(search), logs)


def inner_power_laws(search: SearchContext) -> Iterator[Expr]:
    for view in inner_views(search):
        if not any(node.op == "pow" for node in view.outer.nodes()):
            yield from with_power_law(search, view)
            yield fitted_sum(search, view, list(map(Expr.variable, range(search.sample.width))))


class LogRows(NamedTuple):
    """A regression of log|y| on the logs of the columns, with every line multiplied by `scale`."""

    scale: Floats
    design: Floats
    target: Floats

    @staticmethod
    def of(search: SearchContext, y: Floats, sqrt_weights: Floats) -> LogRows:
        """Rows that the noise could swamp get no weight: their logarithms mean nothing."""
        sample = search.sample
        # |y| turns a residual in log|y| into one in y. The cap keeps a few huge rows from deciding all.
        scale = np.nan_to_num(np.abs(y) * sqrt_weights, posinf=0.0)
        ranked = np.sort(scale)
        noise = np.sqrt(search.archive.least_loss / sample.count) if search.archive.least_loss < 1 else 0.0
        scale = np.where(
            scale < min(3 * noise, ranked[len(y) // 2]), 0.0, np.minimum(scale, 3 * ranked[9 * len(y) // 10])
        )
        design = np.array([np.ones(sample.count), *sample.logs.values()])
        return LogRows(scale, design * scale, np.where(scale > 0, np.log(np.abs(y)) * scale, 0.0))

    def exponents(self) -> Floats:
        """Those of the closest power law."""
        return least_squares(self.design, self.target)[0][1:]

    def odd_columns(self, sample: Sample, y: Floats) -> list[int]:
        """The columns whose signs, multiplied, agree best with those of `y`."""
        if not (signed := sample.signed[:_MOST_SIGNED]):
            return []
        products = np.nan_to_num(np.sign(y))[None] * self.scale
        for index in signed:
            products = np.vstack([products, products * np.sign(sample.columns[index])])
        best = int(np.abs(products.sum(axis=1)).argmax())
        return [index for bit, index in enumerate(signed) if best >> bit & 1]


def with_power_law(search: SearchContext, view: View, factor: Expr | None = None) -> Iterator[Expr]:
    """`factor` times the power law that brings it closest to the view, with its exponents rounded or not."""
    sample = search.sample
    search.charge(200 + sample.count * sample.width / 10)
    values = np.ones(sample.count) if factor is None else sample.values(factor)
    y, sqrt_weights = view.target / values, view.sqrt_weights * np.abs(values)
    logs = LogRows.of(search, y, sqrt_weights)
    exponents, odd = logs.exponents(), logs.odd_columns(sample, y)
    sixths, halves = np.round(6 * exponents) / 6, np.round(2 * exponents) / 2
    exact = np.abs(exponents - sixths).max(initial=0.0) < _WHOLE
    near = np.where(np.abs(exponents - halves) < 0.05, halves, exponents)
    for own in [sixths] if exact else [halves, np.round(exponents), near, *[exponents] * (factor is None)]:
        law = law_of(sample, own, odd)
        law = law if factor is None else factor if law is _ONE else law * factor
        line = sample.values(law) * view.sqrt_weights
        coefficient = float(line @ (view.target * view.sqrt_weights) / (line @ line))
        yield law if view.outer.size == 1 else view.wrap(coefficient * law)


def law_of(sample: Sample, exponents: Floats, odd: Collection[int] | None = None) -> Expr:
    """The monomial with an exponent for each column of `sample.logs`."""
    return monomial(sample, dict(zip(sample.logs, exponents.tolist(), strict=True)), odd)


def monomial(sample: Sample, exponents: Mapping[int, float], odd: Collection[int] | None = None) -> Expr:
    """The product of the columns' sizes to these powers, with the signs of the `odd` ones."""
    above, below = list[Expr](), list[Expr]()
    for i in sorted({*exponents, *(odd or ())}):
        x, power = Expr.variable(i), exponents.get(i, 0.0)
        flips = power % 2 == 1 if odd is None else i in odd
        if i in sample.signed and power % 2 != flips:
            if flips and round(3 * power, 9) % 2 == 1:
                x, power = Expr.call("cbrt", x), round(3 * power)
            else:
                above += [x] * flips
                x, power = _magnitude(sample, i), power - flips
        if size := abs(power):
            name = {2.0: "square", 0.5: "sqrt"}.get(size)
            raised = x if size == 1 else Expr.call(name, x) if name else x**size
            (above if power > 0 else below).append(raised)
    product = reduce(mul, above or [_ONE])
    return product / reduce(mul, below) if below else product


def _magnitude(sample: Sample, column: int) -> Expr:
    return Expr.call("abs", Expr.variable(column)) if column in sample.signed else Expr.variable(column)

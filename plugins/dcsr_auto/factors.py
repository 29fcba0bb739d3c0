"""A power law times a few factors. In logarithms that is a sparse sum, with the power law projected out."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dcsr_auto import forms
from dcsr_auto.forms import GROUP, Floats, Form
from dcsr_auto.pool import Pool, least_squares
from dcsr_auto.power_laws import LogRows, with_power_law
from dcsr_auto.search import Search
from dcsr_auto.sparse import Selection
from dcsr_auto.views import View

_POWERS = (1.0, -1.0, 0.5, -0.5, 2.0, -2.0, 1.5, -1.5, 3.0, -3.0, 4.0, -4.0)
_MOST_FACTORS = 4


def products_of(search: Search, view: View, pool: Pool, pairs: int, starts: int) -> Iterator[Form]:
    """Power laws times powers of the pool's terms, or times exponentials of the cheaper ones."""
    logs = LogRows.of(search.rows, view.target, view.root, search.front.least_error())
    costs = np.concatenate([pool.costs, pool.costs[: len(pool) // 5 * ("exp" in search.operators)] + 3])
    order = np.argsort(costs, kind="stable")
    search.charge(len(costs) * search.rows.count / 150)
    selection = Selection(search, _lines(pool, order) * logs.scale, costs[order], logs.base, logs.target)
    subsets = [[index] for index in selection.singles(2 + 2 * starts)]
    for chosen in subsets + (list(selection.subsets(pairs, starts)) if pairs else []):
        if len(chosen) <= _MOST_FACTORS:
            lines = np.vstack([_lines(pool, order[chosen]) * logs.scale, logs.base])
            powers = least_squares(lines, logs.target)[0].tolist()
            product = forms.product(
                [_factor(pool, int(i), power) for i, power in zip(order[chosen], powers, strict=False)]
            )
            yield view.outer(with_power_law(search, product, view.target, view.root))


def _lines(pool: Pool, indices: np.ndarray) -> Floats:
    """The factors' logarithms. An index past the pool's end stands for the exponential of a term."""
    lines = pool.values[indices % len(pool)]
    return np.where((indices < len(pool))[:, None], np.log(np.abs(lines) + 1e-30), lines)


def _factor(pool: Pool, index: int, power: float) -> forms.Factor:
    form, values = pool.form(index % len(pool)), pool.values[index % len(pool)]
    if index >= len(pool):
        return ("exp", form), power
    if values.min() < 0 < values.max():
        return (GROUP, form), float(round(power) or np.sign(power))
    positive = forms.scaled(form, 1.0 if values.max() > 0 else -1.0)
    return (GROUP, positive), min(_POWERS, key=lambda value: abs(value - power))

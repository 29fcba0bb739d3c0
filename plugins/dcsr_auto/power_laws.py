"""Power laws and sums of single columns: what one regression finds."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dcsr_auto import forms
from dcsr_auto.fitting import finite
from dcsr_auto.forms import VAR, Floats, Form
from dcsr_auto.pool import least_squares
from dcsr_auto.rows import Rows
from dcsr_auto.search import Search
from dcsr_auto.views import View, views

_WHOLE = 1e-9  # a regression on clean rows gives an exponent to this accuracy


def exact_power_law(search: Search) -> Form:
    """The best power law. If it is exact the search ends, with no kernel compiled or loaded."""
    rows = search.rows
    law = power_law(rows, rows.y, rows.root)
    search.charge(250 + rows.count * rows.width / 10)
    loss = rows.loss(law)
    if loss <= search.target**2 * rows.spread and forms.has_round_exponents(law):
        search.reached(search.front.add(law, loss))
    return law


def plane(rows: Rows) -> Form:
    return _plane(rows, rows.y, rows.root, logs=False)


def offset_power_laws(search: Search) -> None:
    search.check()
    search.charge(400 + search.rows.count * search.rows.width / 4)
    search.offer(_with_offsets(search.rows), loosen=False)


def viewed_power_laws(search: Search) -> None:
    """Power laws and planes inside an outer function, and sums of logarithms."""
    search.offer(form for view in views(search) for form in _viewed(search, view))


def _viewed(search: Search, view: View) -> Iterator[Form]:
    rows = search.rows
    search.charge(200 + rows.count * rows.width / 10)
    if view.name == "plain" and "log" in search.operators:
        yield _plane(rows, view.target, view.root, logs=True)
    if view.name == "exp":
        yield view.outer(_plane(rows, view.target, view.root, logs=False))
    if view.name in ("exp", "log", "asin", "acos", "atan"):
        yield view.outer(power_law(rows, view.target, view.root))


class LogRows(NamedTuple):
    """A regression of log|y| on the logs of the columns, with every line multiplied by `scale`."""

    scale: Floats
    base: Floats
    target: Floats

    @staticmethod
    def of(rows: Rows, y: Floats, root: Floats, error: float = 0.0) -> LogRows:
        """`error` bounds the noise. Rows that it could swamp get no weight: their logarithms mean nothing."""
        # |y| turns a residual in log|y| into one in y. The cap keeps a few huge rows from deciding all.
        scale = finite(np.abs(y) * root)
        ranked = np.sort(scale)
        swamped = min(3 * error * np.sqrt(rows.spread / rows.count), ranked[len(y) // 2])
        scale = np.where(scale < swamped, 0.0, np.minimum(scale, 3 * ranked[9 * len(y) // 10]))
        base = np.vstack([np.ones(rows.count), rows.logs[rows.scalable]])
        return LogRows(scale, base * scale, finite(np.log(np.abs(y)) * scale))


def with_power_law(search: Search, factor: Form, y: Floats, root: Floats) -> Form:
    """`factor` times the power law that brings it closest to `y`."""
    rows = search.rows
    values = forms.values(factor, rows.columns)
    search.charge(300 + rows.count * (1 + rows.width / 10) / 3)
    return forms.times(
        factor, power_law(rows, finite(y / values), root * np.abs(values), search.front.least_error())
    )


def power_law(rows: Rows, y: Floats, root: Floats, error: float = 0.0) -> Form:
    """The product of powers that fits `y` in logarithms, with odd powers where its sign asks for them."""
    scale, base, target = LogRows.of(rows, y, root, error)
    exponents = least_squares(base, target)[0][1:]
    whole = np.round(6 * exponents) / 6
    exponents = np.where(np.abs(exponents - whole) < _WHOLE, whole, exponents)
    odd = _odd_columns(rows, np.sign(y) * scale)
    factors: list[forms.Factor] = [((VAR, index), 1.0) for index in odd]
    for index, exponent in zip(rows.scalable, exponents.tolist(), strict=True):
        factors.append((rows.magnitudes[index], exponent - (index in odd)))
    law = forms.product(factors)
    coefficient = least_squares(forms.values(law, rows.columns)[None] * root, y * root)[0][0]
    return forms.scaled(law, float(coefficient) or 1.0)


def _odd_columns(rows: Rows, signs: Floats) -> list[int]:
    """The columns whose signs, multiplied, agree best with the weighted `signs`."""
    signed = sorted(rows.signed)[:10]  # every subset is tried
    products = signs[None]
    for index in signed:
        products = np.vstack([products, products * np.sign(rows.columns[index])])
    best = int(np.abs(products.sum(axis=1)).argmax())
    return [index for bit, index in enumerate(signed) if best >> bit & 1]


def _with_offsets(rows: Rows) -> Iterator[Form]:
    low, high = float(rows.y.min()), float(rows.y.max())
    levels = [low - 0.05 * (high - low), high + 0.05 * (high - low)]
    for level in levels + ([float(np.median(rows.y))] if rows.signed else []):
        yield forms.total(forms.constant(level), power_law(rows, rows.y - level, rows.root))


def _plane(rows: Rows, y: Floats, root: Floats, logs: bool) -> Form:
    parts = [forms.column(index) for index in range(rows.width)]
    if logs:
        parts = [forms.call("log", forms.product([(rows.magnitudes[i], 1.0)])) for i in rows.scalable]
    parts.append(forms.ONE)
    lines = np.array([forms.values(part, rows.columns) for part in parts])
    return forms.total(*map(forms.scaled, parts, least_squares(lines * root, y * root)[0].tolist()))

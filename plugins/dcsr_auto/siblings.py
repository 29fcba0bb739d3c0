"""The best form with one function swapped for a plainer one that noise makes hard to tell from it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dcsr_auto import forms
from dcsr_auto.forms import VAR, Form, Term
from dcsr_auto.restarts import inner_products
from dcsr_auto.search import Search
from dcsr_auto.shapes import plain_shapes

_POWERS = (1.0, -1.0, 2.0, -2.0)
_SHIFTS = (0.0, *_POWERS)  # powers of the argument that may move from a function to its multiplier
_MOST_PRODUCTS = 3


def siblings(search: Search, form: Form, count: int) -> list[Form]:
    """Try every shape that has no constant to fit in the place of each function of a product of columns.

    The stages that free a form's constants and exponents bend the first shape that fits into the noise.
    Here all but a scale is held, so a shape is judged as it would be written.
    """
    rows, found = search.rows, dict[Form, float]()
    target = rows.y * rows.root
    for host, u in list(_hosts(form, search))[:_MOST_PRODUCTS]:
        pool = plain_shapes(rows, search.task, [forms.power(u, power) for power in _POWERS])
        for shift in _SHIFTS:
            multiplier = forms.times(host, forms.power(u, shift))
            lines = pool.values * (forms.values(multiplier, rows.columns) * rows.root)
            search.charge(50 + lines.size / 400)
            losses = target @ target - (lines @ target) ** 2 / np.einsum("ij,ij->i", lines, lines)
            lengths = rows.count / 2 * np.log(np.maximum(losses, 1e-300)) + pool.costs
            lengths = np.nan_to_num(lengths, nan=np.inf) + search.front.cost(multiplier)
            for index in np.argsort(lengths)[:2].tolist():
                found[forms.times(multiplier, pool.form(index))] = lengths[index]
    return sorted(found, key=found.__getitem__)[:count]


def _hosts(form: Form, search: Search) -> Iterator[tuple[Form, Form]]:
    """Products of columns that the form bends along, each with the factors that do not involve its bend."""
    term: Term = max(form, key=lambda term: float(np.abs(forms.values((term,), search.rows.columns)).sum()))
    places = [(term[0], form)] if len(form) > 1 else []
    for factor in term[0]:
        if factor[0][0] != VAR:
            places.append((tuple(other for other in term[0] if other != factor), forms.product([factor])))
    for factors, part in places:
        host = forms.product([(atom, float(round(2 * exponent)) / 2) for atom, exponent in factors])
        for whole in dict.fromkeys(inner_products(part)):
            yield host, forms.product([((VAR, index), exponent) for index, exponent in whole])

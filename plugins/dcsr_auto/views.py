"""The target seen through the inverse of an outer function, which may turn it into a plain sum."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from dcsr_auto import forms
from dcsr_auto.forms import Floats, Form
from dcsr_auto.search import Search

_MOSTLY = 0.8  # noise may push this target's other rows across zero; they are left out


class View(NamedTuple):
    """A form that fits `target`, with residuals scaled by `root`, fits the rows once `outer` wraps it."""

    name: str
    target: Floats
    root: Floats
    outer: Callable[[Form], Form]


def views(search: Search) -> Iterator[View]:
    """The target itself, then each view that its values and the operators allow."""
    y, root = search.rows.y, search.rows.root
    yield View("plain", y, root, forms.total)
    sign = 1.0 if np.median(y) >= 0 else -1.0
    size = np.where(sign * y > 0, sign * y, np.nan)

    def power(exponent: float) -> Callable[[Form], Form]:
        return lambda form: forms.scaled(forms.power(form, exponent), sign)

    # Each with dy/d(view), by which a residual in the view becomes one in y.
    for name, target, slope, outer in (
        ("exp", np.log(size), size, lambda form: forms.scaled(forms.call("exp", form), sign)),
        ("div", 1 / y, y**2, partial(forms.power, exponent=-1)),
        ("sqrt", size**2, 0.5 / size, power(0.5)),
        ("sqrt", size**-2, size**3 / 2, power(-0.5)),
        ("log", np.exp(y - y.mean()), np.exp(y.mean() - y), _logarithm(float(y.mean()), 1.0)),
        ("log", np.exp(y.mean() - y), np.exp(y - y.mean()), _logarithm(float(y.mean()), -1.0)),
        ("asin", np.sin(y), _within(y, -np.pi / 2, np.pi / 2) / np.cos(y), partial(forms.call, "asin")),
        ("acos", np.cos(y), _within(y, 0, np.pi) / np.sin(y), partial(forms.call, "acos")),
        ("atan", np.tan(y), _within(y, -np.pi / 2, np.pi / 2) * np.cos(y) ** 2, partial(forms.call, "atan")),
    ):
        usable = (np.abs(target) < 1e50) & (np.abs(slope) < 1e50)
        if name in search.operators and usable.mean() > _MOSTLY:
            # Near a zero of y the slope says that the view is all but exact there, which noise belies.
            scale = np.where(usable, np.abs(slope) * root, 0.0)
            scale = np.minimum(scale, 5 * np.median(scale)) if name in ("sqrt", "asin", "acos") else scale
            yield View(name, np.where(usable, target, 0.0), scale, outer)


def _logarithm(level: float, sign: float) -> Callable[[Form], Form]:
    return lambda form: forms.total(forms.constant(level), forms.scaled(forms.call("log", form), sign))


def _within(y: Floats, low: float, high: float) -> Floats:
    return np.where((low < y) & (y < high), 1.0, np.nan)

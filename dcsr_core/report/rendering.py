"""The Jinja2 environment of the pages. Everything put into a template is escaped."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import jinja2

from dcsr_core.divide.structure import child_label, labelled
from dcsr_core.expression.notation import decimal_text
from dcsr_core.report.facts import advice, ending, scatter
from dcsr_core.rounded import measured


def _figure(value: float, digits: int = 3) -> str:
    if not math.isfinite(value):
        return "unknown"
    rounded = float(f"{value:.{digits}g}")  # 200 reads better than 2e2
    return f"{rounded:g}" if 10**digits <= abs(rounded) < 1e5 else decimal_text(value, digits)


def _measured(value: float, error: float) -> str:
    """A constant, down to the second digit of its standard error."""
    if not (value and 0 < error < math.inf):
        return _figure(value, 12)
    places = math.floor(math.log10(abs(value))) - math.floor(math.log10(error))
    return _figure(value, min(max(places + 2, 3), 12))


def near_one(value: float) -> str:
    """A correlation or an R squared, with enough decimals to show how far it is from 1 or -1."""
    if not 0 < abs(value) < 1:
        return _figure(value)
    return f"{round(value, min(max(3, 1 - math.floor(math.log10(1 - abs(value)))), 10)):.10g}"


@cache
def templates(package: str) -> jinja2.Environment:
    """The templates of a package, with the filters that all pages share."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(package),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        figure=_figure, measured=_measured, near_one=near_one, rule=labelled, count="{:,}".format
    )
    environment.globals.update(child_label=child_label, measured=measured)
    environment.globals.update(advice=advice, ending=ending, scatter=scatter)
    return environment


def render(template: str, **values: Any) -> str:
    return templates("dcsr_core.report").get_template(template).render(**values)

"""The Jinja2 environment of the pages. Everything put into a template is escaped."""

from __future__ import annotations

import math
import re
from functools import cache
from typing import Any

import jinja2

from dcsr_core.expression.notation import decimal_text
from dcsr_core.report.outline import child_label


def _figure(value: float, digits: int = 3) -> str:
    return decimal_text(value, digits) if math.isfinite(value) else "unknown"


def _r2(value: float) -> str:
    """R squared, with enough decimals to show how far it is from 1."""
    if not 0 < value < 1:
        return _figure(value)
    return f"{value:.{min(max(3, 1 - math.floor(math.log10(1 - value))), 10)}f}"


def _rule(rule: str, label: str) -> str:
    """A split's rule, with its children g1, g2, ... under the labels that they have in the whole tree."""
    return re.sub(r"`[^`]*`|\bg(\d+)\b", lambda m: child_label(label, int(m[1])) if m[1] else m[0], rule)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dcsr_core.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(figure=_figure, r2=_r2, rule=_rule, count="{:,}".format)
    environment.globals.update(child_label=child_label)
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)

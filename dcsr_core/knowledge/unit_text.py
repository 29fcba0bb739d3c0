"""One unit, read from text such as "mol/(L*s)", "m s-1" or "°C".

The text goes through dcsr's own parser. Pint, whose parser computes what it reads, sees only single names.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from dcsr_core.errors import InputError, unknown
from dcsr_core.expression.parser import Parser
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr

_LONGEST, _LARGEST_POWER = 200, 20
_PURE = ("", "-", "1", "dimensionless")
_SIGNS = {"°C": "degC", "°F": "degF", "℃": "degC", "°": "deg", "%": "percent", "·": "*", "⋅": "*", "×": "*"}  # noqa: RUF001
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_RAISED = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+")
_BARE_POWER = re.compile(r"\b([^\W\d_]+)(-?[1-9])\b(?!\.)")
_SPACE = re.compile(r"(?<=[\w)])\s+(?=[\w(])")
_AMBIGUOUS = re.compile(r"/\s*[\w^*-]*\w\s+[\w(]")


@dataclass(frozen=True)
class Unit:
    """`scale*value + offset` is in base units. `powers` are of the names as written, `base` of base units."""

    text: str
    powers: Mapping[str, float]
    base: Mapping[str, float]
    scale: float = 1.0
    offset: float = 0.0


def read_unit(given: Any) -> Unit:
    """From text, or from a Pint unit."""
    text = (f"{given:~C}" if hasattr(given, "dimensionality") else str(given)).strip()
    if text in _PURE:
        return Unit("1", {}, {})
    if len(text) > _LONGEST:
        raise InputError(f"A unit may have {_LONGEST} characters; write it as in 'mol/(L*s)'.")
    if _AMBIGUOUS.search(text):
        raise InputError(f"The unit {text!r} could mean two things; use brackets, as in 'J/(mol*K)'.")
    plain = _RAISED.sub(lambda found: f"**({found[0].translate(_SUPERSCRIPTS)})", text)
    for sign, word in _SIGNS.items():
        plain = plain.replace(sign, word)
    names: dict[str, int] = {}
    tree = Parser(
        _SPACE.sub("*", _BARE_POWER.sub(r"\1**(\2)", plain)),
        lambda name, _: Expr.variable(names.setdefault(name, len(names))),
    ).whole()
    powers = {name: power for name, power in _powers(tree, list(names), text).items() if power}
    base, scale = Counter[str](), 0.0
    for name, power in powers.items():
        own = _named(name)
        base.update({key: power * value for key, value in own.base.items()})
        scale += power * math.log(own.scale)
    if abs(scale) > 600:
        raise InputError(f"The unit {text!r} is beyond the range of numbers.")
    if list(powers.values()) == [1]:
        own = _named(next(iter(powers)))
        return Unit(text, powers, own.base, own.scale, own.offset)
    return Unit(text, powers, {key: value for key, value in base.items() if value}, math.exp(scale))


def unit_text(powers: Mapping[str, float]) -> str:
    """As in "mol/(L*s)"; "1" for a pure number."""

    def product(sign: int) -> list[str]:
        sizes = {name: f"{sign * power:.4g}" for name, power in powers.items() if sign * power > 1e-6}
        return [name if size == "1" else f"{name}**{size}" for name, size in sizes.items()]

    top, bottom = "*".join(product(1)) or "1", product(-1)
    return f"{top}/({'*'.join(bottom)})" if len(bottom) > 1 else "/".join([top, *bottom])


def _powers(tree: Expr, names: list[str], text: str) -> dict[str, float]:
    def visit(node: Expr, inner: list[dict[str, float] | None]) -> dict[str, float] | None:
        """None for anything that is no product of powers."""
        if not node.variables:
            value = float(evaluate(node, np.empty((1, 0)))[0])
            return {} if value == 1 else {f"{value:g}": 1.0} if 0 < value < math.inf else None
        if not inner:
            return {names[node.index]: 1.0}
        a, b = inner[0], inner[-1]
        if node.op == "pow" and a is not None and not node.args[1].variables:
            power = float(evaluate(node.args[1], np.empty((1, 0)))[0])
            return {name: power * own for name, own in a.items()}
        if node.op in ("mul", "div") and a is not None and b is not None:
            sign = 1 if node.op == "mul" else -1
            return {name: a.get(name, 0.0) + sign * b.get(name, 0.0) for name in a | b}
        return None

    powers = tree.fold(visit)
    if powers is None or not all(abs(power) <= _LARGEST_POWER for power in powers.values()):
        raise InputError(f"The unit {text!r} must be a product of small powers, such as 'kg*m/s**2'.")
    return powers


def _named(name: str) -> Unit:
    if name[0].isdigit():
        return Unit(name, {}, {}, float(name))
    registry = _registry()
    try:
        unit = registry.Unit(registry.get_name(name))
        zero, one, two = (registry.Quantity(value, unit).to_base_units() for value in (0.0, 1.0, 2.0))
    except Exception:  # Pint has several errors for a name that it cannot use
        common = "m cm mm km g kg s min h K degC mol L N Pa bar J W A V ohm Hz rad deg percent".split()  # noqa: SIM905
        spelled = [own for own in registry if len(own) > 3]
        hint = str(unknown("unit", name, [*common, *spelled])).partition(" Choose from")[0]
        raise InputError(f"{hint} Write '1' for a pure number or a count.") from None
    step = float(one.magnitude - zero.magnitude)
    if not (step > 0 and math.isclose(two.magnitude - one.magnitude, step)):  # a level, such as decibels
        return Unit(name, {}, {})
    base = {
        registry.get_symbol(key): float(power)
        for key, power in one.unit_items()
        if not registry.Unit(key).dimensionless
    }
    return Unit(name, {}, base, float(f"{step:.12g}") if zero.magnitude else step, float(zero.magnitude))


@cache
def _registry() -> Any:
    import pint  # half a second, which only a fit with units pays

    return pint.UnitRegistry()

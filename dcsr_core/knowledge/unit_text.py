"""One unit, read from text such as "mol/(L*s)", "m s-1" or "°C".

The text goes through dcsr's own parser. Pint, whose parser computes what it reads, sees only single names.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dcsr_core.errors import InputError
from dcsr_core.expression.parser import Parser
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.unit_names import Unit, named_unit, spelled_out

_LONGEST, _LARGEST_POWER = 200, 20
_PURE = ("", "-", "1", "dimensionless", "unitless", "none", "\N{EN DASH}")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻\N{MINUS SIGN}", "0123456789--")
_RAISED = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+")
_PHRASES = (  # as patterns, with the one name for each
    (r"(?:[°º˚]|\bdeg(?:rees?|\.)?)[ _]?([CFR])(?:elsius|ahrenheit)?\b|\b(?:o([CF]))\b", r" deg\1\2"),
    (r"(?:°|\bdeg ?)K\b", " K"),
    ("℃", " degC"),
    ("℉", " degF"),
    ("[°º]", "deg"),
    (r"% ?\(?w/w\)?", "wt%"),
    (r"% ?\(?v/v\)?", "vol%"),
    (r"\b(wt|vol|mol|at|RH)[. -]{0,2}%|% ?(wt|vol|mol|at|RH)\b\.?", r"\1\2_percent"),
    ("%", "percent"),
    ("‰", "permille"),
    (r"\ba\. ?u\b\.?|\barb(?:itrary|\.)? ?u(?:nits?)?\b\.?", "arb"),
    (r"\bp\.u\b\.?", "pu"),
    (r"\bdB[ (]([A-Z]{1,3})\b\)?", r"dB\1"),
    (r"^(k?W|k?J)/(c?m)([23]?)K$", r"\1/(\2\3 K)"),  # a conductivity is not per millikelvin
    (r"\b(mol|kg|g|m2)K\b", r"\1·K"),
)
_WORD = re.compile(r"\bNm3\b|(?<![\w.])[^\W\d_]+(?=\d?\b)")
_BARE_POWER = re.compile(r"\b([^\W\d_]+)(-?[1-9])\b(?!\.\d)")
_DOT = re.compile(r"\s*(?:[·⋅•\N{MULTIPLICATION SIGN}]|(?<=[\w)])[.-](?=[^\W\d]))\s*")
_SPACE = re.compile(r"(?<=[\w)])\s+(?=[\w(])")
_FACTOR = r"(?:[\w.]+|\([^()]*\))(?:(?:\*\*|\^)(?:-?[\d.]+|\([^()]*\)))?"
_AMBIGUOUS = re.compile(rf"/\s*(?>{_FACTOR})(?:\s*\*(?!\*)|\s+[\w(])")
_BELOW = re.compile(rf"/\s*((?>{_FACTOR})(?:·(?>{_FACTOR}))+)")
_PER_MILLISECOND = re.compile(r"(?<!\w)([ck]?m)s(?:\*\*|\^)?\(?-[12]")


def read_unit(given: Any) -> Unit:
    """From text, or from a Pint unit."""
    text = (f"{given:~C}" if hasattr(given, "dimensionality") else str(given)).strip()
    if text in _PURE:
        return Unit("1", {}, {})
    if len(text) > _LONGEST:
        raise InputError(f"A unit may have {_LONGEST} characters; write it as in 'mol/(L*s)'.")
    names: dict[str, int] = {}
    tree = Parser(
        _as_formula(text), lambda name, _: Expr.variable(names.setdefault(name, len(names)))
    ).whole()
    powers = {name: power for name, power in _powers(tree, list(names), text).items() if power}
    if list(powers.values()) == [1]:
        return replace(named_unit(next(iter(powers))), text=text, powers=powers)
    base, kinds, scale = Counter[str](), Counter[str](), 0.0
    for name, power in powers.items():
        own = named_unit(name)
        base.update({key: power * value for key, value in own.base.items()})
        kinds.update({key: power * value for key, value in own.kinds.items()})
        scale += power * math.log(own.scale)
    if abs(scale) > 600:
        raise InputError(f"The unit {text!r} is beyond the range of numbers.")
    dimension, kind = ({key: value for key, value in own.items() if value} for own in (base, kinds))
    return Unit(text, powers, dimension, math.exp(scale), kinds=kind)


def ratio_of(given: str, wanted: str) -> float | None:
    """What turns a difference in one unit into the other; None if they measure different things."""
    a, b = read_unit(given), read_unit(wanted)
    return float(f"{a.scale / b.scale:.12g}") if (a.base, a.kinds) == (b.base, b.kinds) else None


def same_unit(a: str, b: str) -> bool:
    """Whether two texts spell one unit."""
    return a == b or (ratio_of(a, b) == 1 and read_unit(a).offset == read_unit(b).offset)


def _as_formula(text: str) -> str:
    """With one spelling for names, powers and products. After a slash, a dotted product is all below it."""
    plain = _RAISED.sub(r"**(\g<0>)", text).translate(_SUPERSCRIPTS)
    if found := _PER_MILLISECOND.search(plain):
        raise InputError(f"The unit {text!r} could mean two things; write '{found[1]}/s' or '1/{found[1]}s'.")
    for pattern, name in _PHRASES:
        plain = re.sub(pattern, name, plain)
    plain = _WORD.sub(lambda word: spelled_out(word[0]).replace(" ", "·"), plain)
    plain = _DOT.sub("·", _BARE_POWER.sub(r"\1**(\2)", plain))
    if _AMBIGUOUS.search(plain := _BELOW.sub(r"/(\1)", plain)):
        raise InputError(f"The unit {text!r} could mean two things; use brackets, as in 'J/(mol*K)'.")
    return _SPACE.sub("*", plain.replace("·", "*"))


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

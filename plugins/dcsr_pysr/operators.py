"""Operators as Julia spells them. PySR pastes these into Julia source, so only our own names get through."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from dcsr_core import OPERATORS

_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "pow": "^"}  # Julia knows the rest by our names


def julia_name(operator: object) -> str:
    """The Julia spelling of an operator that is given by name or by sign."""
    known = {name: _SIGNS.get(name, name) for name in OPERATORS} | {sign: sign for sign in _SIGNS.values()}
    if operator not in known:
        raise ValueError(f"Unknown operator {operator!r:.80}. Choose from: {', '.join(OPERATORS)}.")
    return known[str(operator)]


def nesting_limits(given: Mapping[str, Any] | None, in_use: list[str]) -> dict[str, dict[str, int]] | None:
    """`nested_constraints` for PySR, which refuses limits on operators that are not in use."""
    limits = {}
    for outer, inner in (given or {}).items():
        if not isinstance(inner, Mapping) or any(type(n) is not int or n < -1 for n in inner.values()):
            raise ValueError(
                "nested_constraints must give whole numbers (-1 for no limit), as in {sin = {cos = 0}}."
            )
        counts = {julia_name(name): count for name, count in inner.items() if julia_name(name) in in_use}
        if julia_name(outer) in in_use and counts:
            limits[julia_name(outer)] = counts
    return limits or None

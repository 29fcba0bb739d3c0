"""A number in a formula that a fit has to find."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from dcsr_core.errors import InputError, unknown

_WORDS: dict[str, dict[str, Any]] = {
    "fixed": {"fixed": True},
    "shared": {"per_group": False},
    "per_group": {"per_group": True},
}
_KEYS = ("value", "low", "high", "fixed", "per_group")


@dataclass(frozen=True)
class Parameter:
    """Named or not; free, fixed or bounded; shared, or one for each group.

    Attributes
    ----------
    value
        Where a fit starts, if anywhere; after it, the fitted value, or the mean of `values`.
    low, high, fixed
        Its bounds, and whether it stays at `value`.
    per_group
        Whether each group has its own. None leaves that to the fit.
    name
        None for a constant that the search brought in.
    standard_error, unit
        After a fit. The error is infinite if the data do not determine it.
    values, standard_errors
        After a fit with one for each group: those, in the order of the labels.
    """

    value: float | None = None
    low: float = -math.inf
    high: float = math.inf
    fixed: bool = False
    per_group: bool | None = None
    name: str | None = None
    standard_error: float | None = None
    unit: str | None = None
    values: tuple[float, ...] = ()
    standard_errors: tuple[float, ...] = ()

    def of_group(self, group: int) -> Parameter:
        """As the group at this place among the labels has it."""
        if not self.values:
            return self
        value, error = self.values[group], self.standard_errors[group]
        return replace(self, value=value, standard_error=error, values=(), standard_errors=())


def as_parameter(name: str, given: Any) -> Parameter:
    """From a start, a pair of bounds, a mapping of fields, or text such as "5000, 0:1e5, shared"."""
    if isinstance(given, Parameter):
        fields = {key: getattr(given, key) for key in _KEYS}
    elif isinstance(given, Mapping):
        fields = {"value" if key == "start" else key: value for key, value in given.items()}
    elif isinstance(given, str):
        fields = _read(name, given)
    elif isinstance(given, list | tuple) and len(given) == 2:
        fields = {"low": given[0], "high": given[1]}
    else:
        fields = {"value": given}
    fields = {key: value for key, value in fields.items() if value is not None}
    for key, value in fields.items():
        if key not in _KEYS:
            raise unknown(f"setting of the parameter {name!r}:", key, _KEYS)
        if key in ("fixed", "per_group"):
            if not isinstance(value, bool):
                raise InputError(f"{key} of the parameter {name!r} is true or false, not {value!r:.60}.")
        elif isinstance(value, bool) or not isinstance(value, Real) or not _usable(value, key):
            raise InputError(
                f"The parameter {name!r} takes a starting value such as 5000, or bounds such as (0, None); "
                f"not {given!r:.60}."
            )
        else:
            fields[key] = float(value)
    own = Parameter(name=name, **fields)
    if not own.low <= own.high:
        raise InputError(f"The bounds of {name!r} are reversed: write ({own.high:g}, {own.low:g}).")
    if own.value is not None and not own.low <= own.value <= own.high:
        raise InputError(f"{name!r} starts at {own.value:g}, outside its bounds {own.low:g} to {own.high:g}.")
    own = replace(own, value=own.low, fixed=True) if own.low == own.high else own
    if own.fixed and (own.value is None or own.per_group):
        raise InputError(f"The parameter {name!r} is fixed, so it needs one value.")
    return own


def _usable(value: Any, key: str) -> bool:
    return bool(abs(value) < 1e308 or value == {"low": -math.inf, "high": math.inf}.get(key))


def _read(name: str, text: str) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for word in text.replace(",", " ").split():
        low, colon, high = word.partition(":")
        try:
            if colon:
                fields |= {"low": float(low or "-inf"), "high": float(high or "inf")}
            else:
                fields |= _WORDS.get(word.replace("-", "_")) or {"value": float(word)}
        except ValueError:
            raise InputError(
                f"Cannot read {word!r:.40} for the parameter {name!r}. Write a start such as 5000, bounds "
                "such as 0:1e5 or 0:, or one of fixed, shared and per_group."
            ) from None
    return fields

"""Units in headers such as "v (km/h)". A fit that reads them calls the column "v"."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError
from dcsr_core.knowledge.unit_text import ratio_of, read_unit, same_unit
from dcsr_core.known import Knowledge
from dcsr_core.settings import Settings
from dcsr_core.targets.inputs import checked_inputs, frame_names, frame_of

_IN_HEADER = re.compile(
    r"(?P<name>.*?\S)\s*(?:\((?P<round>(?:[^()]|\([^()]*\))*)\)|\[(?P<square>[^\[\]]*)\])"
)
_FUNCTION = re.compile(r"(?<![^\W\d])(?:ln|lg|log|log_?2|log_?10|exp|sqrt|sin|cos|tan)$", re.IGNORECASE)
_LONGEST = 300


def split_header(header: str) -> tuple[str, str | None]:
    """The name and the unit in a header such as "v (km/h)" or "T (inlet) [K]". "ln(k)" is all name."""
    found = _IN_HEADER.fullmatch(header) if len(header) < _LONGEST else None
    if not found or (found["round"] and _FUNCTION.search(found["name"])):
        return header, None
    return found["name"], (found["round"] or found["square"] or "1").strip()


def bars_in_target_unit(bars: Floats, y: Any, given: str | None, wanted: str | None) -> Floats:
    """Error bars that were `given` in another unit than the target's, or in percent of it."""
    if given is None or given == wanted:
        return bars
    try:
        ratio = ratio_of(given, wanted) if wanted else 1.0
    except InputError:  # brackets that hold a remark, as in "error (1 sd)"
        return bars
    if given == "%" and not (wanted and ratio):
        return bars * np.abs(np.ravel(y)) / 100
    if ratio is None and read_unit(given).base:
        raise InputError(f"The error bars are in {given}, and the target in {wanted}. Give them in {wanted}.")
    return bars * (ratio or 1.0)


def with_bars_converted(
    bars: Floats, column: str, y: Any, target: str, settings: Settings
) -> tuple[Floats, Settings]:
    """The same, by the units in the settings or the headers; and the settings without that column's."""
    units = dict(settings.units or {})
    given = units.pop(column, split_header(column)[1])
    wanted = units.get(target) or split_header(target)[1] or units.get("y")
    bars = bars_in_target_unit(bars, y, given and str(given), wanted and str(wanted))
    return bars, replace(settings, units=units or None)


def with_header_units(X: Any, target: str, settings: Settings) -> tuple[Any, str, Settings]:
    """If the settings ask for it, move the units from the names into the settings."""
    if "*" not in (settings.units or ()):
        return X, target, settings
    columns = frame_names(X) or checked_inputs(X)[0]
    headers = [*columns, target]
    pairs = {
        header: (header, None) if header == settings.groups else split_header(header) for header in headers
    }
    names = [pairs[header][0] for header in headers]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"Without their units, two columns are called {name!r}; rename one.")

    def renamed(mapping: Mapping[str, Any] | None) -> Any:
        return mapping and {pairs.get(key, (key,))[0]: value for key, value in mapping.items()}

    units = {name: unit for name, unit in pairs.values() if unit}
    if not units and len(settings.units or ()) < 2:
        raise InputError("No header holds a unit, as 'v (km/h)' does. Give the units by name instead.")
    settings = replace(
        settings,
        units=units | renamed(settings.units),
        constraints=renamed(settings.constraints),
        anchors=renamed(settings.anchors),
        partition=settings.partition and [[*renamed(dict.fromkeys(block))] for block in settings.partition],
    )
    return _renamed(X, columns, names[:-1]), names[-1], settings


def with_fitted_names(X: Any, knowledge: Knowledge) -> Any:
    """A frame whose headers hold units, under the names that a fit which read them gave its columns."""
    headers = frame_names(X) if knowledge.header_units else ()
    names = [fitted_name(header, knowledge) for header in headers]
    return _renamed(X, headers, names)


def _renamed(X: Any, headers: Sequence[str], names: Sequence[str]) -> Any:
    if list(names) == list(headers):
        return X
    return frame_of(dict(zip(names, (X[header] for header in headers), strict=True)))


def fitted_name(header: str, knowledge: Knowledge) -> str:
    """What a fit called the column with this header. Raises InputError if the unit is not the fit's."""
    (name, unit), units = split_header(header), dict(knowledge.units)
    if unit is None or name not in units:
        return header
    if any(axis.column == name for axis in knowledge.times):  # its brackets say how it is written
        return name
    require_unit(name, units[name], unit)
    return name


def require_unit(name: str, fitted: str, given: str) -> None:
    """Refuse a column whose unit is not the one that was fitted."""
    try:
        same = same_unit(given, fitted)
    except InputError:  # such as a currency
        same = given.casefold().split() == fitted.casefold().split()
    if not same:
        raise InputError(f"The formula takes {name!r} in {fitted}, and this table has {given}. Convert it.")

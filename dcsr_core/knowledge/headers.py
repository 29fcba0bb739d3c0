"""Units in headers such as "v (km/h)". A fit that reads them calls the column "v"."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dcsr_core.errors import InputError
from dcsr_core.knowledge.unit_text import read_unit
from dcsr_core.known import Knowledge
from dcsr_core.settings import Settings
from dcsr_core.targets.inputs import checked_inputs, frame_names

_IN_HEADER = re.compile(r"(?P<name>.*?\S)\s*(?:\((?P<round>.*)\)|\[(?P<square>.*)\])")
_LONGEST = 300


def split_header(header: str) -> tuple[str, str | None]:
    """The name and the unit in a header such as "v (km/h)" or "rate [mol/(L*s)]"."""
    found = _IN_HEADER.fullmatch(header) if len(header) < _LONGEST else None
    return (found["name"], (found["round"] or found["square"] or "1").strip()) if found else (header, None)


def with_header_units(X: Any, target: str, settings: Settings) -> tuple[Any, str, Settings]:
    """If the settings ask for it, move the units from the names into the settings."""
    if "*" not in (settings.units or ()):
        return X, target, settings
    import pandas as pd

    columns, values = checked_inputs(X)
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
    return pd.DataFrame(values, columns=names[:-1]), names[-1], settings


def with_fitted_names(X: Any, knowledge: Knowledge) -> Any:
    """A frame whose headers hold units, under the names that a fit which read them gave its columns."""
    headers = frame_names(X) if knowledge.header_units else ()
    names = [fitted_name(header, knowledge) for header in headers]
    if names == list(headers):
        return X
    import pandas as pd

    return pd.DataFrame({name: np.asarray(X[header]) for name, header in zip(names, headers, strict=True)})


def fitted_name(header: str, knowledge: Knowledge) -> str:
    """What a fit called the column with this header. Raises InputError if the unit is not the fit's."""
    (name, unit), units = split_header(header), dict(knowledge.units)
    if unit is None or name not in units:
        return header
    if unit != units[name] and _meaning(unit) != _meaning(units[name]):
        raise InputError(
            f"The formula takes {name!r} in {units[name]}, and this table has {unit}. Convert it."
        )
    return name


def _meaning(text: str) -> tuple[object, ...]:
    """What two spellings of one unit share."""
    unit = read_unit(text)
    return unit.base, f"{unit.scale:.9g}", unit.offset

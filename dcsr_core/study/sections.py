"""Reading a table of a study or suite file into a dataclass, whose annotations are its schema."""

from __future__ import annotations

import dataclasses
import os
from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, get_type_hints

from dcsr_core.errors import InputError, unknown
from dcsr_core.files.codec import decode, encode

_LONGEST_NAME = 200


def read_section(kind: Any, section: Any, where: str, **given: Any) -> Any:
    """An instance of the dataclass `kind`. The fields in `given` are not the file's to set."""
    fields = {field.name: field for field in dataclasses.fields(kind) if field.name not in given}
    check_keys(section, fields, where)
    for name, field in fields.items():
        if name not in section and field.default is dataclasses.MISSING:
            raise InputError(f"{where} lacks {name!r}; add it.")
    for key, value in section.items():
        if isinstance(value, str) and "\0" in value:  # no path may hold one
            raise InputError(f"{where}: {key} holds a NUL character; remove it.")
    hints = get_type_hints(kind)
    try:
        read = {key: decode(hints[key], _plain(value), f"{where}: {key}") for key, value in section.items()}
    except InputError as error:
        raise InputError(f"{error}.") from None
    return kind(**read, **given)


def _plain(value: Any) -> Any:
    """A study given from Python may hold tuples, paths and NumPy numbers."""
    return os.fspath(value) if isinstance(value, os.PathLike) else encode(value)


def check_keys(section: Any, known: Collection[str], where: str) -> None:
    """Refuse what is not a table, or has a key beyond `known`."""
    if not isinstance(section, Mapping):
        raise InputError(f"{where} must be a table of keys and values, not {section!r:.60}.")
    for key in section:
        if key not in known:
            raise unknown(f"key of {where}", key, known)


def check_name(name: str, what: str) -> None:
    """Refuse a name that could not stand in one cell of a table."""
    if not name.strip() or not name.isprintable() or len(name) > _LONGEST_NAME:
        raise InputError(f"{what} must be 1 to {_LONGEST_NAME} printable characters, not {name!r:.60}.")


def check_distinct(values: Collection[Hashable], what: str, remedy: str = "list each once") -> None:
    """Refuse an empty list, and one that repeats itself."""
    if not values:
        raise InputError(f"There are no {what}; give at least one.")
    value, count = Counter(values).most_common(1)[0]
    if count > 1:
        raise InputError(f"{value!r} appears {count} times among the {what}; {remedy}.")


@contextmanager
def inside(place: str) -> Iterator[None]:
    """Say in which file or problem an error arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In {place}: {error}") from None

"""Column names: cleaning them, and finding the one that a user means."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Sequence

from dcsr_core.errors import InputError, unknown

_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_DECORATION = re.compile(r"[\s_()\[\]]")
_UNIT = re.compile(r"(?<=.)[(\[](?:[^(\[]*|(?:[^()\[]|\([^()]*\)){1,60})[)\]]$")


def clean_name(text: str) -> str:
    """A header cell on one line, with composed accents and nothing invisible."""
    spaced = " ".join(_COLOUR_CODE.sub("", text).split())
    return unicodedata.normalize("NFC", "".join(filter(str.isprintable, spaced))).strip()


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """The places of the names that fit `wanted` best: exactly, else ignoring case, else without a unit."""
    # In an ASCII locale, the bytes of a UTF-8 argument arrive escaped.
    wanted = clean_name(re.sub("[\udc80-\udcff]+", _unescaped, wanted))
    loose, bare = _loose(wanted), _without_unit(wanted)
    return (
        [i for i, name in enumerate(names) if name == wanted]
        or [i for i, name in enumerate(names) if _loose(name) == loose]
        # Only one side may drop its unit: "head (m)" is not "head (ft)".
        or [i for i, name in enumerate(names) if _without_unit(name) == loose or _loose(name) == bare]
        # The mark of a first name such as "% load" is taken for that of a comment.
        or [i for i, name in enumerate(names[:1]) if _loose(name) == loose.lstrip("#%")]
    )


def find(wanted: str, names: Sequence[str]) -> int:
    """The place of the one name that `wanted` means."""
    found = matches(wanted, names)
    if not found:
        # A misspelling is nearer to a name without its unit.
        close = difflib.get_close_matches(_loose(wanted)[:80], [_without_unit(name) for name in names], n=1)
        meant = [name for name in names if _without_unit(name) in close]
        if meant:
            raise InputError(f"Unknown column {wanted[:80]!r}; did you mean {meant[0]!r}?")
        raise unknown("column", wanted, names)
    if len(found) > 1:
        first, second = (f"{names[i]!r} (column {i + 1})" for i in found[:2])
        raise InputError(f"{wanted!r} could be {first} or {second}. Spell it exactly, or rename one.")
    return found[0]


def _unescaped(found: re.Match[str]) -> str:
    return found[0].encode("utf-8", "surrogateescape").decode("utf-8", "replace")


def _loose(name: str) -> str:
    return _DECORATION.sub("", unicodedata.normalize("NFKC", name).casefold())


def _without_unit(name: str) -> str:
    return _loose(_UNIT.sub("", unicodedata.normalize("NFKC", name)))

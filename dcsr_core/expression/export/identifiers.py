"""Python identifiers for columns whose names may be anything."""

from __future__ import annotations

import keyword
import re
import unicodedata
from collections.abc import Iterable, Sequence


def identifiers(names: Sequence[str], reserved: Iterable[str]) -> list[str]:
    """A distinct identifier for each name, as like it as possible and not among `reserved`."""
    taken, chosen = {*reserved, *keyword.kwlist, "__debug__"}, []
    for index, name in enumerate(names):
        word = unicodedata.normalize("NFKC", name)  # Python compares identifiers in this form
        if not word.isidentifier():
            word = re.sub(r"[^A-Za-z0-9]+", "_", word).strip("_")
            word = word if word.isidentifier() else f"x{index}"
        while word in taken:
            word += "_"
        taken.add(word)
        chosen.append(word)
    return chosen

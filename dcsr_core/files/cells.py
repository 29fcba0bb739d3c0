"""What one cell holds: a number in any of the ways that people write one, a gap, a date or a word."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable
from itertools import groupby
from typing import TypeVar

from dcsr_core.files.rows import Cell
from dcsr_core.targets.date_text import is_moment

T = TypeVar("T")

_SHORTEST_RUN = 3
_LONGEST_NUMBER = 400  # the largest float64, written out in full, with room for grouping

_GAPS = frozenset(
    {"na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "missing", "<na>", "nat", "?", "\\n"}
    | {"#n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
)
_RULES = " -=_:+.\N{EN DASH}\N{EM DASH}"  # a cell of these alone is a placeholder, or a line under a header
_SIGNS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"})
_INFINITY = re.compile(r"[+-]?(inf|infinity|∞)", re.IGNORECASE)


def _grammar(fraction: str, groups: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{groups}])\d{{3}}(?:(?P=mark)\d{{3}})*(?:{fraction})?"
    plain = rf"(?=[.,]?\d)\d*(?:{fraction})?(?:[eEdD][+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{plain}|{grouped})")


_NUMBER = {".": _grammar(r"\.\d*", ", '"), ",": _grammar(r",\d+", ". '")}
_PLAIN = {
    ".": str.maketrans("dD", "ee", ", '"),
    ",": str.maketrans(",dD", ".ee", ". '"),
}
CURRENCIES = "$€£¥"
_WITH_UNIT = re.compile(
    rf"(?P<sign>[-+(]?) ?(?P<currency>[{CURRENCIES}]?) ?"
    r"(?P<number>[-+(]?[\d.,][\d.,' ]*?(?:[eEdD][+-]?\d+)?[-)]?) ?"
    # Digits make "4k7", "1h30" and "2x10^3" numbers of another notation, not numbers with a unit.
    rf"(?P<unit>(?![kKMGRunpμ]\d|[^\W\d]\d\d)(?:[^\W\d_]|[%°{CURRENCIES}])[^\s,;|+]{{0,11}})?"
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}|\d\d?:\d\d|\d\d?[ -]{_MONTH}\b|{_MONTH}\.?[ -]\d|\d{{4}}-\d\d$",
    re.IGNORECASE,
)


def tidy(text: str) -> str:
    """`text` without padding, and with plain digits, signs and spaces."""
    if not text.isascii():
        # NFKC would turn a power such as 10² into 102.
        text = "".join(
            c if c.isdigit() and not c.isdecimal() else unicodedata.normalize("NFKC", c) for c in text
        )
        text = text.translate(_SIGNS)
    return text.strip().strip("\0\x1a\ufeff\u200b")


def is_gap(cell: Cell) -> bool:
    """Whether the cell says that there is no value."""
    return isinstance(cell, str) and (not (text := tidy(cell)).strip(_RULES) or text.lower() in _GAPS)


def is_date(text: str) -> bool:
    """Whether the text starts like a date or a time of day."""
    return _DATE.match(text) is not None or is_moment(text)


def to_number(text: str, decimal: str) -> float | None:
    """The value of tidy `text` if it is a number with this decimal mark."""
    if not 0 < len(text) <= _LONGEST_NUMBER:
        return None
    if text[0] == "(" and text[-1] == ")":  # as accountants write a negative number
        text = "-" + text[1:-1]
    elif text[-1] == "-":
        text = "-" + text[:-1]
    if _NUMBER[decimal].fullmatch(text):
        return float(text.translate(_PLAIN[decimal]))
    if _INFINITY.fullmatch(text):
        return -math.inf if text[0] == "-" else math.inf
    return None


def split_unit(text: str) -> tuple[str, str]:
    """Tidy text such as "12.5 m" or "$3" as its number and its unit; other text has no unit."""
    if len(text) > _LONGEST_NUMBER or _is_bare_number(text) or is_date(text):
        return text, ""
    found = _WITH_UNIT.fullmatch(text)
    if not found:
        return text, ""
    number, unit = found["sign"] + found["number"].strip(), found["unit"] or ""
    if number.startswith("(") and unit.endswith(")") and not number.endswith(")"):
        number, unit = number + ")", unit[:-1]
    return number, found["currency"] + unit


def _is_bare_number(text: str) -> bool:
    return to_number(text, ".") is not None or to_number(text, ",") is not None


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number with either decimal mark, with or without a unit."""
    if not isinstance(cell, str):
        return True
    text = tidy(cell)
    return _is_bare_number(text) or _is_bare_number(split_unit(text)[0])


def is_word(cell: Cell) -> bool:
    """Whether the cell is neither a number nor a gap."""
    return not is_gap(cell) and not is_number(cell)


def without_prose(items: list[T], words: Callable[[T], int]) -> list[T]:
    """The lines or rows from where a table seems to be under way, which leaves out text above it.

    That is the longest run with no words, or else the longest with the same number of words in each.
    """
    runs, start = [(False, 0, 0)], 0
    for count, run in groupby(map(words, items)):
        length = len(list(run))
        if length >= _SHORTEST_RUN:
            runs.append((count == 0, length, start))
        start += length
    return items[max(runs)[2] :]

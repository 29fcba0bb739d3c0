"""Dates, times and durations as people and programs write them.

General parsers guess for each cell whether the day or the month comes first. Here a column has one order,
which all its cells must allow; if two orders do, it is refused.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from dcsr_core.errors import InputError

ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTH = "|".join(f"{name[:3]}(?:{name[3:]})?" for name in _MONTHS) + "|sept"
_CLOCK = (
    r"(?P<h>\d{1,6}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d|60))?(?P<fraction>[.,]\d{1,9})? ?(?P<half>[ap]\.?m\.?)?"
)
_PART = rf"\d{{1,4}}(?:st|nd|rd|th)?|(?:{_MONTH})"
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? )?"
    rf"(?P<day>\d{{1,4}}(?P<mark>[-/.])\d\d?(?P=mark)\d{{1,4}}|\d{{4}}[-/]\d\d$|\d\d?/\d{{4}}$|\d{{8}}(?=T)"
    rf"|(?=.{{0,11}}(?:{_MONTH}))(?:{_PART})(?:[-/., ]{{1,2}}(?:{_PART})(?![\d:])){{1,2}})"
    rf"(?:(?:T|,? {{1,2}}){_CLOCK} ?(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)
_DURATION = re.compile(rf"(?:(?P<days>-?\d{{1,5}}) days?,? )?(?P<sign>[-+]?){_CLOCK}", re.IGNORECASE)
_MICROSECONDS = 1_000_000
_EPOCH = date(1970, 1, 1).toordinal()
_LAST_YEAR = 68  # of two digits, that is in this century (POSIX)


class Moments(NamedTuple):
    """`values` are datetime64, or timedelta64, with NaT for gaps. If `zoned`, they are in UTC."""

    values: np.ndarray
    zoned: bool = False

    @property
    def kind(self) -> str:
        zones = "with" if self.zoned else "without"
        return "durations" if self.values.dtype.kind == "m" else f"dates {zones} a time zone"


def is_moment(text: str) -> bool:
    """Whether the whole text has the form of a date, a time or a duration."""
    return len(text) < 80 and bool(_DATE.fullmatch(text) or _DURATION.fullmatch(text))


def read_moments(texts: Sequence[str], place: Callable[[int], str], order: str | None = None) -> Moments:
    """A column of text, which is empty for a gap. `place` says where a cell is, for messages."""
    firsts = {text: row for row, text in reversed([*enumerate(texts)]) if text}
    first = min(firsts, key=firsts.__getitem__, default="")
    pattern, cells = _DURATION if _DURATION.fullmatch(first) else _DATE, {}
    zoned = pattern is _DATE and bool((found := _DATE.fullmatch(first[:80])) and found["zone"])
    for text in sorted(firsts, key=firsts.__getitem__):
        found = pattern.fullmatch(text[:80])
        if not found or _clock(found) is None or (pattern is _DATE and bool(found["zone"]) != zoned):
            like = f"like {first!r}" if text != first else "such as '2024-03-01 14:30:00+01:00'"
            raise InputError(
                f"{place(firsts[text])}: {text[:60]!r} is not a date or time {like}. Correct or empty it."
            )
        cells[text] = found
    if pattern is _DURATION:
        counts = {text: _duration(found) for text, found in cells.items()}
    else:
        rows = {found["day"]: firsts[text] for text, found in reversed(cells.items())}
        days = _days(sorted(rows, key=rows.__getitem__), lambda day: place(rows[day]), order)
        counts = {
            text: days[found["day"]] * 86400 * _MICROSECONDS + _since_midnight(found)
            for text, found in cells.items()
        }
    values = np.array([counts.get(text, np.iinfo(np.int64).min) for text in texts], dtype=np.int64)
    return Moments(values.view("m8[us]" if pattern is _DURATION else "M8[us]"), zoned)


def _clock(found: re.Match[str]) -> int | None:
    """In microseconds; None if there is no such time. With a fraction, two parts are minutes and seconds."""
    parts = [int(own) for own in found.group("h", "m", "s") if own]
    hours, minutes, seconds = [0, *parts] if found["fraction"] and len(parts) == 2 else [*parts, 0, 0, 0][:3]
    if hours > (12 if found["half"] else 24) and (found["half"] or found.re is _DATE):
        return None
    hours = hours % 12 + 12 * (found["half"][0] in "pP") if found["half"] else hours
    fraction = float(f"0.{(found['fraction'] or '')[1:]}")
    return (3600 * hours + 60 * minutes + seconds) * _MICROSECONDS + round(fraction * _MICROSECONDS)


def _duration(found: re.Match[str]) -> int:
    return int(found["days"] or 0) * 86400 * _MICROSECONDS + int(found["sign"] + "1") * (_clock(found) or 0)


def _since_midnight(found: re.Match[str]) -> int:
    """In UTC, if there is a zone."""
    zone = re.sub(r"[^-+\d]", "", found["zone"] or "").ljust(5, "0")
    ahead = int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[3:]))
    return (_clock(found) or 0) - 60 * ahead * _MICROSECONDS


def _days(texts: Sequence[str], place: Callable[[str], str], order: str | None) -> dict[str, int]:
    """Days since 1970, in the one order that suits all the texts. Between points, the day comes first."""
    if order is None and all(text.count(".") == 2 for text in texts):
        order = "dmy"
    readings = {own: {text: _day(text, own) for text in texts} for own in ([order] if order else ORDERS)}
    sound = {own: days for own, days in readings.items() if None not in days.values()}
    if not sound:
        best = max(readings, key=lambda own: [*readings[own].values()].index(None))
        text = next(text for text, day in readings[best].items() if day is None)
        raise InputError(
            f"{place(text)}: there is no date {text!r} if all are in the order {best}. Correct it, or write "
            "them as in 2024-03-01."
        )
    (one, days), *others = sound.items()
    for other, text in ((own, text) for own, each in others for text in texts if each[text] != days[text]):
        a, b = (date.fromordinal(_EPOCH + (sound[own][text] or 0)) for own in (one, other))
        raise InputError(
            f"{place(text)}: {text!r} could be {a} or {b}. Say which with --dates {one} or --dates {other}; "
            "in a data frame, convert the column to dates."
        )
    return {text: day or 0 for text, day in days.items()}


def _day(text: str, order: str) -> int | None:
    """The order matters only where neither a month's name nor a year of four digits in front settles it."""
    parts = re.findall(r"\d+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text))
    if name := re.search(_MONTH, text, re.IGNORECASE):
        parts.insert(1, str([own[:3] for own in _MONTHS].index(name[0][:3].lower()) + 1))
        order = "dmy"
    if len(parts) == 2:  # a month, which stands for its first day
        parts, order = [*sorted(parts, key=len, reverse=True), "1"], "ymd"
        if len(parts[0]) != 4:
            return None
    fields = dict(zip("ymd" if len(parts[0]) == 4 else order, parts, strict=False))
    if len(parts) != 3 or len(fields["y"]) not in (2, 4):
        return None
    year = int(fields["y"])
    year += 0 if len(fields["y"]) == 4 else 2000 if year <= _LAST_YEAR else 1900
    try:
        return date(year, int(fields["m"]), int(fields["d"])).toordinal() - _EPOCH
    except ValueError:
        return None

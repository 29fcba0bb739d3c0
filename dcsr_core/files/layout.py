"""Where a table starts: which of a file's first rows are titles, the header, units and data."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

from dcsr_core.errors import InputError
from dcsr_core.files.cells import is_gap, is_number, is_word, tidy, without_prose
from dcsr_core.files.names import clean_name, matches
from dcsr_core.files.rows import Dialect, NoTableError, Row, check_size, counted
from dcsr_core.targets.date_text import is_moment

HEAD_ROWS = 300  # the table must start within this many rows, unless the header's row is given
_SAMPLE_CELLS = 2_000  # of the head's last rows, to tell which columns hold numbers

_SYMBOL = (
    r"(?:[pnuμmcdhkMGT]?(?:mol|Hz|Pa|Wh|Ah|eV|bar|rad|[Oo]hm|cal|[mgsAKNJWVCFHTLlStΩ])|°[CF]?|deg ?[CF]?|%|1"
    r"|min|hr?|d|yr|sec|rpm|psi|atm|ft|in|lbf?|mph|dB|ppm|AU|USD|EUR|[$€])(?:\^?-?[\d²³])?"
)
_UNIT = re.compile(rf"[(\[].*[)\]]|{_SYMBOL}(?:[/*·. ]\(?{_SYMBOL}\)?){{0,5}}")


@dataclass(frozen=True)
class Layout:
    """The columns' names (empty where there is none), and the place in the head of the first row of data."""

    names: list[str]
    headed: bool
    start: int
    notes: list[str]
    units: list[str]  # the cells of a row of units below the header, if there is one


def find_layout(head: list[Row], dialect: Dialect) -> Layout:
    """The layout of a table whose first rows are `head`."""
    if not any(is_number(cell) for row in head for cell in row.cells):  # only dates, to predict for
        head = [
            row._replace(cells=[0.0 if is_moment(tidy(str(c))) else c for c in row.cells]) for row in head
        ]
    width, numeric = _shape(head)
    numeric = _without_labels(head, width, numeric)
    header = None
    if dialect.header is None:
        header = _find_header(head, width, numeric, dialect)
    elif dialect.header:
        header = next((i for i, row in enumerate(head) if row.number == dialect.header), None)
        if header is None:
            raise InputError(f"Row {dialect.header} is blank or past the end, so it cannot be the header.")
    if header is None:
        return _layout(head, None, _first_data(head, numeric), width, dialect)
    start = header + 1
    while start < len(head) and _continues_header(head[start], numeric):
        start += 1
    if all(row.comment for row in head[start:]):
        raise NoTableError("There are no rows of numbers below the header.")
    return _layout(head, header, start, width, dialect)


def _shape(head: list[Row]) -> tuple[int, list[int]]:
    """The usual number of cells in a row of data, and the columns that mostly hold numbers."""
    sample: list[Row] = []
    cells = 0
    for row in reversed(head):
        if not row.comment and any(map(is_number, row.cells)):
            sample.append(row)
            cells += len(row.cells)
            if cells > _SAMPLE_CELLS and len(sample) >= 8:
                break
    if not sample:
        raise NoTableError(
            "There are no rows of numbers. If there should be, give --separator or --header."
            if head
            else "It is empty: there are no rows."
        )
    sample = without_prose(sample[::-1], lambda row: sum(map(is_word, row.cells)))[::-1]
    width = Counter(len(row.cells) for row in sample).most_common(1)[0][0]
    balance: Counter[int] = Counter()
    seen = set()
    for row in sample:
        for i, cell in enumerate(row.cells[:width]):
            if is_number(cell):
                balance[i] += 1
                seen.add(i)
            elif not is_gap(cell):
                balance[i] -= 1
    return width, sorted([i for i in seen if balance[i] >= 0] or seen)


def _without_labels(head: list[Row], width: int, numeric: list[int]) -> list[int]:
    """Without the columns that start with a word among the data, as doses of "control", 10 and 20 do.

    Such rows are full, have numbers elsewhere, and either follow the names or repeat their word.
    """
    start = first = _first_data(head, numeric)
    while start and len((row := head[start - 1]).cells) == width and not row.comment and not _is_units(row):
        if not _tally(row, numeric)[0]:
            break
        start -= 1
    words = Counter((i, row.cells[i]) for row in head[start:first] for i in numeric if is_word(row.cells[i]))
    headed = start > 0 and _is_all_names(head[start - 1], width)
    labelled = {i for (i, _), count in words.items() if count > 1 or headed}
    return [i for i in numeric if i not in labelled] or numeric


def _tally(row: Row, numeric: list[int]) -> tuple[int, int]:
    """How many numbers, and how many words, a row has in the numeric columns."""
    cells = [row.cells[i] for i in numeric if i < len(row.cells)]
    return sum(map(is_number, cells)), sum(map(is_word, cells))


def _first_data(head: list[Row], numeric: list[int]) -> int:
    """The first row with numbers and no words where numbers belong."""
    some = None
    for i in range(len(head)):
        if not head[i].comment:
            numbers, words = _tally(head[i], numeric)
            if numbers and not words:
                return i
            some = i if numbers and some is None else some
    return some if some is not None else next(i for i, row in enumerate(head) if not row.comment)


def _past_stray_numbers(head: list[Row], start: int, width: int, numeric: list[int]) -> int:
    """Where the data begin, if `start` is only a line of a page of text and the names come further down."""

    def like_data(row: Row) -> bool:
        numbers, words = _tally(row, numeric)
        return not row.comment and not words and numbers >= min(len(numeric), 2)

    for i in range(start, len(head)):
        headed = i > 0 and _is_all_names(head[i - 1], width)
        if like_data(head[i]) and (headed or all(map(like_data, head[i + 1 : i + 2]))):
            return i if any(_is_all_names(row, width) for row in head[start:i]) else start
    return start


def _find_header(head: list[Row], width: int, numeric: list[int], dialect: Dialect) -> int | None:
    start = _past_stray_numbers(head, _first_data(head, numeric), width, numeric)
    if _counts_columns(head[start], head[start + 1 : start + 4]):
        return start
    candidates = [i for i in range(start) if _could_be_header(head[i], width, numeric, dialect)]
    if not candidates:
        # Details above a table, such as "Rate,1000", can pass for data.
        for i in range(start + 1, len(head) // 2 + 1):
            if _is_all_names(head[i], width):
                return i
        delimited = (dialect.separator or "").strip(" ")
        if start and delimited and not head[start - 1].comment and 1 < len(head[start - 1].cells) < width:
            raise _misfit(head[start - 1], width)
        return None

    def merit(i: int) -> tuple[float, ...]:
        names = [_name(cell) for cell in head[i].cells]
        return (
            sum(bool(matches(name, names)) for name in dialect.expected),
            not _tally(head[i], numeric)[0],
            len({names[k] for k in numeric if k < len(names) and not is_gap(names[k])}),
            not head[i].comment and not _is_units(head[i]),
            # Units come below the names, and titles above.
            -i - len(head) if _is_units(head[i]) else i,
        )

    return max(candidates[-8:], key=merit)


def _is_all_names(row: Row, width: int) -> bool:
    return not row.comment and len(row.cells) >= width > 1 and all(map(is_word, row.cells[:width]))


def _could_be_header(row: Row, width: int, numeric: list[int], dialect: Dialect) -> bool:
    filled = [str(cell).strip() for cell in row.cells if str(cell).strip()]
    if not filled or filled[0].endswith(":") or not any(map(is_word, filled)):
        return False
    if dialect.separator is not None:
        spaced = row.comment or not dialect.separator.strip(" ")
        if len(row.cells) < width - 1 or (spaced and len(row.cells) > width):
            return False
    return len(filled) > 1 or len(numeric) == 1 or (len(row.cells) == width == 2 and not str(row.cells[0]))


def _counts_columns(row: Row, below: list[Row]) -> bool:
    """Whether the row is 0, 1, 2, ... above decimals: the header of a frame whose columns had no names."""
    labels = [_name(cell) for cell in row.cells if cell != ""]
    if len(labels) < 2 or labels != [str(i) for i in range(len(labels))] or not below:
        return False
    return all("." in _name(cell) for other in below for cell in other.cells[-len(labels) :])


def _misfit(header: Row, width: int) -> InputError:
    names = counted(len(header.cells), "name")
    return InputError(
        f"The header (row {header.number}) has {names}, and the rows have {width} fields. "
        "Name every column; if the numbers have decimal commas, separate the columns with semicolons."
    )


def _is_units(row: Row) -> bool:
    texts = [tidy(_name(cell)) for cell in row.cells if not is_gap(cell)]
    return 2 * sum(bool(_UNIT.fullmatch(text)) for text in texts) > len(texts)


def _continues_header(row: Row, numeric: list[int]) -> bool:
    numbers, words = _tally(row, numeric)
    if row.comment or (not numbers and not any(map(is_word, row.cells))):
        return True
    if not numbers:
        return words > 0 and (len(numeric) > 1 or _is_units(row))
    # "1" is the unit of a pure number.
    return words > 0 and all(is_gap(cell) or _UNIT.fullmatch(tidy(_name(cell))) for cell in row.cells)


def _layout(head: list[Row], header: int | None, start: int, width: int, dialect: Dialect) -> Layout:
    notes, units = [], []
    if header is None:
        names = [""] * width
        notes.append(f"There is no header, so the columns are named x0{f' to x{width - 1}' * (width > 1)}.")
    else:
        # A workbook's cells have their places, so its rows cannot shift the names.
        body = [row for row in head[start:] if not row.comment and dialect.separator is not None]
        names = _names(head[header], body, width)
        below = [row for row in head[header + 1 : start] if len(row.cells) <= len(names) and _is_units(row)]
        if below and (dialect.separator not in (" ", "  ") or len(below[0].cells) == len(names)):
            units = list(map(_name, below[0].cells))
        if start > header + 1:
            notes.append(
                f"Skipped {counted(start - header - 1, 'row')} of units or remarks below the header."
            )
    if above := start if header is None else header:
        notes.insert(0, f"Skipped {counted(above, 'row')} above the table.")
    check_size(0, len(names))
    return Layout(names, header is not None, start, notes, units)


def _names(header: Row, body: list[Row], width: int) -> list[str]:
    names = [_name(cell) for cell in header.cells]
    full = [row.cells for row in body if len(row.cells) == width]
    if len(names) >= width or all(cell == "" for cells in full for cell in cells[len(names) :]):
        return names + [""] * (width - len(names))
    # R and pandas write row labels with no name above them.
    labels = [_name(cells[0]) for cells in full]
    if len(names) == width - 1 and (all(map(is_word, labels)) or _count_up(labels)):
        return ["", *names]
    raise _misfit(header, width)


def _count_up(labels: list[str]) -> bool:
    return any(labels == [str(first + i) for i in range(len(labels))] for first in (0, 1))


def _name(cell: str | float) -> str:
    return clean_name(cell) if isinstance(cell, str) else f"{cell:.15g}"

"""Text tables: lines, the separator between their fields, and comments."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import IO, Any

from dcsr_core import limits
from dcsr_core.errors import InputError
from dcsr_core.files.bulk import Bulk
from dcsr_core.files.cells import is_gap, is_number, without_prose
from dcsr_core.files.columns import read_rows
from dcsr_core.files.encodings import STRAY_BYTES, find_encoding
from dcsr_core.files.layout import HEAD_ROWS
from dcsr_core.files.rows import Dialect, Row, Sheet, check_size
from dcsr_core.targets.date_text import is_moment

_SPACES, _WIDE_SPACES = " ", "  "  # any run of blanks, and a run of two or more
_SEPARATORS = ("\t", ";", "|", ",", _WIDE_SPACES, _SPACES)
_SPELLED = {"tab": "\t", "\\t": "\t", "space": _SPACES, "comma": ",", "semicolon": ";"}
_FIELD = {
    _SPACES: re.compile(r'"[^"]*"|[^ \t]+'),
    _WIDE_SPACES: re.compile(r"[^ \t]+(?: [^ \t]+)*"),
}
_NAME_AND_UNIT = re.compile(r"[^ \t]+(?: [(\[][^)\]]{0,40}[)\]])?")
_COMMENT = re.compile(r" *(?:#+(?![,;|\t])|% |//)")
_MARK_IN_NAME = re.compile(r" *[#%] ?(?:of|per) ", re.IGNORECASE)  # "# of coils"
_WORD = re.compile(r"[^\W\d_]{2,}")
_START_BYTES = 1 << 16
_HEAD_CHARACTERS = 4 * limits.LINE_BYTES
_SAMPLE_CHARACTERS = 20_000
_BULK_CHARACTERS = 1 << 20


def read_text(stream: IO[bytes], lines: int, dialect: Dialect) -> Sheet:
    """The table in a text file of about `lines` lines."""
    notes: list[str] = []
    encoding = find_encoding(stream.read(_START_BYTES), dialect, notes)
    stream.seek(0)
    text = io.TextIOWrapper(stream, encoding, STRAY_BYTES)
    try:
        head = _head(_lines(text), HEAD_ROWS + (dialect.header or 0))
        declared = re.fullmatch(r'"?sep=(.)"?[,;]*', head[0], re.IGNORECASE) if head else None
        if declared:  # Excel's way to name the separator
            head[0] = ""
        separator = _checked(dialect.separator or (declared[1] if declared else _find_separator(head)))
        widths = Counter(len(_split(line, separator)) for line in _sample(head))
        width = widths.most_common(1)[0][0] if widths else 1
        check_size(lines, width)
        open_quote = sum(line.count('"') for line in head) % 2
        rows = _rows(chain(head, _lines(text) if open_quote else ()), 1, separator, width)
        rest = _rest(text, len(head) + 1, separator, width)
        sheet = read_rows(rows, replace(dialect, separator=separator), rest)
    except UnicodeError as error:
        raise InputError(f"It cannot be read as {encoding}: {error}. Give another --encoding.") from None
    finally:
        text.detach()
    sheet.notes[:0] = notes
    return sheet


def _checked(separator: str) -> str:
    separator = _SPELLED.get(separator.lower(), separator)
    if separator not in _FIELD and (len(separator) != 1 or separator in '"\r\n'):
        raise InputError(f"The separator must be one character, 'tab' or 'space', not {separator!r}.")
    return separator


def _line(text: IO[str]) -> str:
    line = text.readline(limits.LINE_BYTES + 1)
    if len(line) > limits.LINE_BYTES:
        raise limits.too_large("A line", limits.LINE_BYTES, "bytes", "a table has one row on each line")
    return line


def _lines(text: IO[str]) -> Iterator[str]:
    while line := _line(text):
        yield line.rstrip("\n")


def _rest(text: IO[str], number: int, separator: str, width: int) -> Iterator[Bulk | Iterator[Row]]:
    """What follows the head. The end, which may be a footer, and all after an open quote go row by row."""
    block = text.read(_BULK_CHARACTERS) + _line(text)
    while True:
        following = text.read(_BULK_CHARACTERS) + _line(text)
        if len(following) < _BULK_CHARACTERS or ('"' in block and block.count('"') % 2):
            lines = chain(_lines_of((block + following).removesuffix("\n")), _lines(text))
            yield _rows(lines, number, separator, width)
            return
        yield Bulk(block, number, separator, _rows(_lines_of(block), number, separator, width))
        number += block.count("\n")
        block = following


def _lines_of(block: str) -> Iterator[str]:
    yield from block.split("\n")  # lazily: most blocks are never read by row


def _head(lines: Iterator[str], count: int) -> list[str]:
    head, size = [], 0
    for line in lines:
        head.append(line)
        size += len(line)
        count -= bool(line.strip())
        if count <= 0 or size > _HEAD_CHARACTERS:
            break
    return head


def _sample(head: list[str]) -> list[str]:
    """The last lines of the head that could be data: any titles are at the top."""
    lines = [line for line in head if not _COMMENT.match(line) and re.search(r"\d", line)]
    lines = lines[-max(_SAMPLE_CHARACTERS // max(map(len, lines), default=1), 3) :]
    return without_prose(lines, lambda line: len(_WORD.findall(line)))


def _find_separator(head: list[str]) -> str:
    """The separator that leaves the most digits in cells that are numbers, in rows of one length."""
    sample = _sample(head)
    best, most = ";", 0  # a single column may have decimal commas, but has no semicolons
    if all(is_moment(line.strip()) and not re.search(r"\d,\d", line) for line in sample):
        return best
    for separator in _SEPARATORS:
        rows = [_split(line, separator)[: limits.TABLE_COLUMNS + 1] for line in sample]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths or 2 * widths.total() < len(rows):
            continue
        width, count = widths.most_common(1)[0]
        cells = [cell for row in rows if len(row) == width for cell in row]
        if separator in (",", _WIDE_SPACES):  # "903 762,5" is two numbers, but not with 903 762 as one
            cells = [cell for cell in cells if not re.search(r"\d +\d", cell) or is_moment(cell.strip())]
        numbers = [cell for cell in cells if is_number(cell) or is_moment(cell.strip())]
        digits = sum(map(str.isdigit, "".join(numbers)))
        if digits > most:
            best, most = separator, digits
            if separator in "\t;|" and count == widths.total() and len(numbers) > count:
                break  # these are no accident, and spaces must not win by cutting up "run 12"
    return best


def _split(line: str, separator: str) -> list[Any]:
    if separator in _FIELD:
        return [field.strip('"') for field in _FIELD[separator].findall(line)]
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # a field too long to be a name or a number
        return [line]


def _rows(lines: Iterator[str], start: int, separator: str, width: int) -> Iterator[Row]:
    spaced, blank = separator in _FIELD, separator + ' \t"\0\x1a\xa0'
    numbered = enumerate(lines, start)
    cells: Any  # lists of str, which a list of Cell does not admit
    for number, line in numbered:
        first = line.lstrip(blank)[:1]
        if not first or line.startswith("```"):
            continue
        if first in "#%/" and (mark := _COMMENT.match(line)) and not is_gap(_split(line, separator)[0]):
            names = line if _MARK_IN_NAME.match(line) else line[mark.end() :]
            yield Row(number, _split_names(names, separator, width), True)
            continue
        if spaced:
            cells = (
                line.split()
                if separator == _SPACES and line.isascii() and '"' not in line
                else _split(line, separator)
            )
            if len(cells) != width and not any(map(is_number, cells[:width])):
                cells = _split_names(line, separator, width)
        elif '"' in line:
            cells = _split_quoted(line, number, numbered, separator)
        else:
            cells = line.split(separator)
        if len(cells) > limits.TABLE_COLUMNS:
            check_size(0, len(cells))
        yield Row(number, cells)


def _split_quoted(line: str, number: int, following: Iterator[tuple[int, str]], separator: str) -> list[Any]:
    """The fields of a record, taking more lines from `following` while a quote is open."""

    def record() -> Iterator[str]:
        yield line
        for _, more in islice(following, HEAD_ROWS):
            yield "\n" + more
        raise csv.Error

    try:
        return next(csv.reader(record(), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise InputError(f"A quote in row {number} is never closed. Close it or remove it.") from None


def _split_names(line: str, separator: str, width: int) -> list[Any]:
    """A line that may be a header, which is often not separated as the rows are."""
    own = _split(line.strip(" "), separator)
    check_size(0, len(own))
    if len(own) == width:
        return own
    for text in (line.strip(), line.partition(":")[2].strip()):
        ways = [_split(text, other) for other in _SEPARATORS]
        for names in [*ways, _NAME_AND_UNIT.findall(text)]:
            if len(names) == width > 1:
                return names
    return own

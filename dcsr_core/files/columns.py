"""Rows of cells into columns of numbers, a block at a time, so that the text is never all in memory."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError
from dcsr_core.files.cells import is_date, is_gap, is_number, split_unit, tidy, to_number
from dcsr_core.files.layout import HEAD_ROWS, find_layout
from dcsr_core.files.rows import Cell, Column, Dialect, Row, Sheet, check_size, counted

_BLOCK_CELLS = 20_000  # small enough to stay in the processor's cache
_SAMPLE_CELLS = 200  # of a block, to tell a column's decimal mark and unit
_FOOTER_ROWS = 20
_OTHER_MARK = {".": ",", ",": "."}
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|mean|average|avg|median|min|max|std|stdev):?", re.IGNORECASE
)


class _Reader:
    """Turns one column's cells into numbers, and learns how they are written."""

    def __init__(self, name: str, named: bool, decimal: str | None) -> None:
        self.column = Column(name, np.empty(0), named=named)
        self.decimal = decimal
        self.unit: str | None = None
        self.grouped = False
        self.blocks: list[Floats] = []

    def study(self, cells: Sequence[Cell]) -> list[str]:
        """Settle the unit and the decimal mark if the cells show them; else return the ambiguous ones."""
        if self.unit is None:
            texts = islice((tidy(str(cell)) for cell in cells if not is_gap(cell)), _SAMPLE_CELLS)
            units = Counter(split_unit(text)[1] for text in texts)
            if units:
                unit, count = units.most_common(1)[0]
                self.unit = unit if 2 * count > units.total() else ""
        if self.decimal is not None:
            return []
        votes: Counter[str] = Counter()
        doubtful = []
        marked = (cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell))
        for cell in islice(marked, _SAMPLE_CELLS):
            marks = [mark for mark in ".," if to_number(self._bare(cell), mark) is not None]
            if len(marks) == 1:
                votes.update(marks)
            elif marks:
                doubtful.append(self._bare(cell))
        if votes:
            self.decimal = votes.most_common(1)[0][0]
        return [] if votes else doubtful

    def guess(self, doubtful: list[str], cells: Sequence[Cell], separator: str | None) -> None:
        """Choose the decimal mark for cells such as 1.234, where nothing in the file shows what it is."""
        example, name = doubtful[0], self.column.name
        self.decimal = "." if "." in example else ","
        if self.decimal == "." and separator != ";":
            return  # only where commas are decimal marks do points group thousands
        # Fixed decimals would be on every number, and thousands separators only on the large ones.
        if separator == ";" and all(self.decimal in str(cell) or not is_number(cell) for cell in cells):
            self.column.notes.append(
                f"Read {example!r} in {name!r} as a decimal; if the mark groups thousands, "
                f"give --decimal '{_OTHER_MARK[self.decimal]}'."
            )
        else:
            self.column.doubt = (
                f"In column {name!r}, {example!r} could be a decimal or thousands. "
                "Say which mark is the decimal one: --decimal ',' or --decimal '.'."
            )

    def read(self, cells: Sequence[Cell], numbers: Sequence[int]) -> None:
        values = self._read_plain(cells)
        if values is None:
            values = np.array([self._read_one(*pair) for pair in zip(cells, numbers, strict=True)])
        self.blocks.append(values)

    def finish(self) -> Column:
        column = self.column
        column.values = np.concatenate(self.blocks)
        self.blocks.clear()
        column.dates = column.first_word is not None and is_date(column.first_word[1])
        if self.unit:
            column.notes.append(f"Read {column.name!r} without the {self.unit!r} beside its numbers.")
        if self.grouped:
            mark = _OTHER_MARK[self.decimal or "."]
            column.notes.append(f"Read {mark!r} in {column.name!r} as a thousands separator.")
        return column

    def _read_plain(self, cells: Sequence[Cell]) -> Floats | None:
        """The fast way, for a block of nothing but plain numbers and empty cells."""
        try:
            text = "\n".join(cells)  # type: ignore[arg-type]
            if "_" in text or (self.decimal == "," and "." in text):  # `float` would misread these
                return None
            if self.decimal == ",":
                cells = [str(cell).replace(",", ".") for cell in cells]
            return np.array([cell or "nan" for cell in cells] if "" in cells else cells, dtype=np.float64)
        except (TypeError, ValueError):
            return None

    def _read_one(self, cell: Cell, number: int) -> float:
        if not isinstance(cell, str):
            return cell
        text, decimal = self._bare(cell), self.decimal or "."
        value = to_number(text, decimal)
        if value is not None:
            self.grouped = self.grouped or _OTHER_MARK[decimal] in text
            return value
        if not is_gap(text):
            self.column.words += 1
            self.column.first_word = self.column.first_word or (number, tidy(cell)[:60])
        return np.nan

    def _bare(self, cell: str) -> str:
        text = tidy(cell)
        if not self.unit:
            return text
        number, unit = split_unit(text)
        return number if unit == self.unit else text


def read_rows(rows: Iterable[Row], dialect: Dialect) -> Sheet:
    """The table among `rows`: titles, units and footers are passed over, with a note."""
    rows = iter(rows)
    head = list(islice(rows, HEAD_ROWS + (dialect.header or 0)))
    layout = find_layout(head, dialect)
    width, notes = len(layout.names), list(layout.notes)
    readers = [
        _Reader(name or f"x{i}", bool(name) or not layout.headed, dialect.decimal)
        for i, name in enumerate(layout.names)
    ]
    all_numbers, total = [], 0
    for block in _blocks(chain(head[layout.start :], rows), max(_BLOCK_CELLS // width, HEAD_ROWS), notes):
        total += len(block)
        check_size(total, width)
        numbers = [row.number for row in block]
        fitted = [row.cells if len(row.cells) == width else _fitted(row, width, dialect) for row in block]
        columns = list(zip(*fitted, strict=True))
        _settle_marks(readers, columns, dialect.separator)
        for reader, cells in zip(readers, columns, strict=True):
            reader.read(cells, numbers)
        all_numbers.append(np.array(numbers))
    return Sheet([reader.finish() for reader in readers], np.concatenate(all_numbers), notes)


def _settle_marks(readers: list[_Reader], columns: Sequence[Sequence[Cell]], separator: str | None) -> None:
    """A column's own cells decide its decimal mark; failing that, the other columns do."""
    doubts = [reader.study(cells) for reader, cells in zip(readers, columns, strict=True)]
    marks = {reader.decimal for reader in readers} - {None}
    for reader, cells, doubtful in zip(readers, columns, doubts, strict=True):
        if reader.decimal is None and len(marks) == 1:
            (reader.decimal,) = marks
        elif doubtful:
            reader.guess(doubtful, cells, separator)


def _fitted(row: Row, width: int, dialect: Dialect) -> list[Cell]:
    if any(str(cell).strip() for cell in row.cells[width:]) and dialect.separator is not None:
        raise InputError(
            f"Row {row.number} has {len(row.cells)} fields, and the table {width}. "
            "Mend that row, or put quotes round a value that holds the separator."
        )
    if dialect.separator is not None and not dialect.separator.strip(" "):
        # Between spaces, nothing shows which value is missing.
        return row.cells[:width] if len(row.cells) > width else [""] * width
    return (row.cells + [""] * width)[:width]


def _blocks(rows: Iterator[Row], size: int, notes: list[str]) -> Iterator[list[Row]]:
    """The rows of data, without comments and without the totals and remarks below the table."""
    held: list[Row] = []
    comments = 0
    while fresh := list(islice(rows, size)):
        data = [row for row in fresh if not row.comment]
        comments += len(fresh) - len(data)
        held += data
        if len(held) >= size + _FOOTER_ROWS:
            yield held[:-_FOOTER_ROWS]
            held = held[-_FOOTER_ROWS:]
    end = len(held)
    while end > max(len(held) - _FOOTER_ROWS, 1) and _is_footer(held[end - 1], held[0]):
        end -= 1
    if comments:
        notes.append(f"Skipped {counted(comments, 'comment line')} among the rows.")
    if end < len(held):
        notes.append(
            f"Skipped {counted(len(held) - end, 'row')} below the table, from row {held[end].number}."
        )
    yield held[:end]


def _is_footer(row: Row, ordinary: Row) -> bool:
    filled, usual = (
        [str(cell).strip() for cell in each.cells if not is_gap(cell)] for each in (row, ordinary)
    )
    if not filled:
        return False
    if _SUMMARY.fullmatch(filled[0]):
        return not (usual and _SUMMARY.fullmatch(usual[0]))
    return not any(map(is_number, filled)) and (len(filled) != len(usual) or filled[0].startswith("```"))

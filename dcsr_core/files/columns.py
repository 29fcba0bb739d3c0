"""Rows of cells into columns of numbers, a block at a time, so that the text is never all in memory."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from dcsr_core.arrays import Ints
from dcsr_core.errors import InputError
from dcsr_core.files.bulk import Bulk
from dcsr_core.files.cells import is_gap, is_number
from dcsr_core.files.column_reader import ColumnReader, settle_marks
from dcsr_core.files.layout import HEAD_ROWS, Layout, find_layout
from dcsr_core.files.rows import Cell, Dialect, Row, Sheet, check_size, counted
from dcsr_core.targets.date_text import is_moment

_BLOCK_CELLS = 20_000
_FOOTER_ROWS = 20
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|mean|average|avg|median|min|max|std|stdev):?", re.IGNORECASE
)


def read_rows(rows: Iterable[Row], dialect: Dialect, rest: Iterable[Bulk | Iterator[Row]] = ()) -> Sheet:
    """The table in `rows`, and then in `rest`. Titles, units and footers are passed over, with a note."""
    rows = iter(rows)
    head = list(islice(rows, HEAD_ROWS + (dialect.header or 0)))
    layout = find_layout(head, dialect)
    body = _Body(layout, dialect)
    body.add_rows(chain(head[layout.start :], rows))
    for part in rest:
        if isinstance(part, Bulk):
            body.add_bulk(part)
        else:
            body.add_rows(part)
    return body.finish()


class _Body:
    """The rows of data so far. The last few are held back, as they may turn out to be a footer."""

    def __init__(self, layout: Layout, dialect: Dialect) -> None:
        self.dialect = dialect
        self.notes = list(layout.notes)
        self.width = len(layout.names)
        names = [name or f"x{i}" for i, name in enumerate(layout.names)]
        self.as_text = dialect.text_columns(names)
        self.readers = [
            ColumnReader(name, bool(layout.names[i]) or not layout.headed, dialect.decimal, i in self.as_text)
            for i, name in enumerate(names)
        ]
        for reader, unit in zip(self.readers, layout.units, strict=False):
            reader.column.unit = (unit[1:-1] if unit[:1] + unit[-1:] in ("()", "[]") else unit) or None
        self.held: list[Row] = []
        self.numbers: list[Ints] = []
        self.total = self.comments = 0

    def add_rows(self, rows: Iterator[Row]) -> None:
        size = max(_BLOCK_CELLS // self.width, HEAD_ROWS)
        while fresh := list(islice(rows, size)):
            data = [row for row in fresh if not row.comment]
            self.comments += len(fresh) - len(data)
            self.held += data
            if len(self.held) >= size + _FOOTER_ROWS:
                self._read_held(len(self.held) - _FOOTER_ROWS)

    def add_bulk(self, bulk: Bulk) -> None:
        self._read_held(len(self.held))
        marks = {reader.decimal for reader in self.readers if reader.decimal is not None}
        if not marks and not any(mark in bulk.text for mark in ".," if mark != bulk.separator):
            marks = {"."}  # whole numbers read the same with either
        columns = bulk.columns(self.width, marks.pop()) if len(marks) == 1 and not self.as_text else None
        if columns is None:
            self.add_rows(bulk.rows)
            return
        numbers = self._count(np.arange(len(columns[0])) + bulk.first)
        for reader, cells in zip(self.readers, columns, strict=True):
            reader.read(cells, numbers)

    def finish(self) -> Sheet:
        held, end = self.held, len(self.held)
        while end > max(len(held) - _FOOTER_ROWS, 1) and _is_footer(held[end - 1], held[0], held[end - 2]):
            end -= 1
        if self.comments:
            self.notes.append(f"Skipped {counted(self.comments, 'comment line')} among the rows.")
        if end < len(held):
            self.notes.append(
                f"Skipped {counted(len(held) - end, 'row')} below the table, from row {held[end].number}."
            )
        self._read_held(end)
        return Sheet([reader.finish() for reader in self.readers], np.concatenate(self.numbers), self.notes)

    def _read_held(self, count: int) -> None:
        block, self.held = self.held[:count], self.held[count:]
        if not block:
            return
        numbers = self._count(np.array([row.number for row in block]))
        width = self.width
        fitted = [
            row.cells if len(row.cells) == width else _fitted(row, width, self.dialect) for row in block
        ]
        columns = list(zip(*fitted, strict=True))
        settle_marks(self.readers, columns, self.dialect.separator)
        for reader, cells in zip(self.readers, columns, strict=True):
            reader.read(cells, numbers)

    def _count(self, numbers: Ints) -> Ints:
        self.total += len(numbers)
        check_size(self.total, self.width)
        self.numbers.append(numbers)
        return numbers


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


def _is_footer(row: Row, ordinary: Row, above: Row) -> bool:
    filled, usual = (
        [str(cell).strip() for cell in each.cells if not is_gap(cell)] for each in (row, ordinary)
    )
    if not filled or (is_moment(filled[0]) and is_moment(usual[0] if usual else "")):
        return False
    if _SUMMARY.fullmatch(filled[0]):  # unless it labels a group of rows
        return filled[0] not in above.cells and not (usual and _SUMMARY.fullmatch(usual[0]))
    return not any(map(is_number, filled)) and (len(filled) != len(usual) or filled[0].startswith("```"))

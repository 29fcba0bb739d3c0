"""Excel workbooks."""

from __future__ import annotations

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import IO, Any

from dcsr_core import limits
from dcsr_core.errors import InputError, unknown
from dcsr_core.files.columns import read_rows
from dcsr_core.files.names import matches
from dcsr_core.files.rows import Cell, Dialect, NoTableError, Row, Sheet, check_size

_EXCEL_ROWS = 1 << 20
_REMEDY = "save the sheet as CSV"


def read_workbook(stream: IO[bytes], dialect: Dialect) -> Sheet:
    """The table on the named sheet; else on the first that has the expected columns, or any numbers."""
    import openpyxl

    try:
        _check_archive(stream)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            with closing(
                openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            ) as book:
                return _choose(book.worksheets, dialect)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise InputError(f"It is not a readable xlsx workbook ({error!s:.100}); {_REMEDY}.") from error


def _check_archive(stream: IO[bytes]) -> None:
    """The declared sizes can be trusted: zipfile stops unpacking where they end."""
    with zipfile.ZipFile(stream) as archive:
        parts = [part for part in archive.infolist() if "/media/" not in part.filename]
        if not any(part.filename.startswith("xl/") for part in parts):
            raise InputError(
                "It is a zip archive, but no xlsx workbook. Unpack it, or save it as xlsx or CSV."
            )
        if sum(part.file_size for part in parts) > limits.WORKBOOK_BYTES:
            raise limits.too_large("Unpacked, the workbook", limits.WORKBOOK_BYTES, "bytes", _REMEDY)
        for part in parts:
            if "/worksheets/" in part.filename and part.filename.endswith(".xml"):
                _check_sheet(archive, part)
            elif part.file_size > limits.WORKBOOK_PART_BYTES:
                raise limits.too_large(
                    f"Its part {part.filename!r}", limits.WORKBOOK_PART_BYTES, "bytes", _REMEDY
                )


def _check_sheet(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> None:
    cells = 0
    with archive.open(part) as sheet:
        while block := sheet.read(limits.WORKBOOK_ROW_BYTES):
            if len(block) == limits.WORKBOOK_ROW_BYTES and b"row>" not in block:
                raise limits.too_large("A row of the workbook", limits.WORKBOOK_ROW_BYTES, "bytes", _REMEDY)
            cells += block.count(b"<c ") + block.count(b"<c>")
            if cells > limits.WORKBOOK_CELLS:
                raise limits.too_large("A sheet", limits.WORKBOOK_CELLS, "cells", _REMEDY)


def _choose(pages: list[Any], dialect: Dialect) -> Sheet:
    titles = [page.title for page in pages]
    if dialect.sheet is not None:
        found = matches(dialect.sheet, titles)
        if not found:
            raise unknown("sheet", dialect.sheet, titles)
        return read_rows(_rows(pages[found[0]]), dialect)
    best: tuple[int, str, Sheet] | None = None
    failure: InputError = NoTableError("No sheet has rows of numbers.")
    for page in pages:
        try:
            sheet = read_rows(_rows(page), dialect)
        except InputError as error:
            failure = error if isinstance(failure, NoTableError) else failure
            continue
        names = [column.name for column in sheet.columns]
        hits = sum(bool(matches(name, names)) for name in dialect.expected)
        if best is None or hits > best[0]:
            best = hits, page.title, sheet
        if hits == len(dialect.expected):
            break
    if best is None or (best[0] < len(dialect.expected) and not isinstance(failure, NoTableError)):
        raise failure
    _, title, sheet = best
    if len(pages) > 1:
        sheet.notes.insert(0, f"Read the sheet {title!r}, of {len(pages)}; --sheet chooses another.")
    return sheet


def _rows(page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # many writers declare them wrongly
    total = 0
    for number, values in enumerate(page.iter_rows(values_only=True), 1):
        total += len(values)
        if number > _EXCEL_ROWS or total > limits.TABLE_CELLS:
            raise limits.too_large("The sheet's extent", limits.TABLE_CELLS, "cells", _REMEDY)
        cells = [_cell(value) for value in values]
        while cells and cells[-1] == "":
            cells.pop()
        check_size(0, len(cells))
        if any(str(cell).strip() for cell in cells):
            yield Row(number, cells)


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value)

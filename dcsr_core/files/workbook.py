"""Excel workbooks."""

from __future__ import annotations

import re
import warnings
import zipfile
from contextlib import closing
from typing import IO, Any

from dcsr_core import limits
from dcsr_core.errors import InputError, unknown
from dcsr_core.files.names import matches
from dcsr_core.files.rows import Dialect, NoTableError, Sheet
from dcsr_core.files.worksheet import read_worksheet

_REMEDY = "save the sheet as CSV"
_OTHER_BOOKS = {
    "content.xml": "an OpenDocument file (.ods)",
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "Index/Document.iwa": "a Numbers spreadsheet",
}


def read_workbook(stream: IO[bytes], dialect: Dialect) -> Sheet:
    """The table on the named sheet; else the first visible one with the expected columns, or any numbers."""
    import openpyxl

    try:
        with zipfile.ZipFile(stream) as archive:
            books = [name for name in archive.namelist() if re.fullmatch(r"xl/workbook\d*\.xml", name)]
            if not books:
                raise _no_workbook(archive.namelist())
            _check_archive(archive)
            # openpyxl reports this flag as set where it is absent.
            stale = any(b'fullCalcOnLoad="1"' in archive.read(name) for name in books)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            with closing(
                openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            ) as book:
                return _choose(book.worksheets, dialect, stale)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise InputError(f"It is not a readable xlsx workbook ({error!s:.100}); {_REMEDY}.") from error


def _no_workbook(names: list[str]) -> InputError:
    for name, what in _OTHER_BOOKS.items():
        if name in names:
            return InputError(f"It is {what}. Save it as xlsx or CSV.")
    if names and all(name.endswith(".npy") for name in names):
        return InputError("It is a NumPy archive (.npz). Save one table with numpy.save.")
    return InputError("It is a zip archive, but no xlsx workbook. Unpack it, or save it as xlsx or CSV.")


def _check_archive(archive: zipfile.ZipFile) -> None:
    """The declared sizes can be trusted: zipfile stops unpacking where they end."""
    parts = [part for part in archive.infolist() if "/media/" not in part.filename]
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


def _choose(pages: list[Any], dialect: Dialect, stale: bool) -> Sheet:
    titles = [page.title for page in pages]
    if dialect.sheet is not None:
        found = matches(dialect.sheet, titles)
        if not found:
            raise unknown("sheet", dialect.sheet, titles)
        return read_worksheet(pages[found[0]], dialect, stale)
    best: tuple[int, str, Sheet] | None = None
    hidden = [page.title for page in pages if page.sheet_state != "visible"]
    hint = f" {hidden[0]!r} is hidden; --sheet reads it." if hidden else ""
    failure: InputError = NoTableError(f"No {'visible ' * bool(hidden)}sheet has rows of numbers.{hint}")
    for page in (page for page in pages if page.title not in hidden):
        try:
            sheet = read_worksheet(page, dialect, stale)
        except NoTableError:
            continue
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

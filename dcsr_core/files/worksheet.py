"""One sheet of a workbook as a table, with what openpyxl's stream of values leaves out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO, Any
from xml.etree.ElementTree import iterparse

import numpy as np

from dcsr_core import limits
from dcsr_core.files.columns import read_rows
from dcsr_core.files.rows import Cell, Dialect, Row, Sheet, check_size

_EXCEL_ROWS = 1 << 20
_FEW_ZEROS = 2  # so many formulas may well all be 0


@dataclass
class _Markup:
    """By row number: the columns of formulas that have no result, and the merged ranges that start there."""

    uncalculated: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))
    merged: dict[int, list[tuple[range, int]]] = field(default_factory=lambda: defaultdict(list))


def read_worksheet(page: Any, dialect: Dialect, stale: bool) -> Sheet:
    """The table on an openpyxl sheet. `stale` says that the workbook asks to be recalculated."""
    with page._get_source() as source:
        markup = _read_markup(source, stale)
    sheet = read_rows(_rows(page, markup), dialect)
    for number in np.intersect1d(sheet.numbers, np.fromiter(markup.uncalculated, int))[::-1].tolist():
        for place in markup.uncalculated[number]:
            for column in sheet.columns[place : place + 1]:
                column.doubt = (
                    f"Row {number}, column {column.name!r}: its formula was never calculated. "
                    "Open the workbook, recalculate it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice), "
                    "and save it."
                )
    return sheet


def _read_markup(source: IO[bytes], stale: bool) -> _Markup:
    """Libraries that write formulas store no result, or 0 for every one."""
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    markup, zeros, calculated, number = _Markup(), [], False, 0
    for _, element in iterparse(source):
        space, _, tag = element.tag.rpartition("}")
        if tag == "row":
            number, place = int(float(element.get("r", number + 1))), -1
            for cell in element if element.find(f"*/{space}}}f") is not None else ():
                place = coordinate_to_tuple(cell.get("r"))[1] - 1 if cell.get("r") else place + 1
                if cell.find(f"{space}}}f") is not None:
                    result = cell.findtext(f"{space}}}v")
                    if result == "0":
                        zeros.append((number, place))
                    elif result or cell.get("t") in ("str", "inlineStr"):  # text may be empty
                        calculated = True
                    else:
                        markup.uncalculated[number].append(place)
            element.clear()
        elif tag == "mergeCell":
            left, top, right, bottom = range_boundaries(element.get("ref"))
            markup.merged[top].append((range(left - 1, min(right, limits.TABLE_COLUMNS)), bottom))
    if not calculated and (stale or len(zeros) > _FEW_ZEROS):
        for number, place in zeros:
            markup.uncalculated[number].append(place)
    return markup


def _rows(page: Any, markup: _Markup) -> Iterator[Row]:
    page.reset_dimensions()  # many writers declare them wrongly
    total = 0
    spans: list[tuple[range, int, Cell]] = []
    for number, values in enumerate(page.iter_rows(values_only=True), 1):
        cells = defaultdict(str, {i: _cell(value) for i, value in enumerate(values) if value is not None})
        # With a number in their place, the column counts as numeric, and is refused rather than left out.
        cells.update(dict.fromkeys(markup.uncalculated.get(number, ()), 0.0))
        spans = [span for span in spans if span[1] >= number]
        spans += [(places, last, cells[places.start]) for places, last in markup.merged.get(number, ())]
        if spans and any(isinstance(cell, float) for cell in cells.values()):  # not in titles and headers
            for places, _, value in spans:
                cells.update(dict.fromkeys(places if isinstance(value, float) else places[:1], value))
        width = max((i + 1 for i, cell in cells.items() if cell != ""), default=0)
        total += max(len(values), width)
        if number > _EXCEL_ROWS or total > limits.TABLE_CELLS:
            raise limits.too_large("The sheet's extent", limits.TABLE_CELLS, "cells", "save the sheet as CSV")
        check_size(0, width)
        if any(str(cell).strip() for cell in cells.values()):
            yield Row(number, [cells[i] for i in range(width)])


def _cell(value: object) -> Cell:
    return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else str(value)

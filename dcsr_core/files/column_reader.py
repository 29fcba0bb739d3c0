"""One column's cells into numbers: its decimal mark, its unit, its gaps and its stray words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import islice, takewhile

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.files.cells import CURRENCIES, is_date, is_gap, is_number, split_unit, tidy, to_number
from dcsr_core.files.rows import Cell, Column, text_array

_SAMPLE_CELLS = 200  # of a block, to tell a column's decimal mark and unit
_SURELY_TEXT = 1_000  # after this many words and no number, a column's cells are not looked at
_MOST_LABELS = 50  # more are names or remarks, not groups
_OTHER_MARK = {".": ",", ",": "."}
_FLAGS = {  # as spreadsheets write them in the most common languages
    **dict.fromkeys(("true", "wahr", "vrai", "verdadero"), 1.0),
    **dict.fromkeys(("false", "falsch", "faux", "falso"), 0.0),
}


class ColumnReader:
    """Turns one column's cells into numbers, and learns how they are written."""

    def __init__(self, name: str, named: bool, decimal: str | None, keep_text: bool) -> None:
        self.column = Column(name, np.empty(0), named=named)
        self.decimal = decimal
        self.unit: str | None = None
        self.grouped = False
        self.any_number = False
        self.blocks: list[Floats] = []
        self.labels: dict[str, int] = {}
        self.label_blocks: list[Ints] = []
        self.stamps: list[np.ndarray] = []
        self.texts: list[np.ndarray] | None = [] if keep_text else None

    def study(self, cells: Sequence[Cell]) -> list[str]:
        """Settle the unit and the decimal mark if the cells show them; else return the ambiguous ones."""
        if self.unit is None:
            texts = list(islice((tidy(str(cell)) for cell in cells if not is_gap(cell)), _SAMPLE_CELLS))
            self.column.flags = 2 * sum(text.lower() in _FLAGS for text in texts) > len(texts)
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
        if separator == ";" and not self._may_be_thousands(cells):
            self._note_decimal(example)
        else:
            self.column.doubt = (
                f"In column {name!r}, {example!r} could be a decimal or thousands. "
                "Say which mark is the decimal one: --decimal ',' or --decimal '.'."
            )

    def follow(self, mark: str | None, doubtful: list[str], cells: Sequence[Cell]) -> None:
        """Take the decimal mark of the other columns."""
        self.decimal = mark
        if mark == "," and doubtful and mark in doubtful[0] and self._may_be_thousands(cells):
            self._note_decimal(doubtful[0])

    def _may_be_thousands(self, cells: Sequence[Cell]) -> bool:
        """Fixed decimals would be on every number, and thousands separators only on the large ones."""
        return any(str(self.decimal) not in str(cell) and is_number(cell) for cell in cells)

    def _note_decimal(self, example: str) -> None:
        self.column.notes.append(
            f"Read {example!r} in {self.column.name!r} as a decimal; if the mark groups thousands, "
            f"give --decimal '{_OTHER_MARK[self.decimal or '.']}'."
        )

    def read(self, cells: Sequence[Cell] | Floats, numbers: Ints) -> None:
        """Take the next block: cells, or numbers that are parsed already."""
        if self._suffixed():  # each cell must show it
            values = None
        else:
            values = cells if isinstance(cells, np.ndarray) else self._read_plain(cells)
        if values is None and self.column.words >= _SURELY_TEXT and not self.any_number:
            self.column.words += len(cells)
            values = np.full(len(cells), np.nan)
        elif values is None:
            values = np.array([self._read_one(*pair) for pair in zip(cells, numbers.tolist(), strict=True)])
        self.any_number = self.any_number or not np.isnan(values).all()
        self.blocks.append(values)
        if self.column.words and len(self.labels) <= _MOST_LABELS:
            self.label_blocks.append(self._label_codes(cells))
        if self.column.first_word and is_date(self.column.first_word[1]):
            self.stamps.append(np.array(cells, np.dtypes.StringDType()))
        if self.texts is not None:
            self.texts.append(text_array(map(self._with_point, cells, values.tolist())))

    def finish(self) -> Column:
        column = self.column
        column.values = np.concatenate(self.blocks)
        self.blocks.clear()
        column.text = np.concatenate(self.texts) if self.texts else None
        if sum(map(len, self.label_blocks)) == len(column.values):
            column.labels = np.concatenate(self.label_blocks)
        if self.stamps:  # any blocks before the first date hold only gaps and numbers
            earlier = column.values[: len(column.values) - sum(map(len, self.stamps))]
            column.dates, column.stamps = True, np.concatenate([text_array(earlier.tolist()), *self.stamps])
        if self.unit:
            column.unit = self.unit
            column.notes.append(f"Read {column.name!r} without the {self.unit!r} beside its numbers.")
        if column.flags:
            column.notes.append(f"Read TRUE and FALSE in {column.name!r} as 1 and 0.")
        if self.grouped:
            mark = _OTHER_MARK[self.decimal or "."]
            column.notes.append(f"Read {mark!r} in {column.name!r} as a thousands separator.")
        return column

    def _label_codes(self, cells: Sequence[Cell] | Floats) -> Ints:
        """A number for each cell's text, so that a fit can say whether it matters. Cut short at too many."""
        codes = (self.labels.setdefault(str(cell).strip(), len(self.labels)) for cell in cells)
        return np.fromiter(takewhile(lambda code: code < _MOST_LABELS, codes), np.uint8)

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
        value = self._parse(cell, number) if isinstance(cell, str) else cell
        if abs(value) > 0 and self._suffixed() and not split_unit(tidy(str(cell)))[1]:
            self.column.doubt = self.column.doubt or (
                f"Row {number}, column {self.column.name!r}: {str(cell)!r} lacks the {self.unit!r} of the "
                "other numbers, so its size is in doubt. Write them all in one unit."
            )
        return value

    def _suffixed(self) -> bool:
        """Whether the numbers have a unit that may stand for a factor, as in 1.5k or 40%."""
        return bool(self.unit and self.unit.strip(CURRENCIES))

    def _with_point(self, cell: Cell, value: float) -> Cell:
        """The cell as it was written, unless it is a plain number of a column with decimal commas."""
        plain = self.decimal == "," and not (self.unit or self.column.doubt or np.isnan(value))
        return value if plain and any(mark in str(cell) for mark in ".,") else cell

    def _parse(self, cell: str, number: int) -> float:
        text, decimal = self._bare(cell), self.decimal or "."
        value = to_number(text, decimal)
        if value is not None:
            self.grouped = self.grouped or _OTHER_MARK[decimal] in text
            return value
        if self.column.flags and text.lower() in _FLAGS:
            return _FLAGS[text.lower()]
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


def settle_marks(
    readers: list[ColumnReader], columns: Sequence[Sequence[Cell]], separator: str | None
) -> None:
    """A column's own cells decide its decimal mark; failing that, the other columns do."""
    doubts = [reader.study(cells) for reader, cells in zip(readers, columns, strict=True)]
    marks = {reader.decimal for reader in readers} - {None}
    for reader, cells, doubtful in zip(readers, columns, doubts, strict=True):
        if reader.decimal is None and len(marks) == 1:
            reader.follow(next(iter(marks)), doubtful, cells)
        elif doubtful:
            reader.guess(doubtful, cells, separator)

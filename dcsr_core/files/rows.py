"""What the readers of the table formats share: their options, and the rows and columns that they make."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from dcsr_core import limits
from dcsr_core.arrays import Floats, Ints
from dcsr_core.errors import InputError
from dcsr_core.files.names import matches
from dcsr_core.targets.date_text import ORDERS, Moments

Cell: TypeAlias = str | float
"""Text as it was written, or a number that a workbook stores as one."""


class Row(NamedTuple):
    """A row that is not blank. `number` is the one that an editor or a spreadsheet shows."""

    number: int
    cells: list[Cell]
    comment: bool = False


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """How a file is written; None means "find out". `expected` are column names that settle a doubt."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | None = None
    dates: str | None = None  # the order of day, month and year
    expected: tuple[str, ...] = ()
    keep_text: bool = False  # of the columns that are not expected, to write them out again
    as_text: tuple[str, ...] = ()  # columns whose text is wanted in any case

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark must be '.' or ',', not {self.decimal!r}.")
        if self.dates not in (None, *ORDERS):
            raise InputError(f"The order of dates must be one of {', '.join(ORDERS)}, not {self.dates!r}.")
        if self.header is not None and (type(self.header) is not int or self.header < 0):
            raise InputError(f"header must be the header's row number, or 0 for none, not {self.header!r}.")

    def text_columns(self, names: list[str]) -> set[int]:
        """The places of the columns whose text is to be kept."""
        if not self.keep_text:
            return {place for name in self.as_text for place in matches(name, names)}
        return set(range(len(names))).difference(*(matches(name, names) for name in self.expected))


@dataclass
class Column:
    """A column's numbers, with NaN for gaps and words. `first_word` is a row number and its text."""

    name: str
    values: Floats
    words: int = 0
    first_word: tuple[int, str] | None = None
    dates: bool = False
    stamps: np.ndarray | Moments | None = None  # the cells of a column of dates or durations
    named: bool = True
    flags: bool = False  # TRUE and FALSE, read as 1 and 0
    text: np.ndarray | None = None  # see `Dialect.keep_text`
    labels: Ints | None = None  # a number for each row's text, if there are few different ones
    unit: str | None = None  # from a row of units, or from beside its numbers
    notes: list[str] = field(default_factory=list)  # worth showing only if the column is used
    doubt: str | None = None  # why its numbers cannot be trusted, if it is used


@dataclass
class Sheet:
    """Every column of a file, with the file's own number for each row."""

    columns: list[Column]
    numbers: Ints
    notes: list[str]


def text_array(cells: Iterable[object]) -> np.ndarray:
    """Cells as compact text."""
    texts = (repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell) for cell in cells)
    return np.array(list(texts), np.dtypes.StringDType())


class NoTableError(InputError):
    """There are no rows of numbers here; another sheet may have some."""


def check_size(rows: int, columns: int) -> None:
    """Refuse a table that is too large, before it is in memory."""
    if columns > limits.TABLE_COLUMNS:
        raise limits.too_large("The table", limits.TABLE_COLUMNS, "columns", "keep those that matter")
    if rows > limits.TABLE_LINES:
        raise limits.too_large("The table", limits.TABLE_LINES, "rows", "a sample of them fits as well")
    if rows * columns > limits.TABLE_CELLS:
        raise limits.too_large("The table", limits.TABLE_CELLS, "cells", "a sample of the rows fits as well")


def counted(count: int, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"

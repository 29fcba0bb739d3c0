"""The fast way through the middle of a long text table: pandas parses a megabyte at a time."""

from __future__ import annotations

import io
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.files.rows import Row

_SWAP_MARKS = str.maketrans(".,", ",.")
_IRREGULAR = ("#", "% ", "//", "\0")  # may be comments, or end a field early in pandas


@dataclass(frozen=True)
class Bulk:
    """Whole lines from row number `first` on. `rows` is the same text, to be read with care if need be."""

    text: str
    first: int
    separator: str
    rows: Iterator[Row]

    def columns(self, width: int, decimal: str) -> list[Floats | list[str]] | None:
        """Each column as numbers, or else as its cells; None unless every line is one ordinary row."""
        import pandas as pd

        if len(self.separator.encode()) > 1 or any(
            mark[0] in self.text and mark in self.text for mark in _IRREGULAR
        ):
            return None
        # Told of a decimal comma, pandas may still take a point for one.
        swap = _SWAP_MARKS if decimal == "," else None
        text, separator = (part.translate(swap) if swap else part for part in (self.text, self.separator))
        exact_by_default = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
        try:
            frame = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=r"\s+" if separator == " " else separator,
                header=None,
                skip_blank_lines=False,
                skipinitialspace=True,
                keep_default_na=False,
                na_values=["", "nan", "NaN", "NA"],
                low_memory=False,
                **({} if exact_by_default else {"float_precision": "round_trip"}),
            )
        except (ValueError, OverflowError):
            return None
        gaps = frame.isna().to_numpy()
        short_or_blank = gaps[:, -1] if separator == " " else gaps.all(axis=1)
        if frame.shape != (text.count("\n"), width) or short_or_blank.any():
            return None
        columns: list[Floats | list[str]] = []
        for _, column in frame.items():
            if column.dtype.kind in "fiu":
                columns.append(column.to_numpy(np.float64, copy=True))
            else:
                cells = [str(cell) for cell in column.tolist()]
                columns.append([cell.translate(swap) for cell in cells] if swap else cells)
        return columns

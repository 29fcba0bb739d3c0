"""Parquet files, whose columns carry their types."""

from __future__ import annotations

from typing import IO, Any

import numpy as np

from dcsr_core import limits
from dcsr_core.errors import InputError
from dcsr_core.files.names import clean_name
from dcsr_core.files.rows import Column, Dialect, NoTableError, Sheet, check_size, text_array
from dcsr_core.targets.date_text import is_moment
from dcsr_core.targets.times import moments_of


def read_parquet(stream: IO[bytes], dialect: Dialect) -> Sheet:
    """The table in a Parquet file. A pandas index comes first, as it does in a CSV file."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError("Reading Parquet needs pyarrow; install dcsr with its `parquet` extra.") from None

    def first_cell(name: str) -> str:
        return str(next(file.iter_batches(1, columns=[name], use_threads=False))[0][0].as_py())

    def column_of(field: Any, keep_text: bool) -> Column:
        kinds, kind, name = pyarrow.types, field.type, clean_name(field.name)
        flags = kinds.is_boolean(kind)
        numeric = flags or kinds.is_integer(kind) or kinds.is_floating(kind) or kinds.is_decimal(kind)
        worded = kinds.is_string(kind) or kinds.is_large_string(kind)
        dates = kinds.is_temporal(kind) or (worded and is_moment(first_cell(field.name)))
        if numeric or dates or keep_text:  # nothing else is unpacked
            cells = file.read([field.name], use_threads=False).column(0)
        if numeric:
            column = Column(name, cells.cast("float64", safe=False).to_numpy(), flags=flags)
        else:
            column = Column(name, np.broadcast_to(np.nan, rows), rows, (1, str(kind)), dates)
        if dates and (worded or kinds.is_time(kind)):
            column.stamps = text_array(cells.to_pylist())
        elif dates:
            column.stamps = moments_of(cells, name)
        if keep_text:
            column.text = text_array("" if cell is None else cell for cell in cells.to_pylist())
        column.named = not name.startswith("__index_level_")
        return column

    try:
        file = pyarrow.parquet.ParquetFile(stream)
        facts = file.metadata
        rows = facts.num_rows
        check_size(rows, facts.num_columns)
        if sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups)) > limits.TABLE_BYTES:
            raise limits.too_large("Unpacked, the file", limits.TABLE_BYTES, "bytes", "keep fewer rows")
        if not rows:
            raise NoTableError("It has no rows.")
        index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        fields = sorted(file.schema_arrow, key=lambda field: field.name not in index)
        as_text = dialect.text_columns([clean_name(field.name) for field in fields])
        columns = [column_of(field, i in as_text) for i, field in enumerate(fields)]
        for level in index:
            # Of a range, only the ends are stored.
            if isinstance(level, dict) and level["name"] is not None:
                values = level["start"] + level["step"] * np.arange(float(rows))
                column = Column(clean_name(str(level["name"])), values)
                column.text = text_array(values.tolist()) if dialect.text_columns([column.name]) else None
                columns.insert(0, column)
        return Sheet(columns, np.arange(1, rows + 1), [])
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(f"It is not a readable Parquet file ({error!s:.100}). Write it again.") from error

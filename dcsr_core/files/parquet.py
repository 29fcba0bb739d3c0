"""Parquet files, whose columns carry their types."""

from __future__ import annotations

from typing import IO, Any

import numpy as np

from dcsr_core import limits
from dcsr_core.errors import InputError
from dcsr_core.files.names import clean_name
from dcsr_core.files.rows import Column, NoTableError, Sheet, check_size


def read_parquet(stream: IO[bytes]) -> Sheet:
    """The table in a Parquet file. Only its numeric columns are unpacked."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError("Reading Parquet needs pyarrow; install dcsr with its `parquet` extra.") from None

    def column_of(file: Any, field: Any) -> Column:
        kinds, kind = pyarrow.types, field.type
        name = clean_name(field.name)
        if kinds.is_integer(kind) or kinds.is_floating(kind) or kinds.is_decimal(kind):
            values = file.read([field.name], use_threads=False).column(0).cast("float64", safe=False)
            return Column(name, values.to_numpy())
        nothing = np.broadcast_to(np.nan, rows)
        return Column(name, nothing, rows, (1, str(kind)), dates=kinds.is_temporal(kind))

    try:
        file = pyarrow.parquet.ParquetFile(stream)
        facts = file.metadata
        rows = facts.num_rows
        check_size(rows, facts.num_columns)
        if sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups)) > limits.TABLE_BYTES:
            raise limits.too_large("Unpacked, the file", limits.TABLE_BYTES, "bytes", "keep fewer rows")
        if not rows:
            raise NoTableError("It has no rows.")
        return Sheet([column_of(file, field) for field in file.schema_arrow], np.arange(1, rows + 1), [])
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"It is not a readable Parquet file ({error!s:.100}). Write it again.") from error

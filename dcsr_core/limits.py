"""How large a file may be. Each limit lies above real use; past it comes a quick refusal."""

from __future__ import annotations

from dcsr_core.errors import InputError

MIB = 1 << 20

TABLE_BYTES = 1024 * MIB  # after unpacking; a million rows of ten full-precision columns take 190 MiB
TABLE_CELLS = 50_000_000  # 400 MB as float64
TABLE_LINES = 10_000_000
TABLE_COLUMNS = 2_000
LINE_BYTES = 1 * MIB  # 500 characters for each of the most columns
WORKBOOK_BYTES = 256 * MIB  # after unpacking; XML takes about 50 bytes a cell
WORKBOOK_CELLS = 5_000_000
WORKBOOK_PART_BYTES = 16 * MIB  # any part but a sheet is held in memory, at many times its size
WORKBOOK_ROW_BYTES = 2 * MIB  # a row is held in memory too

MODEL_BYTES = 64 * MIB
MODEL_VALUES = 2_000_000  # parsed JSON takes some 100 bytes a value, however short its text
MODEL_ROWS = 10_000  # kept for plots; a fit keeps 500
MODEL_FORMULA_NODES = 100_000
MODEL_DEPTH = 200  # of JSON nesting; a level of the structure tree takes two

CONFIG_BYTES = 128 * 1024
CONFIG_LINE_DOTS = 500  # tomllib's time and memory grow as the square of a dotted key's length


def too_large(what: str, limit: int, unit: str, remedy: str) -> InputError:
    """The refusal of something that has more than `limit` of `unit`."""
    amount = f"{limit // MIB:,} MiB" if unit == "bytes" and limit >= MIB else f"{limit:,} {unit}"
    return InputError(f"{what} is over the limit of {amount}; {remedy}.")

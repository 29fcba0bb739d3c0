"""Formats that are not read, known by their first bytes, and what to do about each."""

from __future__ import annotations

import re

from dcsr_core.errors import InputError

_SAVE_AS = "Save it as xlsx or CSV"
_EXPORT = "Export the table as CSV or Parquet"
_UNPACK = "Unpack it first; only gzip is read as it is"
_MATLAB = "In MATLAB, save the table as CSV with writetable or writematrix"
_TEXT = rb"(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?\s*"

_FOREIGN = (
    (rb"\xd0\xcf\x11\xe0", "an old or password-protected Excel workbook (.xls)", f"{_SAVE_AS}, unprotected"),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file (.mat)", _MATLAB),
    (
        rb"(?:[\x00\x0a\x14\x1e\x28\x32]\0\0\0).{8}[\0\1]\0\0\0.\0\0\0[A-Za-z]\w*\0",
        "a MATLAB 4 file (.mat)",
        _MATLAB,
    ),
    (rb"\x89HDF", "an HDF5 file", _EXPORT),
    (rb"ARROW1", "an Arrow or Feather file", _EXPORT),
    (rb"SQLite format", "an SQLite database", _EXPORT),
    (rb"\x80[\x04\x05]\x95|\x80[\x02\x03]c", "a pickle, which could run code", _EXPORT),
    (rb"%PDF", "a PDF", _EXPORT),
    (rb"\xfd7zXZ", "packed with xz", _UNPACK),
    (rb"BZh[1-9]1AY", "packed with bzip2", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "packed with zstd", _UNPACK),
)
_FOREIGN_TEXT = (
    (
        rb'\{\s*"[^"]*"\s*:|\[\s*(?:[\[{]|(?:"[^"]*"|[-+.\deE]+)\s*,)',
        "JSON",
        "Save it as CSV, as with pandas.read_json(path).to_csv('table.csv')",
    ),
    (rb"(?i:<\?xml|<!doctype|<html|<table)", "HTML or XML", f"Open it in a spreadsheet. {_SAVE_AS}"),
)


def refuse_foreign(start: bytes, header_given: bool) -> None:
    """Name the format of a file that begins with `start`, if it is one that is not read.

    With the header's row given, JSON or XML at the start is just text above a table.
    """
    text = re.sub(b"^" + _TEXT, b"", start.replace(b"\0", b""))  # without zeros, UTF-16 looks like ASCII
    for formats, content in ((_FOREIGN, start), (_FOREIGN_TEXT, b"" if header_given else text)):
        for pattern, what, remedy in formats:
            if re.match(pattern, content, re.DOTALL):
                raise InputError(f"It is {what}. {remedy}.")

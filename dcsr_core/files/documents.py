"""Reading a small text file whole, within a limit."""

from __future__ import annotations

import codecs
import os

from dcsr_core import limits
from dcsr_core.errors import InputError

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark declares, if there is one."""
    return next((encoding for mark, encoding in _MARKS if start.startswith(mark)), None)


def unreadable(path: str | os.PathLike[str], error: OSError) -> InputError:
    """The error for a file that the system would not open or read."""
    return InputError(f"Cannot read {os.fspath(path)!r}: {error.strerror or error}. Check the path.")


def read_document(path: str | os.PathLike[str], kind: str, limit: int) -> str:
    """The text of a Unicode file of at most `limit` bytes. `kind` says what it should be, for messages."""
    name = os.fspath(path)
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise unreadable(path, error) from error
    if len(data) > limit:
        raise limits.too_large(repr(name), limit, "bytes", f"check that it is a {kind}")
    try:
        return data.decode(marked_encoding(data) or "utf-8")
    except UnicodeError as error:
        raise InputError(f"{name!r} is not UTF-8 text, as a {kind} must be. Save it as UTF-8.") from error

"""Which encoding a text table is in."""

from __future__ import annotations

import codecs
import io
import re

from dcsr_core.errors import InputError
from dcsr_core.files.documents import marked_encoding
from dcsr_core.files.rows import Dialect

STRAY_BYTES = "dcsr-stray-bytes"
"""The error handler for decoding: a byte that does not belong is taken as Western European."""

# What Windows and Excel write, most common first.
_CODE_PAGES = ("cp1252", "cp1251", "cp1250", "gb18030", "cp932", "cp949", "cp950", "cp1253", "cp1254")
_NON_LATIN_WORD = re.compile(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\xfc]){2}")
_CONTROLS = re.compile(rb"[\x01-\x08\x0e-\x19]")
_BINARY_SHARE = 0.02  # random bytes hold 8% of those controls, and text none


def _western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(STRAY_BYTES, _western)


def find_encoding(start: bytes, dialect: Dialect, notes: list[str]) -> str:
    """The encoding of a file that begins with `start`. A guess is noted, as it can only change names."""
    if dialect.encoding is not None:
        try:
            io.TextIOWrapper(io.BytesIO(), dialect.encoding)
        except (LookupError, ValueError):
            raise InputError(f"Unknown encoding {dialect.encoding!r}; try utf-8, utf-16 or cp1252.") from None
        return dialect.encoding
    if encoding := marked_encoding(start) or _unmarked_utf16(start):
        return encoding
    if len(_CONTROLS.findall(start)) > _BINARY_SHARE * len(start) + 2:
        raise InputError("It is not text. Save the table as CSV, xlsx or Parquet.")
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    faults = text.count("\ufffd") - start.count("\ufffd".encode())
    if 2 * faults <= len(text) - len(text.encode("ascii", "ignore")):
        return "utf-8"
    encoding = _code_page(b"\n".join(line for line in start.splitlines() if not line.isascii()), dialect)
    notes.append(f"The file is not UTF-8; read it as {encoding}. If names look wrong, give --encoding.")
    return encoding


def _unmarked_utf16(start: bytes) -> str | None:
    """Digits in UTF-16 have a zero in every other byte."""
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(sample: bytes, dialect: Dialect) -> str:
    expected = [name.casefold() for name in dialect.expected if not name.isascii()]
    for page in _CODE_PAGES:
        if any(name in sample.decode(page, "replace").casefold() for name in expected):
            return page
    if not _NON_LATIN_WORD.search(sample):  # a few accents and units tell a detector too little
        return _CODE_PAGES[0]
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else _CODE_PAGES[0]

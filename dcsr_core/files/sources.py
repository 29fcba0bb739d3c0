"""Opening a table, whatever its format: a file's first bytes say what it is, not its name."""

from __future__ import annotations

import gzip
import io
import os
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, TypeAlias, cast

import numpy as np

from dcsr_core import limits
from dcsr_core.errors import InputError
from dcsr_core.files.delimited import read_text
from dcsr_core.files.documents import unreadable
from dcsr_core.files.formats import refuse_foreign
from dcsr_core.files.npy import read_npy
from dcsr_core.files.parquet import read_parquet
from dcsr_core.files.rows import Dialect, Sheet, check_size
from dcsr_core.files.workbook import read_workbook

Source: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str]
"""A path, "-" for standard input, or an open file."""

_BLOCK = limits.MIB
_IN_MEMORY = 32 * limits.MIB  # more than this of a pipe waits in a nameless temporary file
_START_BYTES = 1024
_BINARY_READERS = {b"PK\x03\x04": read_workbook, b"PAR1\x15": read_parquet, b"\x93NUMPY": read_npy}


def read_sheet(source: Source, dialect: Dialect) -> Sheet:
    """Every column of the table in `source`."""
    try:
        with ExitStack() as stack:
            stream = _seekable(source, stack)
            with naming(source):
                if _start(stream).startswith(b"\x1f\x8b"):
                    stream = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb")))
                return _read(stream, dialect)
    except OSError as error:
        raise unreadable(_name(source), error) from error


@contextmanager
def naming(source: Source) -> Iterator[None]:
    """Say in which file the errors of the block were met."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{_name(source)}: {error}") from None
    except (gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise InputError(f"{_name(source)}: Its gzip packing is damaged ({error}). Copy it again.") from None


def _name(source: Source) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fspath(source)
    return str(getattr(source, "name", "the open file"))


def _seekable(source: Source, stack: ExitStack) -> IO[bytes]:
    pipe: IO[bytes] | IO[str]
    if source == "-":
        pipe = sys.stdin.buffer
    elif isinstance(source, str | os.PathLike):
        pipe = file = stack.enter_context(open(source, "rb"))  # noqa: SIM115
        if os.path.isfile(source):
            return file
    else:
        pipe = source
    copy = stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY))  # noqa: SIM115
    with naming(source):
        while block := pipe.read(_BLOCK):
            copy.write(block.encode("utf-8", "replace") if isinstance(block, str) else block)
            _check_bytes(copy.tell())
    return copy


def _start(stream: IO[bytes]) -> bytes:
    stream.seek(0)
    start = stream.read(_START_BYTES)
    stream.seek(0)
    return start


def _read(stream: IO[bytes], dialect: Dialect) -> Sheet:
    start = _start(stream)
    refuse_foreign(start, bool(dialect.header))
    if not isinstance(stream, gzip.GzipFile):
        _check_bytes(stream.seek(0, io.SEEK_END))
        stream.seek(0)
    elif start.startswith(tuple(_BINARY_READERS)):
        raise InputError("It is a workbook, a Parquet file or a NumPy file inside gzip. Unpack it first.")
    for magic, read in _BINARY_READERS.items():
        if start.startswith(magic):
            return read(stream, dialect)
    return read_text(stream, _count_lines(stream), dialect)


def _count_lines(stream: IO[bytes]) -> int:
    """One quick pass that keeps nothing, so that a file past the limits is refused before it is parsed."""
    size = feeds = returns = 0
    while block := stream.read(_BLOCK):
        size += len(block)
        codes = np.frombuffer(block, np.uint8)  # several times as fast as bytes.count
        feeds += int(np.count_nonzero(codes == ord("\n")))
        returns += int(np.count_nonzero(codes == ord("\r")))
        _check_bytes(size)
        check_size(max(feeds, returns) - 1, 1)
        if len(block) == _BLOCK and b"\n" not in block and b"\r" not in block:
            break  # reading the lines will refuse this one
    stream.seek(0)
    return max(feeds, returns) - 1


def _check_bytes(size: int) -> None:
    if size > limits.TABLE_BYTES:
        raise limits.too_large(
            "Unpacked, the table", limits.TABLE_BYTES, "bytes", "a sample of the rows fits as well"
        )

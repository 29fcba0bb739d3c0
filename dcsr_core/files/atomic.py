"""Writing a file so that it is either whole or as it was."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from dcsr_core.errors import InputError


def write_atomic(path: str | os.PathLike[str], data: str | bytes) -> None:
    """Write `data` (text as UTF-8) to `path`. A failure or a crash leaves any older file untouched."""
    with atomic_file(path) as file:
        file.write(data.encode("utf-8", "replace") if isinstance(data, str) else data)


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` once the block has ended without an error."""
    with _explained(path):
        if _is_stream(path):
            with open(path, "wb") as file:
                yield file
            return
        final, draft = _final_and_draft(path)
        try:
            with open(draft, "xb") as file:
                if final.exists():
                    shutil.copymode(final, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, final)
        finally:
            draft.unlink(missing_ok=True)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise the error that writing `path` would, before there is a result to lose."""
    with _explained(path):
        if not _is_stream(path):
            draft = _final_and_draft(path)[1]
            draft.touch(exist_ok=False)
            draft.unlink()


def _is_stream(path: str | os.PathLike[str]) -> bool:
    """A pipe or a device must be written to, not replaced."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def _final_and_draft(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    final = Path(os.path.realpath(path))  # through a link, so that the link survives
    if final.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise InputError(f"Cannot write {os.fspath(path)!r}: it is a folder. Name a file.")
    if not final.parent.is_dir():
        raise InputError(f"Cannot write {os.fspath(path)!r}: its folder does not exist. Create it first.")
    if final.exists() and not os.access(final, os.W_OK):
        raise InputError(f"Cannot write {os.fspath(path)!r}: it is read-only. Choose another path.")
    return final, final.with_name(f".{final.name[:40]}.{secrets.token_hex(4)}.tmp")


@contextmanager
def _explained(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"Cannot write {os.fspath(path)!r}: {reason}. Choose another path.") from error

"""Printing text that may hold a user's names. It is never read as markup, and carries no control codes."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import TextIO

import click

# C0 and C1 controls but for the line feed, and the marks that reorder a line.
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_COLOURS = {"Error": "red", "Warning": "yellow"}


def harmless(text: str) -> str:
    """`text` with its control characters spelled out."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def say(text: str = "", *, bold: bool = False) -> None:
    """Print part of a result on standard output."""
    click.echo(click.style(harmless(text), bold=True) if bold else harmless(text), color=_styled(sys.stdout))


def say_file(text: str) -> None:
    """Print a file's content. Redirected, it is UTF-8 in any locale, as compilers and Python expect."""
    click.echo(harmless(text) if sys.stdout.isatty() else harmless(text).encode("utf-8", "replace"))


def notify(text: str, label: str = "Note") -> None:
    """Print a message on standard error."""
    heading = click.style(f"{label}:", fg=_COLOURS.get(label), bold=True)
    with suppress(BrokenPipeError):  # that nobody listens is no reason to stop the work
        click.echo(f"{heading} {harmless(text)}", sys.stderr, color=_styled(sys.stderr))


def notify_all(notes: Iterable[str], quiet: bool) -> None:
    """Print each note once, unless `quiet`."""
    for note in () if quiet else dict.fromkeys(notes):
        notify(note)


def _styled(stream: TextIO) -> bool:
    return stream.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"

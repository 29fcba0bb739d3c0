"""Printing text that may hold a user's names. It is never read as markup, and carries no control codes."""

from __future__ import annotations

import re

import click

# C0 and C1 controls but for the line feed, and the marks that reorder a line.
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_COLOURS = {"Error": "red", "Warning": "yellow"}


def harmless(text: str) -> str:
    """`text` with its control characters spelled out."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def say(text: str = "", *, bold: bool = False) -> None:
    """Print part of a result on standard output. Click drops the style where that is no terminal."""
    click.echo(click.style(harmless(text), bold=True) if bold else harmless(text))


def notify(text: str, label: str = "Note") -> None:
    """Print a message on standard error."""
    click.echo(f"{click.style(label + ':', fg=_COLOURS.get(label), bold=True)} {harmless(text)}", err=True)

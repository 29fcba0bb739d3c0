"""The `dcsr` command. Its modules import nothing heavy until a command runs."""

from dcsr_core.cli.group import main

__all__ = ["main"]

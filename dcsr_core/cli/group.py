"""The command group: it mounts the commands, and turns every failure into a message and an exit status."""

from __future__ import annotations

import io
import logging
import os
import sys
import warnings
from typing import Any

import click

from dcsr_core.cli import compare, compile, detect, export, fit, predict, show, simulate, solvers, suggest
from dcsr_core.cli.terminal import notify
from dcsr_core.errors import DCSRError, InputError, unknown

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # in the order of use, not of the alphabet

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in self.commands and not args[0].startswith("-") and not ctx.resilient_parsing:
            raise unknown("command", args[0], self.commands)
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # a name that the locale lacks must not lose a result
                stream.reconfigure(errors="backslashreplace")
        # Dask logs pages of tracebacks when it loses its scheduler, and the fit has its own note for that.
        logging.getLogger("distributed.client").disabled = not os.environ.get("DCSR_DEBUG")
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: notify(str(message), "Warning")
                return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise  # Click ends these quietly
        except (KeyboardInterrupt, click.Abort):
            click.echo("Interrupted.", err=True)
            ctx.exit(INTERRUPTED)
        except Exception as error:
            if os.environ.get("DCSR_DEBUG"):
                raise
            notify(_explain(error), "Error")
            ctx.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)


def _explain(error: Exception) -> str:
    if isinstance(error, DCSRError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Try fewer rows or columns."
    return f"{type(error).__name__}: {error}\nSet DCSR_DEBUG=1 to see where it happened."


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(package_name="dcsr", prog_name="dcsr")
def main() -> None:
    """Find the formula behind a table or a function, by dividing it into small pieces.

    \b
      dcsr fit data.csv --target y --save model.json --report fit.html
      dcsr predict model.json new.csv

    Exit status: 0 done, 2 bad input, 130 interrupted, 1 anything else.
    """


for _module in (fit, detect, predict, simulate, suggest, show, export, solvers, compare, compile):
    main.add_command(getattr(_module, _module.__name__.rpartition(".")[2]))

"""`dcsr export`."""

from __future__ import annotations

import click

from dcsr_core.cli import options
from dcsr_core.cli.options import flag, flags
from dcsr_core.cli.terminal import say_file


@click.command(
    cls=options.Command, short_help="Write a saved formula as code, LaTeX or a spreadsheet formula."
)
@click.argument("model")
@flags(
    "Options",
    flag(
        "-f --format form",
        "FORMAT",
        "text, latex, sympy, numpy, c, spreadsheet, torch or jax. Default: by the file's ending, or text.",
    ),
    flag("-o --output", "FILE", "Write here instead of to standard output."),
    options.PICK,
)
def export(model: str, form: str | None, output: str | None, pick: tuple[int, ...]) -> None:
    """Write the formula of a saved MODEL, at full precision.

    \b
      dcsr export model.json --format latex
      dcsr export model.json --output law.c
    """
    from dcsr_core.cli.outputs import check_paths, exported, format_of, picked
    from dcsr_core.files.atomic import write_atomic
    from dcsr_core.files.models import load_fitted

    text = exported(picked(load_fitted(model), pick), format_of(form, output))
    if output is None or output == "-":
        say_file(text.rstrip("\n"))
    else:
        check_paths([output], [model])
        write_atomic(output, text)

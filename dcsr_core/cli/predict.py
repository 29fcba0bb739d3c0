"""`dcsr predict`."""

from __future__ import annotations

from typing import Any

import click

from dcsr_core.cli import options
from dcsr_core.cli.options import flag, flags
from dcsr_core.cli.terminal import notify, notify_all


@click.command(cls=options.Command, short_help="Apply a saved model to a new table.")
@click.argument("model")
@click.argument("file")
@flags(
    "Options",
    flag("-o --output --out", "FILE", "Write here instead of to standard output."),
    flag(
        "--interval",
        "[LEVEL]",
        "Add bounds that hold a new measurement with this probability. Default: 0.9.",
        type=float,
        is_flag=False,
        flag_value=0.9,
    ),
    flag("--curve", None, "Make that interval one for the curve itself, without the noise."),
    flag("--no-other-columns", None, "Write only the formula's inputs and the prediction."),
    options.PICK,
    flag("-q --quiet", None, "Show warnings, but no notes."),
)
@options.dialect_flags
def predict(
    model: str,
    file: str,
    output: str | None,
    interval: float | None,
    curve: bool,
    no_other_columns: bool,
    pick: tuple[int, ...],
    quiet: bool,
    **dialect: Any,
) -> None:
    """Apply a saved MODEL to the table in FILE (- for standard input).

    Columns are matched by name, and only those in the formula are needed. The output is CSV, with a row
    for each row of FILE: its other columns, the formula's inputs, then the prediction. An interval
    also needs the columns of the rival formulas, and any that the noise depends on.
    """
    from dcsr_core.cli.outputs import check_paths, picked, write_table
    from dcsr_core.files.models import load_fitted
    from dcsr_core.files.predictions import predict_table

    output = None if output == "-" else output
    check_paths([output], [model, file])
    level, kind = (0.9 if interval is None else interval, "curve") if curve else (interval, "measurement")
    predictions = predict_table(
        picked(load_fitted(model), pick), file, dialect, level, not no_other_columns, kind
    )
    write_table(predictions, output)
    notify_all(predictions.notes, quiet)
    for warning in predictions.warnings:
        notify(warning, "Warning")
    if output is not None and not quiet:
        notify(output, "Wrote")

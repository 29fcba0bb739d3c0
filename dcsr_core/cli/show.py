"""`dcsr show`."""

from __future__ import annotations

import os
from typing import Any

import click

from dcsr_core.cli import options
from dcsr_core.cli.terminal import notify_all


@click.command(cls=options.Command, short_help="Print a saved model, or write its report.")
@click.argument("model")
@options.result_flags
def show(model: str, **given: Any) -> None:
    """Print a saved MODEL as `dcsr fit` did.

    \b
      dcsr show model.json --report fit.html
      dcsr show model.json --pick 2 --save simpler.json
    """
    from dcsr_core.cli.outputs import Outputs, picked
    from dcsr_core.files.models import load_fitted

    result = picked(load_fitted(model), given["pick"])
    in_place = given["save"] and os.path.realpath(given["save"]) == os.path.realpath(model)
    outputs = Outputs(given, [] if in_place else [model])
    notify_all(result.notes, given["quiet"])
    outputs.deliver(result, "add --pick N")

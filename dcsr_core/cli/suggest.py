"""`dcsr suggest`."""

from __future__ import annotations

import re
from typing import Any

import click

from dcsr_core.cli import options
from dcsr_core.cli.options import flag, flags
from dcsr_core.cli.terminal import notify_all
from dcsr_core.errors import InputError


@click.command(cls=options.Command, short_help="Say where to measure next.")
@click.argument("model")
@flags(
    "Options",
    flag("-n --count", "N", "The number of points. Default: 5.", type=int, default=5),
    flag(
        "-b --bounds", "NAME=LOW:HIGH", "Where a column can be set. Default: its fitted range.", multiple=True
    ),
    options.JSON,
    flag("-q --quiet", None, "Show no notes."),
)
def suggest(model: str, count: int, bounds: tuple[str, ...], as_json: bool, quiet: bool) -> None:
    """Say where to measure next, to tell the rival formulas of a saved MODEL apart.

    The output is CSV, the most telling point first: the inputs, the prediction, and the rivals'
    disagreement in units of the noise.

    \b
      dcsr suggest model.json --count 3 --bounds T=250:400
      dcsr suggest model.json --bounds day=2024-06-01..2024-09-01
    """
    from dcsr_core.cli.outputs import write_table
    from dcsr_core.cli.problems import parsed_bounds
    from dcsr_core.cli.records import print_json, rival_records
    from dcsr_core.files.models import load_model
    from dcsr_core.files.names import find
    from dcsr_core.files.predictions import Predictions
    from dcsr_core.knowledge.timeline import suggested_points
    from dcsr_core.recover.suggest import advice
    from dcsr_core.targets.date_text import is_moment

    result = load_model(model)
    ranges: dict[str, Any] = {}
    for text in bounds:
        name, _, span = text.rpartition("=")
        ends = [end.strip() for end in re.split(r"\.\." if ".." in span else ":", span)]
        ranges |= {name.strip(" `"): ends} if all(map(is_moment, ends)) else parsed_bounds([text])
    if "" in ranges:
        raise InputError("--bounds needs a column's name here, such as x=0:10.")
    ranges = {result.names[find(name, result.names)]: span for name, span in ranges.items()}
    points = suggested_points(result, count, ranges, as_text=True)
    notify_all(advice(result, points), quiet)
    if as_json:
        print_json({"points": points.to_dict("records"), "rivals": rival_records(result)})
    else:
        write_table(Predictions(list(points), [points[name].to_numpy() for name in points], [], []), None)

"""The flags for what the user already knows, and the lines that show what came of it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from dcsr_core.cli.options import flag, flags
from dcsr_core.rounded import measured

if TYPE_CHECKING:
    from dcsr_core.result import Result

knowledge_flags = flags(
    "What you already know",
    flag(
        "--template",
        "[NAME=]TEXT",
        "The formula's form, such as 'A*exp(-E/T)*f(c)'; by name for each of several targets or states.",
        multiple=True,
    ),
    flag(
        "-p --parameters --parameter parameters",
        "NAME=VALUE",
        "A start (E=5000), bounds (A=0:), or those with fixed, shared or per_group (g=9.81,fixed).",
        multiple=True,
    ),
    flag("--guesses --guess guesses", "TEXT", "A formula to start from; repeat it for more.", multiple=True),
    flag("--units", "NAME=UNIT", "A unit, such as v=km/h; or 'header' for the file's own.", multiple=True),
    flag("--groups", "COLUMN", "A column of labels: one formula, with some constants for each."),
    flag(
        "--constraints --constraint constraints",
        "NAME=WORD",
        "INPUT=increasing or decreasing, TARGET=positive or finite; INPUT=LOW:HIGH widens the box.",
        multiple=True,
    ),
    flag("--max-size", "N", "The most nodes in the formula.", type=int),
    flag("--from earlier", "MODEL", "Continue the search of a saved model, with what it was told."),
    flag("--warm-start", None, "Continue from the file of --save, if it exists.", default=None),
)


def told_facts(result: Result) -> dict[str, list[str]]:
    """Lines for the summary, by their label."""
    known, formula = result.knowledge, result.formula
    return {
        "Template": [known.template] if known.template else [],
        "Parameters": [
            f"{own.name} = {measured(own.value or 0.0, own.standard_error, own.unit)}"
            + (" (fixed)" if own.fixed else " (shared)" * bool(known.labels))
            for own in formula.parameters
            if not own.values
        ],
        "Groups": list(_group_table(result)),
        "Operators": [text for text in known.operators if "(" in text],
        "Units": [", ".join(f"{name} in {unit}" for name, unit in known.units)] if known.units else [],
        "Errors in": [", ".join(f"{name}{f' ({own})' * bool(own)}" for name, own in known.input_sigma)]
        * bool(known.input_sigma),
        "Times": [*map(str, known.times)],
        "Pi groups": [", ".join(known.dimensionless)] if known.dimensionless else [],
        "Checks": [*map(str, formula.checks), *_box(result)],
    }


def _box(result: Result) -> Iterator[str]:
    if result.knowledge.box:
        spans = zip(result.names, result.knowledge.box, strict=True)
        yield "over " + ", ".join(f"{name} from {low:.4g} to {high:.4g}" for name, (low, high) in spans)


def _group_table(result: Result) -> Iterator[str]:
    known, varying = result.knowledge, result.formula.varying
    if not varying:
        yield from [f"no constant differs between the labels of {known.groups}"] * bool(known.labels)
        return
    columns = [[str(known.groups), *known.labels]]
    for own in varying:
        head = f"{own.name}" + ("" if own.unit in (None, "1") else f" ({own.unit})")
        columns.append([head, *map(measured, own.values, own.standard_errors)])
    widths = [max(map(len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        yield "  ".join(map(str.ljust, row, widths)).rstrip()

"""The flags that several commands share, in groups that `--help` shows under headings."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])


class _Flag(click.Option):
    def __init__(self, *args: Any, heading: str, **settings: Any) -> None:
        super().__init__(*args, **settings)
        self.heading = heading


class Command(click.Command):
    """A command whose help lists its flags by group."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                groups.setdefault(getattr(parameter, "heading", "Options"), []).append(record)
        for heading, records in groups.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def flag(names: str, metavar: str | None, text: str, **settings: Any) -> dict[str, Any]:
    """One flag of a group. Without a `metavar` it takes no value."""
    kind = {"metavar": metavar} if metavar else {"is_flag": True}
    return {"names": names.split(), "help": text, **kind, **settings}


def flags(heading: str, *members: dict[str, Any]) -> Callable[[F], F]:
    """A decorator that adds the flags to a command."""

    def decorate(command: F) -> F:
        for member in reversed(members):
            settings = {key: value for key, value in member.items() if key != "names"}
            command = click.option(*member["names"], cls=_Flag, heading=heading, **settings)(command)
        return command

    return decorate


def count(text: str) -> int:
    """The type of a budget's flag: a whole number, which may be written as 1e6."""
    if not float(text).is_integer():
        raise ValueError(f"{text!r} is not a whole number.")
    return int(float(text))


column_flags = flags(
    "A table",
    flag("-t --target", "COLUMN", "The column to explain. Default: the last numeric one.", multiple=True),
    flag("--columns", "A,B", "Use only these inputs.", multiple=True),
    flag("--exclude", "A,B", "Leave these columns out.", multiple=True),
)

DIALECT = ("separator", "decimal", "encoding", "header", "sheet", "dates")
dialect_flags = flags(
    "If the file is ambiguous",
    flag("--separator", "CHAR", "One character, 'tab' or 'space'."),
    flag("--decimal", "MARK", "The decimal mark: '.' or ','."),
    flag("--encoding", "NAME", "Such as cp1251."),
    flag("--header", "ROW", "The header's row number, or 0 for none.", type=int),
    flag("--sheet", "NAME", "The sheet of a workbook."),
    flag("--dates", "ORDER", "Of day, month and year in dates such as 01/02/24: dmy, mdy or ymd."),
)

function_flags = flags(
    "A function instead",
    flag("--formula", "TEXT", "A formula to take as the target, such as 'a*sin(b)'."),
    flag("--function", "MODULE:NAME", "A Python function; MODULE may be a path ending in .py."),
    flag(
        "-b --bounds",
        "NAME=LOW:HIGH",
        "A variable's range; repeat it for each. LOW:HIGH alone is for the rest of a formula's variables.",
        multiple=True,
    ),
    flag("--max-calls", "N", "Evaluate the function at no more than N points.", type=count),
)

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

divide_flags = flags(
    "Dividing",
    flag("--divide", "MODE", "'yes' (the default), 'paper' for one flat sum or product, or 'no'."),
    flag("--no-divide --direct no_divide", None, "The same as --divide no."),
    flag("--partition", "A;B,C", "Known groups of variables, with semicolons between the groups."),
    flag("--anchor anchors", "NAME=VALUE", "Hold a variable here while others vary.", multiple=True),
    flag("--sampling", "KIND", "'lhs' (the default) or 'orthogonal'."),
    flag("--seed random_state", "N", "The random seed. Default: 0.", type=int),
    flag("-c --config", "FILE", "Settings from a TOML file; flags override it."),
)

PICK = flag(
    "--pick",
    "N",
    "Use formula N of the front instead of the default; repeat it for each target.",
    type=click.IntRange(0),
    multiple=True,
)
JSON = flag("--json as_json", None, "Print one JSON object instead of text.")
QUIET = flag("-q --quiet", None, "Show no progress and no notes.")

result_flags = flags(
    "Output",
    flag("--save", "FILE", "Write the model as JSON, for predict, show and export."),
    flag("--report", "FILE", "Write a self-contained HTML page."),
    flag(
        "--export exports",
        "FORMAT[=FILE]",
        "Print or write the formula as text, latex, sympy, numpy, c, spreadsheet, torch or jax.",
        multiple=True,
    ),
    PICK,
    flag("-v --verbose", None, "Add the times t1, t2 and t3, the evaluations, and each split's evidence."),
    JSON,
    QUIET,
)

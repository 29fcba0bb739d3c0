"""`dcsr solvers`: list the engines, show one, or check one."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import sys
import textwrap
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from dcsr_core.solvers.status import Status

_WIDTH = 100
_COLOURS = {"ready": "green", "not ready": "yellow", "broken": "red"}
_json_flag = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


@click.group(invoke_without_command=True)
@_json_flag
@click.pass_context
def solvers(context: click.Context, as_json: bool) -> None:
    """List the engines, their options, and whether they are ready."""
    if context.invoked_subcommand:
        return
    from dcsr_core.solvers.registry import list_solvers

    statuses = [_status(name) for name in list_solvers()]
    if as_json:
        click.echo(json.dumps([_record(status) for status in statuses], indent=2, default=str))
        return
    for status in statuses:
        _heading(status)
        if status.options:
            _paragraph("Options: " + ", ".join(f"{o.name}={_value(o.default)}" for o in status.options))
        click.echo()
    click.echo("`dcsr solvers show NAME` explains an engine's options.")


@solvers.command()
@click.argument("name")
@_json_flag
def show(name: str, as_json: bool) -> None:
    """Explain one engine's operators and options."""
    status = _status(name)
    if as_json:
        click.echo(json.dumps(_record(status), indent=2, default=str))
        return
    _heading(status)
    if status.operators:
        _paragraph("Operators: " + ", ".join(status.default_operators))
    if others := [op for op in status.operators if op not in status.default_operators]:
        _paragraph("On request: " + ", ".join(others))
    for option in status.options:
        click.echo()
        _paragraph(f"{option.name} = {_value(option.default)}  ({option.type})")
        _paragraph(option.help, indent=6)


@solvers.command()
@click.argument("name")
@_json_flag
def check(name: str, as_json: bool) -> None:
    """Run the conformance check on an engine. Exits with 1 if it fails."""
    from dcsr_core.solvers.conformance import run_checks
    from dcsr_core.solvers.registry import get_solver

    out, checks = sys.stdout, []
    with contextlib.redirect_stdout(sys.stderr):
        for found in run_checks(get_solver(name)):
            checks.append(found)
            if not as_json:
                mark = click.style("FAIL", fg="red") if found.failure else click.style("ok  ", fg="green")
                click.echo(f"{mark}  {found.promise}{f': {found.failure}' if found.failure else ''}", out)
    failed = sum(found.failure is not None for found in checks)
    if as_json:
        records = [dataclasses.asdict(found) for found in checks]
        click.echo(json.dumps({"name": name, "passed": not failed, "checks": records}, indent=2))
    else:
        click.echo(f"{name} passes {len(checks) - failed} of {len(checks)} checks.")
    if failed:
        raise click.exceptions.Exit(1)


def _status(name: str) -> Status:
    from dcsr_core.solvers.status import status_of

    with contextlib.redirect_stdout(sys.stderr):  # what a plugin prints on import must not spoil the JSON
        return status_of(name)


def _record(status: Status) -> dict[str, Any]:
    return {"name": status.name, "ready": status.remedy is None} | dataclasses.asdict(status)


def _heading(status: Status) -> None:
    title = click.style(status.name, bold=True) + (f" {status.version}" if status.version else "")
    click.echo(f"{title}: {click.style(status.state, fg=_COLOURS[status.state])}")
    _paragraph(status.summary)
    for line in filter(None, (status.remedy, *status.warnings)):
        click.echo(f"  {line}")  # unwrapped, so that a command in it can be copied


def _paragraph(text: str, indent: int = 2) -> None:
    margin = " " * indent
    for line in textwrap.wrap(text, _WIDTH, initial_indent=margin, subsequent_indent=margin):
        click.echo(line)


def _value(value: Any) -> str:
    text = "None" if value is None else json.dumps(value, default=str, separators=(",", ":"))
    return text if len(text) <= 40 else text[:37] + "..."

"""A result as a person reads it, and as a script does."""

from __future__ import annotations

import json
from dataclasses import asdict, fields
from typing import Any

import click

from dcsr_core.cli.terminal import say
from dcsr_core.cli.told import measured, told_facts
from dcsr_core.divide.structure import Structure
from dcsr_core.expression.text import quote_name, to_text
from dcsr_core.files.rows import counted
from dcsr_core.result import Formula, Quality, Result, Stop

JSON_VERSION = 1
_IF_ANY = ("group_factors", "dispersion")
_FRONT_WIDTH = 160  # characters of a formula in the table; --pick shows all of it
_ENDINGS = {
    Stop.SOLVED: "solved",
    Stop.TIME: "stopped by the time limit",
    Stop.EVALUATIONS: "stopped by the evaluation limit",
    Stop.INTERRUPTED: "interrupted",
}


def print_result(result: Result, pick_hint: str) -> None:
    """The structure, the front, and last, where a terminal leaves it in view, the formula and its error."""
    print_section("Structure", str(result.structure).split("\n"))
    if len(result.front) > 1:
        say()
        print_section(f"Front (* is in use; for another, {pick_hint})", _front_lines(result))
    say()
    say("Formula", bold=True)
    text = to_text(result.formula.expression, result.symbols, result.digits)
    say(f"  {quote_name(result.target)} = {text}", bold=True)
    say()
    for label, lines in _facts(result).items():
        for number, line in enumerate(lines):
            say(f"  {'' if number else label:<10} {line}")


def print_section(title: str, lines: list[str]) -> None:
    """A heading, and lines indented below it."""
    say(title, bold=True)
    for line in lines:
        say(f"  {line}")


def _facts(result: Result) -> dict[str, list[str]]:
    formula, times, noise = result.formula, result.timings, result.noise
    basis = f"on {result.held_out:,} unseen points" if result.held_out else "by leave-one-out"
    scatter = [f"{noise.additive:.3g}"] * (noise.additive > 0)
    scatter += [f"{100 * noise.proportional:.3g}% of the value"] * (noise.proportional > 0)
    scatter += [f"varying with {quote_name(result.names[noise.profile.column])}"] if noise.profile else []
    scatter += [f"varying with {result.knowledge.groups}"] * bool(noise.group_factors)
    if noise.dispersion:
        scatter = [f"that of counts, with a variance of {noise.dispersion:.2g} times the value"]
    scatter += [f"outliers set aside: {noise.outliers:,}"] * (noise.outliers > 0)
    return {
        "Verdict": [formula.verdict + ("; do not rely on it" if formula.poor else "")],
        "Error": [
            f"{formula.error:.3g} of the spread (RMSE {formula.rmse:.3g}, R^2 {formula.r2:.6g}) {basis}",
            *([] if formula.inlier_error is None else [f"{formula.inlier_error:.3g} without the outliers"]),
        ],
        "Loss": [] if result.loss == "auto" else [result.loss],
        "Noise": [", ".join(scatter)] if scatter and formula.quality is Quality.NOISE else [],
        "Constants": [
            measured(value, error, unit)
            for value, error, unit in formula.measured_constants
            if (error != 0 or unit not in (None, "1"))
            and all(own.value != value for own in formula.parameters)
        ],
        **told_facts(result),
        "Rivals": [
            f"{rival.weight:>6.1%}  {_shortened(rival.shown(result.names, 4))}"
            for rival in (result.rivals if len(result.rivals) > 1 else ())
        ],
        "Time": [
            f"{times.total:.2f} s: t1 {times.t1:.2f} dividing, t2 {times.t2:.2f} solving, "
            f"t3 {times.t3:.2f} recovering"
        ],
        "Search": [
            f"{result.solver}, {result.evaluations:,} evaluations, {counted(result.rows, 'row')}, "
            f"{'stopped early' if result.stopped_early else _ENDINGS[result.stop]}",
            *["Only noise is left. --no-stop-early searches for the whole time."] * result.stopped_early,
        ],
    }


def _front_lines(result: Result) -> list[str]:
    lines = [f"  {'N':>2}  size  {'error':<8}  formula"]
    for index, formula in enumerate(result.front):
        text = _shortened(to_text(formula.expression, formula.symbols(result.names), 4))
        lines.append(
            f"{' *'[index == result.chosen]} {index:>2}  {formula.size:>4}  {formula.error:<8.3g}  {text}"
        )
    return lines


def _shortened(text: str) -> str:
    return text if len(text) <= _FRONT_WIDTH else text[: _FRONT_WIDTH - 3] + "..."


def _attributes(owner: object, *names: str) -> dict[str, Any]:
    return {name: getattr(owner, name) for name in names}


def rival_records(result: Result) -> list[dict[str, Any]]:
    """What `--json` says of the rivals."""
    return [{"expression": r.shown(result.names), "weight": r.weight} for r in result.rivals]


def result_record(result: Result) -> dict[str, Any]:
    """What `--json` says of a result."""
    return {
        **_formula_record(result.formula, result),
        "target": result.target,
        "columns": result.names,
        **structure_record(result.structure),
        "front": [_formula_record(formula, result) for formula in result.front],
        "rivals": rival_records(result),
        "knowledge": {
            key: own for key, own in asdict(result.knowledge).items() if own and key != "row_groups"
        },
        "noise": {key: own for key, own in asdict(result.noise).items() if own or key not in _IF_ANY},
        "timings": asdict(result.timings),
        **_attributes(result, "chosen", "stop", "solver", "loss", "evaluations", "rows", "held_out", "notes"),
    }


def _formula_record(formula: Formula, result: Result) -> dict[str, Any]:
    return {
        "expression": to_text(formula.expression, formula.symbols(result.names)),
        **_attributes(formula, "error", "inlier_error", "rmse", "r2", "size", "quality", "verdict", "poor"),
        "constants": [
            {"value": value, "standard_error": error} | ({"unit": unit} if unit else {})
            for value, error, unit in formula.measured_constants
        ],
        "parameters": {own.name: asdict(own) for own in formula.parameters},
        "checks": [asdict(check) for check in formula.checks],
    }


def structure_record(structure: Structure) -> dict[str, Any]:
    """What `--json` says of a structure."""
    return {"blocks": structure.blocks, "structure": _node_record(structure)}


def _node_record(node: Structure) -> dict[str, Any]:
    record = {field.name: getattr(node, field.name) for field in fields(node) if field.name != "data"}
    record["evidence"] = node.evidence and asdict(node.evidence)
    record["children"] = [_node_record(child) for child in node.children]
    return record


def print_json(record: dict[str, Any]) -> None:
    """One line of strict ASCII JSON, with null for a number that is not finite."""
    loose = json.dumps({"version": JSON_VERSION, **record}, default=lambda scalar: scalar.item())
    click.echo(json.dumps(json.loads(loose, parse_constant=lambda _: None)))

"""A result as a script reads it."""

from __future__ import annotations

import json
from dataclasses import asdict, fields
from typing import Any

import click

from dcsr_core.divide.structure import Structure
from dcsr_core.expression.text import to_text
from dcsr_core.result import Formula, Result
from dcsr_core.system import System, parameters_in

JSON_VERSION = 1
_IF_ANY = ("group_factors", "dispersion")


def _attributes(owner: object, *names: str) -> dict[str, Any]:
    return {name: getattr(owner, name) for name in names}


def rival_records(result: Result) -> list[dict[str, Any]]:
    """What `--json` says of the rivals."""
    return [{"expression": r.shown(result.names), "weight": r.weight} for r in result.rivals]


def _system_record(system: System) -> dict[str, Any]:
    each, record = list(map(result_record, system.results)), dict[str, Any]()
    if motion := system.motion:
        record = _attributes(motion, "time", "order", "states", "inputs", "segments", "conserved")
        record["starts"] = {course.label: course.start for course in motion.courses}
        record["rivals"] = [{"expression": own.texts, "weight": own.weight} for own in motion.rivals]
    return {
        "expression": [own["expression"] for own in each],
        "target": system.targets,
        "parameters": {name: asdict(own) for name, own in parameters_in(system).items()},
        "notes": system.notes,
        **record,
        "results": each,
    }


def result_record(result: Result | System) -> dict[str, Any]:
    """What `--json` says of a result."""
    if isinstance(result, System):
        return _system_record(result)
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

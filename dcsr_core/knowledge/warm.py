"""What an earlier fit gives a search that continues it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dcsr_core.errors import InputError
from dcsr_core.expression.operators import OPERATORS
from dcsr_core.expression.own import restored
from dcsr_core.expression.template import Template
from dcsr_core.expression.tree import Expr
from dcsr_core.known import HEADER
from dcsr_core.losses import LOSSES
from dcsr_core.result import Result
from dcsr_core.system import System


def keywords_of(fitted: Result | System, functions: Sequence[Any] = ()) -> dict[str, Any]:
    """What a fit was told, as settings for another. `functions` are the Python ones among its operators."""
    if not isinstance(fitted, System):
        return _keywords(fitted, functions)
    motion, keywords = fitted.motion, dict[str, Any]()
    for name, result in zip(motion.states if motion else fitted.targets, fitted.results, strict=True):
        for key, value in _keywords(result, functions).items():
            value = {name: value} if key == "template" else value
            keywords[key] = keywords.get(key, {}) | value if isinstance(value, dict) else value
        keywords |= (
            {"sigma": keywords.get("sigma", {}) | {name: column}}
            if (column := result.knowledge.sigma)
            else {}
        )
    if motion:
        keywords |= {"order": motion.order, "inputs": motion.inputs, "runs": motion.runs, "time": motion.time}
        keywords |= {"units": {**keywords.get("units", {}), motion.time: motion.unit}} if motion.unit else {}
    return keywords


def _keywords(result: Result, functions: Sequence[Any]) -> dict[str, Any]:
    known = result.knowledge
    operators = [name for name in restored(known.operators, functions) if name in OPERATORS]
    times = {axis.column: axis.counted for axis in known.times}
    keywords = {
        "loss": result.loss in LOSSES and result.loss,
        "operators": operators,
        "template": known.template,
        "parameters": {own.name: own for own in known.parameters},
        "guesses": list(known.guesses),
        "units": dict(known.units) | times | (HEADER if known.header_units else {}),
        "groups": known.groups,
        "constraints": dict(known.constraints),
        "max_size": known.max_size,
        "input_sigma": {
            name: own[1:-1] if own[0] == "`" else float(own) for name, own in known.input_sigma if own
        },
    }
    return {key: value for key, value in keywords.items() if value}


class Earlier:
    """Its formulas over the columns `names`, best first; of a fit with groups, those of the first group."""

    def __init__(self, result: Result | None, names: Sequence[str], template: str | None) -> None:
        self.formulas: list[Expr] = []
        self._result = result if result is not None and result.knowledge.template == template else None
        if result is None:
            return
        for column in result.formula.expression.variables:
            if column < len(result.names) and result.names[column] not in names:
                raise InputError(
                    f"The fit to continue used the column {result.names[column]!r}, which this table lacks. "
                    "Add it, or start afresh."
                )
        places = {i: Expr.variable(names.index(name)) for i, name in enumerate(result.names) if name in names}
        for formula in sorted(result.of_group(0).front, key=lambda own: own.description_length):
            if places.keys() >= set(formula.expression.variables):
                self.formulas.append(formula.expression.substitute(places))

    def started(self, template: Template) -> Template:
        """The template, with the values found before as its parameters' starts."""
        found = {own.name: own.value for own in self._result.formula.parameters} if self._result else {}
        moved = (own for own in template.parameters if not own.fixed and own.name in found)
        return template.with_parameters({str(own.name): replace(own, value=found[own.name]) for own in moved})

    def parts(self, part: int) -> list[Expr]:
        """The formulas found before for a part of the same template."""
        front = sorted(self._result.front, key=lambda own: own.description_length) if self._result else []
        return [formula.parts[part] for formula in front if part < len(formula.parts)]

"""What a fit was told, in its result: units and checks on each formula, a template's structure, and notes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from dcsr_core.divide.structure import PieceData, SplitKind, Structure
from dcsr_core.expression.model import as_variables, constant_leaves
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.text import to_text
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.holes import piece_rows
from dcsr_core.knowledge.prior import with_symbols
from dcsr_core.knowledge.told import Told
from dcsr_core.known import Proof
from dcsr_core.recover.describe import listed_parameters, written
from dcsr_core.recover.final import Recovered
from dcsr_core.result import Formula, Result
from dcsr_core.targets.target import Spent

_DIGITS = 6
_PLOTTED = 200


def with_knowledge(result: Result, recovered: Recovered, told: Told) -> Result:
    """With units, checks and notes, and with the groups' column apart from the inputs."""
    front = tuple(_annotated(told, *pair) for pair in zip(recovered.front, recovered.models, strict=True))
    notes = (*told.notes(), *result.notes, *_notes(told, front[result.chosen]))
    result = replace(result, front=front, notes=notes, knowledge=told.knowledge())
    if not told.labels:
        return result
    return replace(
        result,
        names=told.names,
        ranges=result.ranges[:-1],
        X=result.X[:, :-1],
        group_rivals=tuple(rival for each in recovered.rivals for rival in each),
        knowledge=replace(result.knowledge, row_groups=tuple(result.X[:, -1].astype(int).tolist())),
    )


def _annotated(told: Told, formula: Formula, model: Expr) -> Formula:
    if told.prior.constraints:
        formula = replace(formula, checks=told.prior.checks(model))
    if (units := told.prior.units) is None:
        return formula
    plain, symbols = with_symbols(model, len(told.names))
    names, values = [own.name for own in symbols.values()], [own.value or 0.0 for own in symbols.values()]
    if (found := units.of_constants(plain, names, values, told.data.train.inputs)) is None:
        return formula
    by_key, others = dict(zip(symbols, found, strict=False)), iter(found[len(symbols) :])
    listed = zip(listed_parameters(model, told.data), formula.parameters, strict=True)
    leaves = (leaf for leaf in constant_leaves(model) if not leaf.varies)
    return replace(
        formula,
        parameters=tuple(replace(own, unit=by_key.get(key)) for key, own in listed),
        constant_units=tuple(by_key.get(leaf.key) or next(others) for leaf in leaves),
    )


def _notes(told: Told, pick: Formula) -> Iterator[str]:
    prior, limits = told.prior, {str(check).rpartition(":")[0]: check.proof for check in pick.checks}
    if broken := [limit for limit, proof in limits.items() if proof is Proof.VIOLATED]:
        remedy = "Bound its parameters, or change it" if prior.template else "Allow more time, or loosen it"
        subject = "The template's best fit does not meet" if prior.template else "No formula met"
        yield f"{subject} the constraint ({'; '.join(broken)}). {remedy}."
    elif (limits or prior.max_size) and pick.poor:
        listed = "; ".join([*limits, *[f"max_size={prior.max_size}"] * bool(prior.max_size)])
        yield f"No formula that fits well met the constraints ({listed}). The data may contradict them."
    has_units = pick.constant_units or any(own.unit for own in pick.parameters)
    if prior.units and not has_units and prior.units.dimensional_constants(pick.expression):
        yield "The formula is not dimensionally sound as written: it holds only in the units that were given."


def told_structure(told: Told, recovered: Recovered) -> Structure:
    """A piece for each unknown part of a template; for groups without one, a single node."""
    model, names, template = recovered.models[recovered.chosen], told.names, told.prior.template
    text = written(model, told.data, _DIGITS)[1]
    if template is None:
        return Structure(SplitKind.GROUPS, names, names, formula=text)
    listed, children = listed_parameters(model, told.data), []
    symbols = [
        *names,
        *(f"g{call.part + 1}" for call in template.calls),
        *(str(own.name) for own in listed.values()),
    ]

    def spelled(formula: Expr, digits: int | None = None) -> str:
        return to_text(as_variables(formula, listed, len(names) + len(template.calls)), symbols, digits)

    for part, formula in enumerate(template.parts_of(model) or ()):
        arguments, data = template.arguments(part), None
        used = {
            i for call in template.calls if call.part == part for own in call.arguments for i in own.variables
        }
        with suppress(Spent):
            if not told.labels:
                rows = piece_rows(template, model, part, recovered.shown.take(slice(_PLOTTED))).usable
                data = PieceData(rows.X, rows.y, evaluate(formula, rows.X))
        variables, inputs = tuple(names[i] for i in sorted(used)), tuple(map(spelled, arguments))
        own = spelled(formula.substitute(arguments), _DIGITS)
        children.append(Structure(SplitKind.PIECE, variables, inputs, formula=own, data=data))
    return Structure(
        SplitKind.TEMPLATE, names, names, tuple(children), spelled(template.skeleton), formula=text
    )

"""From an informed search to a result: units and checks, the structure, and what went wrong."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from dcsr_core.divide.structure import PieceData, SplitKind, Structure
from dcsr_core.errors import InputError
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.text import to_text
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.informed import InformedSearch
from dcsr_core.knowledge.model import CALL, PARAMETER, Model
from dcsr_core.knowledge.model_final import constant_owners, finish_models
from dcsr_core.knowledge.parts import piece_rows
from dcsr_core.knowledge.told import Told
from dcsr_core.known import Proof
from dcsr_core.recover.final import Recovered
from dcsr_core.result import Formula, Result
from dcsr_core.targets.rows import Rows

_DIGITS = 6
_PLOTTED = 200


def from_models(search: InformedSearch, deadline_passed: Callable[[], bool]) -> tuple[Recovered, Structure]:
    """For a fit with a template or groups."""
    told = search.told
    members, best = search.members(deadline_passed)
    if not best.error < float("inf"):
        raise InputError(
            "The template is undefined on some rows for all the parameter values that were tried, as the "
            "root of a negative number is. Give starting values, or check it against the columns' ranges."
        )
    recovered, models = finish_models(members, best, told.data, told.names, len(told.labels), deadline_passed)
    structure = _structure(told, models[recovered.chosen], recovered.front[recovered.chosen], recovered.shown)
    return checked(told, recovered, models), structure


def checked(told: Told, recovered: Recovered, models: Sequence[Model] = ()) -> Recovered:
    """With units and checks on each formula, and without those that break a constraint, unless all do."""
    models = models or [Model(formula.expression, len(told.names)) for formula in recovered.front]
    front = [_described(told, formula, model) for formula, model in zip(recovered.front, models, strict=True)]
    pick, most = front[recovered.chosen], told.prior.max_size
    sound = [own for own in front if not _broken(own) and (most is None or own.size <= most)]
    if sound and not any(own is pick for own in sound):
        pick = min(sound, key=lambda own: own.description_length)
    front = sound or [pick]
    rivals = recovered.rivals if pick.expression == recovered.front[recovered.chosen].expression else ()
    chosen = next(place for place, own in enumerate(front) if own is pick)
    notes = (*told.notes(), *recovered.notes, *_notes(told, pick))
    return recovered._replace(front=tuple(front), chosen=chosen, rivals=rivals, notes=notes)


def with_knowledge(result: Result, told: Told) -> Result:
    """With what the fit was told, and with the groups' column apart from the inputs."""
    if not told.labels:
        return replace(result, knowledge=told.knowledge())
    return replace(
        result,
        names=told.names,
        ranges=result.ranges[:-1],
        X=result.X[:, :-1],
        rivals=(),
        group_rivals=result.rivals,
        knowledge=replace(told.knowledge(), row_groups=tuple(result.X[:, -1].astype(int).tolist())),
    )


def _broken(formula: Formula) -> list[str]:
    return [str(check).rpartition(":")[0] for check in formula.checks if check.proof is Proof.VIOLATED]


def _described(told: Told, formula: Formula, model: Model) -> Formula:
    units, constraints = told.prior.units, told.prior.constraints
    if constraints:
        formula = replace(
            formula, checks=constraints.checks([model.formula(g) for g in range(model.groups or 1)])
        )
    names, values = [own.name for own in model.parameters], [own.value or 0.0 for own in model.parameters]
    found = units.of_constants(model.expression, names, values) if units else None
    if found is None:
        return formula
    literals = iter(found[len(names) :])
    named = (unit for unit, own in zip(found, model.parameters, strict=False) if own.name or own.values)
    return replace(
        formula,
        parameters=tuple(
            replace(own, unit=unit) for own, unit in zip(formula.parameters, named, strict=True)
        ),
        constant_units=tuple(next(literals) if j is None else found[j] for j in constant_owners(model)),
    )


def _notes(told: Told, pick: Formula) -> Iterator[str]:
    prior = told.prior
    if broken := _broken(pick):
        remedy = "Bound its parameters, or change it" if told.template else "Allow more time, or loosen it"
        subject = "The template's best fit does not meet" if told.template else "No formula met"
        yield f"{subject} the constraint ({'; '.join(broken)}). {remedy}."
    elif (prior.constraints or prior.max_size) and pick.poor:
        limits = [str(check).rpartition(":")[0] for check in pick.checks]
        limits += [f"max_size={prior.max_size}"] * bool(prior.max_size)
        listed = "; ".join(limits)
        yield f"No formula that fits well met the constraints ({listed}). The data may contradict them."
    has_units = pick.constant_units or any(own.unit for own in pick.parameters)
    if prior.units and not has_units and prior.units.dimensional_constants(pick.expression):
        yield "The formula is not dimensionally sound as written: it holds only in the units that were given."


def _structure(told: Told, model: Model, formula: Formula, rows: Rows) -> Structure:
    """A piece for each unknown part of a template; else one for the whole."""
    rows, names = rows.take(slice(_PLOTTED)), told.names
    listed = iter(formula.parameters)
    symbols = [str(next(listed).name) if own.name or own.values else "" for own in model.parameters]
    text = to_text(formula.expression, formula.symbols(names), _DIGITS)
    if told.template is None:
        return Structure(SplitKind.GROUPS, names, names, formula=text)
    children, parts = [], model.bare_parts()
    for part in range(len(parts)):
        arguments = next(call.arguments for call in model.calls if call.part == part)
        inputs = tuple(to_text(model.packed(own), [*names, *symbols]) for own in arguments)
        columns = sorted(
            {i for call in model.calls if call.part == part for a in call[1] for i in a.variables}
        )
        placed = model.packed(parts[part].substitute(arguments))
        piece = piece_rows(model, part, rows) if not model.groups else None
        children.append(
            Structure(
                SplitKind.PIECE,
                tuple(names[i] for i in columns if i < PARAMETER),
                inputs,
                formula=to_text(placed, [*names, *symbols], _DIGITS),
                data=PieceData(piece.X, piece.y, evaluate(parts[part], piece.X)) if piece else None,
            )
        )
    calls = {CALL + place: Expr.variable(CALL + call.part) for place, call in enumerate(model.calls)}
    placeholders = [f"g{part + 1}" for part in range(len(parts))]
    rule = to_text(model.packed(model.skeleton.substitute(calls)), [*names, *symbols, *placeholders])
    return Structure(SplitKind.TEMPLATE, names, names, tuple(children), rule, formula=text)

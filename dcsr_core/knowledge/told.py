"""What the user told a fit, read and checked against the table's columns before the search starts."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

from dcsr_core.errors import InputError, unknown
from dcsr_core.expression.own import definition_of, own_among
from dcsr_core.expression.program import Programs
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.text import to_text
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.buckingham import Scaling, scalings
from dcsr_core.knowledge.constraints import Constraints
from dcsr_core.knowledge.model import CALL
from dcsr_core.knowledge.parts import places_in
from dcsr_core.knowledge.prior import Prior
from dcsr_core.knowledge.template import Template, read_template
from dcsr_core.knowledge.unit_text import read_unit
from dcsr_core.knowledge.units import Units
from dcsr_core.known import Knowledge
from dcsr_core.settings import Settings
from dcsr_core.targets.dataset import Dataset


def load_libraries(settings: Settings) -> None:
    """Before the clock starts, like the kernels: Pint, and the loops of the user's operators."""
    if settings.units:
        read_unit("m")
    for name in own_among(settings.operators or ()):
        Programs.OPCODES[name]


class Told:
    """With `labels`, the data's last column is the groups', and `names` are the others."""

    def __init__(self, settings: Settings, data: Dataset, target: str, labels: tuple[str, ...]) -> None:
        self.settings, self.data, self.target, self.labels = settings, data, target, labels
        self.names = names = data.names[:-1] if labels else data.names
        self.own_operators = own_among(settings.operators or ())
        given = dict(settings.parameters or {})

        def read(text: str, kind: str) -> Template:
            return read_template(text, names, target, given, self.own_operators, kind, settings.groups)

        self.template = None if settings.template is None else read(settings.template, "template")
        self.guesses = [read(text, "guess").model for text in settings.guesses or ()]
        models = [*self.guesses, *([self.template.model] if self.template else [])]
        used = [str(own.name) for model in models for own in model.parameters]
        for name, own in given.items():
            if not used:
                raise InputError(f"The parameter {name!r} is in no template or guess; give one that uses it.")
            if name not in used:
                raise unknown("parameter", name, dict.fromkeys(used))
            if own.per_group and not labels:
                raise InputError(f"{name!r} is to differ between groups; name their column in `groups`.")
        units = (
            None
            if settings.units is None
            else Units.read({k: v for k, v in settings.units.items() if k != "*"}, names, target, used)
        )
        wanted = settings.constraints
        constraints = Constraints(wanted, names, target, data.ranges[: len(names)]) if wanted else None
        self.prior = Prior(units, constraints, settings.max_size)
        if self.template:
            self._check(self.template)

    @cached_property
    def scalings(self) -> list[Scaling]:
        rows, units = self.data.train, self.prior.units
        return scalings(units, rows.X[:, : len(self.names)], rows.y) if units else []

    def knowledge(self) -> Knowledge:
        """As a result keeps it."""
        units, constraints, settings = self.prior.units, self.prior.constraints, self.settings
        pairs = (
            [*zip((*self.names, self.target), units.units, strict=True), *units.of_parameters.items()]
            if units
            else []
        )
        return Knowledge(
            template=settings.template,
            guesses=tuple(settings.guesses or ()),
            parameters=tuple((settings.parameters or {}).values()),
            operators=tuple(map(definition_of, settings.operators or ())) if self.own_operators else (),
            units=tuple((name, unit.text) for name, unit in pairs if unit),
            header_units="*" in (settings.units or ()),
            constraints=tuple(constraints.texts.items()) if constraints else (),
            dimensionless=tuple(self._dimensionless()),
            box=tuple(zip(constraints.low.tolist(), constraints.high.tolist(), strict=True))
            if constraints
            else (),
            max_size=settings.max_size,
            groups=settings.groups if self.labels else None,
            labels=self.labels,
        )

    def notes(self) -> Iterator[str]:
        if self.template:
            model = self.template.model
            for text, guess in zip(self.settings.guesses or (), self.guesses, strict=True):
                if all(places_in(guess, model, part) is None for part in range(len(model.parts))):
                    yield f"The guess {text!r:.80} was not used: no unknown part takes its columns."
        units = self.prior.units
        for node in self.template.model.skeleton.nodes() if self.template and units else ():
            columns = [own.index for own in node.args if 0 <= own.index < len(self.names)]
            for column in columns if node.op in ("div", "pow", "log", "sqrt") else ():
                if units and (unit := units.units[column]) and unit.offset:
                    name, zero = self.names[column], unit.offset / unit.scale
                    yield (
                        f"The template takes {name!r} as it is, in {unit.text}. For an absolute "
                        f"temperature, write ({name} + {zero:.5g})."
                    )
        names = (*self.names, self.target)
        if units and (missing := [name for name, unit in zip(names, units.units, strict=True) if not unit]):
            yield f"No unit was given for {', '.join(map(repr, missing[:10]))}; write '1' for a pure number."

    def _dimensionless(self) -> Iterator[str]:
        for factor, groups, offset in self.scalings[:1]:
            target = Expr.variable(len(self.names))
            for group in [(target - offset if offset else target) / factor, *groups] if factor else groups:
                yield to_text(without_scale(group), (*self.names, self.target), 6)

    def _check(self, template: Template) -> None:
        model, most = template.model, self.settings.max_size
        if most is not None and model.expression.size > most:
            raise InputError(
                f"The template alone has {model.expression.size} nodes; raise max_size from {most}."
            )
        if self.prior.units:
            parts = {CALL + place: Expr.variable(CALL + call.part) for place, call in enumerate(model.calls)}
            named = [*self.names, *(str(own.name) for own in model.parameters)]
            self.prior.units.require_sound(
                model.packed(model.skeleton.substitute(parts)), named, template.part_names
            )


def without_scale(group: Expr) -> Expr:
    """A product of powers without its number, which only converts units."""

    def visit(node: Expr, operands: list[Expr]) -> Expr:
        if node.op in ("mul", "div") and operands[0].op == "const":
            operands[0] = Expr.constant(1.0)
        return node.with_operands(operands)

    return simplify(group.fold(visit), frozenset(group.variables))

"""What the user told a fit, read and checked against the table's columns before the search starts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

from dcsr_core.errors import InputError, unknown
from dcsr_core.expression.own import definition_of, own_among
from dcsr_core.expression.program import Programs
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.template import Template
from dcsr_core.expression.text import to_text
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.buckingham import Scaling, scalings
from dcsr_core.knowledge.constraints import Constraints
from dcsr_core.knowledge.conversion import converted
from dcsr_core.knowledge.holes import over_arguments
from dcsr_core.knowledge.labels import similar_label_notes
from dcsr_core.knowledge.prior import ToldPrior
from dcsr_core.knowledge.template import read_template
from dcsr_core.knowledge.unit_text import read_unit
from dcsr_core.knowledge.units import Units
from dcsr_core.known import Knowledge
from dcsr_core.settings import DynamicsSettings, Settings
from dcsr_core.targets.dataset import Dataset


def load_libraries(settings: Settings) -> None:
    """Before the clock starts, like the kernels: Pint, and the loops of the user's operators."""
    if settings.units:
        read_unit("m")
    for name in own_among(settings.operators or ()):
        Programs.OPCODES[name]


class Told:
    """`data` are the fit's, with the prior on their rows.

    With `labels`, their last column is the groups', and `names` are the others.
    """

    def __init__(self, settings: Settings, data: Dataset, target: str, labels: tuple[str, ...]) -> None:
        self.settings, self.target, self.labels = settings, target, labels
        self.names = names = data.names[:-1] if labels else data.names
        self.own_operators = own_among(settings.operators or ())
        given = dict(settings.parameters or {})

        def read(text: str, kind: str) -> Template:
            rate = isinstance(settings, DynamicsSettings)
            return read_template(text, names, target, given, self.own_operators, kind, settings.groups, rate)

        template = None if settings.template is None else read(settings.template, "template")
        guesses = [read(text, "guess") for text in settings.guesses or ()]
        self.guesses = [guess.skeleton for guess in guesses]
        used = [str(own.name) for each in filter(None, [*guesses, template]) for own in each.parameters]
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
        most, self._conversions = settings.max_size, list[str]()
        if template and most is not None and template.skeleton.size > most:
            raise InputError(
                f"The template alone has {template.skeleton.size} nodes; raise max_size from {most}."
            )
        if template and units:
            size = template.skeleton.size
            template, units, self._conversions = converted(template, units, names)
            most = most and most + template.skeleton.size - size
        self.prior = ToldPrior(None, template, len(names), units, constraints, most)
        known = partial(replace, prior=self.prior, groups=len(labels))
        data.source.rows = known(data.source.rows)
        self.data = replace(data, train=known(data.train), test=known(data.test), target=target)

    @cached_property
    def scalings(self) -> list[Scaling]:
        rows, units = self.data.train, self.prior.units
        return scalings(units, rows.inputs, rows.y) if units else []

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
        template, units = self.prior.template, self.prior.units
        for text, guess in zip(self.settings.guesses or (), self.guesses, strict=True):
            if template and not any(over_arguments(guess, template, call.part) for call in template.calls):
                yield f"The guess {text!r:.80} was not used: no unknown part takes its columns."
        yield from self._conversions
        yield from similar_label_notes(self.labels)
        names = (*self.names, self.target)
        if units and (missing := [name for name, unit in zip(names, units.units, strict=True) if not unit]):
            yield f"No unit was given for {', '.join(map(repr, missing[:10]))}; write '1' for a pure number."

    def _dimensionless(self) -> Iterator[str]:
        for factor, groups, offset in self.scalings[:1]:
            target = Expr.variable(len(self.names))
            for group in [(target - offset if offset else target) / factor, *groups] if factor else groups:
                yield to_text(without_scale(group), (*self.names, self.target), 6)


def without_scale(group: Expr) -> Expr:
    """A product of powers without its number, which only converts units."""

    def visit(node: Expr, operands: list[Expr]) -> Expr:
        if node.op in ("mul", "div") and operands[0].op == "const":
            operands[0] = Expr.constant(1.0)
        return node.with_operands(operands)

    return simplify(group.fold(visit), frozenset(group.variables))

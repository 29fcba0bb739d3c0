"""A model with holes: the user's skeleton, which never changes, around parts that are searched for."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from dcsr_core.expression.model import parameters_of, parametrised, unused_key, with_parameters
from dcsr_core.expression.parameter import Parameter
from dcsr_core.expression.tree import Expr, Key


class Call(NamedTuple):
    """One use of an unknown part."""

    part: int
    arguments: tuple[Expr, ...]


@dataclass(frozen=True)
class Template:
    """As in a split, variable `width + i` of the skeleton is a hole: here, that for `calls[i]`.

    `parameters` are the named ones, in the order in which they were written. A part is a formula over its
    own arguments.
    """

    skeleton: Expr
    width: int
    parameters: tuple[Parameter, ...] = ()
    calls: tuple[Call, ...] = ()
    part_names: tuple[str, ...] = ()

    def arguments(self, part: int) -> tuple[Expr, ...]:
        """Those of a part's first call."""
        return next(call.arguments for call in self.calls if call.part == part)

    def with_parameters(self, parameters: Mapping[Key, Parameter]) -> Template:
        change = partial(with_parameters, parameters=parameters)
        return replace(
            self,
            skeleton=change(self.skeleton),
            parameters=tuple(parameters.get(str(own.name), own) for own in self.parameters),
            calls=tuple(Call(part, tuple(map(change, arguments))) for part, arguments in self.calls),
        )

    def at(self, model: Expr) -> Template:
        """With the parameters' values that a model has."""
        return self.with_parameters(parameters_of(model))

    def filled(self, parts: Sequence[Expr]) -> Expr:
        """The model with these parts. The constants of one that is called twice become parameters."""
        parts = list(parts)
        for part, uses in Counter(call.part for call in self.calls).items():
            if uses > 1:
                parts[part] = parametrised(parts[part], unused_key(*parts))
        called = (parts[part].substitute(arguments) for part, arguments in self.calls)
        return self.skeleton.substitute(dict(enumerate(called, self.width)))

    def parts_of(self, model: Expr) -> list[Expr] | None:
        """The parts that fill it to this model; None if the model has another form."""
        parts: dict[int, Expr | None] = {}
        pairs = [(self.skeleton, model)]
        while pairs:
            pattern, node = pairs.pop()
            if pattern.index >= self.width:
                part, arguments = self.calls[pattern.index - self.width]
                parts[part] = _over(arguments, node)
            elif _symbol(pattern) == _symbol(node):
                pairs += zip(pattern.args, node.args, strict=True)
            else:
                return None
        found = [own for _, own in sorted(parts.items()) if own is not None]
        return found if len(found) == len(parts) else None


def _symbol(node: Expr) -> tuple[str, int, Key]:
    return node.op, node.index, node.key


def _over(arguments: Sequence[Expr], formula: Expr) -> Expr | None:
    """The formula with a variable for each argument; None if it uses a column or a parameter outside them."""
    spelled = [list(map(_symbol, argument.nodes())) for argument in arguments]

    def visit(node: Expr, operands: list[Expr | None]) -> Expr | None:
        for place, argument in enumerate(spelled):
            if node.size == len(argument) and list(map(_symbol, node.nodes())) == argument:
                return Expr.variable(place)
        known = [operand for operand in operands if operand is not None]
        foreign = node.op == "var" or (node.parameter and node.parameter.name)
        return None if foreign or len(known) < len(operands) else node.with_operands(known)

    return formula.fold(visit)

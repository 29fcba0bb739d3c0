"""A formula whose constants are `Parameter`s: what templates and groups fit, where others fit an `Expr`.

A model is the user's skeleton, which never changes, with a formula for each of its unknown parts. Without a
template the skeleton is one part. With groups, the last column of the rows numbers each row's group.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.cost import is_fitted
from dcsr_core.expression.parameter import Parameter
from dcsr_core.expression.program import column_slopes, evaluate
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.tree import Expr

PARAMETER, CALL = 10**6, 2 * 10**6  # the variables from these on stand for parameters, and for calls of parts


class Call(NamedTuple):
    """One use of an unknown part."""

    part: int
    arguments: tuple[Expr, ...]


@dataclass(frozen=True)
class Model:
    """`parts` are over their own arguments and the parameters; named parameters come before the others.

    A parameter differs between groups exactly if it has `values`. `width` counts the inputs, without the
    group.
    """

    skeleton: Expr
    width: int
    parameters: tuple[Parameter, ...] = ()
    calls: tuple[Call, ...] = ()
    parts: tuple[Expr, ...] = ()

    @classmethod
    def of(cls, formula: Expr, width: int) -> Model:
        """A plain formula, as the one part of a model."""
        call = Call(0, tuple(map(Expr.variable, range(width))))
        return cls(Expr.variable(CALL), width, (), (call,), (formula,)).tidied()

    @cached_property
    def called(self) -> list[Expr]:
        """Each call, over the columns and the parameters."""
        return [self.parts[part].substitute(arguments) for part, arguments in self.calls]

    @cached_property
    def expression(self) -> Expr:
        """The whole, over the columns of `inputs`."""
        return self.packed(self.skeleton.substitute(dict(enumerate(self.called, CALL))))

    @cached_property
    def free(self) -> list[int]:
        """The parameters that a fit moves."""
        return [j for j, own in enumerate(self.parameters) if not own.fixed]

    @cached_property
    def count(self) -> int:
        """How many numbers a fit finds."""
        return sum(len(self.parameters[j].values) or 1 for j in self.free)

    @cached_property
    def shape(self) -> object:
        """What stays the same when it is refitted."""
        return self.parts, tuple(bool(own.values) for own in self.parameters)

    @property
    def groups(self) -> int:
        """How many it tells apart; 0 if every parameter is shared."""
        return max((len(own.values) for own in self.parameters), default=0)

    @property
    def is_plain(self) -> bool:
        """Whether it is a formula that no template frames."""
        return self.skeleton.index == CALL

    def packed(self, formula: Expr) -> Expr:
        """A formula with its parameters, and then its calls, numbered on from the columns."""
        places = [*range(PARAMETER, PARAMETER + len(self.parameters)), *range(CALL, CALL + len(self.calls))]
        return formula.substitute({old: Expr.variable(new) for new, old in enumerate(places, self.width)})

    def inputs(self, X: Floats) -> Floats:
        """The columns, and each parameter's value on each row."""
        table = np.empty((len(X), self.width + len(self.parameters)), order="F")
        table[:, : self.width] = X[:, : self.width]
        for column, own in enumerate(self.parameters, self.width):
            table[:, column] = np.take(own.values, X[:, -1].astype(int)) if own.values else own.value
        return table

    def predict(self, X: Floats) -> Floats:
        return evaluate(self.expression, self.inputs(X))

    def slopes(self, X: Floats) -> Floats:
        """The derivative by each parameter, row by row."""
        return column_slopes(self.expression, self.inputs(X))[1][:, self.width :]

    def formula(self, group: int = 0) -> Expr:
        """With one group's numbers in place of the parameters."""
        numbers = [own.values[group] if own.values else own.value or 0.0 for own in self.parameters]
        return self.expression.substitute(dict(enumerate(map(Expr.constant, numbers), self.width)))

    def of_group(self, group: int) -> Model:
        """With one group's values for all."""
        return self.with_values({j: own.values[group] for j, own in enumerate(self.parameters) if own.values})

    def with_parameters(self, parameters: tuple[Parameter, ...]) -> Model:
        return replace(self, parameters=parameters)

    def with_values(self, changes: Mapping[int, float | Sequence[float] | Floats]) -> Model:
        """A number makes a parameter shared, and a sequence gives it one for each group."""
        parameters = list(self.parameters)
        for j, new in changes.items():
            each = tuple(np.ravel(new).tolist())
            parameters[j] = replace(parameters[j], value=sum(each) / len(each), values=each * np.ndim(new))
        model = self.with_parameters(tuple(parameters))
        if "expression" in self.__dict__:
            model.__dict__["expression"] = self.expression
        return model

    def with_part(self, part: int, formula: Expr, *added: Parameter) -> Model:
        """With another formula for a part. It may use parameters `added` after the present ones."""
        parts = (*self.parts[:part], formula, *self.parts[part + 1 :])
        return replace(self, parts=parts, parameters=self.parameters + added)

    def bare_parts(self) -> list[Expr]:
        """The parts with numbers in place of their shared parameters."""
        shared = {
            index: Expr.constant(own.value or 0.0)
            for index, own in enumerate(self.parameters, PARAMETER)
            if not own.values
        }
        return [part.substitute(shared) for part in self.parts]

    def tidied(self) -> Model:
        """With simplified parts, whose fitted constants are its unnamed parameters."""
        parameters = [own for own in self.parameters if own.name is not None]
        renumbered: dict[int, Expr] = {}

        def added(own: Parameter) -> Expr:
            parameters.append(own)
            return Expr.variable(PARAMETER + len(parameters) - 1)

        def visit(node: Expr, operands: list[Expr]) -> Expr:
            if node.op == "const" and is_fitted(node.value):
                return added(Parameter(node.value))
            if node.index >= PARAMETER and node.index not in renumbered:
                renumbered[node.index] = added(self.parameters[node.index - PARAMETER])
            return renumbered.get(node.index) or node.with_operands(operands)

        parts = tuple(simplify(part).fold(visit) for part in self.bare_parts())
        return replace(self, parts=parts, parameters=tuple(parameters))

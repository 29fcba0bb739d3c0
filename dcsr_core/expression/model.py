"""A model is a formula whose constants may be parameters: named, fixed, bounded or one for each group.

It is an `Expr` like any other, with a `ParameterLeaf` for each use of a parameter. These functions read and
change those leaves.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from dcsr_core.expression.cost import is_free
from dcsr_core.expression.parameter import Parameter
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.tree import Expr, Key, ParameterLeaf


def constant_leaves(model: Expr) -> list[Expr]:
    """The nodes behind `model.constants`."""
    return [node for node in model.nodes() if node.op == "const"]


def parameters_of(model: Expr) -> dict[Key, Parameter]:
    """Left to right."""
    return {node.key: node.parameter for node in model.nodes() if node.parameter}


def free_constants(model: Expr) -> list[int]:
    """The places among its constants of those that are neither simple numbers nor fixed."""
    return [i for i, leaf in enumerate(constant_leaves(model)) if is_free(leaf)]


def free_count(model: Expr) -> int:
    """How many numbers a fit finds."""
    free = [leaf for leaf in model.nodes() if is_free(leaf)]
    sizes = {leaf.key: len(leaf.parameter.values) or 1 for leaf in free if leaf.parameter}
    return sum(sizes.values()) + sum(not leaf.parameter for leaf in free)


def form_of(model: Expr) -> tuple[object, ...]:
    """Equal for two models that differ only in the values of their fitted numbers."""
    return tuple((node.op, node.varies) if node.args or is_free(node) else node for node in model.nodes())


def group_count(model: Expr) -> int:
    """How many groups it tells apart; 0 if every parameter is shared."""
    return max((len(own.values) for own in parameters_of(model).values()), default=0)


def literal(value: float) -> Expr:
    """A number that no fit moves and no simplifier merges, such as one that the user wrote."""
    return ParameterLeaf(Parameter(float(value), fixed=True), repr(float(value)))


def with_parameters(model: Expr, parameters: Mapping[Key, Parameter]) -> Expr:
    """With other parameters under some of its keys."""
    return _mapped(model, lambda leaf: ParameterLeaf(parameters.get(leaf.key, leaf.parameter), leaf.key))


def with_values(model: Expr, values: Mapping[Key, Any]) -> Expr:
    """A number makes a parameter shared, and a sequence gives it one value for each group."""
    parameters = parameters_of(model)
    for key in parameters.keys() & values.keys():
        each = tuple(np.ravel(values[key]).tolist())
        mean, varies = sum(each) / len(each), np.ndim(values[key])
        parameters[key] = replace(parameters[key], value=mean, values=each if varies else ())
    return with_parameters(model, parameters)


def of_group(model: Expr, group: int) -> Expr:
    """With one group's values for all."""
    return with_values(model, {k: own.values[group] for k, own in parameters_of(model).items() if own.values})


def as_numbers(model: Expr, group: int = 0) -> Expr:
    """A plain formula, with one group's numbers in place of the parameters."""
    return _mapped(
        model, lambda leaf: Expr.constant(leaf.parameter.values[group] if leaf.varies else leaf.value)
    )


def as_variables(model: Expr, keys: Iterable[Key], first: int) -> Expr:
    """A plain formula, with variables from `first` on for these parameters, and numbers for the others."""
    variables = {key: Expr.variable(index) for index, key in enumerate(keys, first)}
    return _mapped(model, lambda leaf: variables.get(leaf.key) or Expr.constant(leaf.value))


def unused_key(*models: Expr) -> int:
    """The first serial number beyond those of their parameters."""
    keys = (node.key for model in models for node in model.nodes())
    return 1 + max((key for key in keys if isinstance(key, int)), default=-1)


def parametrised(model: Expr, first_key: int | None = None) -> Expr:
    """With a parameter for each fitted constant, and a literal for each simple one."""
    keys = count(unused_key(model) if first_key is None else first_key)

    def visit(node: Expr, operands: list[Expr]) -> Expr:
        if node.op != "const" or node.parameter:
            return node.with_operands(operands)
        return ParameterLeaf(Parameter(node.value), next(keys)) if is_free(node) else literal(node.value)

    return model.fold(visit)


def simplified(model: Expr, positive: Set[int] = frozenset()) -> Expr:
    """`simplify` for a model. Unnamed parameters that all groups share become plain constants again."""
    if not (parameters := parameters_of(model)):
        return simplify(model, positive)
    kept = [ParameterLeaf(own, key) for key, own in parameters.items() if own.name or own.values]
    first = 1 + max([-1, *model.variables, *positive])
    plain = as_variables(model, [leaf.key for leaf in kept], first)
    return simplify(plain, positive).substitute(dict(enumerate(kept, first)))


def _mapped(model: Expr, change: Callable[[ParameterLeaf], Expr]) -> Expr:
    return model.fold(
        lambda node, operands: (
            change(node) if isinstance(node, ParameterLeaf) else node.with_operands(operands)
        )
    )

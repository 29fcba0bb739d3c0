"""DEAP's trees over dcsr's operators. They are walked, never compiled: `gp.compile` uses `eval`."""

from __future__ import annotations

import math
import random
from collections.abc import Sequence
from typing import Any

import numpy as np
from deap import base, gp

from dcsr_core import OPERATORS, Expr


class Fitness(base.Fitness):
    """A plain subclass, because classes made by `deap.creator` are global to the process."""

    weights = (-1.0,)


class Tree(gp.PrimitiveTree):
    """A prefix list of nodes, with its score."""

    def __init__(self, nodes: Sequence[Any]) -> None:
        super().__init__(nodes)
        self.fitness = Fitness()
        self.error = math.inf


def _draw_constant() -> float:
    return random.uniform(-3.0, 3.0)


# DEAP caches each class of random constants for good, so there is one for all searches.
Constant = gp.MetaEphemeral("dcsr_constant", _draw_constant, object)


def primitive_set(operators: Sequence[str], columns: int) -> gp.PrimitiveSet:
    """The unprotected operators, the columns, and random constants."""
    primitives = gp.PrimitiveSet("formula", 0)
    for name in operators:
        primitives.addPrimitive(OPERATORS[name].function, OPERATORS[name].arity, name=name)
    # A leaf's value is a column's number, or a float. Of many columns, one leaf in three is constant.
    leaves = [gp.Terminal(column, False, object) for column in range(columns)]
    leaves += [Constant] * math.ceil(columns / 2)
    primitives.terminals[object].extend(leaves)
    primitives.terms_count = len(leaves)
    return primitives


def values_of(tree: Tree, columns: np.ndarray) -> np.ndarray:
    """The tree's values on rows given column by column."""
    stack: list[Any] = []
    for node in reversed(tree):
        if node.arity == 2:
            stack.append(OPERATORS[node.name].function(stack.pop(), stack.pop()))
        elif node.arity == 1:
            stack.append(OPERATORS[node.name].function(stack.pop()))
        else:
            stack.append(node.value if isinstance(node, Constant) else columns[node.value])
    return stack[0] if np.ndim(stack[0]) else np.full(columns.shape[1], stack[0])


def to_expr(tree: Tree) -> Expr:
    """The same formula as an `Expr`."""
    stack: list[Expr] = []
    for node in reversed(tree):
        if node.arity:
            stack.append(Expr.call(node.name, *[stack.pop() for _ in range(node.arity)]))
        else:
            stack.append((Expr.constant if isinstance(node, Constant) else Expr.variable)(node.value))
    return stack[0]

"""Several models as one, so that a parameter's name means one number in all of them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.expression.model import parameters_of, with_parameters
from dcsr_core.expression.parameter import Parameter
from dcsr_core.expression.tree import Expr, Key, ParameterLeaf
from dcsr_core.recover.describe import Doubt
from dcsr_core.result import Trace
from dcsr_core.scoring.least_squares import Numbers
from dcsr_core.targets.rows import Rows

_KEYS_EACH = 10_000


class Joint:
    """The `model` is the sum of the models, each times a column of its own from `width` on.

    A parameter with a serial number belongs to its model alone, and `key` tells what it is called here.
    """

    def __init__(self, models: Sequence[Expr], width: int) -> None:
        self.count, known = len(models), dict[Key, Parameter]()
        for i, model in enumerate(models):
            for key, own in parameters_of(model).items():
                if own.values or self.key(i, key) not in known:
                    known[self.key(i, key)] = own

        def term(i: int, model: Expr) -> Expr:
            def visit(node: Expr, operands: list[Expr]) -> Expr:
                key = self.key(i, node.key)
                return ParameterLeaf(known[key], key) if node.parameter else node.with_operands(operands)

            return Expr.variable(width + i) * model.fold(visit)

        self.model = reduce(Expr.__add__, map(term, range(len(models)), models))

    @staticmethod
    def key(i: int, key: Key) -> Key:
        return key % _KEYS_EACH + i * _KEYS_EACH if isinstance(key, int) else key

    @cached_property
    def numbers(self) -> Numbers:
        return Numbers(self.model)

    def started_from(self, model: Expr) -> Expr:
        """With one model's estimates of the named parameters, except those that differ between groups."""
        shared = {key for key, own in parameters_of(self.model).items() if own.name and not own.values}
        return with_parameters(self.model, {k: own for k, own in parameters_of(model).items() if k in shared})

    def parts(self, model: Expr) -> list[Expr]:
        """The models within `model`, which is this one with other numbers."""
        found = []
        for _ in range(self.count - 1):
            model, term = model.args
            found.append(term.args[1])
        return [model.args[1], *reversed(found)]

    def places(self, i: int) -> Ints:
        """Where the `Numbers` of model i lie among all."""
        parts = self.parts(self.model)
        first, own = sum(len(part.constants) for part in parts[:i]), Numbers(parts[i])
        places = np.zeros(len(own), dtype=int)
        for constant, slots in own.slots.items():
            places[slots] = self.numbers.slots[first + constant]
        return places

    def doubt(self, i: int, errors: Floats, root: Floats, traces: Sequence[Trace]) -> Doubt:
        """The share of model i in that of all."""
        return Doubt(errors[self.places(i)], root[self.places(i)], tuple(traces))


def stacked(tables: Sequence[Rows], levels: Sequence[float]) -> Rows:
    """The rows for a `Joint` model: each table's in units of its noise's level, taking turns.

    The column of any groups is repeated at the end, where a model looks for it.
    """
    each = []
    for i, (rows, level) in enumerate(zip(tables, levels, strict=True)):
        X = np.column_stack([rows.X, np.tile(np.eye(len(tables))[i] / level, (len(rows), 1)), rows.X[:, -1]])
        stated = rows.weights, 1.0 if all(own.stated_error for own in tables) else None
        each.append(Rows(X, rows.y / level, rows.weights, rows.rounding / level, *stated, groups=rows.groups))
    turns = np.concatenate([np.arange(len(rows)) for rows in tables])
    return reduce(Rows.followed_by, each).take(np.argsort(turns, kind="stable"))

"""A whole dcsr engine: it draws random formulas and reports each new best."""

import math
from dataclasses import dataclass

from dcsr_core import OPERATORS, Expr, SubfunctionSolver


class Sampler(SubfunctionSolver):
    """Random search over small formulas."""

    @dataclass
    class Options:
        depth: int = 3

    effort = 1000

    def solve(self, task):
        best = math.inf
        while best > task.target_error and not task.exhausted:
            formula = draw(task, task.rng.integers(task.options.depth + 1))
            task.spend(1)
            if (error := task.error(formula)) < best:
                best = error
                yield formula


def draw(task, depth):
    if depth == 0:
        column = task.rng.integers(task.X.shape[1] + 1)
        return Expr.variable(column) if column < task.X.shape[1] else Expr.constant(1)
    name = task.operators[task.rng.integers(len(task.operators))]
    return Expr.call(name, *(draw(task, task.rng.integers(depth)) for _ in range(OPERATORS[name].arity)))

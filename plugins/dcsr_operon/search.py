"""Operon's NSGA-II, run in short chunks because it has no early stop and does not see Ctrl-C."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
from pyoperon.sklearn import SymbolicRegressor

from dcsr_core import Expr, Task
from dcsr_operon.rows import search_rows

# A chunk is measured in work, not seconds, so that a seed fixes the result: trees times rows.
_CHUNK_WORK = 500_000
_MOST_GENERATIONS = 8
_SIGNS = {"+": "add", "-": "sub", "*": "mul", "/": "div", "^": "pow"}


def search(task: Task) -> Iterator[Expr]:
    """Yield Operon's front after each chunk, shortest first."""
    X, y, units = search_rows(task)
    if np.ptp(y) == 0:
        yield Expr.constant(1.0)
        return
    model = regressor(task)
    size = model.population_size
    longest = min(max(_CHUNK_WORK // (size * len(y)), 1), _MOST_GENERATIONS)
    generations = 1  # easy pieces end with the first chunk
    task.spend(size)  # the first, random population
    while True:
        model.generations = max(int(min(generations, task.evaluations_left / size)), 1)
        model.random_state = int(task.rng.integers(2**63))  # a warm start would replay the same stream
        if math.isfinite(seconds := task.seconds_left):
            model.max_time = math.ceil(seconds)
        with np.errstate(all="ignore"):
            model.fit(X, y)
        task.spend(size * model.stats_["generations"])  # its own count stays 0 with two objectives
        columns = {key: (column, units[column]) for column, key in enumerate(model.variables_)}
        front = (_unscaled(to_expr(member["tree"], columns)) for member in model.pareto_front_)
        sound = {expr for expr in front if all(map(math.isfinite, expr.constants))}
        yield from sorted(sound, key=lambda expr: (expr.size, repr(expr)))
        if task.exhausted or task.evaluations_left < size:
            return
        generations = min(2 * generations, longest)


def regressor(task: Task) -> SymbolicRegressor:
    """A regressor that goes on from its last population at each `fit`."""
    settings = asdict(task.options)
    del settings["rows"]
    budget = task.evaluations_left
    size = settings["population_size"] or np.clip(3 * budget**0.5, 100, 1000)
    settings["population_size"] = int(max(min(size, budget / 2), 4))
    settings["max_length"] = settings["max_length"] or int(np.clip(budget**0.5 / 6, 10, 50))
    return SymbolicRegressor(
        allowed_symbols=",".join([*task.operators, "constant", "variable"]),
        objectives=["nmse", "length"],  # r2, the default, saturates long before a formula is exact
        max_evaluations=2**62,  # it counts residuals and Jacobians, not trees
        warm_start=True,
        n_threads=1,
        **settings,
    )


def to_expr(tree: Any, columns: dict[int, tuple[int, float]]) -> Expr:
    """Operon's postfix nodes as an `Expr`; its text rounds constants to a few decimals.

    `columns` maps a variable's hash to its column, and to what that column was divided by.
    """
    stack: list[Expr] = []
    for node in tree.Nodes:
        if node.IsVariable:
            column, unit = columns[node.HashValue]
            stack.append(node.Value / unit * Expr.variable(column))
        elif node.IsConstant:
            stack.append(Expr.constant(node.Value))
        else:  # the first operand is the one nearest its operator
            operands = [stack.pop() for _ in range(node.Arity)]
            stack.append(Expr.call(_SIGNS.get(node.Name, node.Name), *operands))
    return stack.pop()


def _unscaled(expr: Expr) -> Expr:
    """Without the scale and offset that `fit` appends: the core fits its own."""
    while expr.op in ("add", "mul") and expr.args[0].op == "const":
        expr = expr.args[1]
    return expr

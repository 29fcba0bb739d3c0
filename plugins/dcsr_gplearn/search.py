"""gplearn's own evolution, advanced a generation at a time because it has no time limit and no front."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from gplearn.fitness import _Fitness
from gplearn.functions import _Function
from gplearn.genetic import SymbolicRegressor

from dcsr_core import OPERATORS, Expr, Task

# Even a seeded gplearn overwrites NumPy's global generator, so it is put back after each generation.
_GLOBAL_RANDOM = threading.Lock()
# gplearn has no size limit, and tuning the constants of a bloated program costs more than it gives.
_LONGEST_PROPOSAL = 80


class _OutOfTime(Exception):
    """Raised by the metric: the only way out of the middle of a generation."""


def search(task: Task) -> Iterator[Expr]:
    """Yield the best program of each length in every generation, shortest first."""
    rows = task.options.rows
    sample = replace(task, X=task.X[:rows], y=task.y[:rows], weights=task.weights[:rows])
    model = regressor(task, sample)
    while task.evaluations_left >= model.population_size:
        model.generations += 1
        try:
            _advance(model, sample)
        except _OutOfTime:
            return
        worst_first = sorted(model._programs[-1], key=lambda program: -program.raw_fitness_)
        by_length = {program.length_: program.program for program in worst_first}
        yield from (to_expr(by_length[n]) for n in sorted(by_length) if n <= _LONGEST_PROPOSAL)


def regressor(task: Task, sample: Task) -> SymbolicRegressor:
    """A regressor with no generations yet, which scores programs on `sample` by `Task.error`."""

    def metric(y: np.ndarray, values: np.ndarray, weights: np.ndarray) -> float:
        if task.seconds_left <= 0:
            raise _OutOfTime
        task.spend(1)
        return sample.error(values)  # never NaN, which gplearn would take for the best

    settings = asdict(task.options)
    del settings["rows"]
    size = settings["population_size"] or np.clip(6 * task.evaluations_left**0.5, 50, 1000)
    settings["population_size"] = size = max(int(min(size, task.evaluations_left)), 1)
    settings["tournament_size"] = settings["tournament_size"] or max(size // 50, 4)
    return SymbolicRegressor(
        # `make_function` insists on protected operators, whose values no printed formula would give.
        function_set=[_Function(OPERATORS[op].function, op, OPERATORS[op].arity) for op in task.operators],
        metric=_Fitness(metric, greater_is_better=False),
        generations=0,
        warm_start=True,
        low_memory=True,
        random_state=int(task.rng.integers(2**32)),
        **settings,
    )


def to_expr(program: Sequence[Any]) -> Expr:
    """A prefix list of functions, column numbers and floats as an `Expr`; gplearn's text rounds them."""
    stack: list[Expr] = []
    for item in program[::-1]:
        if isinstance(item, _Function):
            operands = [stack.pop() for _ in range(item.arity)]
            stack.append(Expr.call(item.name, *operands))
        else:
            stack.append(Expr.variable(item) if isinstance(item, int) else Expr.constant(item))
    return stack.pop()


def _advance(model: SymbolicRegressor, sample: Task) -> None:
    with _GLOBAL_RANDOM, np.errstate(all="ignore"):
        state = np.random.get_state()  # noqa: NPY002
        try:
            model.fit(sample.X, sample.y)
        finally:
            np.random.set_state(state)  # noqa: NPY002

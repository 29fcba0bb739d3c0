"""The part of the mapping table that one population may use.

Each operator and lambda that a formula does not need multiplies the approximations that crowd it out. So
populations take turns with different parts of the table.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from dcsr_core import Task

# How often an operator is drawn, relative to the rest: most of any formula is arithmetic.
_ODDS = {"mul": 6, "div": 6, "add": 4, "sub": 4, "square": 3, "sqrt": 2, "exp": 2, "sin": 2, "cos": 2}
_ALWAYS = ("add", "sub", "mul", "div", "square")
_KEPT = 0.8  # the chance that a population has any other operator
_CALLS = (1, 2, 2, 4, 1000)


class Dialect(NamedTuple):
    """Operators, each listed as often as it is to be drawn, and the most lambdas and transcendental calls."""

    operators: list[str]
    lambdas: int
    calls: int


def dialects(task: Task, lambdas: int) -> Iterator[Dialect]:
    """First the whole table without lambdas and with them, which settles easy pieces; then random parts."""
    every = [name for name in task.operators for _ in range(_ODDS.get(name, 1))]
    yield Dialect(every, 0, 3)
    yield Dialect(every, min(lambdas, 2), 2)
    while True:
        kept = {name for name in task.operators if task.rng.random() < _KEPT or name in _ALWAYS}
        halves, calls = int(task.rng.integers(3)), int(task.rng.choice(_CALLS))
        yield Dialect([name for name in every if name in kept] or every, (lambdas * halves + 1) // 2, calls)

"""How the tree talks to the engines: it yields requests and is sent the answers.

Written as generators, the recursion reads in order, and yet all the pieces that are waiting at one
moment reach the dispatcher together, which can then share out time and cores among them.
"""

from __future__ import annotations

from collections.abc import Generator, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dcsr_core.expression.tree import Expr
from dcsr_core.targets.rows import Rows

GROWTH = 3  # of the effort from one level to the next: the earlier tries then cost half the last


@dataclass(frozen=True)
class Request:
    """One search of one piece. Each `level` triples the effort."""

    rows: Rows
    level: int
    target_error: float
    rng: np.random.Generator
    hints: tuple[Expr, ...]
    fallback: bool


@dataclass(frozen=True)
class Answer:
    candidates: tuple[Expr, ...]
    solver: str
    seconds: float


Steps: TypeAlias = Generator[list[Request], list[Answer], None]


def together(all_steps: Iterable[Steps]) -> Steps:
    """Advance several side by side, pooling their requests."""
    active: list[tuple[Steps, list[Answer] | None]] = [(steps, None) for steps in all_steps]
    while True:
        waiting = [(steps, requests) for steps, answers in active if (requests := resume(steps, answers))]
        if not waiting:
            return
        pooled = iter((yield [request for _, requests in waiting for request in requests]))
        active = [(steps, [next(pooled) for _ in requests]) for steps, requests in waiting]


def resume(steps: Steps, answers: list[Answer] | None) -> list[Request]:
    """The next requests; none once the steps have ended."""
    try:
        return next(steps) if answers is None else steps.send(answers)
    except StopIteration:
        return []

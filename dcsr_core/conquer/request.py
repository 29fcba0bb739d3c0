"""What the scheduler asks of an engine, and what comes back."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dcsr_core.expression.tree import Expr
from dcsr_core.targets.rows import Rows

GROWTH = 3  # of the effort from one level to the next: all earlier searches then cost half the last


@dataclass(frozen=True)
class Request:
    """One search of one problem, with `GROWTH**level` times the engine's least effort."""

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

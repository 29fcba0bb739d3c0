"""What an engine is asked to do."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dcsr_core import clock
from dcsr_core.arrays import Floats
from dcsr_core.expression.fitting import fit_line
from dcsr_core.expression.operators import PAPER_OPERATORS
from dcsr_core.expression.parameter import Parameter
from dcsr_core.expression.prior import Prior
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.rows import Rows

_ROUNDING = 1e-9  # a larger target error is set by noise, or by the user


@dataclass(kw_only=True)
class Task:
    """Find a formula for `y` over the columns of `X`, up to a scale and an offset, which the core fits.

    Attributes
    ----------
    X, y
        Finite float64 rows, shaped (n, d) and (n,), in random order: the first k are a fair sample.
    weights
        Positive weights of the squared residuals, with mean 1.
    operators
        The names in `OPERATORS` that the formula may use.
    seconds, evaluations
        The budget. `seconds` may be infinite and `evaluations` None, but not both.
    target_error
        Stop at a formula whose `error` is no more than this.
    rng
        The only source of randomness to use.
    options
        An instance of the engine's `Options`, or None if it has none.
    attempt
        How often this piece was given to the engine before, each time with a smaller budget.
    island
        0, or from 1 up for a further search of the same rows that runs beside it with another seed. That one
        may skip whatever the first will do alike.
    hints
        The best formulas of earlier attempts, which an engine may start from.
    max_size
        The user's limit on the nodes of the whole formula, or None. No larger candidate is of any use.
    parameters
        For a part of a template: the template's parameters, at the values that these rows were made with.
    prior
        If the user has constraints on these very rows: infinite for a formula that breaks one, else 0.
        `admits` applies it, and so does a `Front` of `likelihood`.
    spent
        The evaluations counted so far by `spend`.
    """

    X: Floats
    y: Floats
    weights: Floats = field(default_factory=lambda: np.empty(0))
    operators: tuple[str, ...] = PAPER_OPERATORS
    seconds: float = math.inf
    evaluations: int | None = None
    target_error: float = 1e-12
    rng: np.random.Generator = field(default_factory=np.random.default_rng)
    options: Any = None
    attempt: int = 0
    island: int = 0
    hints: tuple[Expr, ...] = ()
    max_size: int | None = None
    parameters: tuple[Parameter, ...] = ()
    prior: Callable[[Expr], float] | None = None
    cancelled: Callable[[], bool] = field(default=bool, repr=False)
    spent: int = field(default=0, init=False)
    _started: float = field(default_factory=clock.now, init=False, repr=False)

    def __post_init__(self) -> None:
        self.X = np.array(self.X, dtype=np.float64, order="C")
        self.y = np.array(self.y, dtype=np.float64)
        self.weights = self.weights / self.weights.mean() if len(self.weights) else np.ones(len(self.y))

    @cached_property
    def likelihood(self) -> Rows:
        """The rows, with the judge of how well values fit them. It is what a `Front` takes."""
        rows = Rows(self.X, self.y, self.weights, 1e-16 * np.abs(self.y))
        rounding = min(self.target_error, _ROUNDING) * rows.spread / np.sqrt(self.weights)
        return Rows(self.X, self.y, self.weights, rounding + rows.rounding, prior=Prior(self.prior))

    def admits(self, candidate: Expr) -> bool:
        """Whether it may meet the user's constraints, after the best scale and offset."""
        if self.prior is None:
            return True
        scale, offset, _ = fit_line(evaluate(candidate, self.X), self.y, self.weights)
        return not self.prior(scale * candidate + offset)

    def spend(self, evaluations: int) -> None:
        """Count candidates that were scored against the budget."""
        self.spent += int(evaluations)

    @property
    def seconds_left(self) -> float:
        """Time until the budget ends; 0 once the user has interrupted the fit."""
        return 0.0 if self.cancelled() else max(self.seconds - (clock.now() - self._started), 0.0)

    @property
    def evaluations_left(self) -> float:
        """Evaluations until the budget ends; infinite if they are not limited."""
        return math.inf if self.evaluations is None else max(self.evaluations - self.spent, 0)

    @property
    def exhausted(self) -> bool:
        """Whether to stop now. Look at least a few times a second."""
        return self.evaluations_left <= 0 or self.seconds_left <= 0

    def error(self, candidate: Expr | Floats) -> float:
        """sqrt(1 - R^2) of a formula, or of its values on `X`, after the best scale and offset.

        Weighted; infinite if any value is not finite. It does not count as an evaluation.
        """
        values = evaluate(candidate, self.X) if isinstance(candidate, Expr) else candidate
        loss = fit_line(values, self.y, self.weights)[2]
        deviation = self.y - self.weights @ self.y / len(self.y)
        total = float((self.weights * deviation) @ deviation)
        return math.sqrt(loss / total) if total > 0 else loss

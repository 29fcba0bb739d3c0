"""Rows of a task, laid out for the scoring kernel."""

from __future__ import annotations

import math

import numpy as np

from dcsr_core import Programs, Task
from dcsr_pme import scoring
from dcsr_pme.mapping import Floats, Ints

_LANES = 8  # rows are padded to whole vectors with copies that weigh nothing


class Sample:
    """Some of a task's rows, with room to evaluate matrices of the given height on them.

    The lines of `cells` are: 1.0 and the variables, so that an operand's code is its line; the lambdas;
    a result for each row of a matrix; and the lines that scoring.py names.
    """

    def __init__(self, task: Task, rows: Ints, height: int, lambdas: int) -> None:
        # Scoring measures values from the first row's, which loses least if that row weighs most.
        rows = rows[np.argsort(-task.weights[rows], kind="stable")]
        padded = np.resize(rows, len(rows) + -len(rows) % _LANES)
        shares = task.weights[padded] / task.weights[rows].sum()
        shares[len(rows) :] = 0.0
        y = task.y[padded] / (np.abs(task.y[rows]).max() or 1.0)
        y -= y[0]
        target = np.sqrt(shares) * (y - shares @ y)
        length = np.linalg.norm(target)
        self.varies = bool(length > 0)

        columns = task.X.shape[1]
        self.lines = np.r_[: columns + 1 + lambdas, 0, 0, 0]  # negative codes count from the end
        ones = np.broadcast_to(1.0, (len(padded), columns + height + 2 * lambdas - scoring.SLOPES - 2))
        self.cells = Programs.rows(ones, target / (length or 1.0), shares)  # which appends TARGET and ROOTS
        self.cells[1 : columns + 1] = task.X[padded].T
        self.work = np.zeros((lambdas + 3, lambdas))

    def score(
        self, matrices: Ints, lambdas: Floats, bars: Floats, draws: Floats, budget: float = math.inf
    ) -> tuple[Floats, int]:
        """1 - R^2 of as many matrices as the budget reaches, and the evaluations spent."""
        losses = np.empty(len(matrices))
        done, runs = scoring.score(
            matrices, lambdas, losses, bars, draws, float(budget), self.cells, self.lines, self.work
        )
        return losses[:done], runs

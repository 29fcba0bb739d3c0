"""The engine's face. Its kernels are loaded only for a search."""

from __future__ import annotations

from dcsr_core import OPERATORS, Expr, SubfunctionSolver, Task
from dcsr_pme.options import PMEOptions


class PMESolver(SubfunctionSolver):
    """Parse-matrix evolution, the engine of the paper."""

    Options = PMEOptions
    operators = tuple(OPERATORS)
    own_operators = True
    effort = 80_000

    def solve(self, task: Task) -> list[Expr]:
        """The best formula of each size, shortest first."""
        from dcsr_pme.search import Search

        return Search(task, task.options or PMEOptions()).run() or [Expr.constant(task.y[0])]

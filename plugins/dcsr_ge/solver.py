"""The engine's face."""

from __future__ import annotations

from collections.abc import Iterator

from dcsr_core import Expr, InputError, SubfunctionSolver, Task
from dcsr_ge.evolution import Evolution
from dcsr_ge.options import GEOptions

_FAIR_TRY = 200  # genomes; if none of so many gives a formula, the grammar is to blame


class GESolver(SubfunctionSolver):
    """Grammatical evolution, with a BNF grammar that can be replaced."""

    Options = GEOptions
    effort = 700
    streaming = True

    def solve(self, task: Task) -> Iterator[Expr]:
        """Yield each formula that beats all that are no larger."""
        options = task.options or GEOptions()
        best: dict[int, float] = {}
        for _, error, _, formula in Evolution(task, options).run():
            if all(error < rival for size, rival in best.items() if size <= formula.size):
                confirmed = task.error(formula)
                if confirmed < float("inf"):
                    best[formula.size] = error
                    yield formula
                if confirmed <= task.target_error:
                    return
        if not best and options.bnf is not None and task.spent >= _FAIR_TRY:
            raise InputError(
                f"The grammar gave no formula of up to {options.max_size} nodes that is defined on the rows. "
                f"This piece has {task.X.shape[1]} column(s): write <var> rather than x0, x1, and so on."
            )

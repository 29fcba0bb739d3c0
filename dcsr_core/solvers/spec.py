"""The hook spec that every engine implements."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pluggy

from dcsr_core.expression.operators import BASIC_OPERATORS, PAPER_OPERATORS
from dcsr_core.expression.tree import Expr
from dcsr_core.solvers.task import Task

PROJECT = "dcsr"
hookspec = pluggy.HookspecMarker(PROJECT)


class SubfunctionSolver:
    """An engine. Subclass it, or just match it: only `solve` is required.

    Attributes
    ----------
    Options
        A dataclass of the engine's settings, each with a default. `task.options` is an instance.
    operators
        The operators that it can use. One that the user asks for beyond these is reported.
    default_operators
        Those that it uses when the user names none.
    own_operators
        If true, `task.operators` may also hold the user's own. Their names carry their records: pass them
        as they are to `OPERATORS`, `Expr.call` and `Programs.OPCODES`, and to `parse` as its `operators`.
    effort
        The evaluations that a first, short try at an easy piece deserves. The core then budgets by
        evaluations, tripling them with each attempt, so that a seed fixes the result. With None it
        shares out seconds instead.
    streaming
        If true, `solve` yields its best trees as it goes. The core tunes their constants, keeps the
        front, and closes the generator once one meets the target.
    """

    Options: type[Any] | None = None
    operators: tuple[str, ...] = BASIC_OPERATORS
    default_operators: tuple[str, ...] = PAPER_OPERATORS
    own_operators: bool = False
    effort: int | None = None
    streaming: bool = False

    @hookspec(firstresult=True)
    def solve(self, task: Task) -> Expr | str | Iterable[Expr | str]:
        """Return or yield candidates: trees, or text over x0, x1, ...

        The core fits a scale, an offset and the constants of each, and ranks them. What was yielded
        before a crash or an interruption is kept.
        """
        raise NotImplementedError

    @hookspec(firstresult=True)
    def not_ready(self) -> str | None:
        """What the user must do before this engine can run, or None. Must be quick and change nothing."""
        return None

    @hookspec(firstresult=True)
    def version(self) -> str | None:
        """The version of the library that does the search; None stands for the plugin's own."""
        return None

    @hookspec(firstresult=True)
    def prepare(self) -> None:
        """Import what the search needs. Called before a fit's clock starts; may be called often."""

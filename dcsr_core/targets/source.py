"""A problem's rows, together with the targets through which its structure can be tested."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

import numpy as np

from dcsr_core.targets.grid import GridTarget
from dcsr_core.targets.rows import Rows
from dcsr_core.targets.surrogate import LEAST_ROWS, USELESS, Surrogate
from dcsr_core.targets.target import Target

# Error bounds, in the surrogate's standard deviations: the likeliest first, then a strict and a loose one.
_SLACKS = (1.2, 0.4, 4.0)


class Source:
    """A function (`target` is given) or a table (`grid_rows` may hold more of it than `rows`).

    A piece of a table may have `inherited` a slice of its parent's surrogate, which costs nothing to try.
    """

    def __init__(
        self,
        rows: Rows,
        target: Target | None = None,
        grid_rows: Rows | None = None,
        anchors: Mapping[int, float] | None = None,
        inherited: Target | None = None,
    ) -> None:
        self.rows, self.target, self.anchors = rows, target, anchors or {}
        self.surrogate: Surrogate | None = None
        self._grid_rows, self._inherited = grid_rows, inherited

    @cached_property
    def grid(self) -> GridTarget | None:
        return None if self.target else GridTarget.of(self._grid_rows or self.rows.usable)

    @property
    def scattered(self) -> bool:
        """Whether its structure can be tested only on a smooth model's rough values."""
        return self.grid is None if self.target is None else not self.target.exact

    @property
    def inherits(self) -> bool:
        return self._inherited is not None

    def views(self, rng: np.random.Generator, deadline_passed: Callable[[], bool] = bool) -> Iterator[Target]:
        """The targets to test, most trustworthy first. A surrogate is built only if it is reached."""
        direct = self.target or self.grid
        if direct is not None:
            direct.anchors = self.anchors
            yield direct
        if self._inherited is not None:
            yield self._inherited
        if surrogate := self.useful_surrogate(rng, deadline_passed):
            yield from map(surrogate.with_slack, _SLACKS)

    def useful_surrogate(
        self, rng: np.random.Generator, deadline_passed: Callable[[], bool]
    ) -> Surrogate | None:
        """A table's, if it follows the rows well enough to test splits on."""
        if self.surrogate is None and self.target is None and len(self.rows.usable) >= LEAST_ROWS:
            self.surrogate = Surrogate(self.rows.usable, rng, deadline_passed)
            self.surrogate.anchors = self.anchors
        found = self.surrogate
        return found if found and found.error < USELESS * found.rows.spread else None

"""The labels of a text column, kept while they are few, so that a fit can say whether they matter."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from dcsr_core.arrays import Ints

_MOST_LABELS = 50  # more are names or remarks, not groups


class Labels:
    """Numbers the distinct cells of a column, a block at a time, and gives up once there are too many."""

    def __init__(self) -> None:
        self._codes: dict[str, int] = {}
        self._blocks: list[Ints] | None = []

    def add(self, cells: Iterable[object]) -> None:
        if self._blocks is None:
            return
        block = []
        for cell in cells:
            block.append(self._codes.setdefault(str(cell).strip(), len(self._codes)))
            if len(self._codes) > _MOST_LABELS:
                self._blocks = None
                return
        self._blocks.append(np.array(block, dtype=np.uint8))

    def codes(self, rows: int) -> Ints | None:
        """A number for each row's label, if all the `rows` were seen."""
        complete = self._blocks and sum(map(len, self._blocks)) == rows
        return np.concatenate(self._blocks) if self._blocks and complete else None

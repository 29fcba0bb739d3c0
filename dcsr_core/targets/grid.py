"""A table whose rows lie on a grid, perhaps with holes or repeats, as a target: its cells are looked up."""

from __future__ import annotations

import math

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.targets.rows import Rows
from dcsr_core.targets.target import Target

_LEAST_FILL = 0.4  # below this, too few of the corners that a test needs are there
_ANCHORS_TRIED = 64
_LEAST_REPEATS = 8  # for their scatter to say anything about the noise
_DEVIATIONS = 3.0  # standard errors in an error bound


class GridTarget(Target):
    """Repeats of a cell are averaged, and their scatter sets the error bound."""

    def __init__(self, rows: Rows, levels: list[Floats]) -> None:
        self.width, self._levels, self._X = rows.width, levels, rows.X
        self._shape = tuple(len(level) for level in levels)
        cells = self._cells(rows.X)[0]
        counts = np.bincount(cells, minlength=math.prod(self._shape))
        self._values = np.bincount(cells, rows.y, len(counts)) / counts
        self._errors = np.bincount(cells, rows.rounding, len(counts)) / counts
        filled = int(np.count_nonzero(counts))
        if len(rows) - filled >= _LEAST_REPEATS:
            scatter = np.sqrt(np.sum((rows.y - self._values[cells]) ** 2) / (len(rows) - filled))
            self._errors += _DEVIATIONS * scatter / np.sqrt(counts)
        self.fill = filled / len(counts)
        self.batch = min(int(40 / self.fill**3), 600)  # 40 points whose three other corners are filled

    @classmethod
    def of(cls, rows: Rows) -> GridTarget | None:
        """The grid that the rows lie on, or None if they are scattered."""
        levels, room = [], len(rows) / _LEAST_FILL
        for column in rows.X.T:
            levels.append(np.unique(column))
            room /= len(levels[-1])
            if room < 1:
                return None
        if sum(len(level) > 1 for level in levels) < 2:
            return None
        grid = cls(rows, levels)
        return grid if grid.fill >= _LEAST_FILL else None

    def propose(self, n: int, rng: np.random.Generator) -> Floats:
        return self._X[rng.integers(len(self._X), size=n)]

    def probe(self, X: Floats) -> tuple[Floats, Floats]:
        cells, on_grid = self._cells(X)
        return np.where(on_grid, self._values[cells], np.nan), self._errors[cells]

    def anchor(self, rng: np.random.Generator, offset: float = 0.0) -> tuple[Floats, float]:
        """As for any target, but also with the fewest holes on the lines through it."""
        if self.fill == 1.0 or self.anchors:
            return super().anchor(rng, offset)
        X, y, _ = self.sample(_ANCHORS_TRIED, rng)
        known = np.isfinite(self._values).reshape(self._shape)
        places = np.unravel_index(self._cells(X)[0], self._shape)
        cover = np.ones(len(X))
        for axis in range(self.width):
            cover *= known.mean(axis=axis)[places[:axis] + places[axis + 1 :]]
        size = np.abs(y - offset)
        best = int(np.argmax(cover * (size >= np.quantile(size, 0.3))))
        return X[best], float(y[best])

    def _cells(self, X: Floats) -> tuple[Ints, Ints]:
        cells, on_grid = np.zeros(len(X), dtype=np.int64), np.ones(len(X), dtype=bool)
        for level, column in zip(self._levels, X.T, strict=True):
            middles = (level[1:] + level[:-1]) / 2
            place = middles.searchsorted(column)
            on_grid &= np.abs(level[place] - column) <= 1e-12 * np.abs(column)
            cells = cells * len(level) + place
        return cells, on_grid

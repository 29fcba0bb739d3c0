"""A user's table in plain numbers: dates counted, labels numbered, and units and error bars apart."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dcsr_core.knowledge.headers import with_bars_converted, with_header_units
from dcsr_core.knowledge.labels import with_group_numbers
from dcsr_core.knowledge.timeline import on_time_axes
from dcsr_core.knowledge.told import Told
from dcsr_core.known import Knowledge, TimeAxis
from dcsr_core.losses import loss_of
from dcsr_core.result import Result
from dcsr_core.settings import Settings
from dcsr_core.targets.dataset import from_table
from dcsr_core.targets.error_bars import split_error_bars
from dcsr_core.targets.inputs import frame_names


@dataclass(frozen=True)
class Table:
    """With `labels`, the last column of `X` numbers them. `sigma` may be from a `sigma_column`."""

    X: Any
    y: Any
    weights: Any
    sigma: Any
    settings: Settings
    target: str
    labels: tuple[str, ...] = ()
    axes: tuple[TimeAxis, ...] = ()
    sigma_column: str | None = None
    notes: tuple[str, ...] = ()
    index: Any = None  # a frame's. That of a file is named "row"

    def told(self, rng: np.random.Generator, spare: bool = True) -> Told:
        settings, loss = self.settings, loss_of(self.settings.loss)
        data = from_table(self.X, self.y, self.weights, rng, settings.anchors, self.sigma, loss, spare)
        return Told(settings, replace(data, row_name=self._row_name), self.target, self.labels)

    def _row_name(self, place: int) -> str:
        if not hasattr(self.index, "name"):
            return f"index {place}"
        return f"{'index ' * (self.index.name != 'row')}{self.index[place]}"

    def noted(self, result: Result) -> Result:
        """With how the table was read."""
        known = replace(result.knowledge, times=self.axes, sigma=self.sigma_column)
        return replace(result, knowledge=known, notes=(*self.notes, *result.notes))


def prepared(
    X: Any, y: Any, weights: Any, sigma: Any, settings: Settings, target: str, earlier: Result | None
) -> Table:
    """`sigma` are error bars, or the name of their column in `X`; by default an `earlier` fit's."""
    known, index = earlier.knowledge if earlier else Knowledge(), getattr(X, "index", None)
    if sigma is None:
        sigma = settings.sigma or (known.sigma if known.sigma in frame_names(X) else None)
    X, settings, axes, notes = on_time_axes(X, settings, earlier)
    X, labels = (X, ()) if settings.groups is None else with_group_numbers(X, settings.groups)
    column = sigma if isinstance(sigma, str) else None
    X, sigma = split_error_bars(X, sigma)
    if column is not None:
        sigma, settings = with_bars_converted(sigma, column, y, target, settings)
    X, target, settings = with_header_units(X, target, settings)
    return Table(X, y, weights, sigma, settings, target, labels, axes, column, tuple(notes), index)

"""What is known of a formula before its rows are seen. Rows carry it, and every score adds its nats."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass
from typing import Any

from dcsr_core.expression.model import simplified
from dcsr_core.expression.template import Template
from dcsr_core.expression.tree import Expr


@dataclass(frozen=True)
class Prior:
    """Called with a model, it gives nats: those of `price`, or infinitely many if it breaks the `template`.

    Without a template, a model is its own one part. `knowledge/prior.py` adds units and constraints.
    """

    price: Callable[[Expr], float] | None = None
    template: Template | None = None

    def __bool__(self) -> bool:
        return bool(self.price or self.template)

    def __call__(self, model: Expr) -> float:
        if self.parts_of(model) is None:
            return math.inf
        return self.price(model) if self.price else 0.0

    @property
    def for_engines(self) -> Callable[[Expr], float] | None:
        """The `prior` of a task on these rows."""
        return self.price

    @property
    def has_units(self) -> bool:
        """Whether the columns' units are known, so that a formula without nats is sound in them."""
        return getattr(self, "units", None) is not None

    def disproves(self, model: Expr) -> bool:
        """Whether a closer look than the search can afford rules it out."""
        return False

    def bent(self, model: Expr, rows: Any) -> Expr:
        """With the constants that fit the rows best among those that it allows; the same model if it is."""
        return model

    def parts_of(self, model: Expr) -> list[Expr] | None:
        """What the search is free to change."""
        return self.template.parts_of(model) if self.template else [model]

    def with_parts(self, model: Expr, parts: Sequence[Expr]) -> Expr:
        return self.template.at(model).filled(parts) if self.template else parts[0]

    def simplified(self, model: Expr, positive: Set[int] = frozenset()) -> Expr:
        """With each part simplified. `positive` are the columns that are never negative."""
        if (parts := self.parts_of(model)) is None:
            return model
        return self.with_parts(
            model, [simplified(own, frozenset() if self.template else positive) for own in parts]
        )


FLAT = Prior()
"""Nothing is known."""

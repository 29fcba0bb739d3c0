"""What every kind of split has in common: pieces, a template that joins them, and one check."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.divide.crossing import Crossing, agreement
from dcsr_core.divide.gradients import Gradients
from dcsr_core.divide.structure import Evidence, SplitKind
from dcsr_core.expression.allowed import spelled_with
from dcsr_core.expression.program import column_slopes, evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.target import Target

PLAIN_KINDS = (SplitKind.PIECE, SplitKind.SUM, SplitKind.PRODUCT)
"""The splits whose pieces are disjoint blocks of the parent's own coordinates."""


def shape_of(formula: Expr) -> tuple[tuple[str, int, bool], ...]:
    """Equal for two models that differ only in their constants' values."""
    return tuple((node.op, node.index, node.varies) for node in formula.nodes())


@dataclass(frozen=True)
class Piece:
    """A smaller problem. `coordinates` are formulas over the parent's coordinates, or earlier pieces."""

    coordinates: tuple[Expr, ...]
    target: Target

    @classmethod
    def on(cls, columns: Sequence[int], target: Target) -> Piece:
        """A piece over some of the parent's own coordinates."""
        return cls(tuple(map(Expr.variable, columns)), target)

    @classmethod
    def sliced(cls, parent: Target, columns: Sequence[int], anchor: Floats, offset: float = 0.0) -> Piece:
        """The parent, less `offset`, with its other coordinates held at `anchor`."""
        return cls.on(columns, parent.slice(columns, anchor, offset))

    def at(self, X: Floats) -> Floats:
        """This piece's coordinates at the parent's points."""
        return np.column_stack(
            [X[:, part.index] if part.op == "var" else evaluate(part, X) for part in self.coordinates]
        )


@dataclass(frozen=True)
class Split:
    """A hypothesis: the parent equals `template`, in which variable `width + i` stands for piece i.

    Some splits are better stated once the first piece has a formula. `restate` takes that formula and
    gives the final split, whose first piece is the same and is no longer used by its template.
    """

    kind: SplitKind
    width: int
    pieces: tuple[Piece, ...]
    template: Expr
    restate: Callable[[Expr], Split | None] | None = None
    evidence: Evidence | None = None

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for two splits that differ only in their constants."""
        parts = [self.template, *(part for piece in self.pieces for part in piece.coordinates)]
        return self.kind, *map(shape_of, parts)

    @property
    def tentative(self) -> bool:
        """Whether it is only a slice, which says nothing of the parent until it has a formula."""
        return self.restate is not None and len(self.pieces) == 1

    @property
    def blocks(self) -> list[list[int]]:
        """The columns of each piece, for the plain kinds."""
        return [[part.index for part in piece.coordinates] for piece in self.pieces]

    def combine(self, formulas: Sequence[Expr]) -> Expr:
        """The parent's formula from those of the pieces."""
        columns = [Expr.variable(column) for column in range(self.width)]
        for piece, formula in zip(self.pieces, formulas, strict=True):
            own = [columns[part.index] if part.op == "var" else part for part in piece.coordinates]
            columns.append(formula.substitute(own))
        return self.template.substitute(columns)

    def probe_pieces(self, X: Floats) -> tuple[Floats, Floats]:
        """`X` with a further column for each piece's value, and those columns' error bounds."""
        errors = np.empty((len(X), len(self.pieces)))
        table = np.hstack([X, np.zeros(errors.shape)])
        for i, piece in enumerate(self.pieces):
            table[:, self.width + i], errors[:, i] = piece.target.probe(piece.at(table))
        return table, errors

    def checked(self, target: Target, rng: np.random.Generator) -> tuple[Split, bool]:
        """Rebuild the target on fresh points: this split with its evidence, and the verdict."""
        X, y, error = target.sample(2 * target.batch, rng)
        table, errors = self.probe_pieces(X)
        rebuilt, slopes = column_slopes(self.template, table)
        bound = np.hypot(error, np.hypot.reduce(np.nan_to_num(slopes[:, self.width :] * errors), axis=1))
        known = np.isfinite(rebuilt)
        # A template that fails where all its pieces have values is wrong there, not just unknown.
        broken = ~known & np.isfinite(table).all(axis=1)
        if known.sum() < max(6, len(y) // 10):
            return self, False
        miss = np.where(broken, 1e300, rebuilt - y)
        spread = max(float(np.std(y)), 1e-300)
        evidence = Evidence(
            float(np.median(np.abs(miss[known]))) / spread,
            float(np.median(bound[known])) / spread,
            int(known.sum()),
        )
        return replace(self, evidence=evidence), agreement(miss, bound, target, strict=True) <= 1


class Context:
    """What the finders share while they look at one target, so that no point is asked for twice."""

    def __init__(self, target: Target, rng: np.random.Generator, operators: frozenset[str]) -> None:
        self.target, self.rng, self.operators = target, rng, operators
        self.divided = False  # whether a split has held

    @cached_property
    def crossing(self) -> Crossing:
        return Crossing.drawn(self.target, self.rng)

    @cached_property
    def gradients(self) -> Gradients:
        return Gradients.at(
            self.target, self.target.sample(self.target.batch + 2 * self.target.width, self.rng)
        )

    def placeholder(self, piece: int) -> Expr:
        """What stands for a piece in a template."""
        return Expr.variable(self.target.width + piece)

    def allows(self, formula: Expr) -> bool:
        """Whether the user's operators can write this."""
        return spelled_with(formula, self.operators) is not None

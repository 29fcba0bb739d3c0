"""The built-in suite `random`: seeded random formulas, kept only if their rows can identify them.

The variables are first parted into blocks, which add or multiply. Each block is then a random tree, by
the "grow" method (Koza, Genetic Programming, 1992). Rejection sampling redraws the trees but never the
blocks, so it does not bias the number of variables or the separability.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.study.identifiable import identifiable

# These lists and chances define the suite: to change one is to change every figure measured on it.
_UNARY = ("square", "sqrt", "exp", "log", "sin", "cos")
_BINARY = ("add", "sub", "mul", "mul", "div")
_RANGES = ((0.5, 3.0), (1.0, 5.0), (0.1, 2.0), (-2.0, 2.0), (-3.0, 3.0))
_LEAF, _CALL, _SHARE, _SCALE, _SHIFT = 0.5, 0.55, 0.3, 0.3, 0.2
_FEWEST_NODES = 7  # below this come the same few formulas, such as sin(x0), again and again
_ROWS = 500
_MOST_DRAWS = 2000
_MOST = {"count": 10_000, "variables": 16, "depth": 6}
_CROSS = 6  # rows and columns of the table that shows whether a block separates
_ROUNDING = 1e-9


@dataclass(frozen=True)
class RandomFormulas:
    """The knobs of the suite, which docs/studies.md describes."""

    count: int = 100
    variables: tuple[int, ...] = (1, 2, 3, 4, 5)
    depth: int = 3
    separability: float = 0.5
    seed: int = 0

    def __post_init__(self) -> None:
        for name, most in _MOST.items():
            values = np.ravel(getattr(self, name))
            if not (len(values) and values.min() >= 1 and values.max() <= most):
                raise InputError(f"{name} must be from 1 to {most:,}.")
        if not 0 <= self.separability <= 1:
            raise InputError("separability is a chance, from 0 to 1.")

    def problems(self) -> list[dict[str, Any]]:
        """As a suite file would give them. A higher `count` adds problems, and changes none."""
        return [self._problem(number) for number in range(1, self.count + 1)]

    def _problem(self, number: int) -> dict[str, Any]:
        rng = np.random.default_rng([self.seed, number])
        names = [f"x{i}" for i in range(rng.choice(self.variables))]
        ranges = rng.choice(_RANGES, len(names))
        X = rng.uniform(ranges[:, 0], ranges[:, 1], (_ROWS, len(names)))
        formula = self._plan(rng.permutation(len(names)).tolist(), X, rng)()
        return {
            "name": f"random-{self.seed}-{number}",
            "formula": repr(formula),  # as calls, which parse back to the very same tree
            "variables": {
                name: {"low": low, "high": high}
                for name, (low, high) in zip(names, ranges.tolist(), strict=True)
            },
        }

    def _plan(self, columns: list[int], X: Floats, rng: np.random.Generator) -> Callable[[], Expr]:
        """Fix the blocks of these columns, and return what draws a formula with those blocks."""
        parts, join = [], str(rng.choice(["add", "mul"]))
        if len(columns) > 1 and rng.random() < self.separability:
            cut = rng.integers(1, len(columns))
            parts = [self._plan(columns[:cut], X, rng), self._plan(columns[cut:], X, rng)]
        whole = len(columns) == X.shape[1]
        depth = max(self.depth, (len(columns) - 1).bit_length() + 1)  # room for every variable

        def draw() -> Expr:
            for _ in range(_MOST_DRAWS):
                if parts:
                    formula = Expr.call(join, parts[0](), parts[1]())
                else:
                    formula = _dressed(_grow(columns, depth, rng), rng)
                if whole and formula.size < _FEWEST_NODES:
                    continue
                if (parts or not _separates(formula, X)) and identifiable(formula, X):
                    return formula
            raise InputError(
                f"No formula of {len(columns)} variables in {_MOST_DRAWS:,} could be identified from its "
                "rows; take fewer variables, less depth or more separability."
            )

        return draw


def _grow(columns: list[int], depth: int, rng: np.random.Generator) -> Expr:
    """A tree of at most `depth` levels of operators, in which every one of the columns appears."""
    if len(columns) == 1 and rng.random() < _LEAF**depth:
        return Expr.variable(columns[0])
    room = 2 ** (depth - 1)
    if len(columns) <= room and rng.random() < _CALL:
        return Expr.call(str(rng.choice(_UNARY)), _dressed(_grow(columns, depth - 1, rng), rng))
    left = right = columns
    if len(columns) > 1:
        cut = rng.integers(max(len(columns) - room, 1), min(len(columns) - 1, room) + 1)
        left, right = columns[:cut], columns[cut:]
        if len(right) < room and rng.random() < _SHARE:
            right = rng.permutation([*right, left[0]]).tolist()
    operands = _grow(left, depth - 1, rng), _dressed(_grow(right, depth - 1, rng), rng)
    return Expr.call(str(rng.choice(_BINARY)), *operands)


def _dressed(tree: Expr, rng: np.random.Generator) -> Expr:
    """The tree, perhaps with a scale and a shift. Neither counts as a level."""
    scale, shift = (rng.integers([21, 21], 400) / 100 * rng.choice([-1, 1, 1], 2)).tolist()
    tree = scale * tree if rng.random() < _SCALE and scale != 1 else tree
    return tree + shift if rng.random() < _SHIFT else tree


def _separates(formula: Expr, X: Floats) -> bool:
    """Whether the variables of some subtree add to the others or multiply them, by chance.

    For f = c + g + h and f = c + g*h alone, the table f(a_i, b_j) has rank one once either its rows or its
    columns are centred. This is the bi-correlation test of Luo, Chen and Jiang.
    """
    for block in {node.variables for node in formula.nodes()} - {(), formula.variables}:
        points = np.where(np.isin(range(X.shape[1]), block), X[:_CROSS, None], X[None, -_CROSS:])
        table = evaluate(formula, points.reshape(-1, X.shape[1])).reshape(_CROSS, _CROSS)
        if not np.isfinite(table).all():
            return True
        rounding = _ROUNDING * np.abs(table).max()
        if all(np.linalg.matrix_rank(side - side.mean(axis=0), rounding) <= 1 for side in (table, table.T)):
            return True
    return False

"""The right-hand sides of a system: the numbers that a fit moves in them, and their trajectories."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial, reduce
from itertools import count
from typing import NamedTuple

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.dynamics.kernels import STAGES, integrate
from dcsr_core.expression.model import form_of, group_count
from dcsr_core.expression.opcodes import OPCODES
from dcsr_core.expression.tree import Expr
from dcsr_core.expression.vector_loops import CASES
from dcsr_core.scoring.least_squares import Numbers

Models = tuple[Expr, ...]

_NUDGE = 1e-8  # relative, for a lane's one change: about the root of float64's precision
_SMALL_POWERS = set(map(Expr.constant, (2, 3, 4)))  # products are ten times quicker


class Grid(NamedTuple):
    """Times in segments, which begin at the rows `firsts`; with each row's group and its inputs' `cubics`."""

    times: Floats
    groups: Ints
    cubics: Floats
    firsts: Ints

    def cut(self, parts: int) -> Grid:
        """With so many rows for each. Those for the last of a segment all stay at its time."""
        gaps = np.append(np.diff(self.times), 0.0)
        gaps[self.firsts - 1] = 0.0
        since = np.outer(gaps, np.arange(parts) / parts).ravel()
        cubics = self.cubics.repeat(parts, axis=0)
        for power in (2, 1, 0, 2, 1, 2):  # Horner's shift of the origin
            cubics[..., power] += since[:, None] * cubics[..., power + 1]
        return Grid(self.times.repeat(parts) + since, self.groups.repeat(parts), cubics, self.firsts * parts)


class Equations:
    """A parameter's name is one number in all the `models`, and so are fitted constants of the same size.

    The `Numbers` of model i are `each[i]`. They are `signs[i]` times those at `places[i]` among all.
    """

    def __init__(self, models: Sequence[Expr]) -> None:
        self.models, self.each = tuple(models), [Numbers(model) for model in models]
        self.places, self.signs, found = list[Ints](), list[Floats](), dict[object, int]()
        for i, own in enumerate(self.each):
            names = (
                abs(own.start[slot])
                if key == ""
                else (key, slot - own.keys.index(key), -1 if isinstance(key, str) else i)
                for slot, key in enumerate(own.keys)
            )
            self.places.append(np.array([found.setdefault(name, len(found)) for name in names], dtype=int))
            self.signs.append(np.where([key == "" for key in own.keys], np.copysign(1, own.start), 1.0))
        self._compiled: tuple[Ints, Ints, Ints, Floats] | None = None
        self.plain = np.array([not isinstance(name, tuple) for name in found], dtype=bool)
        self.start, self.low, self.high = table = np.zeros((3, len(found)))
        for own, places, signs in zip(self.each, self.places, self.signs, strict=True):
            table[:, places] = signs * own.start, own.low, own.high

    def __len__(self) -> int:
        return len(self.start)

    @cached_property
    def form(self) -> object:
        """Equal for systems that differ only in the values of their numbers."""
        return tuple(map(form_of, self.models)), tuple(np.concatenate(self.places).tolist())

    def at(self, numbers: Floats) -> Models:
        shares = zip(self.each, self.places, self.signs, strict=True)
        return tuple(own.at(signs * numbers[places]) for own, places, signs in shares)

    def paths(
        self, numbers: Floats, starts: Floats, grid: Grid, scales: Floats, tolerance: float, steps: int
    ) -> tuple[Floats, Floats]:
        """The states at each row, and their slopes by the numbers and then by their segment's start.

        They are NaN if the integration fails. With twice as many states as models, the order is 2.
        """
        size, known, first = len(scales), len(self), len(scales) + grid.cubics.shape[1]
        code, results, places, factors = self._compiled = self._compiled or self._program(first)
        sizes = np.append(np.maximum(np.abs(numbers), 1e-3 * np.abs(self.start)), scales)
        nudges = _NUDGE * np.where(sizes > 0, sizes, 1.0)
        lanes = np.column_stack([np.zeros(len(nudges)), np.diag(nudges)])
        values = np.vstack([numbers[:, None] + lanes[:known], np.ones(lanes.shape[1])])
        out = np.empty((len(grid.times), size, lanes.shape[1]))
        out[grid.firsts] = starts[..., None] + lanes[known:]
        by_group = places[np.arange(grid.groups.max() + 1) % len(places)]
        constants = np.ascontiguousarray(values[by_group] * factors[:, None])
        cells = np.zeros((first + len(factors) + len(code), out.shape[2]))
        slopes = np.zeros((STAGES, *out.shape[1:]))
        rates = np.append(np.arange(len(results), size), results)
        if not integrate(code, rates, constants, *grid, scales, tolerance, steps, cells, slopes, out):
            out[:] = np.nan
        return out[..., 0], (out[..., 1:] - out[..., :1]) / nudges

    def _program(self, first: int) -> tuple[Ints, Ints, Ints, Floats]:
        """The code; each model's register; and for each constant, its number in each group and its factor.

        A constant that is not fitted is a factor of the number after the last, which is 1.
        """
        groups = np.arange(max(1, *map(group_count, self.models)))
        places, factors, lines = [], [], dict[tuple[int, ...], int]()
        for own, among, signs in zip(self.each, self.places, self.signs, strict=True):
            for i, value in enumerate(own.model.constants):
                slots = np.array(own.slots.get(i, ()))
                places.append(among[slots[groups % len(slots)]] if len(slots) else 0 * groups + len(self))
                factors.append(signs[slots[0]] if len(slots) else value)
        registers = count(first)

        def emit(op: str, *operands: int) -> int:
            line = CASES * OPCODES[op], operands[0], operands[-1]
            return lines.setdefault(line, first + len(factors) + len(lines))

        def visit(node: Expr, operands: list[int]) -> int:
            if not operands:
                return node.index if node.op == "var" else next(registers)
            if node.op == "pow" and node.args[1] in _SMALL_POWERS:
                return reduce(partial(emit, "mul"), operands[:1] * int(node.args[1].value))
            return emit(node.op, *operands)

        results = [model.fold(visit) for model in self.models]
        by_group = np.array(places, dtype=int).reshape(-1, len(groups)).T
        return np.array([*lines], dtype=int).reshape(-1, 3), np.array(results), by_group, np.array(factors)

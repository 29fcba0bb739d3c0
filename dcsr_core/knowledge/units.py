"""The units of a table: how far a formula agrees with them, and the units of its constants."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError, unknown
from dcsr_core.expression.cost import is_fitted
from dcsr_core.expression.notation import written_out
from dcsr_core.expression.operators import OPERATORS, UnitRule
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.text import to_text
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.balance import Balance, balance, independent, solve
from dcsr_core.knowledge.unit_text import Unit, read_unit, unit_text

_Options = frozenset[tuple[float, ...]] | None
_MOST_OPTIONS = 16
_DIFFERENCES = {"degC": "K", "celsius": "K", "degF": "degR", "fahrenheit": "degR"}


@dataclass(frozen=True)
class Units:
    """`units` are the columns' and then the target's, with None where the user gave none.

    `of_parameters` are those that the user gave to a template's parameters.
    """

    units: tuple[Unit | None, ...]
    of_parameters: Mapping[str, Unit]

    @classmethod
    def read(
        cls, given: Mapping[str, Any], names: Sequence[str], target: str, parameters: Sequence[str] = ()
    ) -> Units:
        known = {}
        for name, text in given.items():
            if name not in (*names, target, *parameters, "y"):
                raise unknown("name in units:", name, [*names, target, *parameters])
            try:
                known[name] = read_unit(text)
            except InputError as error:
                raise InputError(f"In the unit of {name!r}: {error}") from None
        of_target = known.get(target) or (None if "y" in (*names, *parameters) else known.get("y"))
        return cls((*map(known.get, names), of_target), {n: known[n] for n in parameters if n in known})

    @cached_property
    def dimensions(self) -> Floats:
        """The powers of the base units: a line for each column, and one for the target."""
        return _table([unit.base if unit else {} for unit in self.units])[1]

    @cached_property
    def rank(self) -> int:
        """How many of the columns' dimensions are independent."""
        return len(independent(self.dimensions.T, range(len(self.units) - 1)))

    def dimensional_constants(self, formula: Expr) -> int:
        """The fewest constants with a dimension that would make the formula sound.

        Each node keeps the units that it can have at the least count. One more constant gives it any other.
        A parameter, which is a variable after the columns, has any unit for free.
        """
        pure = frozenset([(0.0,) * self.dimensions.shape[1]])

        def matched(a: tuple[_Options, int], b: tuple[_Options, int]) -> tuple[_Options, int]:
            if a[0] is None or b[0] is None:
                return a[0] or b[0], a[1] + b[1]
            return a[0] & b[0] or a[0] | b[0], a[1] + b[1] + a[0].isdisjoint(b[0])

        def product(inner: list[tuple[_Options, int]], powers: Sequence[float]) -> tuple[_Options, int]:
            count, a, b = sum(own[1] for own in inner), inner[0][0], inner[1][0] if inner[1:] else pure
            if a is None or b is None:
                return None, count
            pairs = [(p, q) for p in sorted(a) for q in sorted(b)][:_MOST_OPTIONS]
            return frozenset(
                tuple([round(powers[0] * i + powers[-1] * j, 6) for i, j in zip(p, q, strict=True)])
                for p, q in pairs
            ), count

        def visit(node: Expr, inner: list[tuple[_Options, int]]) -> tuple[_Options, int]:
            if not inner:
                if node.op == "const":
                    return pure if node.value else None, 0
                return self._options[node.index] if node.index < len(self.units) - 1 else None, 0
            record = OPERATORS[node.op]
            if record.units is UnitRule.SAME:
                return matched(*inner) if len(inner) == 2 else inner[0]
            if record.units is UnitRule.PRODUCT:
                return product(inner, record.powers)
            if node.op == "pow" and node.args[1].op == "const":
                return product(inner[:1], [node.args[1].value])
            needed = None if record.units is UnitRule.DROPPED else pure
            return pure, sum(matched(own, (needed, 0))[1] for own in inner)

        return matched(written_out(formula, "numpy").fold(visit), (self._options[-1], 0))[1]

    @cached_property
    def _options(self) -> list[_Options]:
        lines = self.dimensions.round(6).tolist()
        return [
            frozenset([tuple(line)]) if unit else None for unit, line in zip(self.units, lines, strict=True)
        ]

    def of_constants(
        self, formula: Expr, names: Sequence[str | None] = (), values: Sequence[float] = ()
    ) -> list[str] | None:
        """The unit of each parameter, and then of each constant; None if no choice of them is sound.

        The parameters are the variables after the columns; they have these `names` and `values`.
        """
        equations, units, constants = self._system(formula, names, values)
        first, missing = len(self.units) - 1, [i for i, unit in enumerate(units) if unit is None]
        # Fitted numbers take the units before simple ones do, and columns that were given none come last.
        simple = [i for i, value in constants.items() if not is_fitted(value)]
        order = sorted(missing, key=lambda i: (i in simple, not first <= i < len(units) - 1))
        fitted = [i for i in order if i not in simple]
        # A constant beside a column in degrees Celsius is a reading on that scale; any other, a difference.
        pairs = (node.variables for node in equations.nodes if node.size == 3)
        readings = {pair[-1] for pair in pairs if pair and (unit := units[pair[0]]) and unit.offset}
        written = _table([unit.powers if unit else {} for unit in units])
        base = _table([{**unit.base, "": math.log(unit.scale)} if unit else {} for unit in units])
        for unknowns, (keys, table) in ((fitted, written), (fitted, base), (order, written), (order, base)):
            if (solved := solve(equations.rows, table, unknowns)) is not None:
                lines = enumerate(solved[first:-1].tolist(), first)
                return [_text(dict(zip(keys, line, strict=True)), i in readings) for i, line in lines]
        return None

    def require_sound(self, formula: Expr, names: Sequence[str], parts: Sequence[str]) -> None:
        """Raise InputError unless some units for the variables after the columns make a template sound.

        Its variables are `names` and then the unknown `parts`. Only a number such as 9.81 may have a unit,
        not 1 or 2.
        """
        width, names = len(self.units) - 1, [*names, *parts]
        values = [1 + math.sqrt(k + 1.5) / 7 for k in range(len(names) - width)]  # unrelated exponents
        equations, units, constants = self._system(formula, names[width:], values)
        free = [i for i, unit in enumerate(units) if unit is None and is_fitted(constants.get(i, math.e))]
        table = _table([unit.base if unit else {} for unit in units])[1]
        for count, node in enumerate(equations.nodes, 1):
            if solve(equations.rows[:count], table, free) is not None:
                continue
            given = [(names[i], unit.text) for i in node.variables if i < width and (unit := units[i])]
            if node.args:
                numbers = {i: Expr.constant(value) for i, value in constants.items()}
                same = OPERATORS[node.op].units is UnitRule.SAME
                cause = "its terms have different units" if same else f"{node.op} needs a pure number"
                listed = ", ".join(f"{name} is in {unit}" for name, unit in given)
                cause = f"in {to_text(node.substitute(numbers), names)} {cause} ({listed})"
            else:
                cause = f"it does not come out in the target's unit, {units[-1] and units[-1].text}"
            raise InputError(
                f"The template is not dimensionally sound: {cause}. Put in a parameter to carry the missing "
                "unit, or correct the units."
            )

    def _system(
        self, formula: Expr, names: Sequence[str | None], values: Sequence[float]
    ) -> tuple[Balance, list[Unit | None], dict[int, float]]:
        """With each constant as a further variable: the equations, the known units, and those variables."""
        width, constants = (
            len(self.units) - 1,
            dict(enumerate(formula.constants, len(self.units) - 1 + len(names))),
        )
        places, point = iter(constants), np.array([[*[math.nan] * width, *values, *constants.values()]])
        lifted = formula.fold(
            lambda node, inner: (
                Expr.variable(next(places)) if node.op == "const" else node.with_operands(inner)
            )
        )
        lifted = lifted.substitute({i: Expr.constant(0) for i, value in constants.items() if not value})

        def exponent(node: Expr) -> float | None:
            value = float(evaluate(node, point)[0])
            return value if abs(value) < 1e6 else None

        own = [self.of_parameters.get(name or "") for name in names]
        units = [*self.units[:-1], *own, *[None] * len(constants), self.units[-1]]
        return balance(lifted, len(units) - 1, exponent), units, constants


def _table(powers: Sequence[Mapping[str, float]]) -> tuple[list[str], Floats]:
    keys = list(dict.fromkeys(key for own in powers for key in own))
    return keys, np.array([[own.get(key, 0.0) for key in keys] for own in powers], dtype=float)


def _text(powers: dict[str, float], reading: bool) -> str:
    """The entry under "" is the logarithm of a factor."""
    for scale, difference in () if reading else _DIFFERENCES.items():
        powers[difference] = powers.get(difference, 0.0) + powers.pop(scale, 0.0)
    factor, text = f"{math.exp(min(powers.pop('', 0.0), 700)):.6g}", unit_text(powers)
    return text if factor == "1" else factor + text[1:] if text[0] == "1" else f"{factor}*{text}"

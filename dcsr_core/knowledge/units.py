"""The units of a table: how far a formula agrees with them, and the units of its constants."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError, unknown
from dcsr_core.expression.cost import is_fitted
from dcsr_core.expression.notation import written_out
from dcsr_core.expression.operators import OPERATORS, UnitRule
from dcsr_core.expression.program import column_slopes, evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.balance import Balance, balance, independent, solve
from dcsr_core.knowledge.unit_names import Unit
from dcsr_core.knowledge.unit_text import read_unit, unit_text

_Options = frozenset[tuple[float, ...]] | None
_MOST_OPTIONS = 16
_DIFFERENCES = {"degC": "K", "celsius": "K", "degF": "degR", "fahrenheit": "degR"}
_BY_NAME = (  # a unit's text, the names under which it means something else, and that
    ("C", r"T(?:$|[^a-z]|in|out|amb)|(?i:.*temp)", "degC"),
    ("F", r"T(?:$|[^a-z]|in|out|amb)|(?i:.*temp)", "degF"),
    ("AU", r"A\d*$|OD|(?i:abs|.*signal|.*intensity)", "arb"),
)
_DIFFERENCE = re.compile(r"Δ|∆|d_?T|(?i:delta|.*(?:diff|rise|drop))")
_SLOPE_ROWS = 200
_UNMOVED = 1e-4  # degrees by which a constant follows a shift of one degree in the scale's zero


@dataclass(frozen=True)
class Units:
    """`units` are the columns' and then the target's, with None where the user gave none.

    `of_parameters` are those that the user gave to a template's parameters. `factors` are the numbers
    in it that convert units.
    """

    units: tuple[Unit | None, ...]
    of_parameters: Mapping[str, Unit]
    factors: frozenset[float] = frozenset()

    @classmethod
    def read(
        cls, given: Mapping[str, Any], names: Sequence[str], target: str, parameters: Sequence[str] = ()
    ) -> Units:
        known = {}
        for name, text in given.items():
            if name not in (*names, target, *parameters, "y"):
                raise unknown("name in units:", name, [*names, target, *parameters])
            try:
                known[name] = _unit_of(name, text)
            except InputError as error:
                raise InputError(f"In the unit of {name!r}: {error}") from None
        of_target = known.get(target) or (None if "y" in (*names, *parameters) else known.get("y"))
        return cls((*map(known.get, names), of_target), {n: known[n] for n in parameters if n in known})

    @cached_property
    def dimensions(self) -> Floats:
        """The powers of the base units: a line for each column, and one for the target."""
        return table_of([unit.base if unit else {} for unit in self.units])[1]

    @cached_property
    def rank(self) -> int:
        """How many of the columns' dimensions are independent."""
        return len(independent(self.dimensions.T, range(len(self.units) - 1)))

    @cached_property
    def can_cancel(self) -> bool:
        """Whether some product of the columns has no dimension, or has the target's."""
        lines = self.dimensions[self.dimensions.any(axis=1)]
        return None in self.units or len(independent(lines.T, range(len(lines)))) < len(lines)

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
        self,
        formula: Expr,
        names: Sequence[str | None] = (),
        values: Sequence[float] = (),
        X: Floats | None = None,
    ) -> list[str] | None:
        """The unit of each parameter, and then of each constant; None if no choice of them is sound.

        The parameters are the variables after the columns; they have these `names` and `values`. Rows `X`
        tell a temperature on a scale such as Celsius's from a difference.
        """
        (lifted,), units, constants = self.lifted([formula], names)
        first, numbers = len(self.units) - 1, [*values, *constants.values()]
        equations = self.equations(lifted, numbers)
        missing = [i for i, unit in enumerate(units) if unit is None]
        # Fitted numbers take the units before simple ones do, and columns that were given none come last.
        converting = [i for i, value in constants.items() if value in self.factors]
        simple = [i for i, value in constants.items() if not is_fitted(value) and i not in converting]
        order = sorted(
            missing,
            key=lambda i: (
                i in simple,
                not first <= i < len(units) - 1,
                i in constants and i not in converting,
            ),
        )
        fitted = [i for i in order if i not in simple]
        written = table_of([_as_differences(unit.powers) if unit else {} for unit in units])
        base = table_of([{**unit.base, "": math.log(unit.scale)} if unit else {} for unit in units])
        rows = equations.rows[binding(equations, units, fitted)]
        for unknowns, (keys, table) in ((fitted, written), (fitted, base), (order, written), (order, base)):
            if (solved := solve(rows, table, unknowns)) is not None:
                texts = [_text(dict(zip(keys, line, strict=True))) for line in solved[first:-1].tolist()]
                texts = self._on_scales(texts, lifted, numbers, X)
                return [
                    unit.text if unit else text for unit, text in zip(units[first:-1], texts, strict=True)
                ]
        return None

    def _on_scales(self, texts: list[str], lifted: Expr, numbers: list[float], X: Floats | None) -> list[str]:
        """A temperature is in degC, and not in K, if it would change with the zero of that scale.

        Moving the zero moves the columns on that scale, and perhaps the target. Least squares on the slopes
        says how the constants must follow. One that is the zero itself, 273.15, is in K and follows exactly.
        """
        scales = {unit.scale: unit for unit in self.units if unit and unit.offset}
        if not scales or X is None or not numbers:
            return texts
        X = X[:_SLOPE_ROWS]
        slopes = column_slopes(lifted, np.column_stack([X, np.tile(numbers, (len(X), 1))]))[1]
        columns, slopes = np.hsplit(np.nan_to_num(slopes, posinf=0.0, neginf=0.0), [X.shape[1]])
        for scale, unit in scales.items():
            (name,) = unit.powers
            degrees = np.array([_is_degree(text, scale) for text in texts])
            zeros = degrees & np.isclose(np.abs(numbers), unit.offset / scale, rtol=1e-3)
            moves = np.array([bool(own and own.offset == unit.offset) for own in self.units], dtype=float)
            left = moves[-1] - columns @ moves[:-1] + slopes[:, zeros] @ np.sign(numbers)[zeros]
            design = slopes * (~zeros & (degrees | [*map(is_fitted, numbers)]))
            sizes = np.abs(design).max(axis=0) + 1e-300
            follows = np.abs(np.linalg.lstsq(design / sizes, left, rcond=1e-10)[0]) > _UNMOVED * sizes
            texts = np.where(degrees & follows & design.any(axis=0), name, texts).tolist()
        return texts

    def lifted(
        self, formulas: Sequence[Expr], names: Sequence[str | None]
    ) -> tuple[list[Expr], list[Unit | None], dict[int, float]]:
        """With a variable for each constant but 0, after those `names`; all known units; those constants."""
        values = [value for formula in formulas for value in formula.constants]
        constants = dict(enumerate(values, len(self.units) - 1 + len(names)))
        places = iter(constants)

        def visit(node: Expr, inner: list[Expr]) -> Expr:
            if node.op != "const":
                return node.with_operands(inner)
            variable = Expr.variable(next(places))
            return variable if node.value else node

        own = [self.of_parameters.get(name or "") for name in names]
        units = [*self.units[:-1], *own, *[None] * len(constants), self.units[-1]]
        return [formula.fold(visit) for formula in formulas], units, constants

    def equations(self, lifted: Expr, numbers: Sequence[float]) -> Balance:
        """For a formula whose variables after the columns have these values."""
        point = np.array([[*[math.nan] * (len(self.units) - 1), *numbers]])

        def exponent(node: Expr) -> float | None:
            value = float(evaluate(node, point)[0])
            return value if abs(value) < 1e6 else None

        return balance(lifted, point.shape[1], exponent)


def binding(equations: Balance, units: Sequence[Unit | None], free: Sequence[int]) -> list[int]:
    """The equations that must hold. Of a column, or of what cannot be a pure number, log takes the number."""
    table = table_of([unit.base if unit else {} for unit in units])[1]
    kept = [place for place, node in enumerate(equations.nodes) if node.op != "log"]
    for place, node in enumerate(equations.nodes):
        if (
            node.op == "log"
            and node.size > 2
            and solve(equations.rows[[*kept, place]], table, free) is not None
        ):
            kept.append(place)
    return sorted(kept)


def table_of(powers: Sequence[Mapping[str, float]]) -> tuple[list[str], Floats]:
    """All the names, and a line of their powers for each mapping."""
    keys = list(dict.fromkeys(key for own in powers for key in own))
    return keys, np.array([[own.get(key, 0.0) for key in keys] for own in powers], dtype=float)


def _unit_of(name: str, given: Any) -> Unit:
    """In "T (C)" the unit is not the coulomb, and "dT (degC)" is a difference."""
    meant = (unit for text, names, unit in _BY_NAME if text == str(given) and re.match(names, name))
    unit = read_unit(next(meant, given))
    return replace(unit, offset=0.0) if _DIFFERENCE.match(name) else unit


def _as_differences(powers: Mapping[str, float]) -> dict[str, float]:
    plain: dict[str, float] = {}
    for name, power in powers.items():
        name = _DIFFERENCES.get(name, name)
        plain[name] = plain.get(name, 0.0) + power
    return plain


def _is_degree(text: str, scale: float) -> bool:
    return text in (("K", "kelvin") if scale == 1 else ("degR", f"{scale:.6g}*K"))


def _text(powers: dict[str, float]) -> str:
    """The entry under "" is the logarithm of a factor."""
    factor, text = f"{math.exp(min(powers.pop('', 0.0), 700)):.6g}", unit_text(powers)
    return text if factor == "1" else factor + text[1:] if text[0] == "1" else f"{factor}*{text}"

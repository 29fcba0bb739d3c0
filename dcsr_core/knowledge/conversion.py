"""A template as a law between quantities: it must be sound, and gets the factors that its units call for.

The equations of `balance.py` are solved for the dimensions, and then for the logarithms of the scales. What
an equation of scales misses by is a factor on its operand, as for a length in cm beside a `g` in m/s**2.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError
from dcsr_core.expression.cost import is_fitted
from dcsr_core.expression.model import as_variables, literal
from dcsr_core.expression.notation import written_out
from dcsr_core.expression.operators import OPERATORS, UnitRule
from dcsr_core.expression.template import Call, Template
from dcsr_core.expression.text import to_text
from dcsr_core.expression.tree import Expr, ParameterLeaf
from dcsr_core.knowledge.balance import Balance, solve
from dcsr_core.knowledge.temperatures import Temperatures, terms_of
from dcsr_core.knowledge.unit_names import Unit
from dcsr_core.knowledge.units import Units, binding, table_of

_SAME = 1e-3  # relative: a user may write 57.3 for 180/pi
_MOST_NUMBERS = 3  # that together make one conversion, as in 2*pi/60


def converted(template: Template, units: Units, names: Sequence[str]) -> tuple[Template, Units, list[str]]:
    """The template with its conversions written in, the units with those factors, and notes on them.

    Raises InputError if no units for its parameters make it sound.
    """
    system = _System(template, units, names)
    system.require_sound()
    temperatures = Temperatures(system.formulas, system.units, len(names), system.fixed, system.numbers)
    formulas = system.scaled(temperatures.formulas)
    if temperatures.target_zero:
        formulas[0] -= temperatures.target_zero
    notes = [*system.notes, *temperatures.notes(names)]
    pairs = zip(system.formulas, formulas, strict=True)
    if changes := [f"{system.text(old)} was read as {system.text(new)}" for old, new in pairs if old != new]:
        template = system.template_of(formulas)
        notes.insert(0, f"To suit the units, {', and '.join(changes)}.")
    return template, replace(units, factors=frozenset(system.factors)), notes


class _System:
    """The skeleton and then its parts' arguments, as `formulas` in the columns and further variables.

    Those stand for the calls, the parameters and the numbers, in that order. `scaled` fills in the `factors`
    that convert units, and `notes`.
    """

    def __init__(self, template: Template, units: Units, names: Sequence[str]) -> None:
        self._template, self._units = template, units
        named, first = [str(own.name) for own in template.parameters], len(names) + len(template.calls)
        self._names = [*names, *(template.part_names[call.part] for call in template.calls), *named]
        models = [template.skeleton, *(argument for call in template.calls for argument in call.arguments)]
        plain = [written_out(as_variables(model, named, first), "numpy") for model in models]
        self.formulas, self.units, self.numbers = units.lifted(plain, [*[None] * len(template.calls), *named])
        self.fixed = {i for i, own in enumerate(template.parameters, first) if own.fixed}
        # Only a number such as 9.81 may have a unit, or a term such as the 20 of T - 20; not 1 or 2.
        sums = (node for formula in self.formulas for node in formula.nodes() if _matches_units(node))
        terms = {term.index for node in sums for own in node.args for _, term in terms_of(own)}
        self._plain = {i for i, value in self.numbers.items() if i not in terms or abs(value) == 1}
        pure = {i for i in self._plain if not is_fitted(self.numbers[i])}
        self._free = [i for i, unit in enumerate(self.units) if unit is None and i not in pure]
        self._dimensions = table_of([unit.base if unit else {} for unit in self.units])[1]
        self.factors, self.notes = set[float](), list[str]()

    def _equations(self, formulas: Sequence[Expr]) -> Balance:
        """The binding ones. An argument may have any unit."""
        count = len(self._names) - self._template.width
        values = [*(1 + math.sqrt(k + 1.5) / 7 for k in range(count)), *self.numbers.values()]  # unrelated
        whole = formulas[0]
        for argument in formulas[1:]:
            whole *= Expr.call("sign", argument)
        rows, nodes, operands = equations = self._units.equations(whole, values)
        kept = binding(equations, self.units, self._free)
        return Balance(rows[kept], [nodes[i] for i in kept], [operands[i] for i in kept])

    def require_sound(self) -> None:
        equations = self._equations(self.formulas)
        for count, node in enumerate(equations.nodes, 1):
            if solve(equations.rows[:count], self._dimensions, self._free) is not None:
                continue
            if node.args:
                cause = (
                    "its terms have different units"
                    if _matches_units(node)
                    else f"{node.op} needs a pure number"
                )
                given = (
                    f"{self._names[i]} is in {unit.text}" for i in node.variables if (unit := self.units[i])
                )
                cause = f"in {self.text(node)} {cause} ({', '.join(given)})"
            else:
                cause = f"it does not come out in the target's unit, {self.units[-1] and self.units[-1].text}"
            raise InputError(
                f"The template is not dimensionally sound: {cause}. Put in a parameter to carry the missing "
                "unit, or correct the units."
            )

    def scaled(self, formulas: Sequence[Expr]) -> list[Expr]:
        """With a factor wherever scales differ and nothing in the template makes up for it."""
        # The zeros of temperature scales are the only constants here, and have the unit of their sum.
        equations = self._equations([_without_constants(formula) for formula in formulas])
        misses, factors, whole = self._misses(equations.rows), {}, 1.0
        for row, node, operand, miss in zip(*equations, misses, strict=True):
            if (factor := self._unexplained(miss, row)) != 1:
                factors[node, operand] = factor
                whole = whole if node.args else factor
        self.factors.update(factors.values())

        def visit(node: Expr, inner: list[Expr]) -> Expr:
            if not factors or (bare := _without_constants(node)).op != node.op:
                return node.with_operands(inner)
            return node.with_operands(
                [*map(_times, (factors.get((bare, own), 1) for own in bare.args), inner)]
            )

        skeleton, *arguments = (formula.fold(visit) for formula in formulas)
        return [_times(whole, skeleton), *arguments]

    def _misses(self, rows: Floats) -> list[float]:
        """The logarithm of the factor that each equation lacks."""
        sizes = np.zeros(len(self.units))
        sizes[list(self.numbers)] = [math.log(abs(value) or 1.0) for value in self.numbers.values()]
        # A whole number that needs no dimension, such as Poiseuille's 128, hides no conversion either.
        free = [i for i in self._free if i not in self._plain or self.numbers[i] % 1]
        free = self._free if solve(rows, self._dimensions, free) is None else free
        free = sorted(free, key=lambda i: i in self._plain)
        # Each equation gets a variable for its miss; first those with large numbers, which may explain it.
        order = len(sizes) + np.argsort(-np.abs(rows * sizes).max(axis=1), kind="stable")
        logs = [[math.log(unit.scale) if unit else 0.0] for unit in self.units] + [[0.0]] * len(rows)
        solved = solve(np.hstack([rows, -np.eye(len(rows))]), np.array(logs), [*free, *order.tolist()])
        assert solved is not None
        for i in sorted(self._plain) if self._units.of_parameters else ():
            if min(abs(solved[i, 0]), abs(solved[i, 0] + sizes[i])) > _SAME:
                self.notes.append(
                    f"The number {self.numbers[i]:.6g} was taken to be in your units, which are not SI here. "
                    "If it is in others, make it a fixed parameter with its own unit."
                )
        return solved[len(sizes) :, 0].tolist()

    def _unexplained(self, miss: float, row: Floats) -> float:
        """The factor that an equation still needs: 1 if the user wrote it, as in sin(angle*pi/180)."""
        if abs(miss) < 1e-9:
            return 1.0
        written = {i: row[i] * math.log(abs(value)) for i, value in self.numbers.items() if row[i] and value}
        for count in range(1, _MOST_NUMBERS + 1):
            for some in combinations([*written][:20], count):
                if abs(miss - sum(written[i] for i in some)) < _SAME:
                    self.factors.add(self.numbers[some[-1]])
                    return 1.0
        if any(self.numbers[i] == math.pi for i in written):  # 2*pi*n counts turns, where rpm are radians
            miss -= math.log(math.tau) * sum(
                p * _turns(unit) for p, unit in zip(row, self.units, strict=True)
            )
        return float(f"{math.exp(np.clip(miss, -700, 700)):.14g}")

    def text(self, formula: Expr) -> str:
        return to_text(
            formula.substitute({i: Expr.constant(v) for i, v in self.numbers.items()}), self._names, 6
        )

    def template_of(self, formulas: Sequence[Expr]) -> Template:
        template = self._template
        leaves = [ParameterLeaf(own, str(own.name)) for own in template.parameters]
        back = dict(
            enumerate([*leaves, *map(literal, self.numbers.values())], template.width + len(template.calls))
        )

        def visit(node: Expr, inner: list[Expr]) -> Expr:
            return (
                literal(node.value)
                if node.op == "const"
                else back.get(node.index) or node.with_operands(inner)
            )

        models = (formula.fold(visit) for formula in formulas)
        skeleton = next(models)
        calls = tuple(
            Call(part, tuple(next(models) for _ in arguments)) for part, arguments in template.calls
        )
        return replace(template, skeleton=skeleton, calls=calls)


def _matches_units(node: Expr) -> bool:
    return len(node.args) == 2 and OPERATORS[node.op].units is UnitRule.SAME


def _without_constants(formula: Expr) -> Expr:
    def visit(node: Expr, inner: list[Expr]) -> Expr:
        added = node.op == "add" and inner[1].op == "const" and inner[1].value
        return inner[0] if added else node.with_operands(inner)

    return formula.fold(visit)


def _times(factor: float, formula: Expr) -> Expr:
    return formula if factor == 1 else factor * formula


def _turns(unit: Unit | None) -> float:
    return sum(unit.powers.get(name, 0.0) for name in ("rpm", "rps", "turn", "cycle")) if unit else 0.0

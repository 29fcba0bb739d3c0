"""Signs, fractions and brackets: the layout that text, code and typeset formulas share."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import NamedTuple

from dcsr_core.errors import InputError
from dcsr_core.expression.operators import OPERATORS
from dcsr_core.expression.parser import parse
from dcsr_core.expression.simple_numbers import as_simple
from dcsr_core.expression.tree import Expr

SIGNED, SUM, PRODUCT, POWER, ATOM = range(5)  # how tightly a piece of writing holds together

_POSITIONAL = (-3, 6)  # powers of ten between which a number reads better without an exponent


class Part(NamedTuple):
    """Finished writing. `numeric` marks numbers and phrases, which typesetting precedes with a dot."""

    text: str
    level: int = ATOM
    numeric: bool = False


class Ratio(NamedTuple):
    """A signed product, left open so that `1/(4*pi)` times `q/r` can become `q/(4*pi*r)`."""

    top: tuple[Part, ...]
    bottom: tuple[Part, ...] = ()
    negative: bool = False


def decimal_text(value: float, digits: int | None = None) -> str:
    """A finite number as `0.25` or `1.83e-4`, in full or rounded to `digits` significant digits."""
    full = Decimal(repr(float(value))).normalize()
    number = full if digits is None else Decimal(f"{value:.{digits - 1}e}")
    # Zeros stay on a number that only looks whole because it was rounded: 2.000 is not 2.
    if number == full or number != number.to_integral_value():
        number = number.normalize()
    highest = _POSITIONAL[1] if number == full else min(_POSITIONAL[1], digits or 0)
    if _POSITIONAL[0] <= number.adjusted() < highest:
        return f"{number:f}"
    return f"{number.normalize():e}".replace("e+", "e")


def column_name(names: Sequence[str] | None, index: int) -> str:
    """The name of column `index`; x0, x1, ... where there are no names."""
    if names is None:
        return f"x{index}"
    if index >= len(names):
        raise InputError(f"The formula uses column {index}, but only {len(names)} name(s) were given.")
    return str(names[index])


def written_out(expression: Expr, format: str) -> Expr:
    """The formula with each operator that a format lacks replaced by its definition."""

    def visit(node: Expr, operands: list[Expr]) -> Expr:
        if operands and OPERATORS[node.op].printed.get(format) == "":
            definition = parse(str(OPERATORS[node.op].definition), ("u", "v"))
            return written_out(definition, format).substitute(operands)
        return node.with_operands(operands)

    return expression.fold(visit)


class Notation:
    """Writes a tree in infix. The defaults are Python's; a format overrides what it spells differently."""

    format = "text"  # its key in `Operator.printed`
    pi: str | None = "pi"
    plus, minus, comma = " + ", " - ", ", "
    whole: Collection[float] = ()  # sizes of constants that are never rounded

    def __init__(self, names: Sequence[str] | None = None, digits: int | None = None) -> None:
        self.names, self.digits = names, digits

    def write(self, expression: Expr) -> str:
        return self.part(expression).text

    def part(self, expression: Expr) -> Part:
        return self._close(written_out(expression, self.format).fold(self._visit))

    def variable(self, index: int) -> Part:
        return Part(column_name(self.names, index))

    def number(self, text: str) -> Part:
        return Part(text, ATOM, True)

    def bracket(self, text: str) -> str:
        return f"({text})"

    def negate(self, text: str) -> str:
        return f"-{text}"

    def function_name(self, name: str) -> str:
        """How to spell an operator whose record does not say."""
        return name

    def function(self, name: str, operands: Sequence[Part]) -> Part:
        texts = [operand.text for operand in operands]
        printed = OPERATORS[name].printed.get(self.format) or self.function_name(name)
        if "{0}" in printed:
            return Part(printed.format(*texts), POWER if printed.endswith("}}") else ATOM)
        return Part(printed + self.bracket(self.comma.join(texts)))

    def power(self, base: Part, exponent: Part) -> Part:
        return Part(f"{self.held(base, ATOM).text}**{self.held(exponent, ATOM).text}", POWER)

    def product(self, factors: Sequence[Part]) -> str:
        return "*".join(factor.text for factor in factors)

    def quotient(self, top: Part, bottom: Part) -> Part:
        return Part(f"{self.held(top, PRODUCT).text}/{self.held(bottom, POWER).text}", PRODUCT)

    def held(self, part: Part, level: int) -> Part:
        """`part`, in brackets unless it binds at least as tightly as `level`."""
        return part if part.level >= level else Part(self.bracket(part.text))

    def _visit(self, node: Expr, operands: list[Ratio]) -> Ratio:
        if node.op == "var":
            return Ratio((self.variable(node.index),))
        if node.op == "const":
            return self._constant(node.value)
        a, b = operands[0], operands[-1]
        if node.op == "neg":
            return a._replace(negative=not a.negative)
        if node.op == "mul":
            return Ratio(a.top + b.top, a.bottom + b.bottom, a.negative != b.negative)
        if node.op == "div":
            below = (self._close(b._replace(negative=False)),) if b.bottom else b.top
            return Ratio(a.top, a.bottom + below, a.negative != b.negative)
        if node.op in ("add", "sub"):
            subtracts = b.negative != (node.op == "sub")
            left, right = self._close(a), self._close(b._replace(negative=False))
            right = self.held(right, PRODUCT if subtracts else SUM)
            text = left.text + (self.minus if subtracts else self.plus) + right.text
            return Ratio((Part(text, min(left.level, SUM)),))
        if node.op == "square":
            return Ratio((self.power(self._close(a), self.number("2")),))
        if node.op == "pow":
            exponent = self._constant(node.args[1].value, fraction=True) if node.args[1].op == "const" else b
            return Ratio((self.power(self._close(a), self._close(exponent)),))
        return Ratio((self.function(node.op, [self._close(operand) for operand in operands]),))

    def _constant(self, value: float, fraction: bool = False) -> Ratio:
        if not math.isfinite(value):
            return Ratio((self.number("0" if math.isnan(value) else "1"),), (self.number("0"),), value < 0)
        simple, digits = as_simple(abs(value)), None if abs(value) in self.whole else self.digits
        if simple is None or (simple.pi_power and self.pi is None):
            return Ratio((self.number(decimal_text(abs(value), digits)),), (), value < 0)
        above, below, pi_power = simple
        if simple.decimal or (not (pi_power or fraction or below == 1) and 10**5 % below == 0):
            return Ratio((self.number(decimal_text(above / below)),), (), value < 0)
        top, bottom = ([self.number(str(whole))] if whole != 1 else [] for whole in (above, below))
        if pi_power:
            pi = Part(str(self.pi))
            pi = pi if abs(pi_power) == 1 else self.power(pi, self.number(str(abs(pi_power))))
            (top if pi_power > 0 else bottom).append(pi)
        return Ratio(tuple(top), tuple(bottom), value < 0)

    def _close(self, ratio: Ratio) -> Part:
        part = self._multiply(ratio.top)
        if ratio.bottom:
            part = self.quotient(part, self._multiply(ratio.bottom))
        return Part(self.negate(self.held(part, PRODUCT).text), SIGNED) if ratio.negative else part

    def _multiply(self, factors: Sequence[Part]) -> Part:
        if len(factors) < 2:
            return factors[0] if factors else self.number("1")
        held = [self.held(factor, PRODUCT) for factor in factors]
        return Part(self.product(held), PRODUCT, held[0].numeric)

"""A cell formula over the cells A2, B2, ... It holds no column name, so none can be read as a formula.

A spreadsheet has one kind of error value where IEEE 754 has NaN and two infinities, and an infinity can
lead to a finite result: 1/(1 + exp(800)) is 0. So each node carries formulas that tell the three apart,
and an operator that can absorb an infinity consults them when its operand is an error. Operations keep
the tree's order, so that they overflow and underflow where `evaluate` does.

Guards follow the infinities from a division by zero, exp, sinh, cosh, gamma, log, atanh and negative or
variable powers, and write 8E307 for infinity. A cell still differs from `evaluate` where:

- a sum, product or constant power overflows or underflows, as guards would lengthen nearly every formula;
- a wave has a huge angle, such as 1e20;
- the guards would pass 8,192 characters or 64 levels of brackets, and so are left out;
- a value is above 8e307 or below 2.3e-308, and counts as infinite or as 0;
- two numbers agree to about 15 digits, and count as equal.
"""

from __future__ import annotations

import math
from itertools import accumulate
from typing import NamedTuple

from dcsr_core.errors import InputError
from dcsr_core.expression.notation import POWER, PRODUCT, SIGNED, SUM, Notation, Part
from dcsr_core.expression.operators import OPERATORS, OwnName
from dcsr_core.expression.parser import parse
from dcsr_core.expression.tree import Expr

LONGEST_CELL, _DEEPEST = 8192, 64  # characters and nested functions in a cell formula, in Excel
_INFINITY = "8E307"  # Excel accepts it, and the sum of two does not overflow
_ODD_ROOT_TOLERANCE = 1e-9  # well above the rounding within which POWER(-8, 0.33...) is taken as a cube root
_FINITE_AT_INFINITY = ("exp", "tanh", "atan", "erf", "sign")
_POLE_OR_OVERFLOW = ("exp", "sinh", "cosh", "gamma", "log", "atanh")


class _Cell(NamedTuple):
    """A node as spreadsheet formulas. It is infinite where `part` is an error and none of `checks` is.

    `sign` is 1 or -1, for zeros and infinities too. `extreme` marks a node that inputs of ordinary size can
    drive out of range; only those are guarded. `number` is the value of a finite constant, else NaN.
    """

    part: Part
    sign: str
    checks: tuple[str, ...] = ()
    extreme: bool = False
    number: float = math.nan

    @property
    def text(self) -> str:
        return self.part.text

    @property
    def nonzero(self) -> bool:
        return abs(self.number) > 0

    @property
    def clamped(self) -> str:
        """The value as a factor, with a huge number for an infinity."""
        if not self.extreme:
            return _held(self.part, POWER)
        zero = f"+{_zero(self.checks)}" if self.checks else ""
        return f"IFERROR({self.text},{_times(self.sign, _INFINITY)}{zero})"


def _held(part: Part, level: int) -> str:
    return part.text if part.level >= level else f"({part.text})"


def _zero(checks: tuple[str, ...]) -> str:
    """0, or the error of a check."""
    return "*".join(("0", *dict.fromkeys(checks)))


def _times(a: str, b: str) -> str:
    factors = [factor for factor in (a.removeprefix("-"), b.removeprefix("-")) if factor != "1"]
    return "-" * (a.startswith("-") != b.startswith("-")) + ("*".join(factors) or "1")


def _sign(text: str) -> str:
    return f"IF({text}<0,-1,1)"


def _unless(condition: str, text: str = "0") -> str:
    return f"IF({condition},NA(),{text})"


class _Leaves(Notation):
    pi = "PI()"

    def variable(self, index: int) -> Part:
        letters = ""
        while index >= 0:
            letters = chr(ord("A") + index % 26) + letters
            index = index // 26 - 1
        return Part(f"{letters}2")

    def number(self, text: str) -> Part:
        return Part(text.upper())

    def power(self, base: Part, exponent: Part) -> Part:
        return Part(f"POWER({base.text},{exponent.text})")


def _leaf(node: Expr) -> _Cell:
    part = _Leaves().part(node)
    if node.op == "var":
        return _Cell(part, _sign(part.text))
    sign = "-1" if math.copysign(1, node.value) < 0 else "1"
    if math.isfinite(node.value):
        return _Cell(part, sign, number=node.value)
    return _Cell(part, sign, extreme=math.isinf(node.value))


def _infix(a: _Cell, symbol: str, b: _Cell) -> Part:
    if symbol in "+-":
        return Part(a.text + symbol + _held(b.part, PRODUCT), SUM)
    left = a.text if a.part.level == SIGNED else _held(a.part, PRODUCT)
    return Part(left + symbol + _held(b.part, POWER), SIGNED if a.part.level == SIGNED else PRODUCT)


def _negative(a: _Cell) -> _Cell:
    part = Part(f"-{_held(a.part, PRODUCT)}", SIGNED)
    return a._replace(part=part, sign=_times("-1", a.sign), number=-a.number)


def _sum(a: _Cell, symbol: str, b: _Cell) -> _Cell:
    if b.number < 0:
        symbol, b = "-" if symbol == "+" else "+", _leaf(Expr.constant(-b.number))
    part, checks, extreme = _infix(a, symbol, b), a.checks + b.checks, a.extreme or b.extreme
    added = b.sign if symbol == "+" else _times("-1", b.sign)
    if a.sign == added:
        return _Cell(part, added, checks, extreme)
    total = a.clamped + symbol + b.clamped if extreme else part.text
    sign = _sign(total)
    if not (a.nonzero or b.nonzero or "1" in (a.sign, added)):
        sign = f"IF(MAX({a.sign},{added})<0,-1,{sign})"  # two negative zeros add up to one
    if a.extreme and b.extreme:
        checks += (_unless(f"AND(ISERROR({a.text}),{total}=0)"),)
    return _Cell(part, sign, checks, extreme)


def _product(a: _Cell, b: _Cell) -> _Cell:
    part, checks = _infix(a, "*", b), a.checks + b.checks
    for infinite, other in ((a, b), (b, a)):
        if infinite.extreme and not other.nonzero:
            checks += (f"IF({other.clamped}=0,{infinite.text},0)",)
    return _Cell(part, _times(a.sign, b.sign), checks, a.extreme or b.extreme)


def _quotient(a: _Cell, b: _Cell) -> _Cell:
    part, checks = _infix(a, "/", b), a.checks + b.checks
    if not (a.nonzero or b.nonzero):
        checks += (_unless(f"AND({a.clamped}=0,{b.clamped}=0)"),)
    if b.extreme:
        top = () if a.nonzero else (_held(a.part, POWER),)
        part = Part(f"IF(ISERROR({b.text}),{_zero(top + b.checks)},{part.text})")
        checks += (f"IF(ISERROR({a.text}),{b.text},0)",) * a.extreme
    return _Cell(part, _times(a.sign, b.sign), checks, a.extreme or not b.nonzero)


def _power(a: _Cell, b: _Cell, guarded: bool) -> _Cell:
    text = f"POWER({a.text},{b.text})"  # with ^, spreadsheets read -A2^2 as (-A2)^2
    if b.number == 0:
        return _leaf(Expr.constant(1))
    checks, extreme = a.checks + b.checks, a.extreme or not b.number > 0
    sign, undefined = a.sign if b.number % 2 == 1 else "1", ""
    # Minus infinity has fractional powers, except the one that NumPy takes as a square root.
    negative = f"IFERROR({a.text}<0,0)" if a.extreme and b.number != 0.5 else f"{a.clamped}<0"
    if a.sign != "1" and not b.nonzero:
        sign = f"IF(IFERROR(MOD({b.text},2),0)=1,{a.sign},1)"
        # LibreOffice compares to 15 digits only; its POWER is exact but for odd roots.
        undefined = f"AND({negative},OR({b.clamped}<>INT({b.clamped}),ISERROR(POWER(-1,{b.clamped}))))"
    elif a.sign != "1" and b.number % 1:
        undefined = negative
    checks += (_unless(undefined),) if undefined else ()
    if b.nonzero and not a.extreme:
        checks += (f"IF(ABS({a.text})>1,{text},0)",) * extreme  # LibreOffice's underflow is no infinity
        if abs(1 / b.number % 2 - 1) > _ODD_ROOT_TOLERANCE:
            undefined = ""  # POWER itself refuses a negative base, except for an odd root
    elif guarded:
        # POWER fails on an infinite operand, on underflow in LibreOffice and on 0^0 in Excel.
        size = "-1" if abs(a.number) < 1 else "1" if abs(a.number) > 1 else f"SIGN(ABS({a.clamped})-1)"
        growth = _times(size, b.sign if b.nonzero else f"SIGN({b.clamped})")
        text = f"IFERROR({text},CHOOSE({growth}+2,0,1,NA()))"
    text = _unless(undefined, text) if undefined else text
    if guarded and not b.nonzero:
        for cell, value, other in ((a, 1, b), (b, 0, a)):  # 1^NaN and NaN^0 are 1
            if not (other.text.isalnum() or other.nonzero or (cell.nonzero and cell.number != value)):
                text = f"IF(IFERROR({cell.text}={value},0),1,{text})"
    return _Cell(Part(text), sign, checks, extreme)


def _extremum(name: str, a: _Cell, b: _Cell) -> _Cell:
    first, extreme = a.clamped + ("<" if name == "min" else ">") + b.clamped, a.extreme or b.extreme
    text = f"IF({first},{a.text},{b.text})" if extreme else f"{name.upper()}({a.text},{b.text})"
    sign = a.sign if a.sign == b.sign else f"IF({first},{a.sign},{b.sign})"
    return _Cell(Part(text), sign, a.checks + b.checks, extreme)


def _function(name: str, a: _Cell) -> _Cell:
    record = OPERATORS[name]
    operand = a.clamped if a.extreme and name in _FINITE_AT_INFINITY else a.text
    text = f"{record.printed.get('spreadsheet', name.upper())}({operand})"
    sign, checks = _sign(text), a.checks
    if record.period and record.odd:
        sign = f"IF({a.text}=0,{a.sign},SIGN({text}))"
    elif name == "sqrt" or (record.odd and name != "sign"):
        sign = a.sign
    elif record.image[0] >= 0:
        sign = "1"
    elif name == "log":
        sign = f"IF({a.clamped}<1,-1,1)"
    if name == "gamma":
        sign = f"IF({a.clamped}<0,SIGN(SIN(PI()*{a.clamped})),{a.sign})"
        checks += (f"IF({a.clamped}<0,{text},0)",)
    elif record.period or math.isfinite(record.image[1]):
        checks = (text,)
    elif math.isfinite(record.domain[1]):
        checks += (_unless(f"ABS({a.text})>{record.domain[1]:g}"),)
    elif math.isfinite(record.domain[0]):
        checks += (_unless(f"{a.clamped}<{record.domain[0]:g}"),)
    return _Cell(Part(text), sign, checks, a.extreme or name in _POLE_OR_OVERFLOW)


def _operation(name: str, operands: list[_Cell], guarded: bool) -> _Cell:
    a, b, record = operands[0], operands[-1], OPERATORS[name]
    if record.printed.get("spreadsheet") == "":
        cell = _written(parse(str(record.definition), ("u", "v")), guarded, operands)
        return cell._replace(sign=a.sign, checks=a.checks) if record.odd else cell
    if isinstance(name, OwnName):
        raise InputError(f"A spreadsheet cannot call your function {name!r}; export as 'numpy' or 'c'.")
    match name:
        case "neg":
            return _negative(a)
        case "add" | "sub":
            return _sum(a, "+" if name == "add" else "-", b)
        case "mul":
            return _product(a, b)
        case "div":
            return _quotient(a, b)
        case "pow" | "square":
            return _power(a, b if name == "pow" else _leaf(Expr.constant(2)), guarded)
        case "min" | "max":
            return _extremum(name, a, b)
    return _function(name, a)


def _written(expr: Expr, guarded: bool, columns: list[_Cell] | None = None) -> _Cell:
    def visit(node: Expr, operands: list[_Cell]) -> _Cell:
        if columns and node.op == "var":
            return columns[node.index]
        cell = _operation(node.op, operands, guarded) if operands else _leaf(node)
        if not (guarded and cell.extreme):
            checks = () if math.isfinite(cell.number) else (_held(cell.part, POWER),)
            cell = cell._replace(checks=checks, extreme=False)
        # Guards can double in length at each level. Once past the limit, a text need only stay past it.
        end = LONGEST_CELL + 1
        return cell._replace(
            part=cell.part._replace(text=cell.text[:end]),
            sign=cell.sign[:end],
            checks=tuple(dict.fromkeys(check[:end] for check in cell.checks)),
        )

    return expr.fold(visit)


def to_spreadsheet(expr: Expr) -> str:
    formula = "=" + _written(expr, guarded=True).text
    depth = max(accumulate((character == "(") - (character == ")") for character in formula))
    if len(formula) > LONGEST_CELL or depth > _DEEPEST:
        formula = "=" + _written(expr, guarded=False).text
    if len(formula) > LONGEST_CELL:
        raise InputError(
            f"The formula needs more than the {LONGEST_CELL:,} characters that a spreadsheet cell holds; "
            "select a smaller formula from the front, or export it as 'numpy' or 'c'."
        )
    return formula

"""The operator table. Every kernel, the simplifier and each export take an operator from its record here.

Invalid arithmetic gives NaN: nothing is protected.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy import special

from dcsr_core.errors import InputError, unknown

_REALS, _NOT_NEGATIVE, _UNIT_INTERVAL = (-math.inf, math.inf), (0.0, math.inf), (-1.0, 1.0)
_QUARTER_TURNS = (-math.pi / 2, math.pi / 2)

# Costs in nats. Formulas in one variable grow about e**1.2 times more numerous with each node (Bartlett,
# Desmond and Ferreira, Exhaustive symbolic regression, 2023), which sets the scale. Each further class is
# taken to be about four times rarer than the one before.
_ARITHMETIC, _POWER, _COMMON, _UNCOMMON, _RARE = 1.0, 1.5, 2.5, 3.5, 5.0


class UnitRule(Enum):
    """What an operator asks of its operands' units, and what it gives."""

    SAME = "operands and result share one unit"
    PRODUCT = "the result's unit is the product of the operands' units, each to its entry in `powers`"
    POWER = "the base's unit to the exponent, which has none"
    NONE = "operand and result have no unit"
    DROPPED = "any operand; the result has no unit"


@dataclass(frozen=True)
class Operator:
    """All that dcsr knows of an operator. In its formulas `u` and `v` are the operands, and `f` the result.

    Attributes
    ----------
    name, arity, function
        `function` is the vectorised function that defines the operator.
    slopes
        The derivative by each operand, as a formula.
    cost
        What one use adds to a formula's description length, in nats.
    domain, image
        The intervals in which its first operand must lie, and its result does.
    inverse, odd, mirror, period
        The operator that undoes it, and its symmetries: f(-u) = -f(u); f(mirror - u) = f(mirror + u).
    units, powers
        Its rule for units.
    scalar
        For the kernels, where Numba cannot vectorise `function`: a function of `math`, the name of one in
        `elementary.py`, or "" for the `definition`.
    definition
        The same in other operators, for a format that lacks this one.
    printed
        Its name in "latex", "sympy", "numpy", "c" or "spreadsheet" where that is not the obvious one; or a
        pattern with {0} for the operand; or "" for the `definition`.
    """

    name: str
    arity: int
    function: Callable[..., Any]
    slopes: tuple[str, ...] = ()
    cost: float = _RARE
    domain: tuple[float, float] = _REALS
    image: tuple[float, float] = _REALS
    inverse: str | None = None
    odd: bool = False
    mirror: float | None = None
    period: float | None = None
    units: UnitRule = UnitRule.NONE
    powers: tuple[float, ...] = ()
    scalar: Callable[..., float] | str | None = None
    definition: str | None = None
    printed: Mapping[str, str] = field(default_factory=dict, hash=False)


def _record(name: str, function: Callable[..., Any], slopes: str, cost: float, **rest: Any) -> Operator:
    formulas = tuple(slopes.split("; "))
    units = UnitRule.PRODUCT if "powers" in rest else rest.pop("units", UnitRule.NONE)
    return Operator(name, len(formulas), function, formulas, cost, units=units, **rest)


def _step(u: Any) -> Any:
    return np.heaviside(u, 0.5)


# fmt: off
_FIRST = (
    _record("add", np.add, "1; 1", _ARITHMETIC, units=UnitRule.SAME),
    _record("sub", np.subtract, "1; -1", _ARITHMETIC, units=UnitRule.SAME),
    _record("mul", np.multiply, "v; u", _ARITHMETIC, powers=(1, 1)),
    _record("div", np.divide, "1/v; -f/v", _ARITHMETIC, powers=(1, -1)),
    _record("pow", np.power, "v*f/u; f*log(u)", _POWER, units=UnitRule.POWER, scalar="power"),
    _record("neg", np.negative, "-1", _ARITHMETIC, inverse="neg", odd=True, units=UnitRule.SAME),
    _record("square", np.square, "2*u", _ARITHMETIC, image=_NOT_NEGATIVE, inverse="sqrt", mirror=0.0,
            powers=(2,)),
    _record("sqrt", np.sqrt, "0.5/f", _POWER, domain=_NOT_NEGATIVE, image=_NOT_NEGATIVE, inverse="square",
            powers=(1 / 2,), printed={"latex": r"\sqrt{{{0}}}"}),
    _record("cbrt", np.cbrt, "f/(3*u)", _UNCOMMON, odd=True, powers=(1 / 3,),
            definition="sign(u)*abs(u)**(1/3)",
            printed={"latex": r"\sqrt[3]{{{0}}}", "sympy": "", "spreadsheet": ""}),
    _record("abs", np.absolute, "2*step(u) - 1", _COMMON, image=_NOT_NEGATIVE, inverse="abs", mirror=0.0,
            units=UnitRule.SAME, printed={"latex": r"\left|{0}\right|", "sympy": "Abs", "c": "fabs"}),
    _record("exp", np.exp, "f", _COMMON, image=_NOT_NEGATIVE, inverse="log", scalar="exp"),
    _record("log", np.log, "1/u", _COMMON, domain=_NOT_NEGATIVE, inverse="exp", scalar="log",
            printed={"latex": r"\ln", "spreadsheet": "LN"}),
    _record("sin", np.sin, "cos(u)", _COMMON, image=_UNIT_INTERVAL, inverse="asin", odd=True,
            mirror=math.pi / 2, period=math.tau, scalar="sin", printed={"latex": r"\sin"}),
    _record("cos", np.cos, "-sin(u)", _COMMON, image=_UNIT_INTERVAL, inverse="acos", mirror=0.0,
            period=math.tau, scalar="cos", printed={"latex": r"\cos"}),
    _record("tan", np.tan, "1 + f*f", _UNCOMMON, inverse="atan", odd=True, period=math.pi, scalar="",
            definition="sin(u)/cos(u)", printed={"latex": r"\tan"}),
    _record("tanh", np.tanh, "1 - f*f", _UNCOMMON, image=_UNIT_INTERVAL, inverse="atanh", odd=True,
            printed={"latex": r"\tanh"}),
    _record("asin", np.arcsin, "1/sqrt(1 - u*u)", _RARE, domain=_UNIT_INTERVAL, image=_QUARTER_TURNS,
            inverse="sin", odd=True, printed={"latex": r"\arcsin"}),
    _record("acos", np.arccos, "-1/sqrt(1 - u*u)", _RARE, domain=_UNIT_INTERVAL, image=(0.0, math.pi),
            inverse="cos", printed={"latex": r"\arccos"}),
    _record("atan", np.arctan, "1/(1 + u*u)", _RARE, image=_QUARTER_TURNS, inverse="tan", odd=True,
            printed={"latex": r"\arctan"}),
)
_FURTHER = (
    _record("min", np.minimum, "step(v - u); step(u - v)", _UNCOMMON, units=UnitRule.SAME,
            printed={"latex": r"\min", "sympy": "Min", "c": "fmin"}),
    _record("max", np.maximum, "step(u - v); step(v - u)", _UNCOMMON, units=UnitRule.SAME,
            printed={"latex": r"\max", "sympy": "Max", "c": "fmax"}),
    _record("sign", np.sign, "0", _RARE, image=_UNIT_INTERVAL, odd=True, units=UnitRule.DROPPED,
            printed={"c": "sign_of"}),
    _record("step", _step, "0", _RARE, image=(0.0, 1.0), units=UnitRule.DROPPED, scalar="",
            definition="(sign(u) + 1)/2",
            printed={"sympy": "Heaviside", "numpy": "np.heaviside({0}, 0.5)", "c": "", "spreadsheet": ""}),
    _record("sinh", np.sinh, "sqrt(1 + f*f)", _RARE, inverse="asinh", odd=True, printed={"latex": r"\sinh"}),
    _record("cosh", np.cosh, "sinh(u)", _RARE, image=(1.0, math.inf), inverse="acosh", mirror=0.0,
            printed={"latex": r"\cosh"}),
    _record("asinh", np.arcsinh, "1/sqrt(u*u + 1)", _RARE, inverse="sinh", odd=True),
    _record("acosh", np.arccosh, "1/sqrt(u*u - 1)", _RARE, domain=(1.0, math.inf), image=_NOT_NEGATIVE,
            inverse="cosh"),
    _record("atanh", np.arctanh, "1/(1 - u*u)", _RARE, domain=_UNIT_INTERVAL, inverse="tanh", odd=True),
    _record("erf", special.erf, "2/sqrt(pi)*exp(-u*u)", _RARE, image=_UNIT_INTERVAL, odd=True,
            scalar=math.erf, printed={"numpy": "special.erf"}),
    _record("gamma", special.gamma, "(gamma(u + 1e-6) - gamma(u - 1e-6))/2e-6", _RARE, scalar=math.gamma,
            printed={"latex": r"\Gamma", "numpy": "special.gamma", "c": "tgamma"}),
)
# fmt: on


class OwnName(str):
    """The name of a user's operator. It carries the `record`, so no table has to remember it.

    Two are equal only if they have the same `identity`: their definition, or which function they call.
    """

    record: Operator
    identity: str

    def __new__(cls, record: Operator, identity: str) -> OwnName:
        name = super().__new__(cls, record.name)
        name.record, name.identity = record, identity
        return name

    def __reduce__(self) -> tuple[Any, ...]:
        return OwnName, (self.record, self.identity)

    def __eq__(self, other: object) -> bool:
        return str.__eq__(self, other) is True and getattr(other, "identity", self.identity) == self.identity

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__


class _Table(dict[str, Operator]):
    """It lists the built-in operators, and also answers for the name of a user's."""

    def __missing__(self, name: str) -> Operator:
        if isinstance(name, OwnName):
            return name.record
        raise KeyError(name)

    def __contains__(self, name: object) -> bool:
        return dict.__contains__(self, name) or isinstance(name, OwnName)


OPERATORS: Mapping[str, Operator] = MappingProxyType(_Table({own.name: own for own in _FIRST + _FURTHER}))

BASIC_OPERATORS = tuple(record.name for record in _FIRST)
"""What an engine is taken to know unless it says otherwise. Engines rely on it, so it never grows."""

PAPER_OPERATORS = ("add", "sub", "mul", "div", "square", "sqrt", "exp", "log", "sin", "cos")

# The kernels know leaves and operators by number. Users' operators borrow the spare numbers that follow.
BUILT_IN_OPCODES = {name: code for code, name in enumerate(("var", "const", *OPERATORS))}
FIRST_SPARE = len(BUILT_IN_OPCODES)
SPARES = 14  # of each arity: with more, PME's sets of operators would not fit in 64 bits

SHORTHANDS = {"cot": "1/tan(u)", "erfc": "1 - erf(u)"}
"""Functions that are read as their definitions. They are no operators, so users' own may have these names."""

_ALIASES = {"+": "add", "-": "sub", "*": "mul", "/": "div", "**": "pow", "^": "pow", "ln": "log"}


def operator_names(names: str | Iterable[str]) -> tuple[str, ...]:
    """The table's names for what a user wrote: names or signs, in a list or separated by commas."""
    written = names.replace(",", " ").split() if isinstance(names, str) else list(names)
    chosen = [name if isinstance(name, OwnName) else _ALIASES.get(str(name), str(name)) for name in written]
    for name in chosen:
        if name not in OPERATORS:
            raise unknown("operator", name, OPERATORS)
    if not chosen:
        raise InputError("The operator list is empty; name at least one, or leave it out for the default.")
    own = dict.fromkeys(name for name in chosen if isinstance(name, OwnName))
    return (*(name for name in OPERATORS if name in chosen), *own)

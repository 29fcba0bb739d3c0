"""Functions of a normal form: the identities that always apply."""

from __future__ import annotations

import math

import numpy as np

from dcsr_core.expression.algebra.normal_form import (
    POSITIVE,
    Algebra,
    Monomial,
    Sum,
    add,
    alone,
    constant,
    is_constant,
    ordered,
    scaled,
    sign_of,
    without_constant,
)
from dcsr_core.expression.algebra.rounding import ROUNDING, is_simple, snapped
from dcsr_core.expression.operators import OPERATORS

LARGEST_SHIFT = 300.0  # exp(x + b) = exp(b)*exp(x) only while both factors stay well inside float64

_LARGEST_PHASE = 1e6  # beyond this, taking out turns would expose the rounding of pi
_INVERSES = {"sin": "asin", "cos": "acos", "tan": "atan"}


def apply(algebra: Algebra, op: str, operand: Sum) -> Sum:
    """A one-operand function of the operator table, other than a power."""
    if is_constant(operand):
        number = operand.get((), 0.0)
        with np.errstate(all="ignore"):
            value = float(OPERATORS[op].function(number))
        vanishes = op in _INVERSES and abs(value) < ROUNDING * min(abs(number), 100.0)  # as sin(pi)
        return {} if vanishes else constant(snapped(value))
    if op == "exp":
        return _exp(algebra, operand)
    if op == "log":
        return _log(algebra, operand)
    if op in ("abs", "cbrt"):
        return _multiplicative(algebra, op, operand)
    if not (OPERATORS[op].odd or OPERATORS[op].mirror == 0):
        return alone(algebra.base(op, operand))
    sign = math.copysign(1.0, next(iter(ordered(operand).values())))
    operand = scaled(operand, sign)
    result = _circular(algebra, op, operand) if op in _INVERSES else alone(algebra.base(op, operand))
    return scaled(result, sign) if OPERATORS[op].odd else result


def apply_binary(algebra: Algebra, op: str, first: Sum, second: Sum) -> Sum:
    """A two-operand function of the operator table, other than arithmetic."""
    if op == "pow":
        return power(algebra, first, second)
    if is_constant(first) and is_constant(second):
        return constant(float(OPERATORS[op].function(first.get((), 0.0), second.get((), 0.0))))
    return alone(algebra.base(op, first, second))


def _exp(algebra: Algebra, operand: Sum) -> Sum:
    factors, rest = [], {}
    for monomial, c in operand.items():
        logs = [base for base, k in monomial if base.op == "log" and k == 1]
        if len(logs) == 1:
            exponent = algebra.product([({monomial: c}, 1.0), (alone(logs[0]), -1.0)])
            factors.append(power(algebra, logs[0].args[0], exponent))
        elif not monomial and abs(c) <= LARGEST_SHIFT:
            factors.append(constant(math.exp(c)))
        else:
            rest[monomial] = c
    return algebra.multiply(algebra.power(None, rest), *factors) if factors else algebra.power(None, rest)


def power(algebra: Algebra, base: Sum, exponent: Sum) -> Sum:
    """`base**exponent`. A number's power becomes an exponential, where its constants merge."""
    if is_constant(base) and base.get((), 0.0) > 0 and not is_constant(exponent):
        return _exp(algebra, algebra.multiply(exponent, constant(math.log(base[()]))))
    return algebra.power(base, exponent)


def _log(algebra: Algebra, operand: Sum) -> Sum:
    if len(operand) == 1:
        ((monomial, c),) = operand.items()
        for base, _ in monomial:
            if base.op == "exp":
                rest = algebra.product([(operand, 1.0), (alone(base), -1.0)])
                return add([base.args[0], apply(algebra, "log", rest)])
        base, k = monomial[0]
        # The first exponent comes out, where it merges with whatever multiplies the logarithm.
        if len(monomial) == 1 and c == 1 and k != 1 and (base.sign or k % 2):
            return scaled(_log(algebra, base.args[0] if base.op == "sum" else alone(base)), k)
        if c > 0 and not any(is_simple(j) for _, j in monomial):
            return scaled(_log(algebra, algebra.product([(operand, 1 / k)])), k)
    return alone(algebra.base("log", operand))


def _multiplicative(algebra: Algebra, op: str, operand: Sum) -> Sum:
    """The absolute value or real cube root, from which factors of known sign come out."""
    c, monomial = algebra.as_term(operand)
    algebra.unsettled |= len(monomial) > 1 or len(operand) > 1
    exponent = 1.0 if op == "abs" else 1 / 3
    factors = [(constant(snapped(float(OPERATORS[op].function(c)))), 1.0)]
    inside: Monomial = ()
    for base, k in monomial:
        if op == "cbrt" and k % 3 == 0:
            factors.append((alone(base), k / 3))
        elif sign_of({((base, k),): 1.0}) if op == "abs" else base.sign == POSITIVE:
            factors.append(({((base, k),): 1.0}, exponent))
        else:
            inside += ((base, k),)
    if inside:
        k = inside[0][1] if len(inside) == 1 and inside[0][1] % 1 == 0 else 1.0
        factors.append(
            (alone(algebra.base(op, algebra.multiply({tuple([(b, j / k) for b, j in inside]): 1.0}))), k)
        )
    return algebra.product(factors)


def _circular(algebra: Algebra, op: str, operand: Sum) -> Sum:
    """Sine, cosine or tangent, with the phase brought into (-pi/2, pi/2]."""
    phase, sign, exponent = operand.get((), 0.0), 1.0, 1.0
    # A phase such as the 2 of sin(x + 2) stays: reducing it would trade it for a long decimal.
    if phase and abs(phase) < _LARGEST_PHASE and not (2 * phase).is_integer():
        quarters = round(phase / (math.pi / 2))
        operand = without_constant(operand)
        if abs(phase - quarters * math.pi / 2) > ROUNDING * abs(phase):
            quarters = 2 * round(phase / math.pi)
            operand[()] = snapped(phase - quarters * math.pi / 2)
        if op != "tan":
            quarters += op == "cos"
            op, sign = ("sin", "cos")[quarters % 2], (1.0, -1.0)[quarters // 2 % 2]
        elif quarters % 2:
            sign = exponent = -1.0
    value = alone(algebra.base(op, operand))
    if len(operand) == 1:
        ((monomial, c),) = operand.items()
        if c == 1 and len(monomial) == 1 and monomial[0][1] == 1 and monomial[0][0].op == _INVERSES[op]:
            value = monomial[0][0].args[0]
    return scaled(value if exponent == 1 else algebra.product([(value, exponent)]), sign)

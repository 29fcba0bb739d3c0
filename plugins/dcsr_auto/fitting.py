"""Fit a form's coefficients and exponents with the core's Levenberg-Marquardt."""

from __future__ import annotations

import math
from collections.abc import Iterator
from enum import Enum

from dcsr_auto import forms
from dcsr_auto.forms import GROUP, VAR, Atom, Factor, Form, Term
from dcsr_auto.length import SIMPLE_COEFFICIENTS
from dcsr_auto.rows import Rows
from dcsr_auto.translate import raised
from dcsr_core import Expr, fit_constants


class Freedom(Enum):
    """What a fit moves."""

    PINNED = "coefficients and exponents that are not simple numbers"
    COEFFICIENTS = "every coefficient, and exponents that are not round"
    EXPONENTS = "every coefficient, and the power of every column in every term"


def fit(form: Form, rows: Rows, freedom: Freedom, steps: int) -> tuple[Form, float, int]:
    """The fitted form, its weighted sum of squares, and the size of the tree that was fitted."""
    layout = _Layout(rows, freedom)
    tree = layout.write(form, outermost=True)
    fitted, loss = fit_constants(tree, rows.table, rows.y, rows.weights, free=layout.free, steps=steps)
    if math.isfinite(loss):
        form = layout.read(form, iter(fitted.constants))
    return form, loss, tree.size


def has_free_power(atom: Atom, exponent: float, freedom: Freedom) -> bool:
    """Whether a factor's own exponent is fitted. A root shows that its base is positive."""
    if freedom is Freedom.EXPONENTS and atom[0] == GROUP:
        return not exponent.is_integer() or all(c > 0 for _, c in atom[1])
    return not forms.is_round(exponent)


class _Layout:
    """Writes a form as a tree, then reads the tree's constants back in the same order."""

    def __init__(self, rows: Rows, freedom: Freedom) -> None:
        self.rows, self.freedom = rows, freedom
        self.free: list[int] = []
        self._count = 0
        self._plans: list[tuple[list[Factor], dict[int, float]]] = []

    def write(self, form: Form, outermost: bool = False) -> Expr:
        tree = self._write_term(form[0], outermost)
        for term in form[1:]:
            tree = Expr("add", (tree, self._write_term(term, outermost)))
        return tree

    def _number(self, value: float, free: bool) -> Expr:
        if free:
            self.free.append(self._count)
        self._count += 1
        return Expr("const", value=value)

    def _write_term(self, term: Term, outermost: bool) -> Expr:
        # Free powers of columns share one exp() over centred logs: far cheaper, and better conditioned.
        rows, (factors, coefficient) = self.rows, term
        loose = self.freedom is Freedom.EXPONENTS and factors
        powers = dict.fromkeys(rows.scalable, 0.0) if loose else {}
        others = []
        for atom, exponent in factors:
            index = None if forms.is_round(exponent) else column_under(atom)
            if index is not None and index in rows.scalable:
                powers[index] = exponent
                coefficient *= _exp(exponent * rows.log_centres[index])
            else:
                others.append((atom, exponent))
        self._plans.append((others, powers))
        pinned = self.freedom is Freedom.PINNED and not outermost and abs(coefficient) in SIMPLE_COEFFICIENTS
        tree = self._number(coefficient, not pinned)
        for atom, exponent in others:
            op, inner = atom
            base = Expr("var", index=inner) if op == VAR else self.write(inner)
            base = base if op in (VAR, GROUP) else Expr(op, (base,))
            if has_free_power(atom, exponent, self.freedom):
                tree = Expr("mul", (tree, Expr("pow", (base, self._number(exponent, True)))))
            else:
                tree = Expr("mul" if exponent > 0 else "div", (tree, self._fixed_power(base, abs(exponent))))
        logarithm = None
        for index, exponent in powers.items():
            part = Expr("mul", (self._number(exponent, True), Expr("var", index=rows.width + index)))
            logarithm = Expr("add", (logarithm, part)) if logarithm else part
        return Expr("mul", (tree, Expr("exp", (logarithm,)))) if logarithm else tree

    def _fixed_power(self, base: Expr, exponent: float) -> Expr:
        if exponent in _DIRECT:
            for op in _DIRECT[exponent]:
                base = Expr(op, (base,))
            return base
        spelled = (
            None if base.args else raised(base, exponent)
        )  # repeating a subtree would repeat its constants
        return spelled or Expr("pow", (base, self._number(exponent, False)))

    def read(self, form: Form, numbers: Iterator[float]) -> Form:
        parts = []
        for _ in form:
            others, powers = self._plans.pop(0)
            coefficient, factors = next(numbers), []
            for atom, exponent in others:
                op, inner = atom
                fitted = atom if op == VAR else (op, self.read(inner, numbers))
                if has_free_power(atom, exponent, self.freedom):
                    exponent = next(numbers)
                elif abs(exponent) not in _DIRECT and (op != VAR or not raised(_ANY, abs(exponent))):
                    next(numbers)
                factors.append((fitted, exponent))
            for index in powers:
                factors.append((self.rows.magnitude(index), exponent := next(numbers)))
                coefficient *= _exp(-exponent * self.rows.log_centres[index])
            parts.append(forms.product(factors, coefficient))
        return forms.total(*parts)


_ANY = Expr.variable(0)
_DIRECT = {1.0: (), 2.0: ("square",), 4.0: ("square", "square"), 0.5: ("sqrt",), 1 / 3: ("cbrt",)}


def column_under(atom: Atom) -> int | None:
    """The column, if the atom is a column or its absolute value."""
    op, inner = atom
    if op == "abs" and len(inner) == 1 and inner[0][1] == 1.0 and len(inner[0][0]) == 1:
        (op, inner), exponent = inner[0][0][0]
        return inner if op == VAR and exponent == 1.0 else None
    return inner if op == VAR else None


def _exp(x: float) -> float:
    return math.exp(min(x, 700.0))

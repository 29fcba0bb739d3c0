"""Python source that builds the formula in SymPy."""

from __future__ import annotations

from collections.abc import Sequence

from dcsr_core.expression.export.identifiers import identifiers
from dcsr_core.expression.notation import Notation, Part
from dcsr_core.expression.operators import OwnName
from dcsr_core.expression.tree import Expr


class _SymPy(Notation):
    format = "sympy"
    pi = "sp.pi"

    def function(self, name: str, operands: Sequence[Part]) -> Part:
        if isinstance(name, OwnName):
            return Part(f"sp.Function({str(name)!r})({', '.join(operand.text for operand in operands)})")
        return Part(f"sp.{super().function(name, operands).text}")

    def quotient(self, top: Part, bottom: Part) -> Part:
        if top.text.isdigit() and bottom.text.isdigit():
            return Part(f"sp.Rational({top.text}, {bottom.text})")
        return super().quotient(top, bottom)


def to_sympy_code(expr: Expr, names: Sequence[str], target: str) -> str:
    words = identifiers(names, ["sp", "formula"])
    formula = _SymPy(words).write(expr)
    lines = [
        "import sympy as sp",
        "",
        *[f"{word} = sp.Symbol({name!r}, real=True)" for word, name in zip(words, names, strict=True)],
        "",
        f"# The formula for {target!r}.",
        f"formula = {formula if expr.variables else f'sp.S({formula})'}",
    ]
    return "\n".join(lines) + "\n"

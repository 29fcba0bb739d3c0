"""A cell formula over the cells A2, B2, ... It holds no column name, so none can be read as a formula."""

from __future__ import annotations

from dcsr_core.errors import InputError
from dcsr_core.expression.notation import Notation, Part
from dcsr_core.expression.operators import OwnName
from dcsr_core.expression.tree import Expr

_LONGEST = 8192  # characters in a cell formula, in Excel


class _Spreadsheet(Notation):
    format = "spreadsheet"
    pi = "PI()"
    plus, minus, comma = "+", "-", ","  # a space is the intersection operator

    def variable(self, index: int) -> Part:
        letters = ""
        while index >= 0:
            letters = chr(ord("A") + index % 26) + letters
            index = index // 26 - 1
        return Part(f"{letters}2")

    def number(self, text: str) -> Part:
        return Part(text.upper())

    def function_name(self, name: str) -> str:
        if isinstance(name, OwnName):
            raise InputError(f"A spreadsheet cannot call your function {name!r}; export as 'numpy' or 'c'.")
        return name.upper()

    def power(self, base: Part, exponent: Part) -> Part:
        return Part(f"POWER({base.text},{exponent.text})")  # with ^, spreadsheets read -A2^2 as (-A2)^2


def to_spreadsheet(expr: Expr) -> str:
    formula = "=" + _Spreadsheet().write(expr)
    if len(formula) > _LONGEST:
        raise InputError(
            f"The formula needs {len(formula):,} characters and a spreadsheet cell holds {_LONGEST:,}; "
            "select a smaller formula from the front, or export it as 'numpy' or 'c'."
        )
    return formula

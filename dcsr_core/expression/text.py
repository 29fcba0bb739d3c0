"""Tree to text, as a person would type it and as the parser reads it back."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from dcsr_core.expression.notation import Notation, Part, column_name
from dcsr_core.expression.parser import PLAIN_NAME
from dcsr_core.expression.tree import Expr


def quote_name(name: str) -> str:
    """A column's name as a formula spells it: in backticks unless it is a plain word."""
    return name if PLAIN_NAME.fullmatch(name) and name != "pi" else f"`{name.replace('`', '``')}`"


class _Text(Notation):
    def variable(self, index: int) -> Part:
        return Part(quote_name(column_name(self.names, index)))


def to_text(
    expr: Expr, names: Sequence[str] | None = None, digits: int | None = None, whole: Collection[float] = ()
) -> str:
    """The formula with its constants in full, or to `digits` significant digits. Simple ones are exact.

    So are those whose size is in `whole`.
    """
    notation = _Text(names, digits)
    notation.whole = whole
    if names is not None and "pi" in names:
        notation.pi = None  # the parser would take it for the column
    return notation.write(expr)

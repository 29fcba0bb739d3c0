"""A formula for use elsewhere: one module for each format."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from dcsr_core.errors import InputError, unknown
from dcsr_core.expression.export.c import to_c
from dcsr_core.expression.export.latex import to_latex
from dcsr_core.expression.export.numpy_code import to_numpy_code
from dcsr_core.expression.export.spreadsheet import to_spreadsheet
from dcsr_core.expression.export.sympy_code import to_sympy_code
from dcsr_core.expression.export.tensors import to_tensor_code
from dcsr_core.expression.notation import written_out
from dcsr_core.expression.text import to_text
from dcsr_core.expression.tree import Expr

_WRITERS: dict[str, Callable[[Expr, Sequence[str], str], str]] = {
    "text": lambda expr, names, target: to_text(expr, names),
    "latex": to_latex,
    "sympy": to_sympy_code,
    "numpy": to_numpy_code,
    "c": to_c,
    "spreadsheet": lambda expr, names, target: to_spreadsheet(expr),
    "torch": partial(to_tensor_code, "torch"),
    "jax": partial(to_tensor_code, "jax"),
}
FORMATS = tuple(_WRITERS)
_MOST_GROWTH = 1000  # a definition that uses its operand twice doubles the formula at each level


def export(expr: Expr, names: Sequence[str], format: str, target: str = "y") -> str:
    """The formula for `target` over the columns `names`, in one of `FORMATS`."""
    writer = _WRITERS.get(str(format).lower())
    if writer is None:
        raise unknown("export format", format, FORMATS)
    if written_out(expr, str(format).lower()).size > _MOST_GROWTH * expr.size:
        raise InputError(f"Written out for {format}, the formula is too long; export it as 'text'.")
    return writer(expr, [str(name) for name in names], str(target))

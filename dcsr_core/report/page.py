"""Self-contained pages: one file, no script, and nothing fetched."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from dcsr_core.divide.bict import BiCTResult
from dcsr_core.divide.structure import Structure
from dcsr_core.expression.simple_numbers import as_simple
from dcsr_core.expression.text import to_text
from dcsr_core.expression.tree import Expr
from dcsr_core.report.axes import data_uri
from dcsr_core.report.bict_plots import plot_bict, verdict
from dcsr_core.report.mathml import to_mathml
from dcsr_core.report.outline import fitted_pieces
from dcsr_core.report.plots import plot, plot_piece
from dcsr_core.report.rendering import render
from dcsr_core.result import Result


def report_html(result: Result) -> str:
    """The page of a fit: formula, verdict, plots, structure, pieces, constants and front."""
    pieces = fitted_pieces(result.structure)
    return render(
        "report.html",
        result=result,
        formula=to_mathml(result.formula.expression, result.names, result.target),
        full_text=to_text(result.formula.expression, result.names),
        plots={kind: data_uri(plot(result, kind)) for kind in ("curves", "fit", "residuals", "front")},
        pieces=[(label, piece, data_uri(plot_piece(label, piece))) for label, piece in pieces],
        **_constants(result),
    )


def structure_html(structure: Structure, tests: Sequence[BiCTResult] = ()) -> str:
    """The page of a structure alone, with the plots of each BiCT result in `tests`."""
    shown = [(test, verdict(test), data_uri(plot_bict([test]))) for test in tests]
    return render("structure.html", structure=structure, tests=shown)


def _constants(result: Result) -> dict[str, Any]:
    """The fitted constants as (symbol, value, standard error), and the formula in terms of the symbols."""
    letters = [
        c
        for c in "ckabp"
        if not any(name.startswith(c) and name[1:].lstrip("_").isdigit() for name in result.names)
    ]
    letter = letters[0] if letters else "C"
    names = list(result.names)
    rows: list[tuple[str, float, float]] = []
    errors = iter(result.formula.standard_errors)

    def visit(node: Expr, operands: list[Expr]) -> Expr:
        if node.op != "const":
            return Expr(node.op, tuple(operands), node.index)
        error = next(errors, float("nan"))
        if as_simple(node.value) is not None and not error > 0:
            return node
        names.append(f"{letter}{len(rows) + 1}")
        rows.append((to_mathml(Expr.variable(0), names[-1:]), node.value, error))
        return Expr.variable(len(names) - 1)

    skeleton = result.formula.expression.fold(visit)
    return {"constants": rows, "skeleton": to_mathml(skeleton, names, result.target)}

"""Self-contained pages: one file, no script, and nothing fetched."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count
from math import inf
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
    return render(
        "report.html",
        result=result,
        formula=to_mathml(result.formula.expression, result.symbols, result.target),
        full_text=to_text(result.formula.expression, result.symbols),
        told=_told(result),
        plots={kind: data_uri(plot(result, kind)) for kind in ("curves", "fit", "residuals", "front")},
        pieces=_pieces(result.structure),
        **_constants(result),
    )


def structure_html(structure: Structure, tests: Sequence[BiCTResult] = ()) -> str:
    """The page of a structure alone, with the plots of each BiCT result in `tests`."""
    shown = [(test, verdict(test), data_uri(plot_bict([test]))) for test in tests]
    return render("structure.html", structure=structure, tests=shown, pieces=_pieces(structure))


def _pieces(structure: Structure) -> list[tuple[str, Structure, str]]:
    return [(label, piece, data_uri(plot_piece(label, piece))) for label, piece in fitted_pieces(structure)]


def _told(result: Result) -> dict[str, list[str]]:
    known = result.knowledge
    spans = (
        f"{name} from {low:.4g} to {high:.4g}"
        for name, (low, high) in zip(result.names, known.box, strict=False)
    )
    lines = {
        "Template": [known.template] if known.template else [],
        "Bounds": [
            f"{own.name} from {own.low:g} to {own.high:g}"
            for own in known.parameters
            if own.low > -inf or own.high < inf
        ],
        "Guesses": list(known.guesses),
        "Operators": [text for text in known.operators if "(" in text],
        "Units": [", ".join(f"{name} in {unit}" for name, unit in known.units)] if known.units else [],
        "Dimensionless groups": list(known.dimensionless),
        "Constraints": list(map(str, result.formula.checks)),
        "Checked over": [", ".join(spans)] if known.box else [],
        "Largest size": [f"{known.max_size} nodes"] if known.max_size else [],
    }
    return {label: own for label, own in lines.items() if own}


def _constants(result: Result) -> dict[str, Any]:
    """The fitted constants as (symbol, value, standard error, unit), and the formula in those symbols."""
    named = {own.value: str(own.name) for own in result.formula.parameters if not (own.values or own.fixed)}
    taken = (*result.symbols, *named.values())
    letters = [
        c for c in "ckabp" if not any(name.startswith(c) and name[1:].lstrip("_").isdigit() for name in taken)
    ]
    letter = letters[0] if letters else "C"
    names, numbers = list(result.symbols), count(1)
    rows: list[tuple[str, float, float, str | None]] = []
    constants = iter(result.formula.measured_constants)

    def visit(node: Expr, operands: list[Expr]) -> Expr:
        if node.op != "const":
            return node.with_operands(operands)
        _, error, unit = next(constants)
        if as_simple(node.value) is not None and not error > 0 and unit in (None, "1"):
            return node
        if (name := named.get(node.value) or f"{letter}{next(numbers)}") not in names:
            names.append(name)
            rows.append((to_mathml(Expr.variable(0), [name]), node.value, error, unit))
        return Expr.variable(names.index(name))

    skeleton = result.formula.expression.fold(visit)
    return {"constants": rows, "skeleton": to_mathml(skeleton, names, result.target)}

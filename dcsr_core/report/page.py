"""Self-contained pages: one file, no script, and nothing fetched."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Any

from dcsr_core.divide.bict import BiCTResult
from dcsr_core.divide.structure import Structure, fitted_pieces
from dcsr_core.errors import InputError
from dcsr_core.expression.export import FORMATS
from dcsr_core.expression.simple_numbers import as_simple
from dcsr_core.expression.text import to_text
from dcsr_core.expression.tree import Expr
from dcsr_core.files.exports import export_result
from dcsr_core.report.axes import data_uri
from dcsr_core.report.bict_plots import plot_bict, verdict
from dcsr_core.report.facts import told
from dcsr_core.report.mathml import to_mathml
from dcsr_core.report.motion import plot_motion
from dcsr_core.report.plots import plot, plot_piece
from dcsr_core.report.rendering import render
from dcsr_core.result import Result
from dcsr_core.system import System, results_of


def report_html(fitted: Result | System) -> str:
    """The page of a fit. Radio buttons and CSS show one formula of each front at a time."""
    results, motion = results_of(fitted), fitted.motion if isinstance(fitted, System) else None
    targets = [
        {
            "result": own,
            "key": f"t{place}-" * (len(results) > 1),
            "told": told(own),
            "pieces": [] if motion else _pieces(own.structure),
            "front_plot": None if motion else data_uri(plot(own, "front")),
            "choices": [
                _choice(replace(own, chosen=i), i == own.chosen, not motion) for i in range(len(own.front))
            ],
        }
        for place, own in enumerate(results)
    ]
    if isinstance(fitted, System) and motion:
        plots = {kind: data_uri(plot_motion(fitted, kind)) for kind in ("trajectories", "phase")}
        return render("dynamics.html", system=fitted, targets=targets, plots=plots, exports=_exports(fitted))
    return render("report.html", targets=targets)


def _choice(result: Result, default: bool, plotted: bool) -> dict[str, Any]:
    """What the page shows of the formula in use."""
    kinds = ("curves", "residuals", *["fit"] * default) * plotted
    return {
        "result": result,
        "formula": to_mathml(*result.formula.named(result.names), result.target),
        "full_text": to_text(result.formula.expression, result.symbols),
        "plots": {kind: data_uri(plot(result, kind)) for kind in kinds},
        "exports": _exports(result) if plotted else {},
        **_constants(result),
    }


def _exports(fitted: Result | System) -> dict[str, str]:
    texts = {}
    for form in FORMATS:
        with suppress(InputError):  # such as a formula that is too long for a cell
            texts[form] = export_result(fitted, form)
    return texts


def structure_html(structure: Structure, tests: Sequence[BiCTResult] = ()) -> str:
    """The page of a structure alone, with the plots of each BiCT result in `tests`."""
    shown = [(test, verdict(test), data_uri(plot_bict([test]))) for test in tests]
    return render("structure.html", structure=structure, tests=shown, pieces=_pieces(structure))


def _pieces(structure: Structure) -> list[tuple[str, Structure, str]]:
    return [(label, piece, data_uri(plot_piece(label, piece))) for label, piece in fitted_pieces(structure)]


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

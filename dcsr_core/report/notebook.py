"""A result as a notebook shows it. There are no plots in it, so it appears at once."""

from __future__ import annotations

from dcsr_core.report.mathml import to_mathml
from dcsr_core.report.rendering import render
from dcsr_core.result import Result


def notebook_html(result: Result) -> str:
    """An HTML fragment with the formula, verdict, structure and front, in the notebook's colours."""
    formula = to_mathml(result.formula.expression, result.symbols, result.target)
    return render("notebook.html", result=result, formula=formula)

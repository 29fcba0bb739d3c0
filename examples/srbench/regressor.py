"""dcsr's entry for SRBench (La Cava et al., 2021): the module that its harness imports.

Copy this file to the method's folder in SRBench, and install dcsr in that method's environment. The harness
sets `random_state` and `max_time` on the estimator, fits it, and asks `model` for the formula.
"""

from __future__ import annotations

from typing import Any

import sympy

from dcsr_core import DCSRRegressor

est = DCSRRegressor(max_time=600, n_jobs=1)

# Standardising would hide a law's zeros and powers behind offsets, and dcsr needs none.
eval_kwargs = {"scale_x": False, "scale_y": False, "test_params": {"max_time": 5}}


def model(est: DCSRRegressor, X: Any = None) -> str:
    """The fitted formula as SymPy text, at full precision, over the columns of `X` if it names them."""
    formula = est.sympy()
    if hasattr(X, "columns") and not hasattr(est, "feature_names_in_"):  # it was fitted on an array
        names = zip(est.result_.names, X.columns, strict=True)
        formula = formula.xreplace({sympy.Symbol(ours): sympy.Symbol(str(theirs)) for ours, theirs in names})
    return str(formula)


def complexity(est: DCSRRegressor) -> int:
    """The number of nodes in the formula."""
    return est.formula_.size

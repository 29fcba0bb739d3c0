"""One PySR search: a task turned into its arguments, and its table of equations into candidates."""

from __future__ import annotations

import math
import re
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from dcsr_core import OPERATORS, Expr, InputError, SolverError, Task, parse
from dcsr_pysr.readiness import remedy

_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "pow": "^"}  # Julia knows the rest by our names
_JULIA_EXPONENT = re.compile(r"(?<=[0-9])f(?=[-+]?[0-9])")  # 1.0f-3
_ENDLESS = 10**9  # iterations; the budget or the target ends the search
# PySR has no linear scaling, so any change of y costs it a constant to find. Only an offset or a
# scale beyond this factor, which its random constants would not reach, is taken out.
_REACH = 100.0


def search(task: Task) -> Iterator[Expr]:
    """Yield PySR's hall of fame, shortest first."""
    if missing := remedy():
        raise InputError(missing)
    if task.exhausted:
        return
    from pysr import PySRRegressor

    rows = task.options.rows
    X, y, weights = task.X[:rows], moderate(task.y[:rows]), task.weights[:rows]
    # PySR always writes its results to disk, and never acts on its own `delete_tempfiles`.
    with tempfile.TemporaryDirectory(prefix="dcsr-pysr-") as folder:
        model = PySRRegressor(**arguments(task, y, weights), temp_equation_file=True, tempdir=folder)
        try:
            model.fit(X, y, weights=weights)
        except RuntimeError as error:
            if "find equation file" not in str(error):
                raise
            equations = []  # it was stopped before its first iteration ended
        else:
            equations = model.equations_["equation"]
    candidates = read_equations(equations)
    if task.evaluations is not None and all(task.error(c) > task.target_error for c in candidates):
        task.spend(int(task.evaluations_left))  # PySR reports no count
    yield from candidates
    if getattr(model, "interrupted_", False):  # PySR takes Ctrl-C for itself; the fit must still end
        raise KeyboardInterrupt


def moderate(y: np.ndarray) -> np.ndarray:
    """`y`, without an offset or a scale that is extreme."""
    peak = np.abs(y).max() or 1.0
    spread = peak * (y / peak).std()
    if abs(y.mean()) > _REACH * spread:
        y = y - y.mean()
    return y if spread == 0 or 1 / _REACH < spread < _REACH else y / spread


def arguments(task: Task, y: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
    """The keywords of `PySRRegressor` for a search on the target values `y`."""
    settings = asdict(task.options)
    del settings["rows"]
    variance = np.average((y - np.average(y, weights=weights)) ** 2, weights=weights)
    seconds = task.seconds_left
    return settings | {
        "binary_operators": [_SIGNS[name] for name in task.operators if OPERATORS[name].arity == 2],
        "unary_operators": [name for name in task.operators if OPERATORS[name].arity == 1],
        "constraints": {"^": (-1, 1)} if "pow" in task.operators else None,  # as PySR's authors advise
        "niterations": _ENDLESS,
        "timeout_in_seconds": seconds if math.isfinite(seconds) else None,
        "max_evals": None if task.evaluations is None else int(task.evaluations_left),
        "early_stop_condition": max(float(task.target_error**2 * variance), 1e-300),  # its loss is the MSE
        "precision": 64,
        "print_precision": 17,
        "random_state": int(task.rng.integers(2**31)),
        "deterministic": True,
        "parallelism": "serial",
        "model_selection": "accuracy",
        "verbosity": 0,
        "progress": False,
        "input_stream": "devnull",
    }


def read_equations(equations: Iterable[object]) -> list[Expr]:
    """The `equation` column as trees. Its SymPy column is not used: that rewrites some operators."""
    candidates = []
    for text in map(str, equations):
        if re.search(r"\b(inf|nan)", text, re.IGNORECASE):
            continue
        try:
            candidates.append(parse(_JULIA_EXPONENT.sub("e", text)))
        except InputError as error:
            raise SolverError(f"PySR's equation {text[:200]!r} cannot be read: {error}") from None
    return candidates

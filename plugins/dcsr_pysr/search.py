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
from dcsr_pysr.operators import julia_name, nesting_limits
from dcsr_pysr.readiness import remedy

_JULIA_EXPONENT = re.compile(r"(?<=[0-9])f(?=[-+]?[0-9])")  # 1.0f-3
_NEGATIVE_BASE = re.compile(r"(?<![\w.)])-[0-9.]+(?:e[-+]?[0-9]+)?(?= *\^)")  # -1.0 ^ x0 means (-1)**x0
_ENDLESS = 10**9  # iterations; the budget or the target ends the search
# PySR has no linear scaling, so any change of y costs it a constant to find. Only an offset or a
# scale beyond this factor, which its random constants would not reach, is taken out.
_REACH = 100.0
# Estimates, not measurements. They err on the slow side: small iterations cost only more migrations.
_ROWS_A_SECOND = 1e7  # rows scored, so 20,000 formulas a second on the default 500 rows
_OVERHEAD_ROWS = 200  # making a formula takes as long as scoring it on this many rows
_EVALUATIONS_A_STEP = 12  # of the constant optimiser: three starts, each with a line search
_LEAST_ITERATIONS = 5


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
    if task.max_size is not None:
        settings["maxsize"] = max(min(settings["maxsize"], task.max_size), 7)  # the least that PySR takes
    variance = np.average((y - np.average(y, weights=weights)) ** 2, weights=weights)
    seconds = task.seconds_left
    unary, binary = (
        [julia_name(name) for name in task.operators if OPERATORS[name].arity == n] for n in (1, 2)
    )
    populations, cycles = iteration_size(task, len(y))
    return settings | {
        "populations": populations,
        "ncycles_per_iteration": cycles,
        "binary_operators": binary,
        "unary_operators": unary,
        "nested_constraints": nesting_limits(task.options.nested_constraints, unary + binary),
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


def iteration_size(task: Task, rows: int) -> tuple[int, int]:
    """Populations and cycles, at most those of the options, with which a few iterations fit the budget.

    In serial mode PySR evolves every population once before it looks at its clock or its count.
    """
    options = task.options
    budget = min(task.evaluations_left, task.seconds_left * _ROWS_A_SECOND / (rows + _OVERHEAD_ROWS))
    allowed = budget / _LEAST_ITERATIONS
    per_cycle = math.ceil(options.population_size / options.tournament_selection_n)
    tuning = options.optimize_probability * options.optimizer_iterations * _EVALUATIONS_A_STEP
    fixed = options.population_size * (1 + tuning)
    share = allowed / (options.populations * (fixed + per_cycle * options.ncycles_per_iteration))
    if share >= 1:
        return options.populations, options.ncycles_per_iteration
    # A population should spend no less on evolving than on fitting its constants.
    populations = max(int(min(options.populations * math.sqrt(share), allowed / (2 * fixed))), 1)
    cycles = max(allowed / populations - fixed, fixed) / per_cycle
    return populations, min(int(cycles), options.ncycles_per_iteration)


def read_equations(equations: Iterable[object]) -> list[Expr]:
    """The `equation` column as trees. Its SymPy column is not used: that rewrites some operators."""
    candidates = []
    for text in map(str, equations):
        if re.search(r"\b(inf|nan)", text, re.IGNORECASE):
            continue
        try:
            candidates.append(parse(_NEGATIVE_BASE.sub(r"(\g<0>)", _JULIA_EXPONENT.sub("e", text))))
        except InputError as error:
            raise SolverError(f"PySR's equation {text[:200]!r} cannot be read: {error}") from None
    return candidates

"""The examples that set dcsr beside other tools."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy
from gplearn._program import _Program
from gplearn.functions import _function_map
from sklearn.base import clone

from dcsr_core import OPERATORS, SubfunctionSolver, evaluate, parse
from dcsr_core.study.problem import Problem

EXAMPLES = Path(__file__).parents[2] / "examples"
X = np.random.default_rng(0).uniform(1, 3, (100, 2))


@pytest.fixture(scope="module")
def speed():
    return runpy.run_path(str(EXAMPLES / "benchmarks" / "speed.py"))


@pytest.mark.parametrize("given", ["frame", "array"])
def test_the_srbench_entry_gives_sympy_text_that_predicts(given):
    entry = runpy.run_path(str(EXAMPLES / "srbench" / "regressor.py"))
    frame = pd.DataFrame(X, columns=["x1", "gamma"])  # one of our own default names, and one of SymPy's
    est = clone(entry["est"]).set_params(**entry["eval_kwargs"]["test_params"])
    est.set_params(random_state=0, max_time=None, max_evaluations=20_000)
    rows = frame if given == "frame" else X
    est.fit(rows, 1.2345678912 * X[:, 0] / X[:, 1])
    symbols = {name: sympy.Symbol(name) for name in frame}
    formula = sympy.parse_expr(entry["model"](est, frame), local_dict=symbols)
    assert sympy.lambdify([*symbols.values()], formula)(*X.T) == pytest.approx(est.predict(rows), rel=1e-13)
    assert len(formula.free_symbols) == 2 and entry["complexity"](est) == 5


@pytest.mark.parametrize(
    "program",
    [
        ["sqrt", "sub", 0, 1],
        ["log", "mul", -2.0, 0],
        ["add", 0, "div", 1, "sub", 0, 0],
        ["add", 1, "log", "sub", 0, 0],
        ["div", "sqrt", 0, 1],
    ],
)
def test_gplearn_is_judged_by_what_its_protected_operators_compute(speed, program):
    own = _Program.__new__(_Program)
    own.program = [_function_map[item] if isinstance(item, str) else item for item in program]
    assert evaluate(speed["as_computed"](program, X), X) == pytest.approx(own.execute(X))


def test_the_rivals_get_the_functions_that_a_problem_needs(speed):
    def beyond_the_papers(text):
        given = speed["operators_for"](Problem("p", (), parse(text)))
        return set(given) ^ set(SubfunctionSolver.default_operators)

    assert beyond_the_papers("-x0**3*tanh(x1)") == {"tanh"}
    assert beyond_the_papers("asin(x0)**1.3") == {"asin", "pow"}
    functions = {name: (OPERATORS[name].function, OPERATORS[name].arity) for name in ("exp", "pow", "add")}
    with np.errstate(all="ignore"):
        ((_, program),) = speed["fit_gplearn"](X, np.exp(X[:, 0]), 1e9, 0, functions)
    assert evaluate(speed["as_computed"](program, X), X) == pytest.approx(np.exp(X[:, 0]))

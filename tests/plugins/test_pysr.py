"""The PySR adapter against PySR's source, which is read but never imported: that would download Julia."""

import ast
import importlib
import sys
import types
from importlib import util
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy

from dcsr_core import OPERATORS, DCSRRegressor, InputError, SolverError, Task, evaluate, get_solver, parse
from dcsr_pysr import PySROptions, readiness
from dcsr_pysr.search import arguments, iteration_size, moderate, read_equations

X = np.random.default_rng(0).uniform(0.2, 0.9, (30, 2))
HALL_OF_FAME = """Complexity,Loss,Equation
1,0.91,"1.2500001"
3,0.4,"x0 * 2.123456789012345"
6,0.1,"(x0 ^ -0.5) - square(x1)"
8,0.05,"cbrt(neg(x0)) / (x1 - -1.0f-3)"
9,Inf,"x0 * Inf"
10,1.0e-25,"sin(x0 * 1.5e-7) + abs(log(x1))"
"""


def make_task(**fields):
    fields = {"y": X[:, 0] * X[:, 1], "evaluations": 500, "options": PySROptions()} | fields
    return Task(X=X, rng=np.random.default_rng(0), **fields)


@pytest.fixture(scope="module")
def source():
    spec = util.find_spec("pysr")
    return Path(spec.origin).parent if spec else pytest.skip("PySR is not installed.")


@pytest.fixture(scope="module")
def signatures(source):
    module = ast.parse((source / "sr.py").read_text(encoding="utf-8"))
    regressor = next(node for node in module.body if getattr(node, "name", "") == "PySRRegressor")
    return {node.name: node.args for node in regressor.body if isinstance(node, ast.FunctionDef)}


@pytest.fixture
def exports(source, monkeypatch):
    """PySR's own reader of equations, under a parent package that does not start Julia."""
    parent = types.ModuleType("pysr_source")
    parent.__path__ = [str(source)]
    monkeypatch.setitem(sys.modules, "pysr_source", parent)
    return importlib.import_module("pysr_source.export_sympy")


@pytest.fixture
def stand_in(monkeypatch):
    """A regressor that writes and reads a hall of fame where PySR would, without searching."""

    class PySRRegressor:
        keywords = failure = None
        interrupted_ = False

        def __init__(self, **keywords):
            PySRRegressor.keywords = keywords

        def fit(self, X, y, *, weights):
            table = Path(self.keywords["tempdir"]) / "hall_of_fame.csv"
            table.write_text(HALL_OF_FAME)
            if self.failure:
                raise self.failure
            self.equations_ = pd.read_csv(table).rename(columns=str.lower)

    module = types.ModuleType("pysr")
    module.PySRRegressor = PySRRegressor
    monkeypatch.setitem(sys.modules, "pysr", module)
    return PySRRegressor


def test_every_keyword_and_choice_is_one_of_pysrs(signatures, stand_in):
    get_solver("pysr").run(make_task(operators=tuple(OPERATORS)))
    known = {
        arg.arg: arg.annotation for arg in signatures["__init__"].args + signatures["__init__"].kwonlyargs
    }
    assert set(stand_in.keywords) <= set(known)
    for name in ("precision", "parallelism", "model_selection"):
        choices = [node.value for node in ast.walk(known[name]) if isinstance(node, ast.Constant)]
        assert stand_in.keywords[name] in choices
    assert "weights" in [arg.arg for arg in signatures["fit"].kwonlyargs]


def test_the_defaults_are_pysrs_own(signatures):
    init = signatures["__init__"]
    defaults = {arg.arg: value for arg, value in zip(init.kwonlyargs, init.kw_defaults, strict=True)}
    ours = {name: value for name, value in vars(PySROptions()).items() if name != "rows"}
    assert ours == {name: ast.literal_eval(defaults[name]) for name in ours}


def test_what_the_adapter_looks_for_is_in_pysrs_source(source):
    assert "find equation file" in (source / "sr.py").read_text(encoding="utf-8")
    assert "model.interrupted_" in (source / "interrupt.py").read_text(encoding="utf-8")


def test_the_task_reaches_the_arguments():
    task = make_task(operators=("add", "pow", "sin"), target_error=0.1, options=PySROptions(maxsize=12))
    given = arguments(task, task.y, task.weights)
    assert (given["binary_operators"], given["unary_operators"]) == (["+", "^"], ["sin"])
    assert (given["max_evals"], given["timeout_in_seconds"], given["maxsize"]) == (500, None, 12)
    assert given["early_stop_condition"] == pytest.approx(0.01 * task.y.var())
    assert (given["precision"], given["deterministic"], given["parallelism"]) == (64, True, "serial")
    timed = arguments(make_task(evaluations=None, seconds=1000), task.y, task.weights)
    assert timed["max_evals"] is None and 0 < timed["timeout_in_seconds"] <= 1000
    assert timed["random_state"] == given["random_state"]


def test_equations_mean_what_they_mean_to_pysr(exports):
    unary = [f"{name}(x0)" for name in get_solver("pysr").operators if OPERATORS[name].arity == 1]
    assert {text[:-4] for text in unary} <= set(exports.sympy_mappings)
    for text in [*unary, "(x0 ^ -0.5) - square(x1)", "x0 / (x1 - -1.0e-3)", "(x0 - x1) - 2.0"]:
        theirs = sympy.lambdify(["x0", "x1"], exports.pysr2sympy(text, feature_names_in=["x0", "x1"]))
        assert evaluate(read_equations([text])[0], X) == pytest.approx(theirs(*X.T))


@pytest.mark.parametrize(
    ("printed", "meant"),
    [
        ("(-1.0 ^ x0)", "(-1)**x0"),
        ("-2.5e-3 ^ x0", "(-0.0025)**x0"),
        ("x1 - -1.5f-3 ^ x0", "x1 - (-0.0015)**x0"),
        ("x1 - (2.0e-3 ^ x0)", "x1 - 0.002**x0"),
        ("sin(-2.0 ^ -3.0)", "sin((-2)**(-3))"),
    ],
)
def test_a_negative_base_keeps_its_sign(printed, meant):
    assert read_equations([printed]) == [parse(meant)]


def test_nesting_limits_are_translated_for_the_operators_in_use():
    limits = {"pow": {"^": 0, "div": 1, "cos": 0}, "sin": {"sin": 0}, "exp": {"sin": 1}}
    task = make_task(operators=("div", "pow", "sin"), options=PySROptions(nested_constraints=limits))
    given = arguments(task, task.y, task.weights)["nested_constraints"]
    assert given == {"^": {"^": 0, "/": 1}, "sin": {"sin": 0}}


@pytest.mark.parametrize(
    "limits", [{"print(1)": {}}, {"sin": {"print(1)": 0}}, {"sin": {"sin": "print(1)"}}, {"sin": 0}]
)
def test_no_other_text_reaches_julia(limits):
    with pytest.raises(ValueError, match=r"Unknown operator|whole numbers"):
        PySROptions(nested_constraints=limits)


@pytest.mark.parametrize("evaluations", [1000, 5000, 30_000, 100_000, 1_000_000])
def test_an_iteration_is_a_small_part_of_the_budget(evaluations):
    populations, cycles = iteration_size(make_task(evaluations=evaluations), 500)
    assert 0 < populations * cycles * 2 < evaluations / 2
    assert ((populations, cycles) == (31, 380)) == (evaluations == 1_000_000)
    assert iteration_size(make_task(evaluations=evaluations, seconds=0.1), 500)[0] == 1


def test_the_whole_hall_of_fame_comes_back_and_no_files_stay(stand_in):
    task = make_task()
    outcome = get_solver("pysr").run(task)
    assert outcome.failure is None and len(outcome.candidates) == 5 and task.exhausted
    assert outcome.candidates[1].constants == (2.123456789012345,)
    assert outcome.candidates[3] == parse("cbrt(neg(x0)) / (x1 - -0.001)")
    assert stand_in.keywords["temp_equation_file"] and not Path(stand_in.keywords["tempdir"]).exists()


def test_a_lone_constant_is_read_and_an_unknown_operator_is_named():
    assert read_equations(pd.Series([1.5])) == [parse("1.5")]
    with pytest.raises(SolverError, match="erfc"):
        read_equations(["erfc(x0)"])


def test_ctrl_c_inside_pysr_ends_the_fit_with_its_results(stand_in):
    stand_in.interrupted_ = True
    outcome = get_solver("pysr").run(make_task())
    assert outcome.interrupted and len(outcome.candidates) == 5


@pytest.mark.parametrize(
    ("message", "fails"), [("Couldn't find equation file!", False), ("Julia died", True)]
)
def test_a_search_that_ends_too_soon_is_no_failure(stand_in, message, fails):
    stand_in.failure = RuntimeError(message)
    outcome = get_solver("pysr").run(make_task())
    assert outcome.candidates == () and (outcome.failure is not None) == fails
    assert not Path(stand_in.keywords["tempdir"]).exists()


def test_only_an_extreme_target_is_rescaled():
    y = X[:, 0]
    assert moderate(y) is y
    assert moderate(1e200 * (y + 1e4)) == pytest.approx((y - y.mean()) / y.std())


@pytest.mark.usefixtures("source")
def test_without_julia_a_fit_names_the_remedy(monkeypatch, tmp_path):
    monkeypatch.delitem(sys.modules, "pysr", raising=False)
    monkeypatch.delenv("PYTHON_JULIACALL_EXE", raising=False)
    monkeypatch.setattr("juliapkg.deps.load_meta", lambda: None)
    with pytest.raises(InputError, match="Julia is not set up"):
        DCSRRegressor(solver="pysr").fit(X, X[:, 0])
    assert "pysr" not in sys.modules
    program = Path(sys.executable)
    monkeypatch.setenv("PATH", str(program.parent))
    monkeypatch.setenv("PYTHON_JULIACALL_PROJECT", str(tmp_path))
    for given, ready in [(program, True), (program.name, True), (tmp_path, False), ("no-julia", False)]:
        monkeypatch.setenv("PYTHON_JULIACALL_EXE", str(given))
        assert (readiness.remedy() is None) == ready


def test_live_search_in_julia():
    engine = get_solver("pysr")
    if remedy := engine.not_ready():
        pytest.skip(remedy)
    engine.prepare()
    task = make_task(evaluations=2_000_000)
    assert min(map(task.error, engine.run(task).candidates)) < 1e-9

import itertools
import math
import pickle

import pytest

from dcsr_core import Expr, InputError, SolverError, SubfunctionSolver, get_solver, parse

X0 = Expr.variable(0)


def returning(value, **attributes):
    return get_solver(type("Mine", (), {"solve": lambda self, task: value, **attributes}))


@pytest.mark.parametrize("value", [X0, "x0", [X0], ("x0", X0), iter(["x0"])])
def test_a_solver_returns_one_candidate_or_several(task, value):
    outcome = returning(value).run(task)
    assert (outcome.candidates, outcome.failure, outcome.interrupted) == ((X0,), None, False)


def test_a_function_is_a_solver(task):
    def first_column(problem):
        return "x0"

    engine = get_solver(first_column)
    assert engine.name == "first_column"
    assert engine.run(task).candidates == (X0,)


@pytest.mark.parametrize(
    ("nonsense", "words"),
    [
        (None, "None"),
        (4.2, "float"),
        ({"formula": "x0"}, "dict"),
        ("x0 +", "not a formula"),
        ("speed", "speed"),
        ("x2", "column x2"),
        (Expr.variable(-1), "column x-1"),
        (X0 * math.nan, "constant nan"),
        (Expr("bessel", (X0,)), "bessel"),
        (Expr("add", (X0,)), "1 operand"),
    ],
)
def test_nonsense_is_named_and_the_rest_is_kept(task, nonsense, words):
    assert returning(nonsense).run(task).candidates == ()
    outcome = returning([nonsense, X0]).run(task)
    assert outcome.candidates == (X0,)
    assert "'Mine'" in str(outcome.failure) and words in str(outcome.failure)


def test_a_formula_of_astronomical_size_is_refused(task):
    huge = X0
    for _ in range(80):
        huge = huge + huge
    assert "nodes" in str(returning(huge).run(task).failure)


@pytest.mark.parametrize("error", [ZeroDivisionError("oops"), SystemExit("oops")])
def test_a_crash_keeps_candidates_and_its_traceback(task, error):
    def crashes(task):
        yield "x0"
        raise error

    outcome = pickle.loads(pickle.dumps(get_solver(crashes).run(task)))
    assert outcome.candidates == (X0,)
    assert str(outcome.failure) == f"Solver 'crashes' crashed: {type(error).__name__}: oops"
    assert "raise error" in outcome.failure.__notes__[0]


def test_an_interruption_keeps_candidates(task):
    def interrupted(task):
        yield "x0"
        raise KeyboardInterrupt

    outcome = get_solver(interrupted).run(task)
    assert (outcome.candidates, outcome.failure, outcome.interrupted) == ((X0,), None, True)


def test_an_endless_generator_is_cut_off_and_its_best_survives(task):
    right = parse("sin(1.7*x0)")

    def endless(task):
        for count in itertools.count():
            yield right if count == 10 else Expr.call("sin", (count + 2) * X0)

    candidates = get_solver(endless).run(task).candidates
    assert right in candidates and len(candidates) <= 100
    assert task.spent < 1.1 * task.evaluations


@pytest.mark.parametrize(
    ("attributes", "words"),
    [
        ({}, "no method solve"),
        ({"solve": lambda self, problem: "x0"}, "problem"),
        ({"solve": lambda self, task=None: "x0"}, "no default"),
        ({"solve": lambda self, task: "x0", "effort": 0}, "effort"),
        ({"solve": lambda self, task: "x0", "operators": ("sine",)}, "did you mean 'sin'"),
        ({"solve": lambda self, task: "x0", "Options": dict}, "dataclass"),
        ({"solve": lambda self, task: "x0", "__init__": lambda self, size: None}, "could not be created"),
    ],
)
def test_a_solver_that_breaks_the_spec_is_named(attributes, words):
    with pytest.raises(SolverError, match=f"'Mine'.*{words}"):
        get_solver(type("Mine", (SubfunctionSolver,), attributes))


def test_readiness_and_start_up_failures_are_named():
    with pytest.raises(InputError, match=r"'Mine' is not ready\. Buy a GPU"):
        returning("x0", not_ready=lambda self: "Buy a GPU").prepare()
    with pytest.raises(SolverError, match="'Mine' failed to start: ZeroDivisionError"):
        returning("x0", prepare=lambda self: 1 / 0).prepare()
    assert "ZeroDivisionError" in returning("x0", not_ready=lambda self: 1 / 0).not_ready()


@pytest.mark.parametrize(("version", "shown"), [("2", "2"), (lambda _: "3", "3"), (lambda _: 1 / 0, None)])
def test_the_version_never_raises(version, shown):
    assert returning("x0", version=version).version() == shown


def test_operators_that_an_engine_lacks_are_reported():
    engine = returning("x0", operators=("add", "mul", "tanh"))
    assert engine.choose_operators(None) == (("add", "mul"), ())
    assert engine.choose_operators(["+", "sin", "tanh"]) == (("add", "tanh"), ("sin",))
    with pytest.raises(InputError, match="none of the operators sin"):
        engine.choose_operators("sin")

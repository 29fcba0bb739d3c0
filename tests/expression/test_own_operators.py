"""The user's own operators, in the kernels, the exports and the engines."""

import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from dcsr_core import OPERATORS, Expr, InputError, Programs, Task, evaluate, fit_constants, get_solver, parse
from dcsr_core.expression.derivative import derivative
from dcsr_core.expression.export import export
from dcsr_core.expression.opcodes import SPARES
from dcsr_core.expression.own import chosen_operators, from_function, from_text
from dcsr_core.expression.program import column_slopes
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.to_sympy import to_sympy
from dcsr_core.solvers.engine import Engine

OWN = chosen_operators(
    ["langevin(u) = 1/tanh(u) - 1/u", "par(a, b) = a*b/(a + b)", special.j0, {"hyp": np.hypot}]
)[-4:]
X = np.random.default_rng(0).uniform(0.5, 3, (300, 2))
A, B = X.T
CASES = {
    "langevin(1.7*x0)": 1 / np.tanh(1.7 * A) - 1 / (1.7 * A),
    "par(1.7*x0, x1)": 1.7 * A * B / (1.7 * A + B),
    "j0(1.7*x0)*x1": special.j0(1.7 * A) * B,
    "hyp(x0, 1.7*x1)": np.hypot(A, 1.7 * B),
}


@pytest.mark.parametrize("text", CASES)
def test_values_slopes_and_fits(text):
    formula = parse(text, None, OWN)
    values, slopes = column_slopes(formula, X)
    np.testing.assert_allclose(values, CASES[text], rtol=1e-11)
    for column, step in enumerate(1e-6 * np.eye(2)):
        expected = (evaluate(formula, X + step) - evaluate(formula, X - step)) / 2e-6
        np.testing.assert_allclose(slopes[:, column], expected, atol=1e-6)
    fitted, _ = fit_constants(formula.with_constants([1.5]), X, CASES[text])
    assert fitted.constants == pytest.approx([1.7])
    for copy in (simplify(formula), pickle.loads(pickle.dumps(formula))):
        np.testing.assert_allclose(evaluate(copy, X), CASES[text], rtol=1e-11)


@pytest.mark.parametrize("text", CASES)
def test_exports_compute_the_same(text):
    formula, scope = parse(text, None, OWN), {}
    exec(export(formula, ["a", "b"], "numpy"), scope)
    asked = {"hyp": np.hypot} if "hyp" in text else {}
    np.testing.assert_allclose(scope["predict"](A, B, **asked), CASES[text], rtol=1e-11)
    function = sympy.lambdify(sympy.symbols("a b"), to_sympy(formula, ["a", "b"]))
    np.testing.assert_allclose(function(A, B), CASES[text], rtol=1e-11)


def test_formats_that_cannot_call_python_say_so():
    formula = parse("j0(x0)", None, OWN)
    assert "double own_j0(double);" in export(formula, ["a"], "c")
    with pytest.raises(InputError, match="cannot call your function 'j0'"):
        export(formula, ["a"], "spreadsheet")


def test_one_name_may_mean_two_things_and_spare_opcodes_are_reused():
    names = [from_function(lambda u, k=k: u + k, "f") for k in range(SPARES + 2)]
    for k in [*range(len(names)), 0, 1]:
        formula = Expr.call(names[k], Expr.variable(0))
        np.testing.assert_allclose(column_slopes(formula, X)[0], A + k)
        assert Programs.of([formula], [[]]).formula(0) == formula
    assert "f" not in OPERATORS


def test_a_function_that_raises_gives_nan():
    def picky(u):
        if (u < 0).any():
            raise ValueError
        return u

    assert np.isnan(column_slopes(Expr.call(from_function(picky), -Expr.variable(0)), X)[0]).all()


@pytest.mark.parametrize("name", [name for name in OPERATORS if name not in ("sign", "step")])
def test_derivative_matches_the_kernels(name):
    inner = [Expr.variable(0) / 4 + (name == "acosh"), Expr.variable(1) / 4][: OPERATORS[name].arity]
    formula = Expr.call(name, *inner)
    np.testing.assert_allclose(evaluate(derivative(formula, 0), X), column_slopes(formula, X)[1][:, 0], 1e-6)


@pytest.mark.parametrize("solver", ["pme", "deap", "gplearn"])
def test_engines_search_with_them(solver):
    engine = get_solver(solver)
    operators, lacking = engine.choose_operators(chosen_operators(["add", "mul", OWN[0]]))
    y = evaluate(parse("langevin(x0*x1)", None, OWN), X)
    rng = np.random.default_rng(0)
    task = Task(X=X, y=y, operators=operators, evaluations=5 * engine.effort, target_error=1e-9, rng=rng)
    assert not lacking and min(map(task.error, engine.run(task).candidates)) < 1e-9


def test_an_old_plugin_never_sees_one():
    seen = []
    engine = Engine("old", lambda task: seen.append(task.hints) or "x0")
    assert engine.choose_operators(("add", "erf", OWN[0])) == (("add",), ("erf", "langevin"))
    hints = (parse("langevin(x0)", None, OWN), parse("erf(x0)"), parse("sin(x0)"))
    engine.run(Task(X=X, y=A, evaluations=10, hints=hints))
    assert seen == [hints[2:]]


@pytest.mark.parametrize(
    ("given_operators", "message"),
    [
        (["f(u) = u + w"], "Unknown variable 'w'"),
        (["sin(u) = u"], "is taken"),
        (["f(a, b, c) = a"], "one or two operands"),
        (["f(u) = f(u)"], "Unknown function 'f'"),
        (["f(u) = u", "f(u) = 2*u"], "Two different operators"),
        ([lambda u: u], "has no name"),
        ([{"f": float}], "must take arrays"),
        (["f(u) = __import__('os')"], "Unknown function"),
    ],
)
def test_bad_operators(given_operators, message):
    with pytest.raises(InputError, match=message):
        chosen_operators(given_operators)


def test_one_text_holds_names_and_definitions():
    assert chosen_operators("add mul, g(a, b) = min(a, b); h(u) = g(u, 1)") == ("add", "mul", "g", "h")


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([*"fuv(),;=+*/-^ 1.`", "f(u)=", "exp(", "1e999", "é"]), max_size=14))
def test_any_text_is_an_operator_or_an_input_error(pieces):
    try:
        name = from_text("".join(pieces))
    except InputError:
        return
    assert name.record.function(*[A] * name.record.arity).shape == A.shape

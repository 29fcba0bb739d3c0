"""The GE engine, as the core and a user see it."""

import numpy as np
import pytest

from dcsr_core import DCSRRegressor, InputError, Task, check_solver, evaluate, get_solver, parse
from dcsr_ge import GEOptions, GESolver


def make_task(text, evaluations=5000, **options):
    rng = np.random.default_rng(0)
    X = rng.uniform(0.5, 3, (100, 2))
    y = 2 + 3 * evaluate(parse(text), X)
    return Task(X=X, y=y, evaluations=evaluations, rng=rng, options=GEOptions(**options))


def test_conforms():
    check_solver("ge")


@pytest.mark.parametrize("text", ["x0**3", "1/sqrt(x1)", "x0/x1", "exp(0.37*x0)"])
def test_solves_typical_pieces_and_stops(text):
    task = make_task(text)
    assert task.error(get_solver("ge").run(task).candidates[-1]) <= task.target_error
    assert not task.exhausted


def test_a_users_grammar_shapes_every_formula_and_its_constants_are_tuned():
    grammar = "<e> ::= <f> | <f>*<e>\n<f> ::= tanh(<const>*<var>) | <var>"
    task = make_task("x1*tanh(0.83*x0)", grammar=grammar)
    formulas = list(GESolver().solve(task))
    assert {node.op for formula in formulas for node in formula.nodes()} == {"mul", "tanh", "var", "const"}
    assert np.abs(formulas[-1].constants) == pytest.approx([0.83])


def test_a_finite_language_ends_with_the_budget():
    task = make_task("x0*x1", evaluations=300, grammar="<e> ::= <var>")
    assert {formula.op for formula in GESolver().solve(task)} == {"var"}
    assert task.spent == 300


def test_a_grammar_that_fits_no_column_is_blamed():
    with pytest.raises(InputError, match="write <var>"):
        list(GESolver().solve(make_task("x0", evaluations=300, grammar="<e> ::= sin(x5)")))


def test_bad_options_are_named():
    with pytest.raises(InputError, match="wraps must be from 0"):
        get_solver("ge").make_options({"wraps": -1})


def test_recovers_a_product_with_divide_and_conquer():
    law = parse("3.7*x0**2*sin(x1)*sqrt(x2)/x3")
    model = DCSRRegressor(solver="ge", max_evaluations=20_000, max_time=600, random_state=0)
    model.fit_function(lambda X: evaluate(law, X), dict.fromkeys("abcd", (0.5, 3)))
    X = np.random.default_rng(1).uniform(3, 9, (50, 4))
    np.testing.assert_allclose(model.predict(X), evaluate(law, X), rtol=1e-9)

"""What the deap, gplearn and operon engines all promise, and the traps of each one's library."""

import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcsr_core import (
    OPERATORS,
    DCSRRegressor,
    InputError,
    SubfunctionSolver,
    Task,
    evaluate,
    get_solver,
    parse,
)

NAMES = ["deap", "gplearn", "operon"]
ROWS = np.random.default_rng(0).uniform(0.5, 3, (120, 2))


def ready(name):
    engine = get_solver(name)
    if remedy := engine.not_ready():
        pytest.skip(remedy)
    return engine


@pytest.fixture(params=NAMES)
def engine(request):
    return ready(request.param)


def make_task(engine, y, X=ROWS, efforts=9, seed=0, options=None, **fields):
    rng, options = np.random.default_rng(seed), engine.make_options(options)
    return Task(X=X, y=y, evaluations=int(efforts * engine.effort), rng=rng, options=options, **fields)


def front_of(engine, task):
    outcome = engine.run(task)
    assert outcome.failure is None
    return outcome.candidates


@pytest.mark.parametrize("formula", ["x0**2", "4e30*sqrt(x1)", "1e-20/x0", "1e3 + sin(x1)", "1 - x0/x1"])
def test_an_easy_piece_is_solved_exactly_and_early(engine, formula):
    task = make_task(engine, evaluate(parse(formula), ROWS))
    assert task.error(front_of(engine, task)[-1]) <= task.target_error
    assert not task.exhausted


def test_rows_without_weight_do_not_mislead(engine):
    y, weights = ROWS[:, 0] * ROWS[:, 1], np.ones(len(ROWS))
    y[::3], weights[::3] = 1e3 * np.sin(9 * ROWS[::3, 0]), 1e-40
    task = make_task(engine, y, weights=weights)
    assert task.error(front_of(engine, task)[-1]) <= task.target_error


@pytest.mark.parametrize("operators", [("sin",), ("mul",), tuple(OPERATORS)])
def test_any_operator_set_gives_a_short_front_within_the_budget(engine, operators):
    usable, lacking = engine.choose_operators(operators)
    task = make_task(engine, np.sin(20 * ROWS[:, 0] * ROWS[:, 1]), efforts=0.25, operators=usable)
    assert 1 <= len(front_of(engine, task)) <= 15
    assert task.evaluations / 2 < task.spent <= task.evaluations
    assert set(lacking) & set(SubfunctionSolver.operators) <= {"neg"}


def test_a_tiny_budget_still_gives_a_formula(engine):
    task = make_task(engine, ROWS[:, 0], efforts=20 / engine.effort)
    assert front_of(engine, task) and task.spent <= 20


def test_a_cancelled_search_ends_with_its_best(engine):
    task = make_task(engine, np.sin(20 * ROWS[:, 0]), efforts=1e6, options={"population_size": 60})
    task.cancelled = lambda: task.spent > 100
    assert front_of(engine, task) and task.spent < 200


def test_an_impossible_option_is_refused_before_the_search(engine):
    with pytest.raises(InputError, match="population_size"):
        engine.make_options({"population_size": 1})


def test_a_product_of_four_is_recovered_by_dividing(engine):
    def f(X):
        return 3.7 * X[:, 0] ** 2 * np.sin(X[:, 1]) * np.sqrt(X[:, 2]) / X[:, 3]

    model = DCSRRegressor(
        solver=engine.name, max_time=None, max_evaluations=40 * engine.effort, random_state=0
    )
    model.fit_function(f, dict.fromkeys("abcd", (0.5, 3)))
    far = np.random.default_rng(1).uniform(4, 9, (20, 4))
    assert model.predict(far) == pytest.approx(f(far), rel=1e-9)


@given(st.integers(0, 2**32))
def test_a_deap_tree_and_its_formula_agree(seed):
    from deap import gp

    from dcsr_deap.trees import Tree, primitive_set, to_expr, values_of

    random.seed(seed)
    tree = Tree(gp.genFull(primitive_set(tuple(OPERATORS), 2), 1, 3))
    with np.errstate(all="ignore"):
        values = values_of(tree, ROWS.T)
    tame = np.abs(values) < 1e6
    assert evaluate(to_expr(tree), ROWS)[tame] == pytest.approx(values[tame], rel=1e-6, abs=1e-9)


def test_deap_keeps_to_its_size_limit():
    engine = ready("deap")
    task = make_task(engine, np.sin(20 * ROWS[:, 0]), efforts=0.5, options={"max_size": 6})
    assert max(formula.size for formula in engine.solver.solve(task)) == 6


def test_gplearn_gets_its_options_and_its_programs_convert_at_full_precision():
    from dcsr_gplearn.search import regressor, to_expr

    task = make_task(ready("gplearn"), ROWS[:, 0], options={"population_size": 40, "const_range": [0, 1e-4]})
    model = regressor(task, task).set_params(generations=1, init_depth=(1, 2))
    with np.errstate(all="ignore"):
        programs = model.fit(task.X, task.y)._programs[-1]
        assert len(programs) == task.spent == 40
        for program in programs:
            formula = to_expr(program.program)
            assert all(0 < value < 1e-4 for value in formula.constants)
            np.testing.assert_allclose(evaluate(formula, ROWS), program.execute(ROWS), rtol=1e-9)


@pytest.mark.parametrize("operator", get_solver("operon").operators)
def test_an_operon_tree_and_its_formula_agree(operator):
    engine = ready("operon")
    from dcsr_operon.search import regressor, to_expr

    X = ROWS / 4
    options = {"population_size": 20, "max_length": 5, "optimizer_iterations": 0}
    task = make_task(engine, X[:, 0] * X[:, 1], X, options=options, operators=(operator, "add"))
    model = regressor(task).set_params(generations=1, random_state=0).fit(X, task.y)
    assert len(model.individuals_) == 40
    columns = {key: (column, 8.0) for column, key in enumerate(model.variables_)}
    formulas = {to_expr(member.Genotype, columns): member.Genotype for member in model.individuals_}
    assert any(node.op == operator for formula in formulas for node in formula.nodes())
    for formula, tree in formulas.items():
        ours, theirs = evaluate(formula, 8 * X), model.evaluate_model(tree, X)
        agree = np.isclose(ours, theirs, rtol=1e-2, atol=1e-2)[np.abs(ours) < 30]
        assert agree.sum() >= 0.9 * len(agree)  # float32 is far off on the rows near a pole


def test_operon_copes_with_values_beyond_float32():
    engine = ready("operon")
    task = make_task(engine, 1e100 * (ROWS[:, 0] / ROWS[:, 1] + 1e3), ROWS * [1e-50, 1e45])
    assert task.error(front_of(engine, task)[-1]) < 1e-11

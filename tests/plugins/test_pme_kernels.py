"""PME's mapping table and compiled kernels, against the paper and NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcsr_core import OPERATORS, Expr, Task, evaluate, parse
from dcsr_pme import PMEOptions
from dcsr_pme.dialect import Dialect
from dcsr_pme.mapping import OPERATOR_CODES, decode
from dcsr_pme.population import Population, without_stale_rows
from dcsr_pme.sample import Sample

LAMBDAS = np.array([2.5, -7.0])


def sample_of(task, height=4, lambdas=2):
    return Sample(task, np.arange(len(task.y)), height, lambdas)


def score(sample, matrix, lambdas=LAMBDAS, bar=0.0):
    lambdas = np.array([lambdas], dtype=float)
    losses, runs = sample.score(np.array([matrix], dtype=np.int64), lambdas, np.array([bar]), np.ones(1))
    return losses[0], lambdas[0], runs


def test_first_column_is_the_papers():
    texts = ["sqrt(x0)", "log(x0)", "cos(x0)", "x0/x1", "x0-x1", "1"]
    texts += ["x0+x1", "x0*x1", "sin(x0)", "exp(x0)", "square(x0)"]
    for code, text in zip(range(-5, 6), texts, strict=True):
        assert decode(np.array([[code, 1, 2, -1]]), LAMBDAS) == parse(text)
    assert set(OPERATOR_CODES) == set(OPERATORS)


def test_operands_and_copies_are_the_papers():
    start = [[3, 1, 0, 0], [-3, 1, 0, 1], [4, 1, 0, -1]]  # f1 = sin, f2 = cos, f = exp
    texts = ["-7", "2.5", "exp(x0)", "cos(x0)", "sin(x0)", "1", "x0", "x1"]
    for code, text in zip(range(-5, 3), texts, strict=True):
        assert decode(np.array([*start, [1, 2, code, -1]]), LAMBDAS) == Expr.variable(1) + parse(text)


def test_skipped_and_dead_rows_leave_no_mark():
    matrix = [[4, 1, 0, -1], [3, 1, 0, 0], [0, 1, 1, 0], [-3, 1, 0, -1], [-5, -3, 0, -1], [2, -1, -3, -1]]
    assert decode(np.array(matrix), LAMBDAS) == parse("sin(x0)*sqrt(cos(x0))")


@pytest.mark.parametrize("name", OPERATORS)
@pytest.mark.parametrize("span", [1e-9, 1.0, 40.0, 700.0, 1e7])
def test_operators_match_numpy(name, span):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.uniform(-span, span, 203), rng.uniform(-3, 3, 203)])
    if name == "pow":
        X = np.abs(X)
    sample = sample_of(Task(X=X, y=X[:, 0]))
    score(sample, [[OPERATOR_CODES[name], 1, 2, -1]])
    values = sample.cells[1 + 2 + 2, : len(X)]  # after 1.0, the columns and the lambdas
    with np.errstate(all="ignore"):
        expected = OPERATORS[name].function(*X.T[: OPERATORS[name].arity])
    defined = np.isfinite(expected)
    assert not np.isfinite(values[~defined]).any()
    rtol = 2e-14 if name in ("pow", "gamma") else 1e-15
    atol = 5e-16 * min(span, 1) if name in ("sin", "cos") else 1e-300
    np.testing.assert_allclose(values[defined], expected[defined], rtol=rtol, atol=atol)


@pytest.mark.parametrize("noise", [0.3, 1e-5, 1e-10])
def test_loss_is_the_tasks_weighted_error(noise):
    rng = np.random.default_rng(1)
    X = rng.uniform(1, 2, (29, 2))
    y = 1e20 * (40 - X[:, 0] / X[:, 1] + noise * rng.normal(size=29))
    task = Task(X=X, y=y, weights=10 ** rng.uniform(-6, 6, 29))
    loss = score(sample_of(task), [[-2, 1, 2, -1]])[0]
    assert np.sqrt(loss) == pytest.approx(task.error(parse("x0/x1")), rel=1e-3)


@pytest.mark.parametrize("row", [[-4, 1, 0, -1], [-1, 1, 1, -1]], ids=["undefined", "constant"])
def test_useless_formulas_have_infinite_loss(row):
    X = np.linspace(-1, 3, 10)[:, None]
    assert score(sample_of(Task(X=X, y=X[:, 0])), [row])[0] == np.inf


def test_lambdas_are_fitted_only_on_request():
    X = np.linspace(0.1, 3, 20)[:, None]
    sample = sample_of(Task(X=X, y=5 - 3 * np.sin(1.7 * X[:, 0] + 0.4)))
    matrix = [[2, 1, -4, -1], [1, -3, -5, -1], [3, -3, 0, -1]]
    loss, lambdas, _ = score(sample, matrix, [1.5, 0.7], bar=1.0)
    assert loss < 1e-26
    np.testing.assert_allclose(lambdas, [1.7, 0.4], rtol=1e-12)
    _, lambdas, runs = score(sample, matrix, [1.5, 0.7])
    assert (lambdas.tolist(), runs) == ([1.5, 0.7], 1)


def test_a_redundant_lambda_does_not_derail_the_fit():
    X = np.linspace(0.1, 3, 20)[:, None]
    sample = sample_of(Task(X=X, y=np.exp(0.8 * X[:, 0])))
    loss, lambdas, _ = score(sample, [[2, 1, -4, -1], [4, -3, 0, -1], [2, -3, -5, -1]], [0.5, 3.0], bar=1.0)
    assert loss < 1e-26
    np.testing.assert_allclose(lambdas, [0.8, 3.0])


@given(
    operators=st.lists(st.sampled_from(list(OPERATORS)), min_size=1, unique=True),
    height=st.integers(1, 12),
    lambdas=st.integers(0, 3),
    columns=st.integers(1, 4),
    seed=st.integers(0, 999),
)
def test_children_are_tidy_and_keep_to_the_table(operators, height, lambdas, columns, seed):
    rng = np.random.default_rng(seed)
    X = rng.uniform(0.1, 0.9, (12, columns))
    task = Task(X=X, y=rng.normal(size=12), rng=rng)
    options = PMEOptions(height=height, lambdas=lambdas)
    sample = sample_of(task, height, max(lambdas, 1))
    population = Population(task, options, sample, Dialect(operators, lambdas, 2))
    for _ in range(6):
        population.evolve(2 * height + 2)
    matrices, values = population._brood
    for matrix, own in zip(without_stale_rows(matrices[:40]), values, strict=False):
        formula = decode(matrix, own)
        calls = {id(node): node.op for node in formula.nodes() if node.args}
        assert len(calls) == np.count_nonzero(matrix[:, 0])  # no row is dead
        assert set(calls.values()) <= set(operators)
        assert formula.variables
        assert formula.size <= 2 * height + 2
        assert lambdas or set(formula.constants) <= {1.0}
    sizes, matrices, values = population.champions()
    assert len(sizes)
    formula = decode(matrices[0], values[0])
    loss = score(sample, matrices[0], values[0])[0]
    assert loss == pytest.approx(task.error(evaluate(formula, X)) ** 2, rel=1e-4)

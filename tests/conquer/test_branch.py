import numpy as np
import pytest

from dcsr_core import DCSRRegressor, Expr, InputError, Quality, SplitKind, evaluate, parse
from dcsr_core.conquer.branch import Branch, Remainders
from dcsr_core.conquer.budget import Budget
from dcsr_core.conquer.problem import Answer, Problem, SearchContext
from dcsr_core.conquer.scheduler import Scheduler
from dcsr_core.divide.search import Rules
from dcsr_core.divide.split import Piece, Split
from dcsr_core.divide.splits import inert
from dcsr_core.targets.dataset import from_table
from dcsr_core.targets.formula import FormulaTarget


def test_what_a_formula_leaves_over_can_be_a_branch():
    rng = np.random.default_rng(0)
    X = rng.uniform(1, 3, (100, 2))
    source = from_table(X, X[:, 0] ** 3 + np.sin(5 * X[:, 1]), None, rng).source
    root = Problem(source, Rules(enabled=False), SearchContext(Budget(None, None), 50), rng, 0.0, True)
    piece = Piece.on([0, 1], FormulaTarget(Expr.constant(0), X))
    left_over = Split(SplitKind.SUM, 2, (piece,), parse("x0**3") + Expr.variable(2))
    branch = Branch(root, left_over)
    scheduler = Scheduler(
        root,
        lambda problem: None,
        False,
        lambda problem, _: Remainders(whole=branch if problem is root else None),
    )

    def answer(requests):
        return [Answer((parse("sin(5*x1)"),), "fake", 0.0) for _ in requests]

    assert scheduler.run(answer, bool) and scheduler.winners[root] is branch
    np.testing.assert_allclose(evaluate(root.best.expression, 2 * X), 8 * X[:, 0] ** 3 + np.sin(10 * X[:, 1]))


@pytest.mark.parametrize("fault", [ZeroDivisionError, OverflowError, np.linalg.LinAlgError])
@pytest.mark.parametrize("where", [(inert, "active_columns"), (Problem, "piece")])
def test_a_numerical_fault_in_a_split_does_not_lose_the_fit(monkeypatch, fault, where):
    def fail(*_, **__):
        raise fault

    monkeypatch.setattr(*where, fail)
    model = DCSRRegressor(max_time=None, max_evaluations=500_000, random_state=0)
    assert model.fit_function(lambda a, b: a**2 * b, [(1, 3)] * 2).formula_.text == "x0**2*x1"


def test_a_function_whose_slices_underflow():
    model = DCSRRegressor(max_time=None, max_evaluations=100_000, random_state=0)
    bounds = {"a": (0, 10), "k": (0.01, 1), "t": (0, 10), "m": (1e-6, 1e-3)}
    formula = model.fit_function(lambda a, k, t, m: a * np.exp(-k * t / m), bounds).formula_
    assert formula.quality is not Quality.EXACT or len(formula.expression.variables) == 4
    with pytest.raises(InputError, match="other units"):
        model.fit_function(lambda a, k, t, m: 1e-200 * a, bounds)

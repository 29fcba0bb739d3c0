import numpy as np
import pytest

from dcsr_core import DCSRRegressor, Quality, SubfunctionSolver, evaluate, parse
from dcsr_core.divide.relevance import idle_columns
from dcsr_core.divide.splits.remainder import left_by, narrowed_by, part_of
from dcsr_core.targets.dataset import from_table

X = np.random.default_rng(0).uniform(1, 3, (1000, 4))


def source_of(text):
    return from_table(X, evaluate(parse(text), X), None, np.random.default_rng(0)).source


def rebuilt(split, piece):
    return evaluate(split.combine([parse(piece)]), X)


@pytest.mark.parametrize(
    ("rough", "piece", "whole"),
    [
        ("2.03*x0*x1 - 0.371*x2", "sin(x2)", "2*x0*x1 + sin(x2)"),
        ("0.371*x0*exp(0.52*x2)/x1", "sin(x2)", "x0*sin(x2)/x1"),
        ("1.001 + 0.371*x0*x1*x2**0.71", "x3", "1 + x0*x1*x3"),
        ("x0*x1*(0.99*x2 + 0.371)", "x3", "x0*x1*(x2 + x3)"),
    ],
)
def test_only_the_sure_terms_and_factors_are_taken_out(rough, piece, whole):
    split = left_by(parse(rough), source_of(whole))
    np.testing.assert_allclose(rebuilt(split, piece), evaluate(parse(whole), X))


def test_a_formula_with_nothing_sure_leaves_no_remainder():
    assert left_by(parse("0.371*x0 + 1.77*exp(0.52*x1)"), source_of("x0")) is None


def test_a_remainder_drops_the_columns_that_it_does_without_and_the_factors_that_may_be_wrong():
    whole = "x0/x1/sqrt(x2**2 + x3)"
    split = narrowed_by(parse("0.371*x0/(x1*x2)"), source_of(whole))
    assert split.blocks == [[2, 3]]
    np.testing.assert_allclose(rebuilt(split, "1/sqrt(x0**2 + x1)"), evaluate(parse(whole), X))


def test_the_part_with_the_most_constants_is_opened():
    split = part_of(parse("x0*x1/(1.13 + 0.371*x2 - 0.52*x2**2 + 0.77*x2**3)"), source_of("x0"))
    assert split.blocks == [[2]] and set(split.template.variables) == {0, 1, 4}


@pytest.mark.parametrize(
    ("text", "idle"),
    [
        ("sin(x0)*x1", {2, 3}),
        ("1/(x0 - 2) + x3", {1, 2}),
        ("sin(x0)*x1 + 0.05*x2", {3}),
        ("x0*x1*x2*x3", set()),
        ("x0 + sin(90*x1*x2)", set()),
    ],
)
def test_idle_columns(text, idle):
    assert idle_columns(X, evaluate(parse(text), X), range(4)) == idle


def test_an_engine_that_knows_only_the_parts_gets_the_whole():
    class KnowsParts(SubfunctionSolver):
        effort = 100

        def solve(self, task):
            parts = ["x0*x1", "sin(40*x0*x2)"] if task.X.shape[1] == 4 else ["x0"]
            return [min(map(parse, parts), key=task.error)]

    y = evaluate(parse("2*x0*x1 + 0.3*sin(40*x0*x2)"), X)
    divided, direct = (
        DCSRRegressor(KnowsParts(), divide, None, 0, max_evaluations=3000).fit(X, y)
        for divide in (True, False)
    )
    assert divided.formula_.quality is Quality.EXACT and direct.formula_.quality is not Quality.EXACT


def test_a_few_rows_at_a_pole_do_not_hide_the_terms_beside_it():
    signed = np.random.default_rng(1).uniform(-5, 5, (800, 5))
    y = evaluate(parse("x0 - x1**2 + 0.7/(x2**2*x3*x4 + 1.9*x2**3*x0)"), signed)
    model = DCSRRegressor(max_time=None, max_evaluations=1_500_000, random_state=0).fit(signed, y)
    assert model.formula_.quality is Quality.EXACT
    np.testing.assert_allclose(
        model.predict(1.3 * signed[:50]),
        evaluate(parse("x0 - x1**2 + 0.7/(x2**2*x3*x4 + 1.9*x2**3*x0)"), 1.3 * signed[:50]),
        rtol=1e-6,
    )


def test_slices_that_each_see_one_sign_of_a_root_serve_both():
    class KnowsCurves(SubfunctionSolver):
        effort = 100

        def solve(self, task):
            return map(parse, ["sqrt(x0)", "sqrt(-x0)"] if task.X.shape[1] == 1 else ["x0"])

    model = DCSRRegressor(KnowsCurves(), True, None, 0, max_evaluations=3000)
    model.fit_function(lambda X: np.sqrt(X[:, 0] * X[:, 1]), [(-4, 4)] * 2)
    np.testing.assert_allclose(model.predict([[2, 8], [-1, -9]]), [4, 3])

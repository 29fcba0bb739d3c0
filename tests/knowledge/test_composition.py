"""Whatever a fit is told, it has the same rivals, suggestions, notes and checks. The tables are made up."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from dcsr_core import DCSRRegressor, DCSRWarning, Expr, Parameter, evaluate, parse
from dcsr_core.expression.model import as_numbers, free_count, parametrised, simplified, with_values
from dcsr_core.expression.prior import Prior
from dcsr_core.knowledge.template import read_template
from dcsr_core.scoring.least_squares import Numbers, refit
from dcsr_core.targets.rows import Rows

pytestmark = pytest.mark.filterwarnings("ignore::dcsr_core.DCSRWarning")


def regressor(evaluations=60_000, **known):
    return DCSRRegressor(max_time=None, max_evaluations=evaluations, random_state=0, **known)


def among(*texts):
    return lambda task: list(texts)


@pytest.mark.parametrize("known", [{}, {"template": "f(x0)*g(x1)"}, {"template": "A*x1*f(x0)"}])
def test_a_constant_for_each_level_is_never_exact(known):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.integers(1, 4, 60), rng.uniform(1, 3, 60)])
    y = np.array([0, 2.13, 4.71, 1.37])[X[:, 0].astype(int)] * X[:, 1]
    solver = among("x0", "x0**2 - 3.3*x0 + 1.1") if known else among("(x0**2 - 3.3*x0 + 1.1)*x1")
    with pytest.warns(DCSRWarning, match="'x0' takes only 3 values"):
        model = regressor(solver=solver, divide=False, **known).fit(X, y)
    assert model.formula_.quality == "approximate" and model.formula_.error < 1e-9


@pytest.mark.parametrize("known", [{}, {"template": "a*f(t)"}])
def test_groups_have_rivals_and_suggestions(known, tmp_path):
    rng = np.random.default_rng(3)
    X = pd.DataFrame({"run": np.repeat(["p", "q"], 12), "t": rng.uniform(1, 1.5, 24)})
    y = np.repeat([1.3, 2.9], 12) * np.sqrt(X.t.to_numpy()) * (1 + 0.06 * rng.standard_normal(24))
    model = regressor(solver=among("sqrt(x0)", "log(x0 + 1)", "x0/(x0 + 1)"), groups="run", **known).fit(X, y)
    weights = [rival.weight for rival in model.rivals_]
    assert len(weights) > 1 and sum(weights) == pytest.approx(1)
    assert all(re.search(r"\b(a|c1)\b", rival.text) for rival in model.rivals_)  # what differs has a name
    for group, scale in enumerate([1.3, 2.9]):
        rivals = model.result_.of_group(group).rivals
        assert [rival.weight for rival in rivals] == weights
        assert [evaluate(r.expression, [[1.2]])[0] for r in rivals] == pytest.approx(
            [scale * 1.2**0.5] * len(rivals), 0.05
        )
    points = model.suggest(3, {"t": (0.1, 9)})
    np.testing.assert_allclose(model.predict(points), points["predicted y"])
    model.save(tmp_path / "model.json")
    loaded = DCSRRegressor.load(tmp_path / "model.json")
    assert loaded.result_ == model.result_ and loaded.suggest(3, {"t": (0.1, 9)}).equals(points)


def test_columns_that_move_together_are_noted_under_a_template():
    rng = np.random.default_rng(0)
    a = rng.uniform(1, 3, 50)
    X = pd.DataFrame({"left": a, "right": a + 1e-4 * rng.standard_normal(50)})
    with pytest.warns(DCSRWarning, match="'left' and 'right' move together"):
        regressor(template="k*left**2").fit(X, 1.7 * a**2 + 0.05 * rng.standard_normal(50))


def test_a_constraint_bends_a_template_to_the_constrained_optimum():
    x = np.linspace(0, 1, 30)
    y = 0.4 + (x - 0.2) ** 2 + 0.01 * np.random.default_rng(0).standard_normal(30)
    with pytest.warns(DCSRWarning, match="constants were bent"):
        model = regressor(template="a + b*x0 + c*x0**2", constraints={"x0": "increasing"}, loss="squared")
        model.fit(x[:, None], y)
    best = optimize.lsq_linear(np.vander(x, 3, increasing=True), y, ([-np.inf, 0, 0], np.inf)).x
    assert [model.parameters_[name].value for name in "abc"] == pytest.approx(best, abs=1e-3)
    assert model.formula_.checks[0].proof != "violated"


@pytest.mark.parametrize("groups", [None, "x1"])
def test_a_constraint_bends_a_found_formula(groups):
    x = np.tile(np.linspace(0, 2, 20), 2)
    X = np.column_stack([x, np.repeat([0, 1], 20)])[:, : 2 if groups else 1]
    y = 1.7 * x - 0.037 + 0.01 * np.random.default_rng(0).standard_normal(40)
    model = regressor(solver=among("x0"), constraints={"y": "positive"}, groups=groups).fit(X, y)
    assert model.predict(X).min() >= 0 and model.formula_.r2 > 0.99


def test_a_part_that_is_used_twice_has_one_set_of_constants():
    X = np.random.default_rng(0).uniform(0.2, 3, (80, 2))
    y = np.exp(-0.73 * X[:, 0]) - 2 * np.exp(-0.73 * X[:, 1])
    model = regressor(300_000, template="f(x0) - 2*f(x1)").fit(X, y)
    np.testing.assert_allclose(model.predict(2 * X), np.exp(-1.46 * X) @ [1, -2], atol=1e-9)


def test_a_negated_parameter_is_still_one():
    x = np.linspace(0, 2, 15)
    model = regressor(template="exp(-k*x0) + -b").fit(x[:, None], np.exp(-0.7 * x) - 0.3)
    assert {name: own.value for name, own in model.parameters_.items()} == pytest.approx({"k": 0.7, "b": 0.3})


def test_the_prior_stays_on_rows_that_are_copied():
    rows = Rows(np.ones((4, 1)), np.ones(4), np.ones(4), np.zeros(4), prior=Prior(lambda model: 7.0))
    assert rows.take(slice(2)).weighted(np.ones(2)).followed_by(rows).prior(parse("x0")) == 7


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 50), st.sets(st.sampled_from("akb")))
def test_the_jacobian_and_the_fit_of_tied_and_grouped_parameters(seed, groups, differ):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.uniform(0, 3, 8 * groups), np.arange(8 * groups) % groups])
    model = read_template("a*exp(-k*t) + b*t + a", ["t"], "y", {"b": Parameter(low=0.0)}).skeleton
    model = with_values(
        model, {key: rng.uniform(0.8, 1.2, groups if key in differ else None) for key in "akb"}
    )
    numbers = Numbers(model)
    assert len(numbers) == free_count(model) == 3 + (groups - 1) * len(differ)
    assert pickle.loads(pickle.dumps(model)) == model
    values, slopes = numbers.jacobian(X)
    step = 1e-7 * rng.standard_normal(len(numbers))
    np.testing.assert_allclose(
        evaluate(numbers.at(numbers.start + step), X) - values, slopes @ step, atol=1e-11
    )
    fitted = refit(
        numbers.at(1.02 * numbers.start), Rows(X, values, np.ones(len(X)), np.zeros(len(X)), groups=groups)
    )
    np.testing.assert_allclose(evaluate(fitted, X), values, atol=1e-4)


def test_simplifying_keeps_what_varies_and_frees_the_rest():
    model = with_values(parametrised(parse("1.3*(2.7*x0 + 0.4*x0) + 0.9")), {2: [1.0, 2.0]})
    tidy = simplified(model)
    assert free_count(tidy) == 3 and isinstance(tidy, Expr)
    assert evaluate(as_numbers(tidy, 1), [[1.0]])[0] == pytest.approx(1.3 * 3.1 + 2)

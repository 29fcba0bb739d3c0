"""The pick, the verdict and the doubt, among given formulas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcsr_core import OPERATORS, DCSRRegressor, Quality, evaluate, parse
from dcsr_core.expression.allowed import spelled_with
from dcsr_core.recover.pick import judged
from dcsr_core.scoring.artefacts import has_false_pole, wildness
from dcsr_core.scoring.form_prior import form_length
from dcsr_core.targets.rows import Rows


def table(n, width=1, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(1, 3, (n, width)), rng


def rows_of(X, y):
    return Rows(X, y, np.ones(len(y)), np.full(len(y), 1e-15))


def notes(model):
    return " ".join(model.result_.notes)


def test_a_second_regime_is_neither_exact_nor_outliers(fit_among):
    X, _ = table(600, 2)
    model = fit_among(["x0*x1"], X, X.prod(axis=1) * np.where(X[:, 0] > 2.95, 2, 1))
    assert model.formula_.quality is Quality.APPROXIMATE and model.result_.noise.outliers == 0
    assert "lie together, mostly with 'x0'" in notes(model)


def test_isolated_outliers_count_in_the_error_and_are_marked(fit_among):
    X, _ = table(900, 2)
    y = 1.7 * X.prod(axis=1)
    y[:4] = [50, -9, 31, 77]
    model = fit_among(["x0*x1"], X, y)
    formula, result = model.formula_, model.result_
    assert formula.quality is Quality.NOISE and "exact but for 4" in formula.verdict and not formula.poor
    assert formula.inlier_error < 1e-12 and formula.r2 == pytest.approx(model.score(X, y))
    assert sorted(result.y[list(result.outlier_rows)]) == [-9, 31, 50, 77]


@pytest.mark.parametrize("seed", range(4))
def test_one_outlier_in_25_rows_is_set_aside(fit_among, seed):
    X, rng = table(25, seed=seed)
    law = 2.3 * np.exp(-0.8 * X[:, 0])
    y = law * (1 + 0.01 * rng.normal(size=25))
    y[4] *= 2
    model = fit_among(["x0", "exp(-0.7*x0)"], X, y)
    assert model.result_.noise.outliers == 1 and np.abs(model.predict(X) / law - 1).max() < 0.03


@pytest.mark.parametrize(("levels", "exact"), [(3, False), (6, True)])
def test_a_constant_for_each_level_is_no_law(fit_among, levels, exact):
    X, rng = table(100, 2)
    X[:, 0] = rng.integers(1, levels + 1, 100)
    model = fit_among(
        ["(x0**2 + 0.71*x0 + 1.93)*x1"], X, 1.37 * (X[:, 0] ** 2 + 0.71 * X[:, 0] + 1.93) * X[:, 1]
    )
    assert (model.formula_.quality is Quality.EXACT) == exact != ("'x0' takes only" in notes(model))


def test_columns_that_move_together_give_rivals_and_a_point_that_parts_them(fit_among):
    X, rng = table(100, 2)
    frame = pd.DataFrame({"left": X[:, 0], "right": X[:, 0] * (1 + 0.001 * rng.normal(size=100))})
    model = fit_among(["x0**2"], frame, 1.7 * frame.left**2 + 0.2 * rng.normal(size=100))
    assert "move together" in notes(model) and "cannot choose" in notes(model)
    assert sum(rival.weight for rival in model.rivals_) == pytest.approx(1)
    assert {rival.expression.variables for rival in model.rivals_} >= {(0,), (1,)}
    best = model.suggest(2).iloc[0]
    assert abs(best.left - best.right) > 1.8 and best.disagreement > 10
    low, high = model.predict_interval(np.array([[2.0, 2.0], [2.0, 3.0]]))
    assert (high - low)[1] > 10 * (high - low)[0]
    assert not notes(fit_among(["x0**2"], X, 1.7 * X[:, 0] ** 2 + 0.2 * rng.normal(size=100)))


@pytest.mark.parametrize(("n", "tables"), [(15, 40), (200, 8)])
@pytest.mark.parametrize("proportional", [False, True])
def test_intervals_cover_new_rows(fit_among, n, tables, proportional):
    covered = []
    for seed in range(tables):
        X, rng = table(n + 500, seed=seed)
        law = 1.9 * X[:, 0] ** 2 + 1.3
        y = law + (0.04 * law if proportional else 0.4) * rng.normal(size=len(X))
        low, high = fit_among(["x0", "x0**2", "exp(0.5*x0)"], X[:n], y[:n]).predict_interval(X[n:])
        covered.append(np.mean((low <= y[n:]) & (y[n:] <= high)))
    assert 0.87 <= np.mean(covered) <= 0.95


@pytest.fixture(scope="module")
def noisy(fit_among):
    X, rng = table(150)
    return fit_among(["x0", "x0**2"], X, 1.9 * X[:, 0] ** 2 + 0.3 * rng.standard_t(3, 150))


@given(st.floats(0.01, 0.98), st.floats(0.001, 0.019), st.floats(-50, 50))
def test_intervals_hold_the_prediction_and_grow_with_the_level(noisy, level, more, x):
    (low, high), (lower, higher) = (noisy.predict_interval([[x]], p) for p in (level, level + more))
    assert lower < low < noisy.predict([[x]]) < high < higher


def test_intervals_survive_saving(noisy, tmp_path):
    noisy.save(tmp_path / "m.json")
    loaded = DCSRRegressor.load(tmp_path / "m.json")
    assert loaded.result_ == noisy.result_ and loaded.suggest().equals(noisy.suggest())
    np.testing.assert_array_equal(loaded.predict_interval([[5.0]]), noisy.predict_interval([[5.0]]))


def test_an_exact_fit_has_an_interval_of_rounding_and_still_suggests(fit_among):
    X, _ = table(50, 2)
    model = fit_among(["x0*x1"], X, 1.7 * X.prod(axis=1))
    low, high = model.predict_interval(X)
    assert (high - low).max() < 1e-12 and len(model.suggest(4).drop_duplicates()) == 4


@pytest.mark.parametrize("smooth", [True, False])
def test_a_tiny_smooth_misfit_buys_no_nodes_but_the_same_gain_over_noise_does(smooth):
    X, rng = table(1000)
    short, long = parse("x0**2"), parse("x0**2 + 1.1e-4*sin(3.1*x0 + 0.7)*exp(0.3*x0)")
    y = evaluate(long, X) + 1e-5 * (np.cos(9 * X[:, 0]) if smooth else rng.normal(size=1000))
    first, second = judged([short, long], rows_of(X, y), True)
    assert (first.length < second.length) == smooth


def test_running_wild_past_the_rows_and_a_pole_on_a_row_are_seen():
    X = np.linspace(1, 3, 25)[:, None]
    rows = rows_of(X, X[:, 0])
    assert [wildness(parse(text), rows) for text in ("x0", "sqrt(3.05 - x0)", "x0 + (x0/3)**90")] == [0, 1, 1]
    assert has_false_pole(parse("x0 + 1e-13/(x0 - 1.5000000000001)"), rows)


def test_each_further_term_of_a_weighted_sum_costs_less_but_something():
    sums = [parse(" + ".join(f"0.137*x{j}" for j in range(count))) for count in range(1, 9)]
    steps = np.diff([form_length(formula, 8) for formula in sums])
    assert (steps > 0).all() and (steps[1:] < steps[0] / 2).all()


@given(st.sets(st.sampled_from(sorted(OPERATORS)), max_size=12), st.integers(0, 5))
def test_a_formula_is_spelled_in_the_allowed_operators_or_refused(allowed, which):
    texts = (
        "abs(x0 - 2)*tan(x1)",
        "x0**1.5",
        "tanh(x0)/sqrt(x1)",
        "min(x0, x1)**3",
        "cos(x0)*x1**0.37",
        "exp(x0)",
    )
    formula, (X, _) = parse(texts[which]), table(20, 2)
    own = {node.op for node in formula.nodes()}
    assert spelled_with(formula, allowed | own) == formula
    if (spelled := spelled_with(formula, allowed)) is not None:
        used = {node.op for node in spelled.nodes() if node.op != "pow" or node.args[1].value % 1}
        assert used <= allowed | {"add", "sub", "mul", "div", "neg", "square", "pow", "var", "const"} - (
            set() if "pow" in allowed else {"pow"}
        )
        np.testing.assert_allclose(evaluate(spelled, X), evaluate(formula, X), rtol=1e-9)


def test_a_fit_shows_no_operator_that_was_not_allowed(fit_among):
    X, _ = table(50)
    model = fit_among(["sqrt((x0 - 2)*(x0 - 2))"], X, np.abs(X[:, 0] - 2), operators="+ - * sqrt")
    assert model.formula_.quality is Quality.EXACT and "abs" not in model.formula_.text


def test_a_few_small_whole_numbers_prove_a_short_formula_and_not_a_long_one(fit_among):
    X = np.arange(1.0, 5)[:, None]
    assert fit_among(["x0**2"], X, X[:, 0] ** 2).formula_.quality is Quality.EXACT
    long = "abs(abs(x0**2 - 6) - x0)"
    formula = fit_among([long], X, evaluate(parse(long), X)).formula_
    assert formula.error < 1e-12 and "by chance" in formula.verdict


@pytest.mark.parametrize(("noise", "quality"), [(0.02, Quality.NOISE), (0.25, Quality.APPROXIMATE)])
def test_sparse_rows_cannot_vouch_for_a_long_formula_that_leaves_much(fit_among, noise, quality):
    X, rng = table(40, 5)
    text = "x0*x1**2*sqrt(x2)/(x3 + x4)"
    y = evaluate(parse(text), X) * (1 + noise * rng.normal(size=40))
    assert fit_among([text], X, y).formula_.quality is quality


def test_a_fast_wave_through_noise_pays_for_its_frequency():
    rng = np.random.default_rng(0)
    X, y = rng.uniform(1, 9, (25, 1)), 7.3 + rng.normal(size=25)
    rates = np.arange(100.003, 900, 0.01)
    rate = rates[np.argmax(np.sin(np.outer(rates, X)) @ (y - y.mean()))]
    formulas = [parse(f"{y.mean()}"), parse(f"sin({rate}*x0) + {y.mean()}")]
    level, wave = judged(formulas, rows_of(X, y), False)
    assert wave.error < 0.75 and level.length < wave.length

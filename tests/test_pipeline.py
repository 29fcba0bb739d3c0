"""Whole fits of functions and tables, judged on points outside the fitted range."""

import numpy as np
import pytest

from dcsr_core import DCSRRegressor, DCSRWarning, Quality, Stop, evaluate, parse


def model(**keywords):
    return DCSRRegressor(**{"max_time": None, "max_evaluations": 3_000_000, "random_state": 0, **keywords})


def table(text, rows=400, width=None, seed=0):
    formula, rng = parse(text), np.random.default_rng(seed)
    X = rng.uniform(1, 3, (rows, width or max(formula.variables) + 1))
    return X, evaluate(formula, X), rng


def fit_function(text, **keywords):
    formula = parse(text)
    bounds = [(1, 3)] * (max(formula.variables) + 1)
    return model(**keywords).fit_function(lambda X: evaluate(formula, X), bounds)


def assert_recovered(fitted, text, rtol=1e-9):
    X = np.random.default_rng(9).uniform(3, 5, (40, fitted.n_features_in_))
    np.testing.assert_allclose(fitted.predict(X), evaluate(parse(text), X), rtol=rtol)
    assert fitted.formula_.size <= 1.5 * parse(text).size + 2


NESTED = [
    "2.3 + x0*(log(x1) + 1.7*sin(x2)/x3)",
    "x0/sqrt(x1**2 + 3.1*x2**3 + exp(x3))",
    "x0*sin(1.3*x1*x2/x3) + x3**2",
    "cos(x0 - 0.7*x1)*x2 + x2**2",
]


@pytest.mark.parametrize(
    "text", [*NESTED, "sin(x0*x2 + x0) + exp(-x1*x2**2 + x1)", "(1 + x0*x1)**(1/(x1 + 2))"]
)
def test_nested_functions(text):
    fitted = fit_function(text)
    assert_recovered(fitted, text)
    assert fitted.formula_.quality is Quality.EXACT and fitted.result_.stop is Stop.SOLVED
    assert all(piece.formula for piece in fitted.structure_.pieces)


@pytest.mark.parametrize("text", NESTED)
def test_nested_scattered_tables(text):
    assert_recovered(model().fit(*table(text, 600)[:2]), text)


def test_a_grid_with_holes_and_repeats_in_any_order():
    text = "1.5 + x0**2*sin(x1 + x2)"
    X = np.array(np.meshgrid(*[np.linspace(1, 3, 8)] * 3)).reshape(3, -1).T
    X = X[np.random.default_rng(0).integers(len(X), size=700)]
    y = evaluate(parse(text), X)
    fitted = model(solver="pme").fit(X, y)
    assert_recovered(fitted, text)
    assert fitted.structure_.blocks == [("x0",), ("x1", "x2")]
    assert model(solver="pme").fit(X[::-1], y[::-1]).formula_ == fitted.formula_


@pytest.mark.parametrize("proportional", [False, True])
def test_noise_is_measured_and_not_fitted(proportional):
    text = "3.7*x0**3*sqrt(x1)"
    X, y, rng = table(text, 1000, width=3)
    fitted = model().fit(X, y + (0.02 * y if proportional else 0.5) * rng.normal(size=len(y)))
    assert_recovered(fitted, text, rtol=0.01)
    noise, formula = fitted.result_.noise, fitted.formula_
    assert formula.quality is Quality.NOISE and fitted.structure_.dropped == ("x2",)
    assert noise.proportional == pytest.approx(0.02 * proportional, rel=0.15)
    assert len({other.size for other in fitted.front_}) == len(fitted.front_)
    assert proportional or noise.additive == pytest.approx(0.5, rel=0.15)
    assert 0 < abs(formula.expression.constants[0] - 3.7) < 4 * formula.standard_errors[0]


@pytest.mark.parametrize("noise", [0, 0.02])
def test_gross_outliers_are_left_out(noise):
    text = "x0*sin(x1) + 2.2*x2"
    X, y, rng = table(text)
    y += noise * rng.normal(size=len(y))
    y[:6] = [90, -70, 0, 300, 45, -8]
    with pytest.warns(DCSRWarning, match="6 row"):
        assert_recovered(model().fit(X, y), text, rtol=1e-9 + noise)


@pytest.mark.filterwarnings("ignore:.*outliers")
def test_a_target_that_is_zero_in_most_rows():
    text = "0.05*x0**2*x1"
    X, mean, rng = table(text, 1500)
    counts = rng.poisson(mean)
    assert np.mean(counts == 0) > 0.6
    fitted = model(max_evaluations=300_000).fit(X, counts)
    assert np.median(fitted.predict(X) / mean) == pytest.approx(1, abs=0.2)
    assert np.corrcoef(fitted.predict(X), mean)[0, 1] > 0.95


def test_rows_without_weight_have_no_say():
    X, y, _ = table("x0/x1")
    y[:150] = 5 * X[:150, 0]
    assert_recovered(model().fit(X, y, sample_weight=np.arange(400) >= 150), "x0/x1")


def test_columns_over_decades_with_both_signs():
    rng = np.random.default_rng(0)
    X = 10 ** rng.uniform([-20, 5, 0], [-17, 9, 3], (300, 3)) * rng.choice([-1, 1], (300, 3))
    assert model().fit(X, 4.1e-7 * X[:, 0] / X[:, 1] ** 2).formula_.text == "4.1e-7*x0/x1**2"


def test_six_noisy_rows():
    X, y, rng = table("12.3*x0**1.5", 6)
    fitted = model().fit(X, y * (1 + 0.002 * rng.normal(size=6)))
    assert_recovered(fitted, "12.3*x0**1.5", rtol=0.02)
    assert fitted.result_.held_out == 0 and 0 < fitted.formula_.error < 0.02


def test_pure_noise_and_a_poor_fit_are_called_poor():
    X, _, rng = table("x0 + x1")
    noise = model(max_evaluations=100_000).fit(X, rng.normal(size=len(X))).formula_
    assert noise.size == 1 and noise.poor
    rough = fit_function("sin(9*x0*x1)", operators="+ *", max_evaluations=50_000)
    assert rough.formula_.poor and "poor" in rough.formula_.verdict and rough.result_.stop is Stop.EVALUATIONS


def test_operators_bind_the_splits_too():
    fitted = fit_function("log(x0**2 + x1)", operators="+ - * /", max_evaluations=100_000)
    assert "log" not in fitted.formula_.text and fitted.formula_.error < 0.05


def test_a_cap_on_calls_holds():
    fitted = fit_function("x0**2*sin(x1)*sqrt(x2)", max_calls=1200)
    assert_recovered(fitted, "x0**2*sin(x1)*sqrt(x2)")
    assert 0 < fitted.structure_.calls <= 1200


def test_a_noisy_function_is_fitted_like_a_table():
    rng = np.random.default_rng(0)
    fitted = model().fit_function(lambda a, b: 2.6 * a / b + rng.normal(0, 0.01, len(a)), [(1, 3)] * 2)
    assert_recovered(fitted, "2.6*x0/x1", rtol=0.01)
    assert fitted.formula_.quality is Quality.NOISE


def test_a_wrong_partition_is_reported_and_does_no_harm():
    with pytest.warns(DCSRWarning, match="partition does not hold"):
        assert_recovered(fit_function("sin(x0*x1)", partition=[["x0"], ["x1"]]), "sin(x0*x1)")


def test_without_dividing_the_engine_gets_it_all():
    fitted = fit_function("x0*x1", divide=False)
    assert fitted.structure_.blocks == [("x0", "x1")] and fitted.formula_.text == "x0*x1"


@pytest.mark.parametrize(
    "text", ["x0 + 2*step(x1 - 1.7)", "x0*step(x1 - 2.2)", "max(x0, 1.3*x1)", "min(2*x0, 3.6) + x1"]
)
def test_kinks_and_jumps_are_found_by_default_and_written_as_such(text):
    fitted = model().fit(*table(text, 300)[:2])
    X = np.random.default_rng(9).uniform(0.5, 5, (40, 2))
    np.testing.assert_allclose(fitted.predict(X), evaluate(parse(text), X), atol=1e-9)
    assert fitted.formula_.size <= parse(text).size + 1


def test_the_user_can_ask_for_the_whole_budget():
    X, y, rng = table("x0**2/x1", 50)
    y = y * (1 + 0.02 * rng.standard_normal(50))
    early, late = (model(max_evaluations=700_000, stop_early=own).fit(X, y).result_ for own in (True, False))
    assert early.stopped_early and early.evaluations < 400_000 and early.stop is Stop.SOLVED
    assert not late.stopped_early and late.stop is Stop.EVALUATIONS
    assert early.formula.size == late.formula.size <= 6


@pytest.mark.filterwarnings("ignore::dcsr_core.DCSRWarning")
@pytest.mark.parametrize("seed", range(3))
def test_a_pole_among_the_fitted_rows_does_not_flatter_a_poor_formula(seed):
    X = np.random.default_rng(seed).uniform(-3, 3, (400, 2))
    y = np.sin(50 * X[:, 0] * X[:, 1]) / X[:, 0] ** 6
    assert model(max_evaluations=20_000, operators=["add", "mul"]).fit(X, y).formula_.error > 0.3

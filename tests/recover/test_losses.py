"""Each loss reaches the optimum that a direct minimisation finds."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit, minimize

from dcsr_core import DCSRRegressor, InputError, Quality
from dcsr_core.losses import AUTO
from dcsr_core.recover.weights import weigh
from dcsr_core.targets.dataset import from_table

RNG = np.random.default_rng(0)
x = RNG.uniform(1, 9, 55)
X, Y = x[:, None], RNG.poisson(37.3 * x + 81.7).astype(float)
Y[5] *= 1.7


def pinball(y, predicted):
    return np.maximum(0.8 * (y - predicted), 0.2 * (predicted - y))


@pytest.mark.parametrize(
    ("loss", "value"),
    [
        ("squared", lambda y, p: (y - p) ** 2),
        ("relative", lambda y, p: (p / y - 1) ** 2),
        ("absolute", lambda y, p: np.abs(y - p)),
        ("poisson", lambda y, p: p - y - y * np.log(p / y)),
        (pinball, pinball),
    ],
)
def test_the_stated_loss_is_minimised_on_every_row(fit_among, loss, value):
    weights = np.linspace(0.5, 1.5, 55)
    model = fit_among(["x0"], X, Y, weights, loss=loss)
    least = minimize(lambda c: weights @ value(Y, c[0] * x + c[1]), [37, 80], method="Nelder-Mead", tol=1e-10)
    assert weights @ value(Y, model.predict(X)) == pytest.approx(least.fun, rel=1e-4)
    assert model.result_.noise.outliers == 0


def test_huber_and_auto_resist_an_outlier_that_squares_follow(fit_among):
    y = 37.3 * x + 81.7 + np.random.default_rng(1).normal(size=55)
    y[5] += 200
    misses = {
        loss: np.abs(fit_among(["x0"], X, y, loss=loss).predict(X) - 37.3 * x - 81.7).max()
        for loss in ("auto", "huber", "squared")
    }
    assert max(misses["auto"], misses["huber"]) < 0.7 and misses["squared"] > 3


@pytest.mark.parametrize("scale", [1.0, 1.25])
def test_error_bars_are_absolute(fit_among, scale):
    sigma = 0.3 * x
    y = 37.3 * x + 81.7 + sigma * np.random.default_rng(2).normal(size=55)
    formula = fit_among(["x0"], X, y, sigma=scale * sigma).formula_
    values, covariance = curve_fit(lambda x, a, b: a * x + b, x, y, sigma=scale * sigma, absolute_sigma=True)
    assert sorted(formula.expression.constants) == pytest.approx(sorted(values), rel=1e-6)
    assert sorted(formula.standard_errors) == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-4)
    assert formula.quality is Quality.NOISE and "on 53 degrees of freedom" in formula.verdict
    assert fit_among(["x0"], X, y, sigma=sigma / 3).formula_.quality is Quality.APPROXIMATE


def test_a_frame_s_error_bars_are_not_silently_an_input(fit_among):
    frame = pd.DataFrame({"x": x, "y_err": np.sqrt(Y)})
    assert any("'y_err' was used as an input" in note for note in fit_among(["x0"], frame, Y).result_.notes)
    assert fit_among(["x0"], frame, Y, sigma="y_err").result_.names == ("x",)


def test_a_saved_model_names_a_custom_loss_and_holds_no_code(fit_among, tmp_path):
    fit_among(["x0"], X, Y, loss=pinball).save(tmp_path / "m.json")
    assert "pinball" not in (tmp_path / "m.json").read_text()
    assert DCSRRegressor.load(tmp_path / "m.json").result_.loss == "custom"


@pytest.mark.parametrize(
    ("y", "keywords", "message"),
    [
        (Y, {"loss": "hubber"}, "did you mean 'huber'"),
        (-Y, {"loss": "poisson"}, "counts from 0 up"),
        (Y - Y[3], {"loss": "relative"}, "no zeros.*row index 3"),
        (Y, {"loss": lambda y, p: np.mean((y - p) ** 2)}, "one loss for each row"),
        (Y, {"loss": lambda y: y}, "raised TypeError"),
        (Y, {"loss": lambda y, p: -((y - p) ** 2)}, "not a score"),
        (Y, {"sigma": np.zeros(55)}, "positive"),
        (Y, {"sigma": np.ones(5)}, "one value for each row"),
        (Y, {"sigma": "e"}, "X has no names"),
    ],
)
def test_bad_input_names_its_cause(fit_among, y, keywords, message):
    with pytest.raises(InputError, match=message):
        fit_among(["x0"], X, y, **keywords)


def test_values_that_all_but_underflow_do_not_take_the_weight():
    X = np.exp(np.random.default_rng(0).uniform(-2, 2.3, (500, 2)))
    rows = from_table(X, np.exp(-(X[:, 0] ** 2) * X[:, 1]), None, np.random.default_rng(0)).source.rows
    rows = weigh(rows, rows.y**0.97, AUTO).rows
    assert rows.rms(rows.rounding) / rows.spread < 1e-6

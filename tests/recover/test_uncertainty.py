import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from dcsr_core import DCSRRegressor, InputError

pytestmark = pytest.mark.filterwarnings("ignore::dcsr_core.DCSRWarning")


def fit(columns, y, sigma=None, **settings):
    model = DCSRRegressor(max_time=None, max_evaluations=20_000, random_state=0, **settings)
    return model.fit(pd.DataFrame(columns), y, sigma=sigma)


def test_a_lines_band_and_intervals_are_the_textbooks():
    x = np.linspace(1, 4, 12)
    y = 0.7 + 1.9 * x + np.random.default_rng(0).normal(0, 0.2, 12)
    model, line = fit({"x": x}, y, template="a + b*x", loss="squared"), stats.linregress(x, y)
    student = stats.t.ppf(0.975, 10)
    expected = line.slope + student * line.stderr * np.array([-1, 1])
    assert model.parameter_intervals(0.95)["b"] == pytest.approx(expected, rel=2e-3)
    low, high = model.predict_interval(pd.DataFrame({"x": [0.0]}), 0.95, kind="curve")
    assert (high - low)[0] / 2 == pytest.approx(student * line.intercept_stderr, rel=1e-3)
    with pytest.raises(InputError, match="curve"):
        model.predict_interval(pd.DataFrame({"x": [0.0]}), kind="curves")


@pytest.mark.parametrize("rows, noise, tolerance", [(15, 0.06, 0.01), (3000, 0.9, 0.03)])
def test_a_profile_interval_ends_where_chi_square_has_risen(rows, noise, tolerance, tmp_path):
    x = np.linspace(0.1, 2, rows)
    y = 4 * x / (2.5 + x) + np.random.default_rng(1).normal(0, noise, rows)
    fit({"x": x}, y, noise, template="V*x/(K + x)").save(tmp_path / "m.json")
    model = DCSRRegressor.load(tmp_path / "m.json")

    def chi_square(K):
        return np.linalg.lstsq((x / (K + x))[:, None], y)[1][0] / noise**2

    best = model.parameters_["K"].value
    ends = [
        optimize.brentq(lambda K: chi_square(K) - chi_square(best) - 3.8415, best, far) for far in (0.1, 50)
    ]
    assert model.parameter_intervals()["K"] == pytest.approx(ends, rel=tolerance)


def test_an_interval_is_open_where_the_rows_set_no_limit():
    x = np.linspace(0.1, 1, 12)
    y = 9 * x / (6 + x) + np.random.default_rng(3).normal(0, 0.08, 12)
    model = fit({"x": x}, y, 0.08, template="V*x/(K + x)", parameters={"K": (0, None)})
    low, high = model.parameter_intervals(0.99)["K"]
    assert 0 < low < 6 and high == np.inf


@pytest.mark.parametrize("bars", [False, True])
def test_each_group_has_its_own_noise(bars):
    t, noise = np.tile(np.linspace(0, 6, 60), 2), np.repeat([0.02, 0.4], 60)
    X = {"t": t, "probe": np.repeat(["fine", "rough"], 60)}
    y = np.random.default_rng(2).normal(np.repeat([3.0, 4.5], 60) * np.exp(-0.4 * t), noise)
    model = fit(X, y, noise if bars else None, template="A*exp(-k*t)", groups="probe")
    low, high = model.predict_interval(pd.DataFrame(X))
    assert high - low == pytest.approx(2 * 1.645 * noise, rel=0.35)
    assert model.parameters_["k"].standard_error < 0.002
    (lows, highs), values = model.parameter_intervals(0.999)["A"], [3.0, 4.5]
    assert (np.array(lows) < values).all() and (np.array(highs) > values).all()


@pytest.mark.parametrize("unit", [1.0, 0.37])
def test_intervals_for_counts_cover_and_are_not_negative(unit):
    t, rng = np.linspace(0, 20, 80), np.random.default_rng(4)
    mean = 25 * np.exp(-t / 4)
    model = fit({"t": t}, unit * rng.poisson(mean), template="N*exp(-k*t)", loss="poisson")
    low, high = model.predict_interval(pd.DataFrame({"t": t}))
    new = unit * rng.poisson(mean, (200, 80))
    assert low.min() == 0 and high[-1] < 2.5 * unit
    assert 0.88 < np.mean((low <= new) & (new <= high)) < 0.98

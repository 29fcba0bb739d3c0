import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.integrate import solve_ivp
from sklearn.base import clone

from dcsr_core import DCSRDynamics, DCSRRegressor, DCSRWarning, InputError, Quality
from dcsr_core.cli import main

T = np.linspace(0, 10, 80)


def epidemic(_, s):
    return [-1.6 * s[0] * s[1], 1.6 * s[0] * s[1] - 0.45 * s[1], 0.45 * s[1]]


def chain(_, s):
    return [-0.7 * s[0], 0.7 * s[0] - 0.25 * s[1]]


@pytest.fixture(scope="module")
def outbreak(series, fit):
    return fit(series(epidemic, {"S": 0.96, "I": 0.03, "R": 0.01}, T))


def test_clean_rows_give_the_law_and_its_conserved_sum(outbreak):
    X = np.random.default_rng(0).uniform(0, 5, (9, 3))
    np.testing.assert_allclose(outbreak.predict(X), np.transpose(epidemic(0, X.T)), rtol=1e-6)
    assert [own.quality for own in outbreak.formula_] == [Quality.EXACT] * 3
    assert outbreak.result_.motion.conserved == ("S + I + R",)
    np.testing.assert_allclose(outbreak.start_, [0.96, 0.03, 0.01], rtol=1e-5)


def test_a_saved_system_simulates_and_its_export_is_taken_by_solve_ivp(outbreak, series, tmp_path):
    outbreak.save(tmp_path / "m.json")
    loaded, start, code = DCSRDynamics.load(tmp_path / "m.json"), {"S": 2.0, "I": 0.5, "R": 0.0}, {}
    truth = series(epidemic, start, T).drop(columns="t")
    np.testing.assert_allclose(loaded.simulate(start, T), truth, atol=1e-5)
    exec(loaded.export("numpy"), code)
    solved = solve_ivp(code["derivatives"], (0, 10), [*start.values()], t_eval=T, rtol=1e-9, atol=1e-11)
    np.testing.assert_allclose(solved.y.T, truth, atol=1e-5)
    assert loaded.result_.motion == outbreak.result_.motion
    with pytest.raises(InputError, match=r"DCSRDynamics\.load"):
        DCSRRegressor.load(tmp_path / "m.json")


@pytest.mark.parametrize("solver", ["auto", "pme", "deap"])
def test_noisy_uneven_rows_with_any_engine(solver, series, fit):
    t = np.sort(np.random.default_rng(1).uniform(0, 10, 60))
    table = series(lambda _, x: 0.9 * x * (1 - x / 41), {"x": 1.2}, t, 0.02)
    model = fit(table, solver=solver, evaluations=6000 if solver == "deap" else 30_000)
    np.testing.assert_allclose(model.predict([[10], [60]]), [[6.80], [-25.0]], rtol=0.1)
    low, high = model.predict_interval([[10]])
    assert 6 < low[0, 0] < high[0, 0] < 7.5
    np.testing.assert_allclose(model.predict_interval([[10]], kind="measurement"), [low, high])


def test_second_order_from_the_position_alone_with_units(series, fit):
    table = series(lambda _, s: [s[1], -3.2 * s[0] - 0.2 * s[1]], {"x (m)": 2.0, "v": 0.0}, T, 0.002)
    model = fit(table.drop(columns="v").rename(columns={"t": "t (s)"}), "t (s)", order=2, units="header")
    np.testing.assert_allclose(
        model.predict(pd.DataFrame({"x": [1, 0], "x_dot": [0, 1]})), [[-3.2], [-0.2]], rtol=0.02
    )
    assert model.simulate(model.start_, T).shape == (80, 1)
    assert any("s" in unit for unit in model.formula_[0].constant_units)


def test_rate_constants_have_honest_errors(series, fit):
    scores, template = [], {"A": "-k1*A", "B": "k1*A - k2*B"}
    for seed in range(8):
        table = series(chain, {"A": 3.0, "B": 0.0}, T[::3])
        table[["A", "B"]] += np.random.default_rng(seed).normal(0, 0.03, (27, 2))
        model = fit(table, template=template, sigma=0.03 if seed % 2 else None)
        found = model.parameters_
        scores += [
            (found[name].value - true) / found[name].standard_error
            for name, true in (("k1", 0.7), ("k2", 0.25))
        ]
        low, high = model.parameter_intervals()["k1"]
        assert (high - low) / found["k1"].standard_error == pytest.approx(4, abs=0.5)
    assert 0.5 < np.std(scores) < 1.6 and np.abs(scores).max() < 3.5


def test_runs_inputs_and_groups(series, fit):
    runs = [
        series(lambda t, h, k=k: np.cos(t) + 2 - k * h, {"h": start}, T[::2], 0.005).assign(
            run=run, tank=tank
        )
        for run, (tank, k, start) in enumerate([("a", 0.4, 1.0), ("a", 0.4, 9.0), ("b", 0.9, 4.0)])
    ]
    table = pd.concat(runs).assign(q=lambda own: np.cos(own.t) + 2)
    model = fit(table, inputs=["q"], runs="run", groups="tank", template={"h": "q - k*h"})
    assert model.parameters_["k"].values == pytest.approx((0.4, 0.9), rel=0.01)
    assert model.simulate([0], [0, 100], {"q": 1.8}, "b")[-1, 0] == pytest.approx(2, rel=0.01)
    exec(model.export("numpy"), code := {})
    assert code["derivatives"](0, [2.0], lambda t: 1.8, "b") == pytest.approx([0], abs=0.02)
    with pytest.raises(InputError, match="driven by 'q'"):
        model.simulate([0], T, group="a")


def test_an_input_is_followed_between_the_times_that_are_asked_for(series, fit, tmp_path):
    table = series(lambda t, h: np.cos(t) - 0.8 * h, {"h": 1.0}, T, 0.001).assign(q=np.cos(T))
    model = fit(table, inputs=["q"], template="q - k*h")
    assert model.simulate([1], [0, 10], {"q": np.cos})[-1, 0] == pytest.approx(table.h.iloc[-1], rel=0.01)
    model.save(path := str(tmp_path / "m.json"))
    shown = CliRunner().invoke(main, ["simulate", path, "--times", "0:10:2"]).stdout
    assert float(shown.rpartition(",")[2]) == pytest.approx(table.h.iloc[-1], rel=0.01)
    assert "from 0 to 10 only" in CliRunner().invoke(main, ["simulate", path, "--times", "0:20"]).output


def test_a_switched_input_is_held_until_the_next_row(fit):
    t = np.arange(41) / 4
    h = sum(sign * 3.75 * -np.expm1(-0.8 * np.maximum(t - at, 0)) for sign, at in ((1, 2), (-1, 5)))
    table = pd.DataFrame({"t": t, "h": h, "q": 2.0 * ((t >= 2) & (t < 5))})
    model = fit(table, inputs=["q"], template="a*q - k*h")
    assert [model.parameters_[name].value for name in "ak"] == pytest.approx([1.5, 0.8])
    np.testing.assert_allclose(model.simulate([0], t, table)[:, 0], h, atol=1e-6)


def test_a_row_of_a_table_is_a_start_by_its_names(outbreak):
    table = pd.DataFrame({"t": [0.0], "R": 0.1, "I": 0.2, "S": 0.7})
    for start in (table, table.iloc[0]):
        assert outbreak.simulate(start, [0, 1])[0].tolist() == [0.7, 0.2, 0.1]


def test_the_time_in_a_template_is_the_time_and_a_rate_may_be_its_key(series, fit):
    model = fit(series(lambda t, x: -0.1 * t * x, {"x": 5.0}, T, 0.01), template={"x_dot": "-k*x*t"})
    assert {name: own.value for name, own in model.parameters_.items()} == pytest.approx({"k": 0.1}, rel=0.01)


def test_an_unknown_part_is_the_same_in_every_template(series, fit):
    def uptake(_, s):
        return [-1.3 * s[0] ** 2, 1.3 * s[0] ** 2 - 0.25 * s[1]]

    model = fit(series(uptake, {"A": 3.0, "B": 0.2}, T, 0.01), template={"A": "-f(A)", "B": "f(A) - k*B"})
    assert model.formula_[0].parts == model.formula_[1].parts
    assert model.parameters_["k"].value == pytest.approx(0.25, rel=0.02)


@pytest.mark.parametrize(
    ("template", "conserved"),
    [
        ({"M": "2*j*D - 2*k*M**2", "D": "k*M**2 - j*D"}, ("M + 2*D",)),
        ({"M": "a*D - b*M**2", "D": "k*M**2 - j*D"}, ("M + 2*D",)),
        ({"M": "2*j*D - 2*k*M**2", "D": "k*M**2 - j*D - 0.01"}, ()),
    ],
)
def test_a_sum_is_conserved_within_the_errors(template, conserved, series, fit):
    def dimers(_, s):
        return np.multiply([-2, 1], 0.31 * s[0] ** 2 - 0.12 * s[1])

    model = fit(series(dimers, {"M": 2.0, "D": 0.1}, T, 0.002), template=template)
    assert model.result_.motion.conserved == conserved


def test_a_parameter_that_is_read_in_two_units_is_noted(series, fit):
    table = series(chain, {"A": 3.0, "B": 0.2}, T[::4], 0.01).assign(B=lambda own: 1000 * own.B)
    told = {"template": {"A": "-k*A", "B": "k*A - j*B"}, "units": {"A": "g", "B": "mg", "t": "s"}}
    assert any("'k' is one number" in note for note in fit(table, **told).result_.notes)
    told["units"]["k"] = "1/s"
    assert fit(table, **told).formula_[1].error < 0.1


def test_max_size_holds_for_every_equation(series, fit):
    model = fit(series(chain, {"A": 3.0, "B": 0.2}, T, 0.01), max_size=3)
    assert max(own.expression.size for own in model.formula_) <= 3


def test_undetermined_parameters_have_no_bounds_and_a_constant_state_is_exact(series, fit):
    table = series(lambda _, x: -0.37 * x, {"x": 5.0}, T, 0.01).assign(c=2.0)
    model = fit(table, template={"x": "-a*b*x", "c": "0"})
    assert model.parameter_intervals()["a"] == (-np.inf, np.inf)
    assert [own.quality for own in model.formula_] == [Quality.NOISE, Quality.EXACT]


def test_chaos_is_fitted_in_segments(series, fit):
    def lorenz(_, s):
        return [10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1], s[0] * s[1] - 8 * s[2] / 3]

    table = series(lorenz, {"x": -8.0, "y": 7.0, "z": 27.0}, np.linspace(0, 25, 600), 0.02)
    model = fit(table, template={"x": "s*(y - x)", "y": "x*(r - z) - y", "z": "x*y - b*z"})
    assert [model.parameters_[name].value for name in "srb"] == pytest.approx([10, 28, 8 / 3], rel=0.01)
    assert any("segments" in note for note in model.result_.notes)


def test_a_short_noisy_run_has_rivals(series, fit):
    model = fit(series(lambda _, x: 1 - 0.3 * x, {"x": 2.0}, T[::3], 0.03))
    assert len(model.result_.motion.rivals) > 1
    assert any("One trajectory cannot tell" in note for note in model.result_.notes)


def test_an_outlier_is_named_and_left_out(series, fit):
    table = series(lambda _, x: -0.37 * x, {"x": 5.0}, T, 0.01)
    table.loc[20, "x"] *= 3
    model = fit(table, template={"x": "-k*x"})
    assert model.parameters_["k"].value == pytest.approx(0.37, rel=0.005)
    assert any("at t = 2.53165 is far off" in note for note in model.result_.notes)


def test_dates_as_times_and_a_constant_state(fit):
    days = pd.date_range("2024-03-01", periods=30)
    model = fit(pd.DataFrame({"day": days, "x": 5 * np.exp(-0.13 * np.arange(30)), "c": 2.0}), "day")
    np.testing.assert_allclose(model.simulate([1, 2], days[:11])[-1], [np.exp(-1.3), 2], rtol=1e-4)


def test_a_simulation_that_blows_up_says_so(series, fit):
    model = fit(series(lambda _, x: 0.05 * x * x, {"x": 1.0}, T), template={"x": "k*x**2"})
    with pytest.warns(DCSRWarning, match="blows up"):
        path = model.simulate([4], [0, 1, 9])[:, 0]
    assert path[1] == pytest.approx(5) and np.isnan(path[2])


@pytest.mark.parametrize(
    ("columns", "settings", "message"),
    [
        ({"t": [0, 1, 1, 2, 3, 4]}, {}, "time repeats at row index 2.*runs"),
        ({"t": [0, 1, 2, 0, 1, 2]}, {}, "runs backwards at row index 3"),
        ({"x": [1, 2, None, 4, 5, 6]}, {}, "'x' has 1 gap.*row index 2"),
        ({"r": [*"aaaaab"]}, {"runs": "r"}, "only 1 row.*run 'b'"),
        ({"t": [0, 1, 2], "x": [1, 2, 3]}, {}, "too few"),
        ({"x_dot": range(6)}, {}, "name of a state's rate"),
        ({}, {"inputs": ["x"]}, "0 states"),
        ({}, {"inputs": ["flow"]}, "flow"),
        ({}, {"runs": "t"}, "cannot also be the time"),
        ({}, {"order": 3}, "1 or 2"),
        ({}, {"template": {"y": "k*x"}}, "name in template"),
    ],
)
def test_bad_input(columns, settings, message, fit):
    with pytest.raises(InputError, match=message):
        fit(pd.DataFrame({"t": range(6), "x": [1, 2, 4, 7, 9, 10]} | columns), **settings)


def test_the_stored_sample_of_version_1_opens():
    model = DCSRDynamics.load(Path(__file__).parents[1] / "files" / "samples" / "system-1.json")
    assert model.parameters_["k"].value == pytest.approx(0.5, rel=0.01) and model.sigma == {"A": "e"}
    np.testing.assert_allclose(model.simulate([2, 0], [0, 2])[-1], [0.736, 1.264], rtol=0.01)


def test_it_clones_with_all_its_keywords():
    assert (
        clone(DCSRDynamics("pme", order=2, max_size=9)).get_params().items()
        >= {"order": 2, "max_size": 9}.items()
    )


def test_the_command_fits_simulates_predicts_and_reports(series, tmp_path, monkeypatch):
    def run(line):
        outcome = CliRunner().invoke(main, shlex.split(line))
        assert outcome.exit_code == 0, outcome.output
        return outcome.stdout

    monkeypatch.chdir(tmp_path)
    series(chain, {"A": 3.0, "B": 0.1}, T, 0.002).to_csv("s.csv", index=False)
    (tmp_path / "c.toml").write_text('[template]\nA = "-k1*A"\nB = "k1*A - k2*B"\n[dynamics]\ntime = "t"')
    shown = run("fit s.csv --time t --template A=-k1*A --template B=k1*A-k2*B --save m.json --report r.html")
    assert "B_dot = k1*A - k2*B" in shown and "k2 = 0.2" in shown
    assert "The phase portrait" in (tmp_path / "r.html").read_text()
    for line in ("fit s.csv --config c.toml --json", "fit s.csv --from m.json --json", "show m.json --json"):
        assert json.loads(run(line))["parameters"]["k1"]["value"] == pytest.approx(0.7, rel=0.01)
    header, *rows = run("simulate m.json --start A=1,B=0 --times 0:2:3").split()
    assert header == "t,A,B" and float(rows[-1].split(",")[1]) == pytest.approx(np.exp(-1.4), rel=0.01)
    assert len(run("simulate m.json s.csv").split()) == 81
    assert run("predict m.json s.csv --interval").split("\n")[0].count("_dot") == 6

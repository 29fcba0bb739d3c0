"""Several targets, and errors in the inputs."""

import json
import shlex
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.optimize import least_squares

from dcsr_core import DCSRRegressor, InputError
from dcsr_core.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::dcsr_core.DCSRWarning")
RNG, T = np.random.default_rng(0), np.linspace(0, 8, 40)
X = pd.DataFrame({"t": T})
Y = pd.DataFrame(
    {
        "left": 3 * np.exp(-0.4 * T) + RNG.normal(0, 0.01, 40),
        "made": RNG.normal(2, 0.2, 40) - 2 * np.exp(-0.4 * T),
    }
)
TEMPLATES = {"left": "A*exp(-k*t)", "made": "B*(1 - exp(-k*t))"}


def model(**settings):
    return DCSRRegressor(max_time=None, max_evaluations=30_000, random_state=0, **settings)


@pytest.fixture(scope="module")
def shared():
    return model(template=TEMPLATES).fit(X, Y)


def test_a_shared_parameter_weighs_each_target_by_its_own_noise(shared):
    def residuals(p):
        return np.append(
            (Y.left - p[0] * np.exp(-p[2] * T)) / 0.01, (Y.made - p[1] * (1 - np.exp(-p[2] * T))) / 0.2
        )

    best = least_squares(residuals, [3, 2, 0.4])
    errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    for name, value, error in zip("ABk", best.x, errors, strict=True):
        assert shared.parameters_[name].value == pytest.approx(value, abs=error / 2)
        assert shared.parameters_[name].standard_error == pytest.approx(error, rel=0.35)
    low, high = shared.predict_interval(X)
    assert np.mean(high - low, axis=0) == pytest.approx([0.033, 0.66], rel=0.4)


def test_one_file_and_one_export_hold_all_targets(shared, tmp_path):
    shared.save(tmp_path / "m.json")
    loaded = DCSRRegressor.load(tmp_path / "m.json")
    np.testing.assert_array_equal(loaded.predict(X), shared.predict(X))
    exec(loaded.export("numpy"), code := {})
    np.testing.assert_allclose(code["predict"](T), shared.predict(X))
    exec(loaded.export("sympy"), code)
    assert float(code["formula_left"].subs(code["t"], 0)) == pytest.approx(3, abs=0.05)
    loaded.report(tmp_path / "r.html")
    assert (tmp_path / "r.html").read_text().count("<h1>Formula for") == 2
    if compiler := shutil.which("cc"):
        (tmp_path / "f.c").write_text(loaded.export("c"))
        subprocess.run([compiler, "-Wall", "-Werror", "-c", "f.c"], cwd=tmp_path, check=True)


def test_the_command_takes_several_targets_and_errors_in_the_inputs(tmp_path, monkeypatch):
    def run(line):
        outcome = CliRunner().invoke(main, shlex.split(line))
        assert outcome.exit_code == 0, outcome.output
        return outcome.stdout

    monkeypatch.chdir(tmp_path)
    pd.concat([X, Y], axis=1).assign(t_err=0.002, made_err=0.2).to_csv("d.csv", index=False)
    told = " ".join(f"--template '{name}={text}'" for name, text in TEMPLATES.items())
    shown = run(f"fit d.csv --targets left,made {told} --sigma left=0.01 --sigma made=made_err --save m.json")
    assert "made = B*(1 - exp(-k*t))" in shown and shown.count("chi-square") == 2
    assert run("predict m.json d.csv").split("\n")[0].endswith("t,predicted left,predicted made")
    record = json.loads(
        run("fit d.csv -t left --columns t --template A*exp(-k*t) --input-sigma t=t_err --json")
    )
    last = run("fit d.csv -t made -t left --columns t --template A*exp(-k*t) --json")
    assert json.loads(last)["target"] == "left"
    assert record["columns"] == ["t"] and record["parameters"]["k"]["value"] == pytest.approx(0.4, rel=0.02)


def test_a_continued_fit_keeps_each_targets_and_each_inputs_errors(tmp_path):
    table, told = (
        X.assign(a=0.01, b=0.2, c=0.003),
        {"sigma": {"left": "a", "made": "b"}, "input_sigma": {"t": "c"}},
    )
    first = model(template=TEMPLATES, **told).fit(table, Y)
    first.save(tmp_path / "m.json")
    again = DCSRRegressor.load(tmp_path / "m.json")
    assert (again.sigma, again.input_sigma) == tuple(told.values())
    again.set_params(warm_start=True).fit(table, Y)
    assert again.n_features_in_ == 1
    assert again.parameters_["k"].standard_error == pytest.approx(
        first.parameters_["k"].standard_error, rel=1e-3
    )


def test_the_targets_share_the_evaluations():
    seen = []
    fitted = model(progress=seen.append)
    assert max(own.error for own in fitted.fit(X, Y).formula_) < 0.5
    counts = [own.evaluations for own in seen]
    assert counts == sorted(counts)


def test_a_gap_is_named_by_its_target():
    with pytest.raises(InputError, match="'made' contains NaN"):
        model().fit(X, Y.assign(made=Y.made.mask(T > 7)))


def test_an_inputs_error_bars_are_converted_to_its_unit():
    told = model(template="A*exp(-k*t)", units="header")
    errors = [
        told.fit(table, Y.left, sigma=0.01, input_sigma={"t": bars}).parameters_["k"].standard_error
        for table, bars in (
            (pd.DataFrame({"t (s)": T}), 0.05),
            (pd.DataFrame({"t (s)": T, "dt (ms)": 50.0}), "dt (ms)"),
        )
    ]
    assert errors[0] == pytest.approx(errors[1])


def test_errors_in_the_inputs_agree_with_odrpack():
    odr = pytest.importorskip("scipy.odr")
    rng, true = np.random.default_rng(1), np.linspace(0.5, 4, 30)
    bars = rng.uniform(0.05, 0.2, 30)
    x, y = rng.normal(true, bars), rng.normal(1.5 * np.exp(0.6 * true), 0.1)
    reference = odr.ODR(
        odr.RealData(x, y, bars, 0.1), odr.Model(lambda p, x: p[0] * np.exp(p[1] * x)), [1, 0.5], sstol=1e-14
    ).run()
    found = model(template="a*exp(b*x0)").fit(x[:, None], y, sigma=0.1, input_sigma={"x0": bars}).parameters_
    assert [found[name].value for name in "ab"] == pytest.approx(reference.beta, rel=1e-4)
    errors = np.sqrt(np.diag(reference.cov_beta))
    assert [found[name].standard_error for name in "ab"] == pytest.approx(errors, rel=0.01)


def test_noise_in_an_input_does_not_flatten_the_law_that_is_searched_for():
    rng, true = np.random.default_rng(2), np.linspace(0, 10, 300)
    x, y = rng.normal(true, 1.2)[:, None], rng.normal(2.6 * true + 7, 0.3)
    fitted = model().set_params(max_evaluations=300_000).fit(x, y, sigma=0.3, input_sigma={"x0": 1.2})
    assert np.diff(fitted.predict([[0], [20]]))[0] / 20 == pytest.approx(2.6, rel=0.06)
    assert np.polyfit(x[:, 0], y, 1)[0] < 2.35


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"template": "A*t"}, "under a name"),
        ({"template": {"lfet": "A*t"}}, "did you mean 'left'"),
        ({"template": {"left": "A*f(t)", "made": "B - f(t)"}}, "cannot share the unknown part 'f'"),
        ({"input_sigma": {"t": -1}}, "input_sigma of 't' is -1"),
        ({"input_sigma": {"u": 1}}, "name in input_sigma"),
        ({"input_sigma": {"t": 1}, "loss": "huber"}, "leave the loss out"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(InputError, match=message):
        model(**settings).fit(X, Y)


def test_one_column_of_percentages_is_each_targets_own_share(tmp_path):
    law, noise = np.exp(-0.4 * T), np.random.default_rng(0).normal(1, 0.02, (2, 40))
    table = X.assign(small=3 * law * noise[0], large=900 * law * noise[1], **{"e (%)": 2.0})
    table.to_csv(path := tmp_path / "d.csv", index=False)
    told = "--targets small,large --template small=A*exp(-k*t) --template large=B*exp(-k*t) --sigma 'e (%)'"
    shown = CliRunner().invoke(main, ["fit", str(path), *shlex.split(told)]).stdout
    assert shown.count("degrees of freedom, p = ") == 2

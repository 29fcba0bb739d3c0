"""Fits that are told something, from Python. All the tables are made up."""

import json
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy import optimize, special

from dcsr_core import DCSRRegressor, DCSRWarning, InputError, Parameter, evaluate, parse

pytestmark = pytest.mark.filterwarnings("ignore::dcsr_core.DCSRWarning")
UNITS = {"T": "K", "c": "mol/L", "rate": "mol/(L*s)"}
LABELS = {"iron": 2.0, "nickel": 3.5, 'a "b" $c': 1.2}


def regressor(evaluations=200_000, **known):
    return DCSRRegressor(max_time=None, max_evaluations=evaluations, random_state=0, **known)


def kinetics(rows=50, noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"T": rng.uniform(300, 400, rows), "c": rng.uniform(0.1, 5, rows)})
    y = 2e6 * np.exp(-5000 / X["T"]) * X.c / (0.7 + X.c)
    return X, (y * (1 + noise * rng.standard_normal(rows))).rename("rate")


def decays(noise=0.0, seed=0, labels=LABELS, rows=18):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"metal": np.repeat(list(labels), rows), "t": rng.uniform(0, 5, rows * len(labels))})
    y = X.metal.map(labels) * np.exp(-0.63 * X.t)
    return X, (y + noise * rng.standard_normal(len(y))).rename("y")


@pytest.fixture(scope="module")
def grouped():
    with warnings.catch_warnings(action="ignore"):
        known = {"units": {"t": "s", "y": "g"}, "constraints": {"t": "decreasing"}}
        return regressor(groups="metal", **known).fit(*decays(0.01))


def test_a_template_is_nonlinear_regression_without_starts():
    X, y = kinetics(noise=0.02)
    model = regressor(template="A*exp(-E/T)*c/(K + c)", loss="squared").fit(X, y)

    def law(X, A, E, K):
        return A * np.exp(-E / X[0]) * X[1] / (K + X[1])

    values, covariance = optimize.curve_fit(law, X.to_numpy().T, y, [2e6, 5000, 0.7], xtol=1e-14, ftol=1e-14)
    found = [model.parameters_[name] for name in "AEK"]
    assert [own.value for own in found] == pytest.approx(values, rel=1e-5)
    assert [own.standard_error for own in found] == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)


def test_a_repeated_parameter_is_one_and_error_bars_are_absolute():
    x = np.linspace(1, 2, 12)
    model = regressor(template="a*x0 + a").fit(
        x[:, None], 3 * x + 3 + 0.01 * (-1) ** np.arange(12), sigma=0.1
    )
    assert model.parameters_["a"].standard_error == pytest.approx(0.1 / np.linalg.norm(x + 1))


def test_bounds_and_fixed_values_hold():
    told = {"E": (0, 4000), "K": Parameter(0.5, fixed=True)}
    with pytest.warns(DCSRWarning, match="'E' ended at a bound"):
        model = regressor(template="A*exp(-E/T)*c/(K + c)", parameters=told).fit(*kinetics())
    assert (model.parameters_["E"].value, model.parameters_["K"].value) == (4000, 0.5)


def test_parameters_that_the_data_cannot_separate_are_named():
    with pytest.warns(DCSRWarning, match="cannot separate 'A' and 'B'"):
        model = regressor(template="A*exp(B - E/T)*c/(K + c)").fit(*kinetics(noise=0.01))
    assert model.parameters_["A"].standard_error == np.inf > model.parameters_["E"].standard_error


@pytest.mark.parametrize("template", ["A*exp(-E/T)*f(c)", "exp(-E/T + f(c))", "f(c)*exp(g(T))"])
def test_unknown_parts_become_pieces(template):
    model, (X, y) = regressor(2_000_000, template=template).fit(*kinetics()), kinetics(seed=1)
    np.testing.assert_allclose(model.predict(X), y, rtol=1e-9)
    assert ("c",) in [piece.variables for piece in model.structure_.pieces]


def test_everything_together_survives_a_file(tmp_path):
    model = regressor(
        template="A*exp(-E/T)*f(c)",
        operators=["add", "mul", "div", "sat(u, k) = u/(u + k)"],
        parameters={"E": 4000, "A": (0, None)},
        guesses=["sat(c, b)"],
        units=UNITS,
        constraints={"T": ("increasing", (250, 500)), "rate": "positive"},
        max_size=20,
        loss="relative",
    ).fit(*kinetics(noise=0.02))
    energy, (X, y) = model.parameters_["E"], kinetics(500, 0.02, seed=1)
    assert abs(energy.value - 5000) < 4 * energy.standard_error < 100
    assert (energy.unit, model.parameters_["A"].unit) == ("K", "mol/(L*s)")
    assert [check.proof for check in model.formula_.checks] == ["proved", "proved"]
    low, high = model.predict_interval(X, 0.9)
    assert 0.8 < np.mean((low < y) & (y < high)) < 0.98
    model.save(tmp_path / "model.json")
    loaded = DCSRRegressor.load(tmp_path / "model.json")
    assert loaded.result_ == model.result_ and loaded.template == model.template
    assert json.loads((tmp_path / "model.json").read_text())["version"] == 2
    loaded.report(tmp_path / "page.html")
    for shown in ("A*exp(-E/T)*f(c)", "increasing in T: proved", "mol/(L*s)"):
        assert shown in (tmp_path / "page.html").read_text() and shown in loaded.export("c")


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({"template": "A*exp(-T)*c", "units": UNITS}, r"in exp\(-T\) exp needs a pure number \(T is in K\)"),
        ({"template": "A*(T + c)", "units": UNITS}, r"in T \+ c its terms have different units"),
        ({"template": "c*exp(-E/T)", "units": UNITS}, "does not come out in the target's unit"),
        ({"template": "A*exp(-E/T)", "units": UNITS | {"E": "J/mol"}}, "not dimensionally sound"),
        ({"template": "a*log(-T)"}, "undefined on some rows"),
        ({"template": "a*T + b", "max_size": 3}, "template alone has 5 nodes"),
        ({"template": "a*T", "parameters": {"A": 1}}, "did you mean 'a'"),
        ({"parameters": {"a": 1}}, "in no template or guess"),
        ({"units": {"T": "kelvn"}}, "In the unit of 'T': Unknown unit 'kelvn'; did you mean 'kelvin'"),
        ({"units": {"t": "s"}}, "did you mean 'T'"),
        ({"units": "header"}, "No header holds a unit"),
        ({"groups": "T"}, "if it is a quantity"),
        ({"groups": "batch"}, "Unknown column 'batch'"),
        ({"guesses": ["a*f(c)"]}, "Unknown function 'f'"),
        ({"max_size": 0}, "max_size must be a positive whole number"),
    ],
)
def test_bad_knowledge_names_its_cause(known, message):
    with pytest.raises(InputError, match=message):
        regressor(2000, **known).fit(*kinetics())


def test_units_from_headers_convert_and_are_checked_in_predict():
    v, d, t = np.random.default_rng(0).uniform(1, 3, (3, 30))
    X = pd.DataFrame({"v (km/h)": v, "d [mm]": 1000 * d, "t (s)": t})
    y = pd.Series(d * np.exp(-v / 3.6 * t / d), name="x (m)")
    model = regressor(units="header").fit(X, y)
    assert model.result_.knowledge.dimensionless[-1] in ("v*t/d", "d/(v*t)")
    assert model.sympy().free_symbols == set(sympy.symbols("v d t")) and model.formula_.quality == "exact"
    np.testing.assert_allclose(model.predict(X.rename(columns={"t (s)": "t (second)"})), y)
    with pytest.raises(InputError, match="takes 'v' in km/h, and this table has m/s"):
        model.predict(X.rename(columns={"v (km/h)": "v (m/s)"}))


def test_a_constant_may_have_a_dimension_that_no_column_has():
    length = np.linspace(0.2, 2, 25)
    model = regressor(units={"x0": "m", "y": "s"}).fit(length[:, None], 2.00607 * np.sqrt(length))
    assert model.formula_.quality == "exact" and model.formula_.constant_units == ("s/m**0.5",)


def test_groups_share_what_they_can(grouped):
    (scale,), (X, y) = grouped.formula_.varying, decays(seed=1)
    assert dict(zip(grouped.result_.knowledge.labels, scale.values, strict=True)) == pytest.approx(
        LABELS, 0.02
    )
    assert scale.unit == "g" and "1/s" in grouped.formula_.constant_units
    np.testing.assert_allclose(grouped.predict(X), y, atol=0.03)
    low, high = grouped.predict_interval(X)
    assert ((low < y) & (y < high) & (high - low < 0.1)).all()
    with pytest.raises(InputError, match="Unknown label in column 'metal': 'irn'; did you mean 'iron'"):
        grouped.predict(X.assign(metal="irn"))


def test_groups_in_files_pages_and_exports(grouped, tmp_path):
    X, _ = decays(seed=1)
    grouped.save(tmp_path / "model.json")
    loaded, scope = DCSRRegressor.load(tmp_path / "model.json"), {}
    assert loaded.result_ == grouped.result_
    exec(loaded.export("numpy"), scope)
    np.testing.assert_allclose(scope["predict"](X.t, X.metal), grouped.predict(X))
    exec(loaded.export("sympy"), scope)
    assert float(scope["by_label"]["iron"].subs(scope["t"], X.t[0])) == pytest.approx(grouped.predict(X)[0])
    assert '"a ""b"" $c"' in loaded.export("spreadsheet") and r"\$c" in loaded.export("latex")
    loaded.report(tmp_path / "page.html")
    assert "a &#34;b&#34; $c" in (tmp_path / "page.html").read_text()


def test_many_numbered_groups_under_a_template():
    labels = dict(enumerate(np.linspace(1, 4, 90)))
    X, y = decays(0.01, labels=labels, rows=6)
    model = regressor(template="a*exp(-k*x1)", groups="x0", parameters={"k": "shared"}).fit(X.to_numpy(), y)
    assert model.parameters_["a"].values == pytest.approx(list(labels.values()), rel=0.1)
    assert model.parameters_["k"].value == pytest.approx(0.63, abs=0.005)
    np.testing.assert_allclose(model.predict(X.to_numpy()), y, atol=0.06)


def test_groups_under_a_template_with_an_unknown_part():
    model = regressor(template="a*f(t)", groups="metal").fit(*decays())
    X, y = decays(seed=1)
    np.testing.assert_allclose(model.predict(X), y, rtol=1e-9)


def test_limits_hold_for_the_whole_front_and_are_reported_when_they_hurt():
    x = np.linspace(0, 3, 40)[:, None]
    model = regressor(60_000, max_size=6, constraints={"x0": "increasing"})
    with pytest.warns(DCSRWarning, match=r"No formula that fits well met .*increasing in x0; max_size=6"):
        model.fit(x, np.sin(x[:, 0]) + 0.2 * x[:, 0])
    for formula in model.front_:
        assert formula.size <= 6 and (np.diff(evaluate(formula.expression, x)) >= 0).all()
    with pytest.warns(DCSRWarning, match="template's best fit does not meet the constraint"):
        regressor(template="a*x0", constraints={"x0": "decreasing"}).fit(x, x[:, 0])


def test_a_python_function_is_asked_for_on_loading(tmp_path):
    x = np.linspace(0.1, 4, 50)[:, None]
    model = regressor(operators=[special.j0]).fit(x, 1.7 * special.j0(2.4 * x[:, 0]))
    assert model.formula_.quality == "exact"
    model.save(tmp_path / "model.json")
    with pytest.raises(InputError, match="uses the Python function 'j0'"):
        DCSRRegressor.load(tmp_path / "model.json")
    loaded = DCSRRegressor.load(tmp_path / "model.json", operators=[special.j0])
    np.testing.assert_array_equal(loaded.predict(x), model.predict(x))


def test_an_old_plugin_gains_from_each_kind():
    tasks = []

    def columns(task):
        tasks.append(task)
        return [f"x{column}" for column in range(task.X.shape[1])]

    X = np.random.default_rng(0).uniform(1, 3, (30, 3))
    for known, text in [
        ({"operators": ["add", "f(u) = u*exp(u)"]}, "x1*exp(x1)"),
        ({"units": {"x0": "kg", "x1": "m/s", "x2": "m", "y": "N"}}, "x0*x1**2/x2"),
        ({"template": "exp(-k*x0)*f(x1)", "max_size": 15}, "exp(-0.37*x0)*x1"),
        ({"guesses": ["sin(w*x0)"]}, "2.5*sin(1.3*x0)"),
    ]:
        model = regressor(20_000, solver=columns, divide=False, **known).fit(X, evaluate(parse(text), X))
        assert model.formula_.quality == "exact", known
    assert not any("f" in task.operators for task in tasks)
    assert any(task.max_size == 15 and [own.name for own in task.parameters] == ["k"] for task in tasks)


def test_warm_start_keeps_what_was_found():
    X, y = kinetics()
    model = regressor(guesses=["A*exp(-E/T)*c/(K + c)"], warm_start=True).fit(X, y)
    model.set_params(guesses=None, solver=lambda task: "x0", max_evaluations=5)
    assert model.fit(X[["c", "T"]], y).formula_.quality == "exact"
    with pytest.raises(InputError, match="used the column 'c'"):
        model.fit(X[["T"]], y)
    assert model.set_params(warm_start=False).fit(X, y).formula_.quality != "exact"


def test_a_function_can_be_told_too():
    model = regressor(template="a*f(v)/r", units={"v": "m/s", "r": "m", "y": "m/s**2"})
    model.fit_function(lambda v, r: 2.5 * v**2 / r, {"v": (1, 3), "r": (1, 2)})
    assert model.parameters_["a"].value == pytest.approx(2.5) and model.formula_.quality == "exact"


def test_a_plain_fit_does_not_import_pint():
    code = (
        "import sys; from dcsr_core import DCSRRegressor;"
        "DCSRRegressor().fit([[1], [2], [3], [4]], [2, 4, 6, 8]); sys.exit('pint' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=False).returncode == 0

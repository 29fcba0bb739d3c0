"""Labels of every kind, from the file to the exports; and what a continued fit takes over."""

import io
import json
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from dcsr_core import DCSRRegressor, InputError, evaluate, parse, read_table
from dcsr_core.cli import main
from dcsr_core.expression.export import export
from dcsr_core.study.published import published_formula

DAYS = list(pd.to_datetime(["2024-05-01", "2024-06-01"]))


def grouped(labels):
    X = pd.DataFrame({"g": pd.Series(labels).repeat(6).to_numpy(), "x": np.linspace(1, 3, 6 * len(labels))})
    y = np.repeat(np.arange(len(labels)) + 1.3, 6) * X.x.to_numpy()
    model = DCSRRegressor(max_time=None, max_evaluations=20_000, random_state=0, groups="g", template="a*x")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return X, y, model.fit(X, y)


@pytest.mark.parametrize("labels", [("none ", "5", "50"), ("blank", "sham", "1"), ("1", "low", "max")])
@pytest.mark.parametrize("rows", [1, 3, 12])
@pytest.mark.parametrize("order", ["xgy", "gxy", "gy"])
def test_labels_that_mix_words_and_numbers_cost_no_row(labels, rows, order):
    g = np.repeat(labels, rows if "max" not in labels else max(rows, 2))
    frame = pd.DataFrame({"g": g, "x": np.sqrt(np.arange(len(g)) + 2.0), "y": np.cos(np.arange(len(g)))})
    frame = frame[list(order)].assign(z=frame.x**3)
    table = read_table(io.StringIO(frame.to_csv(index=False)), "y", groups="g")
    assert table.X.g.tolist() == [label.strip() for label in g]


def test_labels_that_look_alike_get_a_note():
    notes = grouped(["Steel", "steel.", "\uff33teel", "iron"])[2].result_.notes
    assert (
        sum("'Steel' and 'steel.' and '\uff33teel' were fitted as different" in note for note in notes) == 1
    )


@pytest.mark.parametrize(
    ("labels", "others"),
    [
        (["v1.0", "v1"], ["v1.0", "v1"]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
        ([" a", "b "], ["a", "b"]),
        ([True, False], ["TRUE", "FALSE"]),
        ([1e-5, 2.0], ["0.00001", 2]),
        (DAYS, ["2024-05-01", np.datetime64("2024-06-01T00:00:00.000")]),
    ],
)
def test_labels_are_known_again_in_any_spelling(labels, others):
    X, y, model = grouped(labels)
    exec(model.export("numpy"), space := {})
    for column in (X.g, pd.Series(others, dtype=object).repeat(6).to_numpy()):
        np.testing.assert_allclose(model.predict(X.assign(g=column)), y)
        np.testing.assert_allclose(space["predict"](X.x, column), y)


@pytest.mark.parametrize(
    ("labels", "values"),
    [([True, False], "{0,1}"), ([1e-5, "sham"], '{1E-5,"sham"}'), (DAYS, "{45413,45444}")],
)
def test_a_spreadsheet_compares_typed_labels_by_value(labels, values):
    assert f"={values})" in grouped(labels)[2].export("spreadsheet")


def test_a_grouped_model_takes_an_array_of_its_columns():
    X, y, model = grouped([7, "b"])
    for columns in (["g", "x"], list(model.feature_names_in_)):
        np.testing.assert_allclose(model.predict(X[columns].to_numpy()), y)
    with pytest.raises(InputError, match="the fit had 2: x, g"):
        model.predict(X[["x"]].to_numpy())


def run(line):
    outcome = CliRunner().invoke(main, shlex.split(line))
    assert outcome.exit_code == 0, outcome.stderr
    return outcome.stdout


@pytest.mark.parametrize("role", ["sigma", "weights"])
def test_a_continued_fit_keeps_its_error_bars_and_weights(role, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, trust = np.linspace(1, 5, 16), np.tile([0.1, 2.0], 8)
    frame = pd.DataFrame({"x": x, "y": np.random.default_rng(0).normal(2 * x, 0.3), "Trust": trust})
    frame.to_csv("a.csv", index=False)
    frame[["x", "y"]].to_csv("b.csv", index=False)
    budget = "--max-time inf --max-evaluations 20000 --jobs 1 --json"
    first = json.loads(run(f"fit a.csv --{role} trust --template a*x --save model.json {budget}"))
    again, without = (json.loads(run(f"fit {name}.csv --from model.json {budget}")) for name in "ab")
    assert again["columns"] == ["x"] and again["parameters"]["a"]["value"] == pytest.approx(
        first["parameters"]["a"]["value"]
    )
    assert any(f"without the earlier {role}" in note for note in without["notes"])
    assert run("predict model.json a.csv").startswith("y,Trust,x,predicted y\n")
    assert run("predict model.json a.csv --no-other-columns").startswith("x,predicted y\n")


def test_nested_definitions_do_not_blow_up_an_export():
    assert len(export(parse("sign(step(" * 15 + "x0" + "))" * 15), ["x"], "c")) < 1000
    with pytest.raises(InputError, match="too long"):
        export(parse("cbrt(" * 30 + "x0" + ")" * 30), ["x"], "sympy")


def test_a_published_formula_may_have_cot_and_erfc():
    formula = published_formula("cot(x) + erfc(x)", ["x"])
    assert evaluate(formula, np.array([[0.5]])) == pytest.approx(1.830487721712452 + 0.4795001221869535)

"""Error bars, losses, intervals and suggestions, from a file to the terminal."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from dcsr_core import DCSRRegressor, InputError, read_table
from dcsr_core.cli.group import main

QUICK = ("--max-evaluations", "30000", "--max-time", "inf")


def run(*words):
    return CliRunner().invoke(main, list(map(str, words)))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("uncertainty"), np.random.default_rng(0)
    x, lot = rng.uniform(1, 5, 50), rng.choice(["a", "b"], 50)
    y = 2.7 * x + 0.2 * rng.normal(size=50)
    pd.DataFrame({"x": x, "y": y, "y_err": 0.2}).to_csv(folder / "bars.csv", index=False)
    pd.DataFrame({"x": x, "lot": lot, "y": y + 0.6 * (lot == "a")}).to_csv(folder / "lots.csv", index=False)
    pd.DataFrame({"x": x, "lot": lot, "y": y}).to_csv(folder / "idle.csv", index=False)
    assert run("fit", folder / "bars.csv", *QUICK, "--save", folder / "m.json").exit_code == 0
    return folder


@pytest.mark.parametrize("name", ["y_err", "yerr", "Y error (m)", "err_y", "y.sd", "uncertainty", "x_std"])
def test_error_bars_are_neither_input_nor_target(name):
    table = read_table(io.StringIO(f"x,y,{name}\n1,2,0.1\n2,4.1,0.2\n3,5.9,0.1\n"))
    assert (list(table.X), table.y.name) == (["x"], "y") and any(name in note for note in table.notes)


@pytest.mark.parametrize("name", ["sigma", "phase", "z_err", "dose"])
def test_other_names_stay_inputs(name):
    assert name in read_table(io.StringIO(f"do,{name},y\n1,2,0.1\n2,4.1,0.2\n3,5.9,0.7\n")).X


def test_a_bad_error_bar_is_refused_by_its_row():
    with pytest.raises(InputError, match=r"Row 3, column 'e'.*positive"):
        read_table(io.StringIO("x,y,e\n1,2,0.1\n2,4.1,0\n3,5.9,0.1\n"), sigma="e")


def test_sigma_and_loss_come_from_flags_or_a_config(folder):
    (folder / "c.toml").write_text('loss = "huber"\nsigma = "y_err"\n')
    for words in (["--sigma", "y_err", "--loss", "huber"], ["--config", folder / "c.toml"]):
        said = json.loads(run("fit", folder / "bars.csv", *QUICK, "--json", *words).stdout)
        assert said["loss"] == "huber" and said["columns"] == ["x"] and "chi-square" in said["verdict"]
    frame = pd.read_csv(folder / "bars.csv")
    model = DCSRRegressor.from_config(folder / "c.toml", max_evaluations=30000, random_state=0)
    assert model.fit(frame[["x", "y_err"]], frame.y).result_.names == ("x",)
    refused = run("fit", folder / "bars.csv", "--loss", "hubber")
    assert refused.exit_code == 2 and "did you mean 'huber'" in refused.stderr


def test_sigma_may_be_a_number_unless_a_column_has_that_name(tmp_path):
    x, path = np.linspace(1, 5, 40), tmp_path / "line.csv"
    frame = pd.DataFrame({"x": x, "7": 0.1, "y": 2.3 * x + np.random.default_rng(0).normal(0, 0.1, 40)})
    frame.to_csv(path, index=False)
    by_column, by_number = (
        run("fit", path, *QUICK, "--json", "--columns", "x", "--sigma", own) for own in ("7", "0.1")
    )
    verdicts = [json.loads(own.stdout)["verdict"] for own in (by_column, by_number)]
    assert verdicts[0] == verdicts[1] and "chi-square" in verdicts[0] and "earlier" not in by_number.stderr
    assert run("fit", path, *QUICK, "--sigma", "-1").exit_code == 2


def test_a_text_column_is_named_only_if_it_explains_the_scatter(folder):
    assert "'lot' was left out, but it explains" in run("fit", folder / "lots.csv", *QUICK).stderr
    assert "explains" not in run("fit", folder / "idle.csv", *QUICK).stderr


def test_the_interval_is_that_of_python(folder):
    model = DCSRRegressor.load(folder / "m.json")
    for words, level in (([], 0.9), (["0.5"], 0.5)):
        text = run("predict", folder / "m.json", folder / "bars.csv", "--interval", *words).stdout
        table = pd.read_csv(io.StringIO(text))
        bounds = table[[f"lower {level:.0%} y", f"upper {level:.0%} y"]].to_numpy().T
        np.testing.assert_allclose(bounds, model.predict_interval(table, level))
    refused = run("predict", folder / "m.json", folder / "bars.csv", "--interval", "90")
    assert refused.exit_code == 2 and "between 0 and 1" in refused.stderr


def test_suggest_keeps_to_the_bounds(folder):
    points = pd.read_csv(io.StringIO(run("suggest", folder / "m.json", "-n", 3, "-b", "X=6:9").stdout))
    assert len(points) == 3 and points.x.between(6, 9).all() and points.x.is_unique
    assert len(json.loads(run("suggest", folder / "m.json", "--json").stdout)["points"]) == 5
    for words in (["-b", "z=1:2"], ["-b", "1:2"], ["-n", "0"]):
        assert run("suggest", folder / "m.json", *words).exit_code == 2


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("outlier_rows", [999]),
        ("noise", {"profile": {"column": 4, "knots": [1.0], "factors": [1.0]}}),
        ("noise", {"quantiles": [[1.5, 1.0]]}),
    ],
)
def test_damaged_doubt_is_refused(folder, tmp_path, key, value):
    document = json.loads((folder / "m.json").read_text())
    document["result"][key] = value
    (tmp_path / "bad.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match="damaged"):
        DCSRRegressor.load(tmp_path / "bad.json")

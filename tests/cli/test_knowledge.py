"""Telling the command what is known, by flags and by a config file. All the tables are made up."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from dcsr_core import DCSRRegressor, InputError
from dcsr_core.cli import main
from dcsr_core.files.exports import export_result
from dcsr_core.files.models import load_model

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "tests" / "files" / "samples" / "model-2.json"
BUDGET = "--max-time inf --max-evaluations 100000"


def run(line, stdin=None):
    return CliRunner().invoke(main, shlex.split(line), input=stdin)


def fitted(line):
    outcome = run(f"fit {line} {BUDGET} --json")
    assert outcome.exit_code == 0, outcome.stderr
    return json.loads(outcome.stdout)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "examples" / "reactor_log.csv", "log.csv")
    x = np.linspace(0.2, 4, 30)
    pd.DataFrame({"x": x, "y": 2.5 * (1 / np.tanh(x) - 1 / x)}).to_csv("plain.csv", index=False)


def test_flags_and_a_config_file_say_the_same():
    template = "A*exp(-E/(T + 273.15))*c/(K + c)"
    Path("fit.toml").write_text(f"""
        template = "{template}"
        groups = "catalyst"
        units = "header"
        max_size = 30
        parameters = {{ A = {{ low = 0, per_group = true }}, E = 4000, K = [0, 10] }}
        constraints = {{ c = ["increasing", [0, 5]], rate = "positive" }}
    """)
    by_config = fitted("log.csv -t rate --config fit.toml")
    by_flags = fitted(
        f"log.csv -t rate --template '{template}' --groups Catalyst --units header --max-size 30 "
        "-p A=0:,per_group,E=4000 -p K=0:10 --constraints c=increasing,0:5 --constraints RATE=positive"
    )
    for key in ("expression", "parameters", "checks", "knowledge"):
        assert by_flags[key] == by_config[key]
    energy = by_flags["parameters"]["E"]
    assert energy["unit"] == "K" and abs(energy["value"] - 4900) < 3 * energy["standard_error"]
    assert by_flags["knowledge"]["labels"] == ["Ni", "Pd/C", "Pt/C"]


def test_own_operators_and_continuing_a_saved_search():
    first = fitted("plain.csv --operators 'mul,add' --operators 'L(u) = 1/tanh(u) - 1/u' --save m.json")
    assert first["quality"] == "exact" and "L(x)" in first["expression"]
    for line in ("--from m.json", "--warm-start --save m.json"):
        again = json.loads(run(f"fit plain.csv {line} --max-evaluations 1 --json").stdout)
        assert (again["expression"], again["knowledge"]) == (first["expression"], first["knowledge"])
    assert "tanh" in run("export m.json").stdout


def test_a_stored_model_with_groups_shows_and_predicts():
    shown = run(f"show {SAMPLE}").stdout
    assert "Pd/C" in shown and "increasing in c: proved" in shown and " K (shared)" in shown
    outcome = run(f"predict {SAMPLE} - --interval", "catalyst,T (°C),c\nNi,50,1\n,50,1\n")
    _, known, gap = outcome.stdout.splitlines()
    value, low, high = map(float, known.split(",")[-3:])
    assert low < 0.8e7 * np.exp(-4900 / 323.15) / 1.62 < high < 1.1 * value and gap.endswith(",,,")


def test_suggest_names_the_group_to_measure():
    header, *rows = run(f"suggest {SAMPLE} -n 4").stdout.splitlines()
    assert header == "catalyst,T,c,predicted rate,disagreement"
    assert len(rows) == 4 and {row.split(",")[0] for row in rows} <= {"Ni", "Pd/C", "Pt/C"}


@pytest.mark.parametrize(
    ("line", "stdin", "message"),
    [
        (f"predict {SAMPLE} -", "catalyst,T,c\nCu,50,1\n", "Unknown label in column 'catalyst': 'Cu'"),
        (f"predict {SAMPLE} -", "T,c\n50,1\n", "needs the labels in a column 'catalyst'"),
        (f"predict {SAMPLE} -", "catalyst,T (K),c\nNi,320,1\n", "takes 'T' in °C, and this table has K"),
        ("fit log.csv -t rate --groups rate", None, "both the target and the groups"),
        ("fit log.csv -t rate --units T", None, "--units takes NAME=VALUE"),
        ("fit plain.csv --warm-start", None, "continues from the file of --save"),
        ("fit --formula x --bounds 1:2 --groups x", None, "goes with a table"),
    ],
)
def test_bad_input_exits_with_its_cause(line, stdin, message):
    outcome = run(line, stdin)
    assert outcome.exit_code == 2 and message in " ".join(outcome.stderr.split())


def test_a_template_in_celsius_is_pointed_out():
    notes = fitted("log.csv -t rate --units header --template 'A*exp(-E/T)*c'")["notes"]
    assert any("write (T + 273.15)" in note for note in notes)


def places(value, path=()):
    children = (
        value.items() if isinstance(value, dict) else enumerate(value[:3]) if isinstance(value, list) else ()
    )
    return [path, *(found for key, child in children for found in places(child, (*path, key)))]


STORED = json.loads(SAMPLE.read_text())
NEW = [path for path in places(STORED) if {"knowledge", "parameters", "checks", "group_rivals"} & set(path)]


@given(st.sampled_from(NEW), st.sampled_from([None, 0, 7, "x", "f(u) = u", [], ["a"], [1.5], {}]))
def test_a_damaged_model_is_refused_or_works(tmp_path_factory, path, value):
    document = holder = json.loads(SAMPLE.read_text())
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = value
    (file := tmp_path_factory.mktemp("model") / "m.json").write_text(json.dumps(document))
    try:
        result = load_model(file)
    except InputError:
        return
    X = pd.DataFrame({"T": [50.0], "c": [1.0], result.knowledge.groups: result.knowledge.labels[:1]})
    assert np.shape(DCSRRegressor.load(file).predict_interval(X)) == (2, 1) and export_result(result, "c")

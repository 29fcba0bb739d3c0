"""`dcsr predict`, `dcsr show` and `dcsr export`."""

import csv
import json
import runpy
import shlex
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

from dcsr_core import Expr
from dcsr_core.cli import main
from dcsr_core.files.models import load_model, save_model

SAMPLE = load_model(Path(__file__).parents[1] / "files" / "samples" / "model-1.json")


def run(line, stdin=None):
    return CliRunner().invoke(main, shlex.split(line), input=stdin)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_model(SAMPLE, "m.json")


def rename(*names):
    structure = replace(SAMPLE.structure, variables=(), dropped=(), children=())
    save_model(replace(SAMPLE, names=names, structure=structure), "m.json")


def test_predict_needs_only_the_formula_s_columns_in_any_order():
    outcome = run("predict m.json - -o p.csv", "force,site,RHO,speed\n10,a,1,2\n,b,-1,2\n")
    _, first, second = Path("p.csv").read_text().splitlines()
    assert float(first.split(",")[-1]) == pytest.approx(2.5137 * 4) and second == ",b,2.0,-1.0,"
    assert "undefined" in outcome.stderr and "0.0548 on 1 row" in outcome.stderr


def test_predict_keeps_the_other_columns_as_they_were_written():
    table = "id;rho;site;speed;mass;predicted force\n007;1;Nan, banana;2;-1,5;\n"
    table += "12345678901234567891;1,5;=A1;2;n/a;\n"
    header, *rows = csv.reader(run("predict m.json -", table).stdout.splitlines())
    assert header == ["id", "site", "mass", "predicted force", "speed (m/s)", "rho", "predicted force (new)"]
    assert [row[:3] for row in rows] == [
        ["007", "Nan, banana", "-1.5"],
        ["12345678901234567891", "'=A1", "n/a"],
    ]


@pytest.mark.parametrize("form", ["excel", "parquet"])
def test_predict_keeps_the_other_columns_of_any_format(form):
    if form == "parquet":
        pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"id": [17, 4], "site": ["a", None], "speed": 2.0, "rho": 1.0})
    with open("t", "wb") as file:
        getattr(frame, f"to_{form}")(file, index=False)
    lines = run("predict m.json t").stdout.splitlines()
    assert [line.split(",")[:2] for line in lines] == [["id", "site"], ["17", "a"], ["4", ""]]


@pytest.mark.parametrize("header", ["speed (km/h),rho", "v,rho"])
def test_predict_takes_no_other_column_for_a_missing_one(header):
    outcome = run("predict m.json -", f"{header}\n1,2\n")
    assert outcome.exit_code == 2 and "needs 'speed (m/s)'" in outcome.stderr


def test_predict_keeps_names_that_differ_in_case_apart():
    rename("T", "t", "c")
    assert "no column 't'" in run("predict m.json -", "T,c\n1,2\n").stderr


def test_a_model_s_names_stay_text():
    rename("=1+1", "b\x1b[2J", "c")
    assert run("predict m.json -", "=1+1,b\n1,2\n").stdout.startswith("'=1+1,b,predicted force\n")
    for command in ("show", "show --json", "export"):
        outcome = run(f"{command} m.json")
        assert outcome.exit_code == 0 and "\x1b" not in outcome.output


def test_show_picks_another_formula_and_saves_it():
    record = json.loads(run("show m.json --pick 0 --save simple.json --json").stdout)
    assert record["expression"] == record["front"][0]["expression"] and load_model("simple.json").chosen == 0
    assert run("show m.json --pick 99").exit_code == 2


def test_show_prints_the_digits_that_matter():
    speed = Expr.variable(0)
    formula = replace(SAMPLE.formula, expression=speed - 1000000.5625, standard_errors=(0.001,))
    save_model(replace(SAMPLE, front=(formula,), chosen=0), "m.json")
    shown = run("show m.json").stdout
    assert (
        float(shown.split("force = `speed (m/s)` - ")[1].split()[0]) == 1000000.5625 and "+/- 0.001" in shown
    )


def test_export_takes_its_format_from_the_file_s_ending():
    assert run("export m.json -o law.py").exit_code == 0
    assert runpy.run_path("law.py")["predict"](2.0, 9.0, 0.0) == pytest.approx(2.5137 * 12)
    assert run("export m.json --format spreadsheet").stdout.startswith("=")


@pytest.mark.parametrize("form", ["numpy", "sympy", "c", "latex", "text"])
def test_a_redirected_export_is_utf_8_under_any_code_page(form):
    rename("Größe", "Δp", "c")
    run(f"export m.json -f {form} -o law")
    printed = CliRunner(charset="cp1252").invoke(main, ["export", "m.json", "-f", form]).stdout_bytes
    assert printed == Path("law").read_bytes()

"""What an engineer reads."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from dcsr_core import DCSRRegressor, DCSRWarning
from dcsr_core.cli import main
from dcsr_core.divide.structure import SplitKind, Structure
from dcsr_core.report.alignment import aligned
from dcsr_core.rounded import measured


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (9.39502e6, 1e6, "(9.4 +/- 1.0)e6"),
        (4957.35, 35.2, "4957 +/- 35"),
        (-0.61476, 0.0996, "-0.61 +/- 0.10"),
        (5.9262e-5, 5.1e-7, "(5.926 +/- 0.051)e-5"),
        (0.02, 3.0, "0.0 +/- 3.0"),
        (1.5, float("inf"), "1.5 (not determined)"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, text):
    assert measured(value, error) == text


@given(st.floats(-1e30, 1e30), st.floats(1e-9, 10))
def test_rounding_moves_a_value_by_little_of_its_error(value, share):
    error = share * abs(value) + 1e-30
    shown, doubt, power = re.fullmatch(r"\(?(\S+) \+/- ([^)]+)\)?(e.*|)", measured(value, error)).groups()
    assert abs(float(shown + power) - value) <= 0.06 * error
    assert float(doubt + power) == pytest.approx(error, rel=0.06)


@pytest.fixture
def table():
    t = np.linspace(0, 5, 40)
    y = 7.3 * np.exp(-t / 2.2) + np.random.default_rng(0).normal(0, 0.02, 40)
    y[29] *= 10
    return pd.DataFrame({"t": t, "rate": y})


def test_the_formula_leads_with_its_names_and_an_outlier_has_its_row(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("d.csv").write_text(table.to_csv(index=False))
    line = ["fit", "d.csv", "--template", "A*exp(-t/tau)", "--max-evaluations", "5000"]
    plain, verbose = (CliRunner().invoke(main, words) for words in (line, [*line, "--verbose"]))
    assert plain.stdout.startswith(
        "Formula\n  rate = A*exp(-t/tau)\n\n  Verdict    consistent with the noise"
    )
    assert re.search(r"tau = 2\.\d{3,4} \+/- 0\.0", plain.stdout)
    assert re.search(r"Row 31 is far off \(rate = 13\.\d+, where 1\.3\d* is expected\)", plain.stderr)
    assert "t1" not in plain.stdout and "evaluations" not in plain.stdout
    assert re.search(r"t1 .* t2 .* t3 .*evaluations", verbose.stdout, re.DOTALL)


def test_python_names_an_outlier_by_its_index(table):
    model = DCSRRegressor(template="A*exp(-t/tau)", max_evaluations=5000, random_state=0)
    with pytest.warns(DCSRWarning, match="Row index 129 is far off"):
        model.fit(table[["t"]].set_axis(range(100, 140)), table.rate, np.arange(40) > 3)


def test_each_piece_has_a_name_of_its_own():
    a, b, c = (Structure(SplitKind.PIECE, (name,), (name,)) for name in "abc")
    inner = Structure(SplitKind.PRODUCT, ("b", "c"), ("b", "c"), (b, c), "g1*g2")
    text = str(Structure(SplitKind.SUM, (*"abc",), (*"abc",), (a, inner), "g1 + g2"))
    assert re.findall(r"(g[\d.]+)\(", text) == ["g1", "g2", "g2.1", "g2.2"] and "= g2.1*g2.2" in text


def test_a_continued_fit_keeps_its_target(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table[["rate", "t"]].to_csv("d.csv", index=False)
    table[["t", "rate"]].set_axis(["t", "speed"], axis=1).to_csv("other.csv", index=False)

    def fit(line):
        return CliRunner().invoke(main, f"fit {line} --max-evaluations 2e3".split())

    assert "Only the last --target" in fit("d.csv -t t -t rate --template A*exp(-t/tau) --save m.json").stderr
    assert "rate = A*exp(-t/tau)" in fit("d.csv --from m.json").stdout
    assert "speed = A*exp(-t/tau)" in fit("other.csv --from m.json").stdout
    assert CliRunner().invoke(main, ["show", "m.json", "--save", "./m.json"]).exit_code == 0


def test_columns_line_up_under_wide_characters():
    assert aligned([["\u6e29\u5ea6", "1"], ["a", "22"]], right=[1]) == ["\u6e29\u5ea6   1", "a     22"]

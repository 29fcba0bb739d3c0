import json
import shlex

import pytest
from click.testing import CliRunner

from dcsr_core.cli import main


def run(line, stdin=None):
    return CliRunner().invoke(main, ["detect", *shlex.split(line)], input=stdin)


def test_blocks_tests_and_plots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record = json.loads(
        run("--formula 'exp(a)*sin(b*c + b)' -b 1:3 --json --plot b.png --report d.html").stdout
    )
    assert record["blocks"] == [["a"], ["b", "c"]]
    assert [test["kind"] for test in record["tests"]] == ["product", "product"]
    assert abs(record["tests"][0]["first"]["correlation"]) == pytest.approx(1)
    assert (tmp_path / "b.png").read_bytes().startswith(b"\x89PNG")
    assert "</html>" in (tmp_path / "d.html").read_text(encoding="utf-8")


def test_a_table():
    table = "p;q;y\n" + "".join(f"{p};{q};{p * p + q**3}\n" for p in range(1, 8) for q in range(1, 8))
    assert "separable: sum" in run("- --target Y --block P", table).stdout


def test_a_rank_correlation_of_1_is_not_enough():
    assert "fails on fresh points" in run("--formula 'log(a + b)' -b 1:3 --correlation spearman").stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--plot b.gif", ".png"), ("--block z", "Unknown column"), ("--correlation person", "'pearson'")],
)
def test_bad_input(flags, message):
    outcome = run(f"--formula a*b -b 1:2 {flags}")
    assert outcome.exit_code == 2 and message in outcome.stderr

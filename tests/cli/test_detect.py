import json
import shlex

import numpy as np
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


@pytest.mark.parametrize(("noise", "confirmed"), [(0.05, False), (0.002, True)])
def test_a_split_that_passes_but_is_not_shown_gets_a_note(noise, confirmed):
    rng = np.random.default_rng(1)
    p, q = rng.uniform(1, 9, (2, 200))
    cells = zip(p, q, p * q * rng.normal(1, noise, len(p)), strict=True)
    done = run("- --target y", "p,q,y\n" + "".join(f"{a},{b},{y}\n" for a, b, y in cells))
    assert "separable: product" in done.stdout
    assert ("nothing separates" in done.stdout) == ("to confirm the split" in done.stderr) == (not confirmed)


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

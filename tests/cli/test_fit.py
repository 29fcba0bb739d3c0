import csv
import io
import json
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from dcsr_core import Progress, evaluate, parse, pipeline
from dcsr_core.cli import main
from dcsr_core.cli.progress import showing
from dcsr_core.files.models import load_model

SAMPLE = Path(__file__).parents[1] / "files" / "samples" / "model-1.json"
BUDGET = "--max-time inf --max-evaluations 20000"


def run(line, stdin=None):
    return CliRunner().invoke(main, shlex.split(line), input=stdin)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    rows = [f"{a},{b},{1 + a % 2},{3 * a * b}" for a in range(1, 7) for b in range(2, 8)]
    Path("t.csv").write_text("\n".join(["N,gamma,w,E", *rows]))


@pytest.fixture
def received(monkeypatch):
    """The arguments that reach the pipeline, which answers with a stored result."""
    seen = {}

    def fit_table(X, y, weights, settings, target, observer, sigma, earlier):
        seen.update(X=X, sigma=sigma, weights=weights, settings=settings)
        return load_model(SAMPLE)

    monkeypatch.setattr(pipeline, "fit_table", fit_table)
    return seen


def test_from_a_windows_file_to_a_formula_a_report_a_model_and_predictions():
    flow, head = np.random.default_rng(0).uniform(1, 9, (2, 60)).round(2)
    lines = [
        f"{i + 1};01.03.2024;" + f"{q};{h};{9.81 * q * h:.6f}".replace(".", ",")
        for i, (q, h) in enumerate(zip(flow, head, strict=True))
    ]
    top = ["Pumpenprüfstand;;;;", ";;;;", "Nr;Datum;flow rate (m3/s);Höhe (m);power (kW)"]
    Path("pump.csv").write_bytes("\r\n".join(top + lines).encode("cp1252"))
    Path("new.csv").write_bytes("Höhe (m);Flow rate (m3/s)\r\n2,5;4\r\n90;2\r\n;3\r\n".encode("cp1252"))

    fitted = run("fit pump.csv --target 'power (kW)' --save model.json --report fit.html --verbose")
    assert fitted.exit_code == 0, fitted.output
    assert "`power (kW)` = 9.81*" in fitted.stdout and "exact to rounding" in fitted.stdout
    assert re.search(r"t1 .* t2 .* t3 ", fitted.stdout) and "1 date column" in fitted.stderr
    assert "flow rate (m3/s)" in Path("fit.html").read_text(encoding="utf-8")

    predicted = run("predict model.json new.csv")
    header, *rows = csv.reader(io.StringIO(predicted.stdout))
    assert header == ["flow rate (m3/s)", "Höhe (m)", "predicted power (kW)"]
    assert [float(row[-1]) for row in rows[:2]] == pytest.approx([98.1, 1765.8]) and rows[2][-1] == ""
    assert re.search(
        r"'Höhe \(m\)' is outside the fitted range.* 1 row of 3 \(from row 3\)", predicted.stderr
    )


def test_json_from_standard_input():
    outcome = run(
        f"fit - -t e --exclude w --solver pme --seed 1 --json --export latex {BUDGET}",
        Path("t.csv").read_text(),
    )
    record = json.loads(outcome.stdout)
    assert evaluate(parse(record["expression"], ["N", "gamma"]), np.array([[10.0, 11.0]])) == pytest.approx(
        330
    )
    assert (record["version"], record["stop"], record["poor"]) == (1, "solved", False)
    assert record["blocks"] == [["N"], ["gamma"]] and "gamma" in record["exports"]["latex"]


@pytest.mark.parametrize("target", ["--formula 'v**2*sin(b)'", "--function fit_laws.py:law"])
def test_a_formula_or_a_function_with_bounds(target):
    Path("fit_laws.py").write_text(
        "import numpy as np\ndef law(X):\n print('chat')\n return X[:, 0]**2*np.sin(X[:, 1])"
    )
    record = json.loads(run(f"fit {target} --bounds v=1:3 --bounds b=0.1:pi/2 --json {BUDGET}").stdout)
    found = evaluate(parse(record["expression"], ["v", "b"]), np.array([[5.0, 4.0]]))
    assert found == pytest.approx(25 * np.sin(4))


def test_a_poor_fit_is_called_poor():
    assert "poor" in run("fit --formula 'sin(40*a*a)' -b 1:9 -s pme --max-evaluations 200").stdout


def test_names_inject_neither_markup_nor_control_codes():
    Path("t.csv").write_text(
        '"[red]a\x1b]0;x\x07",[/b],note\x1b[2J\n' + "".join(f"{a},{2 * a},x\n" for a in range(2, 12))
    )
    outcome = run(f"fit t.csv {BUDGET}")
    assert "`[/b]` = 2*`[red]a]0;x`" in outcome.stdout
    assert outcome.output.replace("\n", "").isprintable()


def test_flags_override_the_config(received):
    Path("c.toml").write_text(
        'solver = "pme"\nseed = 3\n[options]\nheight = 5\nwidth = 1\n[budget]\nmax_time = 4'
    )
    outcome = run(
        "fit t.csv --config c.toml --max-time 2 --option width=2.5 --option kind=wide --divide paper "
        "--weights w --partition 'n;GAMMA' --anchor n=2*pi --operators +,*,sin --fallback ge -j 2"
    )
    assert outcome.exit_code == 0, outcome.output
    settings = received["settings"]
    assert (settings.solver, settings.random_state, settings.max_time, settings.divide) == (
        "pme",
        3,
        2,
        "paper",
    )
    assert settings.solver_options == {"height": 5, "width": 2.5, "kind": "wide"}
    assert (settings.partition, settings.anchors) == ([["N"], ["gamma"]], {"N": 2 * np.pi})
    assert (settings.operators, settings.fallback, settings.n_jobs) == (("add", "mul", "sin"), "ge", 2)
    assert list(received["X"]) == ["N", "gamma"] and set(received["weights"]) == {1, 2}

    assert "runs without them" in run("fit t.csv --config c.toml --solver ge").stderr
    assert received["settings"].solver_options is None


def test_a_pick_past_the_front_keeps_the_result(received):
    outcome = run("fit t.csv --pick 99 --save m.json")
    assert outcome.exit_code == 0 and "no formula 99" in outcome.stderr
    assert load_model("m.json").formula == load_model(SAMPLE).formula


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--save none/m.json", "does not exist"),
        ("--report .", "is a folder"),
        ("--save t.csv", "also an input"),
        ("--save out --export c=out", "another output"),
        ("--export ltex", "did you mean 'latex'"),
    ],
)
def test_outputs_are_checked_before_the_search(received, flags, message):
    outcome = run(f"fit t.csv {flags}")
    assert outcome.exit_code == 2 and message in outcome.stderr and not received


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Give one of"),
        ("none.csv", "No such file"),
        ("t.csv --target gama", "did you mean 'gamma'"),
        ("t.csv --solver pmee", "did you mean 'pme'"),
        ("t.csv --operators sine", "did you mean 'sin'"),
        ("t.csv --max-time -1", "must be a positive"),
        ("t.csv --option 5", "NAME=VALUE"),
        ("t.csv --bounds a=1:2", "not with a table"),
        ("--formula a*b -b a=1:2", "'b' has no bounds"),
        ("--formula a -b a=2:1", "reversed"),
        ("--formula a -b a=1", "NAME=LOW:HIGH"),
        ("--formula a -b a=1:much", "'much' is not a number"),
        ("--function none:f -b a=1:2", "Cannot import"),
        ("--function bad_laws:raise -b a=1:2", "did you mean 'raises'"),
        ("--function bad_laws:raises -b a=1:2", "ZeroDivisionError"),
        ("--function bad_laws:shape -b a=1:2", "shape"),
    ],
)
def test_bad_input_is_named_with_status_2(arguments, message):
    Path("bad_laws.py").write_text("raises = lambda X: 1/0\nshape = lambda X: [[1, 2]] * 7")
    outcome = run(f"fit {arguments}")
    assert outcome.exit_code == 2 and message in outcome.stderr and not outcome.stdout


def test_any_other_failure_has_status_1_and_no_traceback(monkeypatch):
    monkeypatch.setattr(pipeline, "fit_table", lambda *_, **__: 1 / 0)
    outcome = run("fit t.csv")
    assert (
        outcome.exit_code == 1 and "ZeroDivisionError" in outcome.stderr and "Traceback" not in outcome.stderr
    )


def test_a_pipe_gets_the_compiling_notice_once_and_nothing_else(capsys):
    with showing("reading", quiet=False) as progress:
        for stage in ("compiling", "solving", "compiling"):
            progress(Progress(stage, 0.0, 0))
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("Note: Compiling")


def command(line):
    """The command in a process of its own, which ends by listing the heavy packages that it loaded."""
    script = (
        "import atexit, sys; from dcsr_core.cli import main\n"
        "heavy = {'numba', 'sklearn', 'sympy', 'matplotlib', 'jinja2', 'pandas'}\n"
        "atexit.register(lambda: print('loaded:', *sorted(heavy & set(sys.modules)))); main()"
    )
    return [sys.executable, "-c", script, *shlex.split(line)]


@pytest.mark.parametrize(
    ("line", "loaded"), [("--help", ""), ("fit --help", ""), (f"fit t.csv {BUDGET}", " numba pandas")]
)
def test_only_what_is_needed_is_imported(line, loaded):
    outcome = subprocess.run(command(line), capture_output=True, text=True, check=True)
    assert outcome.stdout.splitlines()[-1] == f"loaded:{loaded}"


def test_a_terminal_shows_progress_and_ctrl_c_prints_and_saves_the_best_so_far():
    pty = pytest.importorskip("pty")
    screen, terminal = pty.openpty()
    line = "fit --formula 'sin(40*a*a + 9*sin(30*a))' -b 1:9 -s pme --max-time 600 --save m.json"
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(command(line), stdout=subprocess.PIPE, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        while b"best (error" not in shown:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        printed = process.communicate(timeout=120)[0]
    os.close(screen)
    assert process.returncode == 130 and b"interrupted" in printed and b"\x1b" not in printed
    assert load_model("m.json").stop == "interrupted"

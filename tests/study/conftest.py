import textwrap

import pytest

from dcsr_core.study.design import read_study
from dcsr_core.study.records import Outcome, Record
from dcsr_core.study.standings import Standings

PLUGINS = """
import ctypes, os, subprocess, sys, time
from pathlib import Path

class Good:
    effort = 10

    def solve(self, task):
        print("chatter that must not reach the pipe")
        task.spend(task.evaluations or 1)
        if task.X.shape[1] == 2:  # the study's problems, and not the warm-up's
            with open(Path(__file__).with_name("pids"), "a") as log:
                print(os.getpid(), file=log)
            self.act()
        return "*".join(f"x{i}" for i in range(task.X.shape[1]))

    def act(self):
        pass

class Gated(Good):
    def act(self):
        gate = Path(__file__).with_name("gate")
        while len(gate.with_name("pids").read_text().split()) > 3 and not gate.exists():
            time.sleep(0.02)

class Hangs(Good):
    def act(self):
        helper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
        Path(__file__).with_name("helper").write_text(str(helper.pid))
        ctypes.PyDLL(None).sleep(600)  # holds the GIL, as compiled code may

class Crashes(Good):
    def act(self):
        os.write(2, b"last words")
        os._exit(7)

class Eats(Good):
    def act(self):
        hoard = [b"x" * 20_000_000 for _ in range(50)]
        time.sleep(600)

class Raises(Good):
    def prepare(self):
        raise RuntimeError("no licence")

class Fails(Good):
    def solve(self, task):
        raise RuntimeError("no idea")

class Absent(Good):
    def not_ready(self):
        return "Install the frobnicator."
"""


@pytest.fixture
def plugins(tmp_path, monkeypatch):
    """The folder of an installed package of engines, named `good`, `gated`, `hangs` and so on."""
    site = tmp_path / "site"
    info = site / "study_plugins-1.0.dist-info"
    info.mkdir(parents=True)
    (site / "study_plugins.py").write_text(textwrap.dedent(PLUGINS))
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: study-plugins\nVersion: 1.0\n")
    names = ["Good", "Gated", "Hangs", "Crashes", "Eats", "Raises", "Fails", "Absent", "Missing"]
    entries = [f"{name.lower()} = study_plugins:{name}" for name in names]
    (info / "entry_points.txt").write_text("\n".join(["[dcsr.solvers]", *entries]))
    (site / "suite.toml").write_text(
        '[[problem]]\nname = "area"\nformula = "3*a*b"\n'
        "variables.a = { low = 1, high = 2 }\nvariables.b = { low = 1, high = 2 }\n"
    )
    monkeypatch.syspath_prepend(site)
    return site


@pytest.fixture
def made_up():
    """Standings from a function that gives each run's (solved, seconds), with nothing fitted."""

    def build(result, **keys):
        study = read_study({"engines": ["a", "b"], "problems": [{"suite": "textbook"}], **keys})
        records = {}
        for run in study.runs():
            solved, seconds = result(run)
            error = 1e-15 if solved else 0.1
            records[run] = Record(
                run,
                Outcome.FINISHED,
                solved,
                solved,
                solved,
                seconds,
                test_error=error,
                size=5,
                formula="-x",
                rounded="-x",
            )
        return Standings(study, records)

    return build

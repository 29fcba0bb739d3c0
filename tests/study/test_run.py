import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import psutil
import pytest

from dcsr_core import InputError, compare

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def study_of(plugins, engines, **keys):
    problems = [{"suite": plugins / "suite.toml"}]
    return {
        "engines": engines,
        "methods": ["direct"],
        "rows": 50,
        "problems": problems,
        "budget": {"max_evaluations": 10},
        **keys,
    }


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def pids(plugins):
    path = plugins / "pids"
    return [int(pid) for pid in path.read_text().split()] if path.exists() else []


@posix
def test_every_way_of_going_wrong_is_recorded_and_the_study_goes_on(plugins, tmp_path):
    engines = ["hangs", "crashes", "eats", "raises", "fails", "absent", "missing", "good"]
    study = study_of(plugins, engines, limits={"seconds": 4, "memory_mb": 900})
    result = compare(study, tmp_path / "out", n_jobs=1)

    runs = result.runs.set_index("engine")
    assert runs.outcome.to_dict() == {
        "hangs": "hung",
        "crashes": "crashed",
        "eats": "out of memory",
        "fails": "failed",
        "good": "finished",
    }
    assert runs.solved.tolist() == [False, False, False, False, True]
    assert "while fitting" in runs.detail["hangs"]
    assert "exit status 7" in runs.detail["crashes"] and "last words" in runs.detail["crashes"]
    assert "no idea" in runs.detail["fails"]
    assert "no licence" in result.skipped["raises"]  # a fault of the set-up is no run of the engine's
    assert result.skipped["absent"] == "Install the frobnicator."
    assert "failed to import" in result.skipped["missing"]
    assert "absent was skipped. Install the frobnicator." in str(result)
    assert "hangs: 1 run ended as 'hung'" in str(result)
    wait_for(lambda: all(map(gone, [*pids(plugins), int((plugins / "helper").read_text())])))


@posix
@pytest.mark.parametrize("blow", [signal.SIGINT, 9], ids=["ctrl-c", "kill-9"])
def test_a_stopped_study_resumes_losing_and_repeating_nothing(plugins, tmp_path, blow):
    path, out = plugins / "study.toml", tmp_path / "out"
    path.write_text(
        'engines = ["gated"]\nmethods = ["direct"]\nseeds = 6\nrows = 50\n'
        'problems = [{ suite = "suite.toml" }]\n[budget]\nmax_evaluations = 10\n'
    )
    script = "from dcsr_core.cli import main; main()"
    command = [sys.executable, "-c", script, "compare", str(path), "--out", str(out), "--jobs", "1"]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(lambda: len(pids(plugins)) > 3 or process.poll() is not None)
            with pytest.raises(InputError, match="Another study is running"):
                compare(path, out)
        finally:
            process.send_signal(blow)
        said = process.communicate()[1]
    assert process.returncode == (130 if blow == signal.SIGINT else -9), said
    wait_for(lambda: gone(pids(plugins)[-1]))
    before = (out / "runs.jsonl").read_bytes()
    assert before.count(b"\n") == 3
    if blow == signal.SIGINT:
        assert "resumes" in said and "Traceback" not in said
        assert "3 of 6 runs remain" in (out / "report.html").read_text()
    else:
        (out / "runs.jsonl").write_bytes(before + b'{"run": {"prob')

    (plugins / "gate").touch()
    seen = []
    runs = compare(path, out, n_jobs=1, progress=lambda *counts: seen.append(counts)).runs
    after = (out / "runs.jsonl").read_bytes()
    assert after.startswith(before)
    assert [json.loads(line)["run"]["seed"] for line in after.splitlines()] == list(range(6))
    assert runs.solved.all() and seen == [(3, 6), (4, 6), (5, 6), (6, 6)]
    assert len(pids(plugins)) == 7  # six runs, and the one that was cut short
    assert len(set(pids(plugins))) == 2  # one warm process for each sitting

    compare(path, out)
    assert len(pids(plugins)) == 7
    path.write_text(path.read_text().replace("= 10", "= 20"))
    with pytest.raises(InputError, match=r"budget\.max_evaluations was 10 and is 20"):
        compare(path, out)
    assert (out / "runs.jsonl").read_bytes() == after


def test_an_engine_that_could_not_start_runs_once_it_is_mended(plugins, tmp_path):
    study, source = study_of(plugins, ["raises"], seeds=2), plugins / "study_plugins.py"
    with pytest.raises(InputError, match=r"No engine of the study is ready.*no licence"):
        compare(study, tmp_path / "out", n_jobs=1)
    source.write_text(source.read_text().replace('raise RuntimeError("no licence")', "pass"))
    assert compare(study, tmp_path / "out", n_jobs=1).runs.solved.tolist() == [True, True]


def test_the_control_solves_only_through_the_framework(plugins, tmp_path):
    study = study_of(plugins, ["control", "good"], methods=["direct", "bare"])
    study["problems"] += [{"suite": plugins / "suite.toml", "mode": "function", "prefix": "f/"}]
    runs = compare(study, tmp_path / "out", n_jobs=1).runs
    assert (runs.outcome == "finished").all(), runs.detail.tolist()
    bare = runs.method == "bare"
    assert (runs.solved == ~(bare & (runs.engine == "control"))).all()
    assert runs.formula[bare & (runs.engine == "control")].str.contains("**1.1", regex=False).all()
    assert runs.quality[bare].isna().all() and (runs.quality[~bare] == "exact").all()
    assert runs.false_verdict[~bare].tolist() == [False] * 4


def test_tables_functions_and_an_engine_that_was_never_packaged(plugins, tmp_path, monkeypatch):
    from dcsr_core import register_solver
    from dcsr_core.solvers import registry

    def product(task):
        task.spend(task.evaluations or 1)
        return "*".join(f"x{i}" for i in range(task.X.shape[1]))

    monkeypatch.setattr(registry, "_registered", {})
    register_solver("product", product)
    a, b = np.random.default_rng(0).uniform(1, 2, (2, 80))
    pd.DataFrame({"flow rate": a, "b": b, "y": a * b + np.sin(9 * a)}).to_csv(
        tmp_path / "lab.csv", index=False
    )
    study = study_of(plugins, ["product"], methods=["dc", "paper", "direct"], budget={"max_evaluations": 100})
    study["problems"] += [
        {"suite": plugins / "suite.toml", "mode": "function", "prefix": "f/"},
        {"table": tmp_path / "lab.csv", "target": "y"},
    ]
    runs = compare(study, tmp_path / "out", n_jobs=1).runs

    assert (runs.outcome == "finished").all(), runs.detail.tolist()
    known, lab = runs[runs.problem != "lab"], runs[runs.problem == "lab"]
    assert known.recovered.all() and (known.test_error < 1e-9).all()
    assert ((known.calls > 0) == (known.problem == "f/area")).all()
    assert lab.recovered.isna().all() and not lab.solved.any() and (lab.test_error > 0.01).all()
    assert (runs.t1 + runs.t2 + runs.t3 <= runs.seconds).all()
    plan = json.loads((tmp_path / "out" / "study.json").read_text())
    assert plan["environments"][runs.environment[0]]["numpy"] == np.__version__
    assert len(pd.read_csv(tmp_path / "out" / "results.csv")) == 9


@pytest.mark.parametrize(
    ("engines", "keywords", "message"),
    [
        (["god"], {}, "did you mean 'good'"),
        (["absent"], {}, "No engine of the study is ready. absent: Install"),
        ([{"solver": "pme", "options": {"no_such": 1}}], {}, "no_such"),
        (["good"], {"n_jobs": 0}, "n_jobs"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(plugins, tmp_path, engines, keywords, message):
    with pytest.raises(InputError, match=message):
        compare(study_of(plugins, engines), tmp_path / "out", **keywords)
    assert not (tmp_path / "out").exists()

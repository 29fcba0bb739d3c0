import json
import os
import subprocess
import sys
import warnings
from contextlib import contextmanager

import psutil
import pytest

from dcsr_core import InputError, compare

distributed = pytest.importorskip("distributed")

STUDY = {
    "engines": ["pme"],
    "seeds": 4,
    "rows": 100,
    "budget": {"max_evaluations": 3000},
    "problems": [{"suite": "textbook", "only": "pendulum|damped-wave"}],
}


@contextmanager
def cluster_in(folder):
    """A scheduler, and a function that starts a worker for it with some folders first on its path."""
    quiet = {
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", protocol="tcp://", **quiet) as cluster:
        command = [sys.executable, "-P", "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        command += ["--no-nanny", "--nthreads", "1", "--local-directory", str(folder)]
        workers = []

        def start(*first):
            path = os.pathsep.join(map(str, [*first, *sys.path]))
            workers.append(subprocess.Popen(command, env={**os.environ, "PYTHONPATH": path}))
            return workers[-1]

        try:
            yield cluster, start
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def hiding(folder, module):
    """A folder that, first on the path, makes a module fail to import."""
    (folder := folder / f"no-{module}").mkdir()
    (folder / f"{module}.py").write_text(f"raise ModuleNotFoundError('No module named {module}')")
    return folder


@pytest.mark.parametrize(
    ("module", "late", "message"),
    [
        ("dcsr_core", False, "No module named dcsr_core"),
        ("study_plugins", False, "engine 'good': No module named study_plugins"),
        ("dcsr_core", True, "No module named dcsr_core"),
    ],
)
def test_what_a_worker_lacks_is_named_and_counts_against_no_engine(plugins, tmp_path, module, late, message):
    study = STUDY | {"engines": ["good"]}
    with cluster_in(tmp_path) as (cluster, start), warnings.catch_warnings():
        workers = []
        warnings.filterwarnings("always", "The scheduler .* has no workers")
        warnings.showwarning = lambda *_: workers or workers.append(start(hiding(tmp_path, module)))
        if not late:
            workers.append(start(hiding(tmp_path, module)))
            cluster.wait_for_workers(1, timeout=300)
        with pytest.raises(InputError, match=rf"Worker tcp://127.*{message}.*Install"):
            compare(study, tmp_path / "out", scheduler=cluster.scheduler_address)
        assert workers[0].poll() is None and len(cluster.scheduler.workers) == 1
    assert not (tmp_path / "out" / "runs.jsonl").exists()


def test_a_worker_records_its_own_versions(plugins, tmp_path):
    info = tmp_path / "newer" / "study_plugins-2.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: study-plugins\nVersion: 2.0\n")
    study = STUDY | {"engines": ["good"], "seeds": 1, "methods": ["bare"]}
    with cluster_in(tmp_path) as (cluster, start):
        start(info.parent)
        cluster.wait_for_workers(1, timeout=300)
        compare(study, tmp_path / "out", scheduler=cluster.scheduler_address)
    (environment,) = json.loads((tmp_path / "out" / "study.json").read_text())["environments"].values()
    assert environment["engine good"] == "2.0"


def test_a_cluster_that_loses_a_worker_finds_the_same_formulas_as_local_cores(tmp_path):
    with cluster_in(tmp_path) as (cluster, start):
        workers = [start(), start()]
        helpers, interrupted = [], []

        def kill_one_midway(done, total):
            if done == 3:
                helpers.extend(child for worker in workers for child in psutil.Process(worker.pid).children())
                interrupted.extend(len(each.processing) for each in list(cluster.scheduler.workers.values()))
                workers[0].kill()

        cluster.wait_for_workers(2, timeout=300)
        remote = compare(
            STUDY, tmp_path / "remote", scheduler=cluster.scheduler_address, progress=kill_one_midway
        )
        assert workers[0].poll() is not None and workers[1].poll() is None
        assert len(helpers) == 2 and sum(interrupted) > 0
        left = psutil.wait_procs(helpers, timeout=5)[1]
        assert all(process.status() == psutil.STATUS_ZOMBIE for process in left)

    local = compare(STUDY, tmp_path / "local", n_jobs=1)
    lines = (tmp_path / "remote" / "runs.jsonl").read_text().splitlines()
    assert len({json.dumps(json.loads(line)["run"]) for line in lines}) == len(lines) == 16
    assert (remote.runs.outcome == "finished").all()
    assert local.runs.formula.nunique() > 3  # the seeds matter, so agreement is no accident
    columns = ["problem", "method", "seed", "formula", "evaluations", "solved"]
    assert remote.runs[columns].equals(local.runs[columns])

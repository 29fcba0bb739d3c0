import json
import os
import subprocess
import sys

import psutil
import pytest

from dcsr_core import compare

distributed = pytest.importorskip("distributed")

STUDY = {
    "engines": ["pme"],
    "seeds": 4,
    "rows": 100,
    "budget": {"max_evaluations": 3000},
    "problems": [{"suite": "textbook", "only": "pendulum|damped-wave"}],
}


def test_a_cluster_that_loses_a_worker_finds_the_same_formulas_as_local_cores(tmp_path):
    quiet = {
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", protocol="tcp://", **quiet) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += [
            "--host",
            "127.0.0.1",
            "--dashboard-address",
            "127.0.0.1:0",
            "--no-dashboard",
            "--no-nanny",
        ]
        command += ["--nthreads", "1", "--local-directory", str(tmp_path)]
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
        workers = [subprocess.Popen(command, env=environment) for _ in range(2)]
        helpers, interrupted = [], []

        def kill_one_midway(done, total):
            if done == 3:
                helpers.extend(child for worker in workers for child in psutil.Process(worker.pid).children())
                interrupted.extend(len(each.processing) for each in list(cluster.scheduler.workers.values()))
                workers[0].kill()

        try:
            cluster.wait_for_workers(2, timeout=300)
            remote = compare(
                STUDY, tmp_path / "remote", scheduler=cluster.scheduler_address, progress=kill_one_midway
            )
            assert workers[0].poll() is not None and workers[1].poll() is None
            assert len(helpers) == 2 and sum(interrupted) > 0
            left = psutil.wait_procs(helpers, timeout=5)[1]
            assert all(process.status() == psutil.STATUS_ZOMBIE for process in left)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()

    local = compare(STUDY, tmp_path / "local", n_jobs=1)
    lines = (tmp_path / "remote" / "runs.jsonl").read_text().splitlines()
    assert len({json.dumps(json.loads(line)["run"]) for line in lines}) == len(lines) == 16
    assert (remote.runs.outcome == "finished").all()
    assert local.runs.formula.nunique() > 3  # the seeds matter, so agreement is no accident
    columns = ["problem", "method", "seed", "formula", "evaluations", "solved"]
    assert remote.runs[columns].equals(local.runs[columns])

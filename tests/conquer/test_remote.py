"""One fit on a Dask cluster."""

import os
import signal
import sys
import time

import numpy as np
import pytest
from click.testing import CliRunner
from sklearn.base import clone

from dcsr_core import DCSRRegressor, InputError, Quality, Stop, SubfunctionSolver
from dcsr_core.cli import main

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::dcsr_core.DCSRWarning")
X = np.random.default_rng(0).uniform(1, 3, (200, 2))
Y = np.sin(X[:, 0] * np.exp(np.sin(3 * X[:, 1] + X[:, 0] ** 2)))


@pytest.fixture(scope="module")
def client():
    quiet = {
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **quiet) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def engine(elsewhere):
    """It offers a random formula, and on a worker it first calls `elsewhere` with its task."""
    home = os.getpid()

    class Random(SubfunctionSolver):
        effort = 10

        def solve(self, task):
            yield f"sin({task.rng.uniform(1, 3)}*x0 + x1)"
            if os.getpid() != home:
                elsewhere(task)
            task.spend(task.evaluations)

    return Random()


def fitted(solver, scheduler):
    return DCSRRegressor(solver, False, None, 0, max_evaluations=2000, scheduler=scheduler).fit(X, Y)


def test_the_formula_is_that_of_one_core(client, tmp_path):
    solver = engine(lambda task: (tmp_path / str(os.getpid())).touch() or time.sleep(0.05))
    there = clone(DCSRRegressor(solver, False, None, 0, max_evaluations=2000, scheduler=client)).fit(X, Y)
    assert there.front_ == fitted(solver, None).front_
    assert len([*tmp_path.iterdir()]) == 2 and client.status == "running"


def test_a_costly_function_is_called_on_the_workers(client, tmp_path):
    def slow(point):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(0.002)
        return 1.7 * point[0] ** 2 / point[1]

    model = DCSRRegressor(
        max_time=None, max_evaluations=50_000, random_state=0, scheduler=client.scheduler.address
    )
    assert model.fit_function(slow, [(1, 3), (1, 3)], vectorized=False).formula_.quality is Quality.EXACT
    assert len([*tmp_path.iterdir()]) == 3
    calls, text = model.structure_.calls, model.formula_.text
    model.set_params(scheduler=None).fit_function(lambda p: 1.7 * p[0] ** 2 / p[1], [(1, 3), (1, 3)], False)
    assert (model.structure_.calls, model.formula_.text) == (calls, text)


def test_ctrl_c_keeps_the_best_so_far_and_frees_the_workers(client, tmp_path):
    home = os.getpid()

    def interrupt(task):
        if task.island == 0:
            os.kill(home, signal.SIGINT)
        while not task.expired:
            time.sleep(0.01)

    model = fitted(engine(interrupt), client)
    assert model.result_.stop is Stop.INTERRUPTED and np.isfinite(model.predict(X)).all()
    assert client.gather(client.map(abs, [-1, -2, -3])) == [1, 2, 3]


def test_a_lost_worker_costs_only_its_work(client, tmp_path):
    def die_once(task):
        if task.island == 1 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)

    assert fitted(engine(die_once), client).front_ == fitted(engine(die_once), None).front_
    assert (tmp_path / "died").exists()


def test_a_scheduler_must_be_an_address_or_a_client():
    with pytest.raises(InputError, match="address or a Dask Client"):
        DCSRRegressor(scheduler=8786).fit(X, Y)


def test_the_command_sends_a_function_whose_files_the_workers_lack(client, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "loose_wait.py").write_text("import time\ndef pause():\n    time.sleep(0.002)\n")
    (tmp_path / "loose_law.py").write_text(
        "import math, os, loose_wait\ndef f(point):\n    loose_wait.pause()\n"
        f"    open(os.path.join({str(tmp_path)!r}, f'{{os.getpid()}}.pid'), 'w').close()\n"
        "    return 1.7 * math.pow(point[0], 2)\n"
    )
    line = ["fit", "--function", f"{tmp_path / 'loose_law.py'}:f", "-b", "x=1:3", "--max-time", "inf"]
    line += ["--max-evaluations", "5000", "--scheduler", client.scheduler.address]
    outcome = CliRunner().invoke(main, line)
    assert "1.7*x**2" in outcome.stdout, outcome.stderr
    assert len([*tmp_path.glob("*.pid")]) > 1

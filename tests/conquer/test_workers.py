"""Worker processes that die, and parents that do. Every process here is started by its test."""

import os
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from dcsr_core import DCSRRegressor, DCSRWarning, Stop, SubfunctionSolver, get_solver
from dcsr_core.conquer import workers

START = """
from dcsr_core.conquer import workers

def start():
    pool = workers.Workers(2, [])
    workers.wait(pool._starting)
"""


class Dies(SubfunctionSolver):
    """In a worker, the first island ends its own process."""

    effort = 10

    def __init__(self):
        self.home = os.getpid()

    def solve(self, task):
        if task.island == 0 and os.getpid() != self.home:
            os._exit(1)
        task.spend(task.evaluations)
        yield "x0"


def job(island):
    task = {"X": np.ones((3, 1)), "y": np.ones(3), "evaluations": 5, "island": island}
    return workers.Job(get_solver(Dies()), task)


def ready(pool):
    workers.wait(pool._starting)
    return pool


def test_a_dead_worker_costs_only_its_job_and_is_replaced():
    notes = []
    pool = ready(workers.Workers(2, [], notes))
    runs = pool.run([job(0), job(1), job(2)], bool)
    assert [(run.evaluations, run.outcome.failure) for run in runs] == [(0, None), (5, None), (5, None)]
    assert ready(pool).ready_count == 2 and len(notes) == 1
    assert [run.evaluations for run in pool.run([job(1), job(2)], bool)] == [5, 5]


def test_a_fit_whose_workers_keep_dying_spends_its_whole_budget(monkeypatch):
    start = workers.Workers.start
    monkeypatch.setattr(workers.Workers, "start", lambda self: (start(self), ready(self)))
    monkeypatch.setattr(workers, "_REPLACEMENTS", 0)
    X = np.random.default_rng(0).uniform(1, 3, (50, 2))
    model = DCSRRegressor(Dies(), n_jobs=2, divide=False, max_time=None, max_evaluations=3000, random_state=0)
    with pytest.warns(DCSRWarning, match="worker process was killed"):
        result = model.fit(X, np.sin(X.prod(axis=1))).result_
    assert result.stop is Stop.EVALUATIONS and result.evaluations >= 3000


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_workers_end_with_a_killed_parent():
    program = START + "start(); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with psutil.Popen([sys.executable, "-c", program], **pipes) as parent:
        parent.stdout.readline()
        children = parent.children()
        parent.kill()
    deadline = time.monotonic() + workers._IDLE_SECONDS / 2
    while any(map(alive, children)) and time.monotonic() < deadline:
        time.sleep(0.1)
    left = list(filter(alive, children))
    for child in left:
        child.kill()
    assert len(children) >= 2 and not left


@pytest.mark.skipif(sys.platform == "win32", reason="it forks")
def test_a_child_process_does_not_wait_for_its_idle_workers():
    program = (
        START
        + """
import multiprocessing
workers._IDLE_SECONDS = 240
child = multiprocessing.get_context("fork").Process(target=start)
child.start()
child.join(200)
print(child.exitcode)
"""
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=600)
    assert done.stdout.strip() == "0", done.stderr

"""What the core asks of engines, and how it takes what they do."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from dcsr_core import DCSRRegressor, DCSRWarning, SolverError, Stop, SubfunctionSolver
from dcsr_core.conquer import workers

BOUNDS = {"a": (1, 3), "b": (1, 3)}


def f(a, b):
    return a**2 * np.sin(b)


class Knows(SubfunctionSolver):
    effort = 100

    def __init__(self, *candidates, then=lambda task: None):
        self.candidates, self.then, self.tasks = candidates, then, []

    def solve(self, task):
        self.tasks.append(task)
        task.spend(task.evaluations)
        yield from self.candidates
        self.then(task)


def fit(solver, **keywords):
    settings = {"max_time": None, "max_evaluations": 5000, "random_state": 0, **keywords}
    return DCSRRegressor(solver, **settings).fit_function(f, BOUNDS)


def test_effort_triples_and_goes_only_to_unsolved_pieces():
    solver = Knows("x0**2")
    result = fit(solver, divide="paper").result_
    assert [task.evaluations for task in solver.tasks[:6]] == [100, 100, 300, 900, 1350, 1350]
    assert [task.island for task in solver.tasks[:6]] == [0, 0, 0, 0, 0, 1]
    assert result.evaluations == 5000 and result.stop is Stop.EVALUATIONS
    assert result.formula.expression.variables == (0, 1)


def test_the_fallback_gets_what_is_left():
    fallback = Knows("sin(x0)")
    model = fit(Knows("x0**2"), fallback=fallback)
    assert model.formula_.text == "a**2*sin(b)" and len(fallback.tasks) == 1


def test_the_users_target_error_stops_the_search():
    model = fit(Knows("x0**2", "x0*(x0 - 3)"), target_error=0.1)
    assert model.result_.stop is Stop.SOLVED and 1e-6 < model.formula_.error < 0.15


def test_a_crash_is_an_error_only_if_nothing_was_found():
    with pytest.raises(SolverError, match="ZeroDivisionError"):
        fit(Knows(then=lambda task: 1 / 0))
    with pytest.warns(DCSRWarning, match="ZeroDivisionError"):
        assert fit(Knows("x0**2", "sin(x0)", then=lambda task: 1 / 0)).formula_.text == "a**2*sin(b)"


@pytest.mark.parametrize("deaf", [False, True])
def test_ctrl_c_keeps_the_best_so_far(deaf):
    def press(task):
        if task.attempt == 1:
            signal.raise_signal(signal.SIGINT)
            assert task.seconds_left == 0
            time.sleep(600 * deaf)

    with pytest.warns(DCSRWarning, match="interrupted"):
        result = fit(Knows("x0**2", then=press)).result_
    assert result.stop is Stop.INTERRUPTED and result.formula.error < 0.5
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_clock_ends_a_fit(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("dcsr_core.clock.now", lambda: now[0])
    solver = Knows("x0", then=lambda task: now.__setitem__(0, now[0] + min(1.0, task.seconds)))
    result = fit(solver, max_time=5, max_evaluations=None).result_
    assert result.stop is Stop.TIME and 4 < now[0] <= 5


def test_progress_is_reported():
    reports = []
    fit(Knows("x0**2", "sin(x0)"), progress=reports.append)
    assert [report.stage for report in reports if report.stage != "compiling"] == [
        "dividing",
        "solving",
        "recovering",
    ]
    assert reports[-1].formula == "a**2*sin(b)"


def test_workers_give_the_same_formula(monkeypatch):
    start, batches = workers.Workers.__init__, []

    def start_and_wait(self, *arguments):
        start(self, *arguments)
        workers.wait(self._starting)
        run = self.run
        self.run = lambda *given: batches.append(1) or run(*given)

    monkeypatch.setattr(workers.Workers, "__init__", start_and_wait)
    one, two = (fit("ge", n_jobs=n, max_evaluations=3000).result_ for n in (1, 2))
    assert batches and one.front == two.front and one.evaluations == two.evaluations


def test_joblib_works_after_a_parallel_fit():
    program = (
        "import joblib; from dcsr_core.conquer.workers import Workers; Workers(2, []);"
        "print(joblib.Parallel(2)(joblib.delayed(abs)(-i) for i in range(3)))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=300)
    assert done.stdout.strip() == "[0, 1, 2]", done.stderr

"""What the core asks of engines, and how it takes what they do."""

import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from dcsr_core import DCSRRegressor, DCSRWarning, SolverError, Stop, SubfunctionSolver, get_solver
from dcsr_core.conquer import dispatch, workers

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


def test_joblib_works_after_a_parallel_fit():
    program = (
        "import joblib; from dcsr_core.conquer.workers import Workers; Workers(2, []);"
        "print(joblib.Parallel(2)(joblib.delayed(abs)(-i) for i in range(3)))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=300)
    assert done.stdout.strip() == "[0, 1, 2]", done.stderr


@pytest.fixture
def ready_workers(monkeypatch):
    """Workers that are up before the fit starts; and the sizes of the batches that they get."""
    start, batches = workers.Workers.__init__, []

    def start_and_wait(self, *arguments):
        start(self, *arguments)
        workers.wait(self._starting)
        run = self.run
        self.run = lambda *given: (runs := run(*given), batches.append(len(runs)))[0]

    monkeypatch.setattr(workers.Workers, "__init__", start_and_wait)
    return batches


def test_workers_give_the_same_formula(ready_workers):
    one, two = (fit("ge", n_jobs=n, max_evaluations=3000).result_ for n in (1, 2))
    assert ready_workers and one.front == two.front and one.evaluations == two.evaluations


class Lucky(SubfunctionSolver):
    """Only the second island of a long search finds the formula."""

    effort = 10

    def solve(self, task):
        task.spend(task.evaluations)
        found = task.island == 1 and task.attempt >= 4
        return ["x0**2*sin(x1)" if found else f"x0 + {task.rng.random()}*exp(x1)"]


def test_one_problem_is_shared_among_the_cores_with_the_same_result(ready_workers):
    one, two = (fit(Lucky(), n_jobs=n, divide=False).result_ for n in (1, 2))
    assert ready_workers == [2, 4] and one.formula.text == "a**2*sin(b)"
    assert one.front == two.front and one.evaluations == two.evaluations == 10 + 30 + 90 + 2 * 135 + 2 * 202


def test_under_a_time_limit_an_idle_core_runs_one_more_search(ready_workers):
    result = fit(Lucky(), n_jobs=2, divide=False, max_time=600, max_evaluations=None).result_
    assert ready_workers == [2] * 4 and result.formula.text == "a**2*sin(b)"


def test_a_task_that_cannot_leave_the_process_runs_in_it(ready_workers):
    lock = threading.Lock()
    job = workers.Job(
        get_solver(Lucky()),
        {"X": np.ones((3, 2)), "y": np.ones(3), "evaluations": 5, "prior": lambda _: lock and 0},
    )
    runs = workers.Workers(2, []).run([job, job], bool)
    assert [(run.outcome.failure, run.evaluations) for run in runs] == [(None, 5)] * 2


def test_all_cores_are_not_started_for_a_fit_that_ends_at_once(monkeypatch):
    monkeypatch.setattr(dispatch, "_START_WORKERS", 600)
    monkeypatch.setattr(workers, "_pool_of", lambda count: pytest.fail("They take longer than the fit."))
    assert fit(Knows("x0**2", "sin(x0)"), n_jobs=-1).formula_.text == "a**2*sin(b)"

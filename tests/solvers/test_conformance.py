import json
import random
import threading
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from dcsr_core import SolverError, check_solver, get_solver, register_solver
from dcsr_core.cli import main
from dcsr_core.solvers import conformance


@pytest.mark.parametrize("name", ["auto", "pme", "ge", "deap", "gplearn", "operon", "pysr"])
def test_every_bundled_engine_conforms(name):
    if remedy := get_solver(name).not_ready():
        pytest.skip(remedy)
    assert check_solver(name) is None


def columns(task):
    return [f"x{column}" for column in range(task.X.shape[1])]


def after(misdeed):
    def solve(task):
        misdeed(task)
        return columns(task)

    return solve


def waits_for(condition):
    def wait(task):
        while condition(task):
            task.spend(0)

    return after(wait)


def holds_a_lock():
    return type("Locked", (), {"lock": threading.Lock(), "solve": lambda self, task: columns(task)})


@pytest.mark.parametrize(
    ("solver", "words"),
    [
        (lambda task: "x0", "best error on"),
        (lambda task: 1 / 0, "ZeroDivisionError"),
        (waits_for(lambda task: not task.exhausted), "searched on after"),
        (waits_for(lambda task: not task.exhausted), "only the clock ended it"),
        (after(lambda task: task.spend(10**6)), "spent 1000000 evaluations"),
        (lambda task: [*columns(task), f"x0 + {np.random.default_rng().random()}"], "one seed differ"),
        (lambda task: [*columns(task), "sin(x0)"], "used 'sin'"),
        (lambda task: [*columns(task), "sqrt(x0)"], "undefined on some rows"),
        (lambda task: "x1", "six rows of one column"),
        (after(lambda task: random.random()), "global state of `random`"),
        (after(lambda task: np.random.seed(5)), "global state of `numpy.random`"),  # noqa: NPY002
        (after(lambda task: task.y.sort()), "changed the task's rows"),
        (after(lambda task: Path("log.txt").touch()), "left files"),
        (after(lambda task: print("generation 1")), "printed"),
        (holds_a_lock(), "cannot be pickled"),
    ],
)
def test_each_broken_promise_is_caught(solver, words, monkeypatch, tmp_path):
    monkeypatch.setattr(conformance, "_PATIENCE", 0.02)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SolverError, match=words):
        check_solver(solver)


def test_an_engine_that_overruns_its_time_is_caught(monkeypatch):
    skipped = []
    monkeypatch.setattr(conformance.clock, "now", lambda: 60.0 * len(skipped))
    with pytest.raises(SolverError, match=r"ran 60 s in spite of task\.seconds"):
        check_solver(after(skipped.append))


def test_the_command_reports_each_check_and_sets_the_exit_status():
    register_solver("good", columns)
    register_solver("noisy", after(lambda task: print("hello")))
    good = CliRunner().invoke(main, "solvers check good")
    assert good.exit_code == 0 and "good passes 9 of 9 checks" in good.stdout
    noisy = CliRunner().invoke(main, "solvers check noisy --json")
    failures = [check["failure"] for check in json.loads(noisy.stdout)["checks"] if check["failure"]]
    assert (noisy.exit_code, failures) == (1, ["it printed."])
    assert CliRunner().invoke(main, "solvers check absent").exit_code == 2

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from joblib.externals.loky import ProcessPoolExecutor

from dcsr_core import DCSRRegressor, DCSRWarning, InputError, SolverError, get_solver, parse, register_solver
from dcsr_core.cli import main
from dcsr_core.solvers.registry import list_solvers

GOOD = "class Solver:\n    def solve(self, task):\n        return 'x0'\n"


def test_an_installed_plugin_is_imported_only_when_asked_for(install, task):
    install("stranger", "theirs", GOOD)
    assert "theirs" in list_solvers() and "stranger" not in sys.modules
    engine = get_solver("theirs")
    assert (engine.version(), engine.run(task).candidates) == ("1.2", (parse("x0"),))


def test_an_unknown_solver_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'gplearn'"):
        get_solver("gp-learn")
    with pytest.raises(InputError, match="not 42"):
        get_solver(42)


@pytest.mark.parametrize("source", ["import absent_library", "def (", "raise SystemExit(3)", "Solver = 5"])
def test_a_broken_plugin_is_named_and_the_others_work(install, source):
    install("broken", "bad", source)
    install("stranger", "theirs", GOOD)
    with pytest.raises(SolverError, match="Solver 'bad'"):
        get_solver("bad")
    assert get_solver("theirs").not_ready() is None


def test_damaged_metadata_hides_no_other_plugin(install):
    (install("damaged", "bad", GOOD) / "entry_points.txt").write_text("[dcsr.solvers]\nno equals sign\n")
    assert "deap" in list_solvers()


def test_strangers_that_clash_are_both_named(install):
    install("first", "same", GOOD)
    install("second", "same", GOOD)
    with pytest.raises(SolverError, match=r"claimed by the packages first .* and second"):
        get_solver("same")


def test_a_bundled_engine_keeps_its_name(install):
    install("usurper", "deap", GOOD)
    with pytest.warns(DCSRWarning, match="usurper"):
        assert get_solver("deap").package == "dcsr"
    with pytest.raises(InputError, match="taken"):
        register_solver("gplearn", lambda task: "x0")


def test_the_listing_reports_every_plugin_whatever_is_wrong_with_it(install):
    install("broken", "bad", "print('noise'); import absent_library")
    install("waiting", "later", GOOD + "    def not_ready(self):\n        return 'Plug it in.'\n")
    install("usurper", "deap", GOOD)
    listed = {entry["name"]: entry for entry in json.loads(CliRunner().invoke(main, "solvers --json").stdout)}
    assert listed["bad"]["state"] == "broken" and "absent_library" in listed["bad"]["remedy"]
    assert (listed["later"]["ready"], listed["later"]["remedy"]) == (False, "Plug it in.")
    assert listed["deap"]["ready"] and "usurper" in listed["deap"]["warnings"][0]
    text = CliRunner().invoke(main, "solvers").stdout
    assert "bad: broken" in text and "later 1.2: not ready\n  Plug it in." in text


def test_listing_imports_no_search_library():
    code = (
        "import sys; from dcsr_core.cli import main; main(['solvers'], standalone_mode=False);"
        "print({'pysr', 'juliacall', 'deap', 'gplearn', 'pyoperon'} & set(sys.modules))"
    )
    environment = os.environ | {"PYTHON_JULIAPKG_OFFLINE": "yes"}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=environment)
    assert "pysr" in done.stdout and done.stdout.endswith("set()\n")


def test_a_registered_solver_fits_by_name_and_can_be_replaced():
    X = np.random.default_rng(0).uniform(1, 2, (40, 1))
    register_solver("mine", lambda task: "x0")
    register_solver("mine", lambda task: "log(x0)")
    model = DCSRRegressor(solver="mine", max_time=None, max_evaluations=100, random_state=0)
    assert model.fit(X, 2 * np.log(X[:, 0])).predict([[9.0]]) == pytest.approx(2 * np.log(9))
    with pytest.raises(InputError, match="name"):
        register_solver("two words", lambda task: "x0")
    with pytest.raises(SolverError, match="no method solve"):
        register_solver("empty", object())


def test_a_solver_from_a_notebook_runs_in_a_worker_process(task):
    class Local:
        def solve(self, task):
            return Local.answer

        answer = "cos(x1)"

    register_solver("local", Local)
    with ProcessPoolExecutor(1) as pool:
        assert pool.submit(get_solver("local").run, task).result().candidates == (parse("cos(x1)"),)

import os
import subprocess
import sys

from click.testing import CliRunner

from dcsr_core.cli import main

HARD_FIT = """
import numpy as np
from dcsr_core import DCSRRegressor
stages, (X, y) = set(), np.random.default_rng(0).random((2, 50, 2))
model = DCSRRegressor(max_time=None, max_evaluations=400_000, progress=lambda own: stages.add(own.stage))
model.fit(X, y[:, 0])
print(sorted(stages))
"""


def test_after_compiling_ahead_a_hard_fit_compiles_nothing(tmp_path):
    def run(*arguments):
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.run(
            [sys.executable, *arguments], env=environment, capture_output=True, text=True, check=True
        )

    assert str(tmp_path) in run("-c", "from dcsr_core.cli import main; main()", "compile", "auto").stdout
    assert run("-c", HARD_FIT).stdout.strip() == "['dividing', 'recovering', 'solving']"


def test_an_unknown_engine_is_named():
    result = CliRunner().invoke(main, ["compile", "atuo"])
    assert result.exit_code == 2 and "auto" in result.stderr

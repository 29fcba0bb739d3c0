import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dcsr_core import DCSRRegressor, check_solver

EXAMPLE = Path(__file__).parents[2] / "examples" / "dcsr-sampler"


def test_the_example_installs_conforms_and_fits_by_name(tmp_path, monkeypatch):
    source, target = shutil.copytree(EXAMPLE, tmp_path / "source"), tmp_path / "site"
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", *offline, "-t", target, source], check=True)
    monkeypatch.syspath_prepend(target)

    check_solver("sampler")
    model = DCSRRegressor(solver="sampler", max_time=None, max_evaluations=50_000, random_state=0)
    model.fit_function(lambda X: 2 * np.sin(X[:, 0]) * np.sqrt(X[:, 1]), {"a": (1, 3), "b": (1, 3)})
    assert model.predict(np.array([[5.0, 9.0]])) == pytest.approx(6 * np.sin(5))

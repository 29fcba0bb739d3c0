import sys

import numpy as np
import pytest

from dcsr_core import Task
from dcsr_core.solvers import registry


@pytest.fixture
def task():
    X = np.random.default_rng(0).uniform(0.5, 3, (50, 2))
    return Task(X=X, y=3 * np.sin(1.7 * X[:, 0]) + 5, evaluations=5000, rng=np.random.default_rng(1))


@pytest.fixture(autouse=True)
def _nothing_registered(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay out a one-module package as pip would, with one solver entry point, `package:Solver`."""
    packages = []

    def install(package, name, source):
        root = tmp_path / package
        info = root / f"{package}-1.2.dist-info"
        info.mkdir(parents=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.2\n")
        (info / "entry_points.txt").write_text(f"[dcsr.solvers]\n{name} = {package}:Solver\n")
        (root / f"{package}.py").write_text(source)
        monkeypatch.syspath_prepend(root)
        packages.append(package)
        return info

    yield install
    for package in packages:
        sys.modules.pop(package, None)

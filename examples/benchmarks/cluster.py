"""What two workers of a local Dask cluster gain over one core, for a search and for a costly function.

python examples/benchmarks/cluster.py
"""

from __future__ import annotations

import time
import warnings
from typing import Any

import numpy as np
from distributed import Client, LocalCluster

from dcsr_core import DCSRRegressor
from dcsr_core.arrays import Floats

CALL_SECONDS = 0.05


def work(scheduler: Any) -> float:
    """The evaluations that a problem which does not divide gets in 20 s."""
    X = np.random.default_rng(0).uniform(1, 3, (500, 2))
    y = np.sin(X[:, 0] * np.exp(np.sin(3 * X[:, 1] + X[:, 0] ** 2))) + np.log(
        X[:, 0] + np.cos(X.prod(axis=1)) ** 2
    )
    model = DCSRRegressor(divide=False, max_time=20, random_state=0, stop_early=False, scheduler=scheduler)
    return model.fit(X, y).result_.evaluations


def costly(scheduler: Any) -> tuple[float, str]:
    """The seconds to fit a function that keeps a core busy on each call, and its formula."""

    def simulation(point: Floats) -> float:
        end = time.process_time() + CALL_SECONDS
        while time.process_time() < end:
            pass
        return 1.7 * point[0] ** 2 * np.sin(point[1]) / (1 + point[2])

    model = DCSRRegressor(max_time=None, max_evaluations=10**6, random_state=0, scheduler=scheduler)
    model.fit_function(simulation, [(1, 3)] * 3, vectorized=False)
    return model.timings_.total, model.formula_.text


def main() -> None:
    warnings.simplefilter("ignore")
    local = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with local, Client(local, set_as_default=False) as client:
        ratios = [work(client) / work(None) for _ in range(3)]
        (alone, formula), (shared, same) = costly(None), costly(client)
    print(f"A search: {np.median(ratios):.2f} times the work; the median of {np.round(ratios, 2)}.")
    print(f"A costly function: {alone / shared:.2f} times as fast. The same formula: {formula == same}.")


if __name__ == "__main__":
    main()

"""Candidates a second in the search loops of PME, gplearn and Operon.

All three run their whole loop (variation, evaluation, selection) on one core, on the same 32 rows, with the
paper's operators and without constant fitting. A candidate counts only if it was evaluated on the rows.
Time is CPU time, and each rate is the median of some rounds in which the engines take turns.

    python examples/benchmarks/search_loop.py
"""

from __future__ import annotations

import argparse
import statistics
import time
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple
from unittest import mock

import numpy as np
from gplearn.genetic import SymbolicRegressor as GplearnRegressor
from threadpoolctl import threadpool_limits

from dcsr_core import Task
from dcsr_pme import PMEOptions, PMESolver
from dcsr_pme.mapping import decode
from dcsr_pme.population import without_stale_rows
from dcsr_pme.sample import Sample

X = np.random.default_rng(0).uniform(0.5, 3, (32, 3))
# No engine can fit this exactly without constants, so none stops early.
Y = np.sin(1.7 * X[:, 0] + X[:, 1]) * np.sqrt(X[:, 2] + 0.3) + 0.37 * X[:, 0] ** 2 / X[:, 1]


class Run(NamedTuple):
    rate: float  # candidates a second
    size: float  # their mean number of nodes


def pme_task(seed: int, scale: float) -> Task:
    options = PMEOptions(fit_constants=False, rows=len(Y))
    return Task(X=X, y=Y, evaluations=int(2e6 * scale), rng=np.random.default_rng(seed), options=options)


def run_pme(seed: int, scale: float) -> Run:
    task, start = pme_task(seed, scale), time.process_time()
    PMESolver().solve(task)
    return Run(task.spent / (time.process_time() - start), pme_size(seed, scale))


def pme_size(seed: int, scale: float) -> float:
    """Repeat the same search, untimed, and measure one candidate of each generation."""
    sizes, score = [], Sample.score

    def measured(sample, matrices, lambdas, *rest):
        result = score(sample, matrices, lambdas, *rest)
        sizes.append(decode(without_stale_rows(matrices[:1])[0], lambdas[0]).size)
        return result

    with mock.patch.object(Sample, "score", measured):
        PMESolver().solve(pme_task(seed, scale))
    return statistics.mean(sizes)


def run_gplearn(seed: int, scale: float) -> Run:
    """gplearn has no exp or square; shallow first trees keep its formulas as short as PME's."""
    model = GplearnRegressor(
        population_size=500,
        generations=max(int(8 * scale), 1),
        function_set=("add", "sub", "mul", "div", "sqrt", "log", "sin", "cos"),
        init_depth=(2, 4),
        parsimony_coefficient=0.01,
        random_state=seed,
    )
    start = time.process_time()
    model.fit(X, Y)
    seconds, lengths = time.process_time() - start, model.run_details_["average_length"]
    return Run(model.population_size * len(lengths) / seconds, statistics.mean(lengths))


def run_operon(seed: int, scale: float, max_length: int) -> Run:
    """One objective, which is Operon's fastest loop. The size is that of its last population."""
    from pyoperon.sklearn import SymbolicRegressor

    model = SymbolicRegressor(
        allowed_symbols="add,sub,mul,div,square,sqrt,exp,log,sin,cos,constant,variable",
        objectives=["nmse"],
        optimizer_iterations=0,
        population_size=1000,
        generations=max(int(250 * scale), 1),
        max_evaluations=2**62,
        max_length=max_length,
        initialization_max_length=max_length,
        n_threads=1,
        random_state=seed,
    )
    start = time.process_time()
    model.fit(X, Y)
    seconds = time.process_time() - start
    size = statistics.mean(individual.Genotype.Length for individual in model.individuals_)
    return Run(model.stats_["evaluation_count"] / seconds, size)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=3, help="runs of each engine (default 3)")
    parser.add_argument("--scale", type=float, default=1.0, help="length of a run; 1 takes about a second")
    arguments = parser.parse_args()

    engines = {"pme": run_pme, "gplearn": run_gplearn}
    size = pme_size(0, arguments.scale)  # which also compiles the kernels
    if find_spec("pyoperon"):
        # Operon's trees grow to their limit, so this holds them at no more than PME's mean size.
        engines["operon"] = partial(run_operon, max_length=int(size))
    else:
        print("Operon is left out; to compare with it: pip install pyoperon")
    with threadpool_limits(1):
        rounds = [
            [run(seed, arguments.scale) for run in engines.values()] for seed in range(arguments.rounds)
        ]

    medians = np.median(rounds, axis=0)
    print(f"{'engine':10}{'candidates/s':>14}{'mean nodes':>12}{'PME is faster by':>18}")
    for name, (rate, nodes) in zip(engines, medians, strict=True):
        print(f"{name:10}{rate:14,.0f}{nodes:12.1f}{medians[0, 0] / rate:17,.1f}x")


if __name__ == "__main__":
    main()

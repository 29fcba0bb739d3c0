"""How time, function calls and memory grow with the number of variables, of rows, and of cores.

    python examples/benchmarks/scaling.py [width] [rows] [cores]

Each figure is a ratio within one run, after a warm-up fit. Rows are measured in fresh processes.
"""

from __future__ import annotations

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from dcsr_core import DCSRRegressor, evaluate, parse

TERMS = ["sqrt({x})", "exp(-{x})", "{x}**2", "log({x})", "{x}/(1 + {x})", "sin({x})", "1/{x}", "{x}*cos({x})"]
FACTORS = ["{x}", "sqrt({x})", "(2 + sin({x}))", "(1 + {x})", "(1/(1 + {x}**2))", "(1/{x})"]
HARD = "sin({c}*{x}**2 + cos({c}*{x}))/(1 + exp(sin({x}*{c})))"


def fit_function(text: str, width: int, **settings: object) -> tuple[float, DCSRRegressor]:
    formula, model = parse(text), DCSRRegressor(random_state=0).set_params(**{"max_time": 60, **settings})
    started = time.perf_counter()
    model.fit_function(lambda X: evaluate(formula, X), [(0.5, 3.0)] * width)
    return time.perf_counter() - started, model


def width() -> None:
    for name, parts, join in (("sum", TERMS, " + "), ("product", FACTORS, "*")):
        runs = []
        for n in (10, 10, 100):
            text = join.join(
                f"{1 + i % 7 / 13:.2f}*{parts[i % len(parts)].format(x=f'x{i}')}" for i in range(n)
            )
            seconds, model = fit_function(text, n)
            runs.append((seconds, model.structure_.calls, model.formula_.verdict))
        (t0, c0, v0), (t1, c1, v1) = runs[1:]
        print(
            f"{name}: 10 variables {t0:.2f} s, {c0} calls, {v0}; 100 variables {t1:.2f} s, {c1} calls, {v1}"
        )
        print(f"  time x{t1 / t0:.1f}, calls x{c1 / c0:.1f}")


def fit_rows(n: int, noise: float) -> tuple[float, float, str]:
    rng = np.random.default_rng(0)
    X = rng.uniform(1, 3, (n, 10))
    y = evaluate(parse("2.3*x0*sin(x1)/sqrt(x2) + x3*exp(-x4/x5)"), X) + noise * rng.normal(size=n)
    DCSRRegressor(max_time=1, random_state=0).fit(X[:500], y[:500])
    started = time.perf_counter()
    model = DCSRRegressor(max_time=10, random_state=0).fit(X, y)
    seconds = time.perf_counter() - started
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, model.formula_.verdict


def rows() -> None:
    for noise in (0.0, 0.02):
        runs = []
        for n in (100_000, 1_000_000):
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                runs.append(pool.submit(fit_rows, n, noise).result())
            print(f"noise {noise}: {n:,} rows {runs[-1][0]:.2f} s of 10, {runs[-1][1]:.0f} MB, {runs[-1][2]}")
        print(f"  time x{runs[1][0] / runs[0][0]:.1f}, memory x{runs[1][1] / runs[0][1]:.1f}")


def cores() -> None:
    text = " + ".join(HARD.format(c=1.1 + i / 7, x=f"x{i}") for i in range(12))
    settings = {"max_time": None, "divide": "paper"}
    fit_function(text, 12, **settings, max_evaluations=3_000_000, n_jobs=2)
    for budget in (12_000_000, 36_000_000):
        (one, first), (two, second) = (
            fit_function(text, 12, **settings, max_evaluations=budget, n_jobs=n) for n in (1, 2)
        )
        same = "the same" if first.formula_ == second.formula_ else "a different"
        print(f"12 hard pieces, {budget:,} evaluations: one core {one:.1f} s, two {two:.1f} s")
        print(f"  speed x{one / two:.2f}, {same} formula")
    X = np.random.default_rng(0).uniform(-3, 3, (500, 3))
    y = np.sinc(X[:, 0] * X[:, 1] / (1.3 + np.cos(X[:, 0] * X[:, 2]))) + np.arctan2(
        X[:, 1] + X[:, 2], X[:, 0] ** 3 + 1
    )
    for solver in ("auto", "pme"):
        one_core, two_cores = (
            DCSRRegressor(solver, random_state=0, n_jobs=n, stop_early=False).fit(X, y).result_.evaluations
            for n in (1, 2)
        )
        print(
            f"One problem that does not divide, {solver}, 10 s: work x{two_cores / one_core:.2f} on two cores"
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("width", "rows", "cores"):
        {"width": width, "rows": rows, "cores": cores}[part]()

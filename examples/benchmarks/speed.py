"""The default solver against Operon and gplearn used directly, on the same tables and one core.

    python examples/benchmarks/speed.py textbook
    python examples/benchmarks/speed.py feynman.toml --every 4 --rivals operon

Each contestant has a process of its own, for its peak memory, and only one works at a time. Imports,
compilation and judging are not timed. The rivals are given every benefit of the doubt: any formula on
Operon's front counts, at the least budget that gives it, and so does the best of any gplearn generation.
Both get the paper's ten operators, and any other that a problem's formula needs. gplearn searches with its
protected operators, and is judged by what they compute.
"""

from __future__ import annotations

import argparse
import json
import math
import multiprocessing
import os
import resource
import statistics
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

MARKS = (0.1, 1.0, 10.0)
RUNG = 2**0.5  # each of Operon's budgets is this much more than the last
FIRST_RUNG = 200  # trees
BLIND_SHARE = 0.1  # of the time: the ladder goes higher only if a full run shows that there is hope
PROTECTED = ("add", "sub", "mul", "div", "sqrt", "log", "sin", "cos", "tan", "abs", "min", "max")  # gplearn's
GUARD = 0.001  # gplearn's division gives 1, and its logarithm 0, at an operand this near to zero
HOPELESS = 1e-2  # a formula with more error than this on clean rows is not worth judging


# These run in the contestants' processes, and each imports only its own library.


def fit_dcsr(X, y, seconds, seed):
    from dcsr_core import DCSRRegressor, clock

    model = DCSRRegressor(max_time=seconds, random_state=seed, n_jobs=1)
    started = clock.now()
    model.fit(X, y)
    return clock.now() - started, model.result_.formula.expression


def fit_operon(X, y, seconds, seed, operators, trees=None):
    """One run from scratch, for a number of trees or else for `seconds`, which Operon rounds up."""
    from pyoperon.sklearn import SymbolicRegressor

    population = min(max(int(3 * math.sqrt(trees)), 100), 1000) if trees else 1000
    model = SymbolicRegressor(
        allowed_symbols=",".join([*operators, "constant", "variable"]),
        objectives=["nmse", "length"],
        optimizer_iterations=10,
        max_length=30,
        population_size=population,
        generations=max(round(trees / population) - 1, 1) if trees else 10**9,
        max_evaluations=2**62,
        max_time=math.ceil(seconds),
        n_threads=1,
        random_state=seed,
    )
    started = time.perf_counter()
    model.fit(X, y)
    spent = time.perf_counter() - started
    front = [member["tree"] for member in model.pareto_front_]
    return spent, front, list(model.variables_), population * (model.stats_["generations"] + 1)


def fit_gplearn(X, y, seconds, seed, operators):
    """The best program of each generation, and when it came. Warm starts reproduce a single run.

    `operators` maps each name to its function and arity. Those that gplearn lacks give 0 where undefined.
    """
    import numpy as np
    from gplearn.functions import make_function
    from gplearn.genetic import SymbolicRegressor

    def protected(name, function, arity):
        def one(a):
            return np.nan_to_num(function(a), nan=0.0, posinf=0.0, neginf=0.0)

        def two(a, b):
            return np.nan_to_num(function(a, b), nan=0.0, posinf=0.0, neginf=0.0)

        return make_function(function=one if arity == 1 else two, name=name, arity=arity, wrap=False)

    functions = [name if name in PROTECTED else protected(name, *own) for name, own in operators.items()]
    spread = y.std()
    model = SymbolicRegressor(
        function_set=functions,
        metric="mse",
        parsimony_coefficient=1e-3 * spread**2,  # the default, for a target of unit variance
        generations=0,
        warm_start=True,
        low_memory=True,
        random_state=seed,
    )
    champions, started = [], time.perf_counter()
    while time.perf_counter() - started < seconds:
        model.generations += 1
        model.fit(X, y)
        program = [getattr(item, "name", item) for item in model._program.program]
        champions.append((time.perf_counter() - started, program))
        if model._program.raw_fitness_ <= 1e-10 * spread**2:
            break
    return champions


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


# These run in the main process. Each timer returns the seconds to the right formula, or None.


def operators_for(problem):
    """The paper's operators and those of the true formula. Whole and half powers need no `pow`."""
    from dcsr_core import OPERATORS, SubfunctionSolver

    def spelled_by_others(node):
        exponent = node.args[1] if node.op == "pow" else None
        return node.op == "neg" or (exponent and exponent.op == "const" and (2 * exponent.value).is_integer())

    needed = {node.op for node in problem.truth.nodes() if not spelled_by_others(node)}
    return [name for name in OPERATORS if name in needed or name in SubfunctionSolver.default_operators]


def as_computed(program, X):
    """A gplearn program, in prefix order, as the formula that its protected operators compute on `X`."""
    import numpy as np

    from dcsr_core import OPERATORS, Expr, evaluate

    def call(name, *operands):
        last = evaluate(operands[-1], X)
        if name in ("div", "log") and np.all(np.abs(last) <= GUARD):
            return Expr.constant(name == "div")
        if name in ("sqrt", "log") and np.any(last < 0):  # they take the operand's size
            operands = [Expr.call("abs" if np.any(last > 0) else "neg", *operands)]
        formula = Expr.call(name, *operands)
        return formula if name in PROTECTED or np.isfinite(evaluate(formula, X)).any() else Expr.constant(0)

    stack = []
    for item in reversed(program):
        if isinstance(item, str):
            stack.append(call(item, *[stack.pop() for _ in range(OPERATORS[item].arity)]))
        else:
            stack.append(Expr.variable(item) if isinstance(item, int) else Expr.constant(item))
    return stack.pop()


def time_dcsr(call, rows, operators, right, options):
    spent, formula = call(fit_dcsr, *rows, options.seconds, options.seed)
    return spent if right(formula) else None


def time_operon(call, rows, operators, right, options):
    from dcsr_operon import OperonSolver
    from dcsr_operon.search import to_expr

    if lacking := [name for name in operators if name not in OperonSolver.operators]:
        print(f"operon searches without {', '.join(lacking)}", file=sys.stderr)
    operators = [name for name in operators if name not in lacking]
    X, y = (part[: options.rival_rows] for part in rows)

    def attempt(trees):
        spent, front, hashes, made = call(fit_operon, X, y, options.seconds, options.seed, operators, trees)
        columns = {key: (column, 1.0) for column, key in enumerate(hashes)}
        return spent, any(right(to_expr(tree, columns)) for tree in front), made

    trees, spent = FIRST_RUNG, 0.0
    while spent < BLIND_SHARE * options.seconds:
        spent, won, _ = attempt(trees)
        if won:
            return spent
        trees *= RUNG
    full, won, most = attempt(None)
    while won and trees < most:
        spent, sooner, _ = attempt(trees)
        if sooner:
            return min(spent, full)
        trees *= RUNG
    return full if won else None


def time_gplearn(call, rows, operators, right, options):
    from dcsr_core import OPERATORS

    X, y = (part[: options.rival_rows] for part in rows)
    functions = {name: (OPERATORS[name].function, OPERATORS[name].arity) for name in operators}
    champions = call(fit_gplearn, X, y, options.seconds, options.seed, functions)
    return next((spent for spent, program in champions if right(as_computed(program, X))), None)


TIMERS = {"dcsr": time_dcsr, "operon": time_operon, "gplearn": time_gplearn}


def race(pools, options):
    """Each contestant's time on each problem."""
    import numpy as np

    from dcsr_core import InputError
    from dcsr_core.study.suite import SuiteSource
    from dcsr_core.study.verdict import judge, relative_error

    def caller(name):
        return lambda function, *arguments: pools[name].submit(function, *arguments).result()

    problems = SuiteSource(options.suite, options.only, options.every).load(Path())
    if unknown := [problem.name for problem in problems if problem.truth is None]:
        raise InputError(f"{unknown[0]} has no known formula to race to; leave it out with --only.")
    X = np.random.default_rng(0).uniform(0.5, 3.0, (options.rows, 3))
    for y in (
        X[:, 0] * np.sqrt(X[:, 1]) / X[:, 2],
        np.sin(X[:, 0] * X[:, 1] + X[:, 2]) / (1 + X.prod(axis=1)),
    ):
        caller("dcsr")(fit_dcsr, X, y, 1.0, 0)  # loads the kernels; the rivals have none

    times = {}
    print(f"{'seconds to the formula':<28}" + "".join(f"{name:>10}" for name in pools))
    for problem in problems:
        rows, test = problem.split(options.rows, 0.0, options.seed)
        # The rivals take the first rows.
        order = np.random.default_rng(options.seed).permutation(len(rows[1]))
        rows = rows[0][order], rows[1][order]

        def right(formula, problem=problem, test=test):
            hopeless = problem.data is None and HOPELESS < relative_error(formula, test) < math.inf
            return not hopeless and judge(problem, formula).recovered

        found = times[problem.name] = {}
        for name in pools:
            try:
                found[name] = TIMERS[name](caller(name), rows, operators_for(problem), right, options)
            except (ValueError, ArithmeticError) as error:  # such as values beyond Operon's float32
                print(f"{name} failed on {problem.name}: {error}", file=sys.stderr)
                found[name] = None
        cells = ("-" if spent is None else f"{spent:.3f}" for spent in found.values())
        print(f"{problem.name:<28.28}" + "".join(f"{cell:>10}" for cell in cells), flush=True)
    return times


def summarise(times, memory, seconds):
    marks = [*(mark for mark in MARKS if mark < seconds), seconds]
    print(
        f"\n{f'recovered, of {len(times)}':<20}"
        + "".join(f"{f'by {mark:g} s':>10}" for mark in marks)
        + "   peak memory"
    )
    for name, megabytes in memory.items():
        won = [found[name] for found in times.values() if found[name] is not None]
        counts = [*(sum(spent <= mark for spent in won) for mark in marks[:-1]), len(won)]
        print(f"{name:<20}" + "".join(f"{count:>10}" for count in counts) + f"{megabytes:>11.0f} MB")
    for rival in list(memory)[1:]:
        ratios = [found["dcsr"] / found[rival] for found in times.values() if found["dcsr"] and found[rival]]
        if ratios:
            middle = statistics.median(ratios)
            print(f"dcsr's time over {rival}'s: median {middle:.3g}, on the {len(ratios)} that both recover")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("suite", help="a suite file, a Feynman CSV, or paper, textbook, wide or random")
    parser.add_argument("--only", default="", help="take the problems whose name matches this expression")
    parser.add_argument("--every", type=int, default=1, help="of those, take every n-th")
    parser.add_argument("--seconds", type=float, default=MARKS[-1], help="the most for one run")
    parser.add_argument("--rows", type=int, default=2000, help="rows in each table")
    parser.add_argument("--rival-rows", type=int, default=300, help="the rivals do better on fewer of them")
    parser.add_argument("--rivals", nargs="*", choices=list(TIMERS)[1:], default=list(TIMERS)[1:])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="also write the times to this JSON file")
    options = parser.parse_args()
    if "operon" in options.rivals and not find_spec("pyoperon"):
        parser.error("Operon is missing: pip install '.[operon]', or pass --rivals gplearn")
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
        os.environ[variable] = "1"

    from dcsr_core import InputError

    with ExitStack() as stack:
        spawn = multiprocessing.get_context("spawn")
        pools = {
            name: stack.enter_context(ProcessPoolExecutor(1, spawn, warnings.simplefilter, ("ignore",)))
            for name in dict.fromkeys(["dcsr", *options.rivals])
        }
        for pool in pools.values():  # start them while this process is small: they inherit its peak
            pool.submit(peak_megabytes).result()
        try:
            times = race(pools, options)
        except InputError as error:
            parser.error(str(error))
        memory = {name: pool.submit(peak_megabytes).result() for name, pool in pools.items()}
    summarise(times, memory, options.seconds)
    if options.out:
        options.out.write_text(
            json.dumps({"version": 1, "seconds": times, "peak_memory_mb": memory}, indent=1)
        )


if __name__ == "__main__":
    main()

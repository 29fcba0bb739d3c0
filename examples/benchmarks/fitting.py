"""Candidates whose constants are fitted in a second: the core's fitter against Operon's, and PME's own.

    python examples/benchmarks/fitting.py

Operon's trees, each with a `sin` and an `exp`, are fitted on 256 rows by both, from the same starts, with the
same constants free and at most ten Levenberg-Marquardt steps. Operon works in float32 and dcsr in float64.
The losses that they reach are shown, since a fitter can be fast by giving up. Time is CPU time.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
import pyoperon as op
from pyoperon.sklearn import SymbolicRegressor
from threadpoolctl import threadpool_limits

from dcsr_core import Expr, Programs, Task, evaluate
from dcsr_operon.search import to_expr
from dcsr_pme import PMESolver
from dcsr_pme.mapping import decode
from dcsr_pme.population import without_stale_rows
from dcsr_pme.sample import Sample

X = np.random.default_rng(0).uniform(0.5, 3, (256, 3))
Y = np.sin(1.7 * X[:, 0] + X[:, 1]) * np.exp(-0.4 * X[:, 2]) + 0.37 * X[:, 0] ** 2 / X[:, 1]
STEPS, ROUNDS = 10, 5


def fastest(work: Callable[[], Any]) -> tuple[float, Any]:
    times = []
    for _ in range(ROUNDS):
        started = time.process_time()
        result = work()
        times.append(time.process_time() - started)
    return min(times), result


def all_free(formulas: list[Expr]) -> Programs:
    return Programs.of(formulas, [range(len(own.constants)) for own in formulas])


def against_operon() -> None:
    symbols = "add,sub,mul,div,sin,exp,constant,variable"
    settings = {"population_size": 4000, "generations": 1, "optimizer_iterations": 0, "random_state": 0}
    model = SymbolicRegressor(
        allowed_symbols=symbols, max_length=15, initialization_max_length=15, **settings
    )
    model.fit(X, Y)
    columns = {key: (column, 1.0) for column, key in enumerate(model.variables_)}
    trees = {
        formula: member.Genotype
        for member in model.individuals_
        for formula in [to_expr(member.Genotype, columns)]
        if {"sin", "exp"} <= {node.op for node in formula.nodes()}
        and np.abs(evaluate(formula, X)).max() < 1e6
    }
    data = op.Dataset(np.asfortranarray(np.column_stack([X, Y])))
    problem, table = op.Problem(data), op.DispatchTable()
    *inputs, problem.Target = sorted(data.Variables, key=lambda variable: variable.Index)
    problem.InputHashes = [variable.Hash for variable in inputs]
    problem.TrainingRange = problem.TestRange = op.Range(0, len(X))
    optimizer, rng = op.LMOptimizer(table, problem, STEPS, 0), op.RandomGenerator(0)
    fit = op.CoefficientOptimizer(optimizer)
    theirs, fitted = fastest(lambda: [fit(rng, tree)[0] for tree in trees.values()])

    programs, rows = all_free(list(trees)), Programs.rows(X, Y, np.ones(len(X)))
    starts = programs.constants.copy()

    def fit_ours() -> Any:
        programs.constants[:] = starts
        return programs.fit(rows, STEPS, scaled=False)

    ours, losses = fastest(fit_ours)
    their_losses = [np.sum((evaluate(to_expr(tree, columns), X) - Y) ** 2) for tree in fitted]
    print(f"{len(trees)} formulas, of {np.mean([own.Length for own in trees.values()]):.1f} Operon nodes")
    for name, seconds, own in (("dcsr", ours, losses), ("Operon", theirs, their_losses)):
        print(f"  {name:8}{len(trees) / seconds:10,.0f} a second, median loss {np.nanmedian(own):.1f}")
    print(f"  dcsr fits {theirs / ours:.1f} times as many")


def against_pme() -> None:
    """PME scores its matrices with a fitter of its own. This gives the core's the same formulas."""
    formulas, spent, score = list[Expr](), [0.0], Sample.score

    def recorded(sample: Sample, matrices: Any, lambdas: Any, *rest: Any) -> Any:
        starts, started = lambdas.copy(), time.process_time()
        losses, runs = score(sample, matrices, lambdas, *rest)
        spent[0] += time.process_time() - started
        formulas.extend(map(decode, without_stale_rows(matrices[: len(losses)]), starts))
        return losses, runs

    def search() -> None:
        PMESolver().solve(Task(X=X[:32], y=Y[:32], evaluations=200_000, rng=np.random.default_rng(0)))

    search()
    with mock.patch.object(Sample, "score", recorded):
        search()
    short = [own for own in formulas if own.size < 100]
    programs, rows = all_free(short), Programs.rows(X[:32], Y[:32], np.ones(32))
    starts = programs.constants.copy()

    def fit_core() -> None:
        programs.constants[:] = starts
        programs.fit(rows, 3, 0.02)

    ratio = fastest(fit_core)[0] / len(short) / (spent[0] / len(formulas))
    print(f"PME's own scoring is {ratio:.1f} times as fast as three steps of the core's on its formulas")


if __name__ == "__main__":
    with threadpool_limits(1), np.errstate(all="ignore"):
        against_operon()
        against_pme()

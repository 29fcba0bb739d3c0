"""Five-fold R^2 on a table that has no known formula, against Operon at the same time and formula size.

    python examples/benchmarks/no_known_formula.py TABLE [--seconds 10] [--seed 0]

The last column is the target. In each fold dcsr gives its default pick. Operon then gets the same time,
on all the training rows, and is scored by the formula of its front that fits them best among those no
larger. Sizes are node counts after the same simplification.
"""

from __future__ import annotations

import argparse

import numpy as np
from pyoperon.sklearn import SymbolicRegressor
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold

from dcsr_core import DCSRRegressor, Expr, evaluate, read_table
from dcsr_core.expression.simplify import simplify
from dcsr_operon.search import to_expr

TREE_SHARE = 0.7  # Operon's variables carry a weight, so its tree of 7 nodes is about 10 of ours


def operon(X: np.ndarray, y: np.ndarray, size: int, seconds: int, seed: int) -> Expr:
    model = SymbolicRegressor(
        allowed_symbols="add,sub,mul,div,sqrt,square,sin,cos,exp,log,constant,variable",
        objectives=["nmse", "length"],
        optimizer_iterations=10,
        max_length=max(int(TREE_SHARE * size), 3),
        generations=10**9,
        max_evaluations=2**62,
        max_time=seconds,
        n_threads=1,
        random_state=seed,
    ).fit(X, y)
    columns = {key: (column, 1.0) for column, key in enumerate(model.variables_)}
    front = [simplify(to_expr(member["tree"], columns)) for member in model.pareto_front_]
    small = [formula for formula in front if formula.size <= size]
    return min(small, key=lambda formula: np.nan_to_num(np.mean((evaluate(formula, X) - y) ** 2), nan=np.inf))


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cli.add_argument("table")
    cli.add_argument("--seconds", type=int, default=10)
    cli.add_argument("--seed", type=int, default=0)
    options = cli.parse_args()
    table = read_table(options.table)
    X, y = np.array(table.X, dtype=float), np.array(table.y, dtype=float)
    scores = []
    print(f"{'':<6}{'dcsr R^2':>10}{'size':>6}{'Operon R^2':>12}{'size':>6}")
    for fold, (train, test) in enumerate(KFold(5, shuffle=True, random_state=options.seed).split(X), 1):
        model = DCSRRegressor(max_time=options.seconds, random_state=options.seed).fit(X[train], y[train])
        ours = model.formula_.expression
        theirs = operon(X[train], y[train], ours.size, options.seconds, options.seed)
        scores.append([(r2_score(y[test], evaluate(f, X[test])), f.size) for f in (ours, theirs)])
        print("{:<6}{:>10.3f}{:>6.0f}{:>12.3f}{:>6.0f}".format(fold, *np.ravel(scores[-1])), flush=True)
    print("{:<6}{:>10.3f}{:>6.0f}{:>12.3f}{:>6.0f}".format("mean", *np.mean(scores, axis=0).ravel()))


if __name__ == "__main__":
    main()

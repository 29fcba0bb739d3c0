"""Redo the simulated figures of docs/benchmarks.md for small noisy tables.

    python examples/benchmarks/evidence.py noise intervals recovery invariance

Every table is drawn from a seed and every search is bounded by evaluations, so the figures do not depend on
the machine.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from dcsr_core import DCSRRegressor, Expr, evaluate, fit_constants, parse
from dcsr_core.arrays import Floats
from dcsr_core.targets.patterns import Left, examine
from dcsr_core.targets.rows import Rows

EVALUATIONS = 330_000  # the three rounds after which a small table of one column stops
ROWS, NOISE = 20, 0.03
# A law, the range of its input, and whether its form stays the same when the origin moves.
LAWS = (
    ("2.3 + 0.7*x", 0, 9, True),
    ("2.2 + 9.1*exp(-2.7*x)", 0, 1.5, True),
    ("20 + 7.2*sin(0.26*x - 1.9)", 0, 40, True),
    ("450*exp(-0.013*x)", 0, 250, True),
    ("31 - 9.2*x + 1.1*x**2", 0, 8, True),
    ("55/(1 + exp(0.9*(x - 6.2)))", 0, 11, True),
    ("0.77*exp(-(x - 0.31)**2/0.02)", 0.05, 0.6, True),
    ("9.3/(1 + (x - 12)**2/7.1)", 3, 20, True),
    ("5.3*x**0.42", 0.5, 60, False),
    ("12.2 + 4.3*log(x)", 0.3, 90, False),
    ("14*x/(37 + x)", 2, 300, False),
    ("0.83*(1 - exp(-0.021*x))", 3, 200, False),
    ("920*exp(-830/x)", 150, 600, False),
    ("1.9*x**2*exp(-0.45*x)", 0.5, 18, False),
    ("4.2/x + 0.8*x", 0.3, 9, False),
    ("13/sqrt(1 + 0.3*x**2)", 0, 12, False),
)
NOISES: dict[str, Callable[[np.random.Generator, Floats], Floats]] = {
    "normal": lambda rng, x: rng.normal(size=len(x)),
    "heavy-tailed": lambda rng, x: rng.standard_t(3, len(x)),
    "skewed": lambda rng, x: rng.exponential(size=len(x)),
    "uniform": lambda rng, x: rng.uniform(-1, 1, len(x)),
    "uneven": lambda rng, x: x * rng.normal(size=len(x)),
}


def tables(seeds: int, rows: int = ROWS) -> Iterator[tuple[Expr, Floats, Floats, bool]]:
    for seed in range(seeds):
        for place, (text, low, high, movable) in enumerate(LAWS):
            rng, law = np.random.default_rng([seed, place]), parse(text, ["x"])
            X = rng.uniform(low, high, (rows, 1))
            yield law, X, evaluate(law, X) * rng.normal(1, NOISE, rows), movable


def fitted(X: Floats, y: Floats) -> DCSRRegressor:
    return DCSRRegressor(max_time=None, max_evaluations=EVALUATIONS, random_state=0).fit(X, y)


def has_form(model: DCSRRegressor, X: Floats, values: Floats) -> bool:
    """Whether other values of the pick's fitted constants give exactly these values."""
    formula = model.formula_
    free = np.flatnonzero(formula.standard_errors).tolist()
    loss = fit_constants(formula.expression, X, values, 1 / values**2, free=free, steps=500)[1]
    return loss < 1e-10


def noise(seeds: int) -> None:
    """How often the test of the residuals rejects the right formula, and how often it finds a misfit."""
    count, rng = 100 * seeds, np.random.default_rng(0)

    def flagged(X: Floats, y: Floats) -> bool:
        design = np.column_stack([X, np.ones(len(X))])
        plane = design @ np.linalg.lstsq(design, y)[0]
        rows = Rows(X, y, np.ones(len(y)), np.zeros(len(y)))
        return examine(rows, plane, design.shape[1]).left in (Left.PATTERN, Left.UNKNOWN)

    for name, draw in NOISES.items():
        for rows in (6, 20, 200, 2000):
            columns = rng.uniform(1, 3, (count, rows))
            share = np.mean([flagged(x[:, None], 2 * x + 0.05 * draw(rng, x)) for x in columns])
            print(f"{name} noise, {rows} rows: rejected on {share:.1%} of {count} tables")
    for width in (1, 2, 3):
        inputs = rng.uniform(1, 3, (count, ROWS, width))
        share = np.mean([flagged(X, X.sum(axis=1) + 0.01 * np.sin(2 * X).prod(axis=1)) for X in inputs])
        print(f"a clean misfit, {ROWS} rows, {width} column(s): found on {share:.1%}")


def intervals(seeds: int) -> None:
    """The share of new rows that 90% intervals hold."""
    held = []
    for _, X, y, _ in tables(seeds, ROWS + 500):
        low, high = fitted(X[:ROWS], y[:ROWS]).predict_interval(X[ROWS:])
        held.append(np.mean((low <= y[ROWS:]) & (y[ROWS:] <= high)))
    print(f"90% intervals held {np.mean(held):.1%} of new rows after {len(held)} fits")


def recovery(seeds: int) -> None:
    """How often the pick has the law's form."""
    right = [has_form(fitted(X, y), X, evaluate(law, X)) for law, X, y, _ in tables(seeds)]
    print(f"the pick had the law's form on {sum(right)} of {len(right)} tables")


def invariance(seeds: int) -> None:
    """How often the pick keeps its form when the same table is restated."""
    same: dict[str, list[bool]] = {"unit": [], "digits": [], "origin": []}
    for _, X, y, movable in tables(seeds):
        nine, ten = ([np.char.mod(f"%.{n}g", own).astype(float) for own in (X, y)] for n in (9, 10))
        first = fitted(*nine)
        changes = {"unit": (X * 60, y / 2.54, 1 / 2.54), "digits": (*ten, 1.0)}
        changes |= {"origin": (X + 273.15 * np.ptp(X), y, 1.0)} if movable else {}
        for name, (inputs, target, factor) in changes.items():
            other = fitted(inputs, target)
            counts = [np.count_nonzero(own.formula_.standard_errors) for own in (first, other)]
            kept = counts[0] == counts[1] and has_form(other, inputs, factor * first.predict(X))
            same[name].append(kept)
            if not kept:
                print(f"  {name}: {first.formula_.text} became {other.formula_.text}")
    for name, kept_forms in same.items():
        print(f"another {name}: the same form on {sum(kept_forms)} of {len(kept_forms)} tables")


def main() -> None:
    figures = {own.__name__: own for own in (noise, intervals, recovery, invariance)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("figures", nargs="+", choices=figures)
    parser.add_argument("--seeds", type=int, default=2)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.figures:
        figures[name](options.seeds)


if __name__ == "__main__":
    main()

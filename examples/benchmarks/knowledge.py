"""Small, noisy, made-up tables, each fitted with one kind of knowledge and without it.

    python examples/benchmarks/knowledge.py [--solvers auto,pme,deap] [--kinds units,groups] [--seed 0]

A law counts as found if the formula has its form: with its constants refitted on clean values, it meets them
to 1e-6 over a box twice as wide, and it has at most four nodes more.
"""

from __future__ import annotations

import argparse
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dcsr_core import DCSRRegressor, Expr, evaluate, fit_constants, parse

EVALUATIONS = {"auto": 400_000, "pme": 1_200_000, "deap": 10_000}  # a few seconds for each


class Case(NamedTuple):
    law: str
    box: dict[str, tuple[float, float]]
    rows: int
    noise: float
    known: dict[str, Any]


CASES = {
    "operators": Case(
        "3.7*b*(1/tanh(a*c) - 1/(a*c))",
        {"a": (0.2, 3), "b": (1, 2), "c": (0.5, 3)},
        40,
        0.02,
        {"operators": ["add", "sub", "mul", "div", "langevin(u) = 1/tanh(u) - 1/u"]},
    ),
    "template": Case(
        "2.1e6*exp(-5100/T)*(p + 0.41)**1.37*c/(c + 0.73)",
        {"T": (300, 400), "p": (0, 4), "c": (0.05, 5)},
        24,
        0.01,
        {"template": "A*exp(-E/T)*(p + b)**n*f(c)"},
    ),
    "guesses": Case(
        "2.3*sin(1.7*a*b + 0.61)/(1 + 0.83*(a - c)**2)",
        {"a": (0, 3), "b": (0.5, 2), "c": (0, 3)},
        30,
        0.03,
        {"guesses": ["sin(w*a*b + p)/(1 + k*(a - c)**2)"]},
    ),
    "units": Case(
        "0.43*m*g/A*exp(-m*g*z/(k*T))",
        {"m": (1, 2), "g": (1, 2), "A": (1, 3), "z": (0.2, 3), "k": (1, 2), "T": (1, 2)},
        16,
        0.03,
        {"units": {"m": "kg", "g": "m/s**2", "A": "m**2", "z": "m", "k": "J/K", "T": "K", "y": "Pa"}},
    ),
    "groups": Case("1.3*exp(-0.63*t)", {"t": (0, 4)}, 40, 0.03, {"groups": "sample"}),
    "constraints": Case(
        "2.7*exp(-a**2)",
        {"a": (0, 0.45)},
        25,
        0.004,
        {"constraints": {"a": ("decreasing", (0, 10)), "y": "positive"}},
    ),
}


def table(case: Case, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    X = pd.DataFrame({name: rng.uniform(*span, case.rows) for name, span in case.box.items()})
    y = evaluate(parse(case.law, list(X)), X.to_numpy()) * (1 + case.noise * rng.standard_normal(case.rows))
    if "groups" in case.known:  # four samples, each with its own scale
        X["sample"] = np.arange(case.rows) % 4
        y *= np.array([1.0, 2.9, 0.6, 1.7])[X["sample"]]
    return X, y


def has_form(formula: Expr, case: Case) -> bool:
    rng, law = np.random.default_rng(1), parse(case.law, list(case.box))
    X = np.column_stack([rng.uniform(low / 2, 2 * high, 200) for low, high in case.box.values()])
    if formula.size > law.size + 4 or any(column >= X.shape[1] for column in formula.variables):
        return False
    y = evaluate(law, X)
    fitted = fit_constants(formula, X, y, 1 / (y**2 + np.median(y**2)), steps=200)[0]
    return bool(np.allclose(evaluate(fitted, X), y, rtol=1e-6, atol=1e-6 * np.median(np.abs(y))))


def found(case: Case, solver: str, told: bool, seed: int) -> tuple[bool, str]:
    model = DCSRRegressor(solver, max_time=None, max_evaluations=EVALUATIONS[solver], random_state=seed)
    model.set_params(**case.known if told else {}).fit(*table(case, np.random.default_rng(seed)))
    return has_form(model.result_.of_group(0).formula.expression, case), model.formula_.text


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cli.add_argument("--solvers", default=",".join(EVALUATIONS))
    cli.add_argument("--kinds", default=",".join(CASES))
    cli.add_argument("--seed", type=int, default=0)
    options = cli.parse_args()
    warnings.simplefilter("ignore")
    for kind in options.kinds.split(","):
        for solver in options.solvers.split(","):
            for told in (True, False):
                ok, text = found(CASES[kind], solver, told, options.seed)
                label = f"{kind:<12}{solver:<6}{'told' if told else 'not told':<10}"
                print(f"{label}{'found' if ok else 'missed':<8}{text[:90]}", flush=True)


if __name__ == "__main__":
    main()

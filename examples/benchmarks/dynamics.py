"""Find textbook differential equations from one trajectory each, and try them from another start.

    python examples/benchmarks/dynamics.py --noise 0.05

Each system of systems.toml is sampled at 150 even times from 0 to 10, with noise in proportion to each value.
As in ODEBench (d'Ascoli et al. 2024), a fit counts if its trajectory has an R^2 above 0.9.
"""

from __future__ import annotations

import argparse
import tomllib
import warnings
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from dcsr_core import DCSRDynamics, evaluate, parse
from dcsr_core.arrays import Floats

TIMES = np.linspace(0, 10, 150)


def trajectory(equations: list[str], start: list[float]) -> Floats:
    sides = list(map(parse, equations))

    def rates(_: float, state: Floats) -> list[float]:
        return [evaluate(side, state[None])[0] for side in sides]

    return solve_ivp(rates, (0, 10), start, "DOP853", TIMES, rtol=1e-10, atol=1e-12).y.T


def follows(model: DCSRDynamics, path: Floats) -> bool:
    miss = np.sum((model.simulate(path[0], TIMES) - path) ** 2)
    return bool(miss < 0.1 * np.sum((path - path.mean(axis=0)) ** 2))


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cli.add_argument("--noise", type=float, default=0.0)
    cli.add_argument("--solver", default="auto")
    cli.add_argument("--seed", type=int, default=1)
    options, scores = cli.parse_args(), []
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(options.seed)
    for system in tomllib.loads(Path(__file__).with_name("systems.toml").read_text())["problem"]:
        paths = [trajectory(system["equations"], start) for start in system["starts"]]
        model = DCSRDynamics(options.solver, random_state=options.seed)
        model.fit(paths[0] * rng.normal(1, options.noise, paths[0].shape), TIMES)
        scores.append([follows(model, path) for path in paths])
        print(f"{system['name']:<18}", *scores[-1], [side.evalf(3) for side in model.sympy()], flush=True)
    print(
        "Of {}, {} follow their own trajectory, and {} another.".format(len(scores), *np.sum(scores, axis=0))
    )


if __name__ == "__main__":
    main()

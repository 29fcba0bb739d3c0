"""When a fit that cannot be exact has searched enough.

It stops once only noise is left and the same formula has led for some rounds. Each further round triples the
effort, and is asked for by a reason to doubt. The numbers were set on noisy tables of known laws.
"""

from __future__ import annotations

from dcsr_core.conquer.problem import Problem
from dcsr_core.targets.patterns import FEW_ROWS, MANY_ROWS

_LEAST_ROUNDS, _STABLE_ROUNDS = 2, 3
SHORT = 5.0  # nats beyond a product of its columns
_LONG = (SHORT, 12.0, 20.0)  # the longer the formula, the more shorter rivals there are to rule out
_ROUNDS_IN_OTHER_VARIABLES = 3  # such as dimensionless groups: they are few, so a longer search is cheap
_LARGE_ERRORS = (0.05, 0.2)  # which measurements seldom have, and a missing term often


def noisy_fit_is_finished(problem: Problem, shapes: list[object]) -> bool:
    """`shapes` are those of the best formula after each round."""
    rows, best = len(problem.front.rows), problem.best
    doubts = [problem.excess_cost > nats for nats in _LONG]
    if problem.bound:  # the rows test a given form far better than one that was picked from many
        doubts = [True, doubts[-1]]
    elif rows < FEW_ROWS and problem.source.rows.width == 1:  # short curves are few, and soon all tried
        doubts = doubts[1:]
    elif rows < FEW_ROWS:
        doubts += [True] * (_ROUNDS_IN_OTHER_VARIABLES if problem.told else 1)
    elif rows > MANY_ROWS:
        doubts += [True, True, *(best.error > error for error in _LARGE_ERRORS)]
    least = _LEAST_ROUNDS + doubts.count(True)
    stable = all(shape == shapes[-1] for shape in shapes[-min(least, _STABLE_ROUNDS) :])
    return problem.context.stop_early and len(shapes) >= least and stable and problem.at_noise

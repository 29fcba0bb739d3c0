"""When a fit that cannot be exact has searched enough.

It stops once only noise is left and the same formula has led for some rounds. Each further round triples the
effort, and is asked for by a reason to doubt. The numbers were set on noisy tables of known laws.
"""

from __future__ import annotations

from dcsr_core.conquer.problem import Problem

_LEAST_ROUNDS, _STABLE_ROUNDS = 2, 3
SHORT = 5.0  # nats beyond a product of its columns
_LONG = (SHORT, 12.0, 20.0)  # the longer the formula, the more shorter rivals there are to rule out
FEW_ROWS = 100  # with fewer, the absence of a pattern is weak evidence of noise
_MANY_ROWS = 300  # with more, a fast wave that passes for noise could still be found
_LARGE_ERRORS = (0.05, 0.2)  # which measurements seldom have, and a missing term often


def noisy_fit_is_finished(problem: Problem, shapes: list[object]) -> bool:
    """`shapes` are those of the best formula after each round."""
    rows = len(problem.front.rows)
    least = _LEAST_ROUNDS + sum(problem.excess_cost > nats for nats in _LONG) + (rows < FEW_ROWS)
    if rows > _MANY_ROWS:
        least += 2 + sum(problem.best.error > error for error in _LARGE_ERRORS)
    stable = all(shape == shapes[-1] for shape in shapes[-min(least, _STABLE_ROUNDS) :])
    return problem.context.stop_early and len(shapes) >= least and stable and problem.at_noise

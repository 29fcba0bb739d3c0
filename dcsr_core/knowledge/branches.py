"""The splits that a fit's knowledge gives its problem: a template, groups, or changes of variables."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from dcsr_core.conquer.noise_weights import NoiseWeights
from dcsr_core.conquer.problem import Problem, SearchContext
from dcsr_core.divide.search import Rules
from dcsr_core.expression.model import as_numbers, parameters_of
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.groups import GroupBranch, searched_rows
from dcsr_core.knowledge.holes import TemplateBranch
from dcsr_core.knowledge.multistart import STARTS, multistart
from dcsr_core.knowledge.told import Told
from dcsr_core.knowledge.views import ViewBranch, with_calls
from dcsr_core.knowledge.warm import Earlier
from dcsr_core.result import Result
from dcsr_core.scoring.least_squares import refit
from dcsr_core.targets.source import Source

_FACTORS = 3  # the likeliest ways to make the target dimensionless
_NEARLY_ONE = 1.0001  # no simple number, so that it is fitted


def told_problem(
    told: Told,
    earlier: Result | None,
    lacks: Callable[[str], bool],
    rules: Rules,
    context: SearchContext,
    rng: np.random.Generator,
) -> Problem:
    """The whole problem of a fit, which may continue an `earlier` one.

    `lacks` says whether the engine does without an operator.
    """
    data, settings = told.data, told.settings
    source, given = data.source, data.train.take(slice(len(data.source.rows)))
    if told.labels:
        searched, given, rows = searched_rows(data)
        source = Source(rows)
    weights = NoiseWeights(given, data.loss) if source.target is None else None
    problem = Problem(source, rules, context, rng, settings.target_error or 0.0, weights is not None, weights)
    tell = partial(_tell, told, Earlier(earlier, told.names, settings.template), lacks)
    if told.labels:
        problem.told.append(GroupBranch(problem, data, searched, given, tell))
    else:
        tell(problem, None)
    return problem


def _tell(
    told: Told, earlier: Earlier, lacks: Callable[[str], bool], problem: Problem, start: Expr | None
) -> list[Expr]:
    """For a problem without groups, which may `start` from a model. Returns the guesses that it fitted."""
    if template := told.prior.template:
        seeds = [earlier.parts(part) for part in range(len(template.part_names))]
        template = earlier.started(template)
        if start is not None:
            seeds = [[as_numbers(part)] for part in template.parts_of(start) or ()]
            template = template.with_parameters(parameters_of(start))
        problem.told.append(TemplateBranch(problem, template, seeds, told.guesses))
        return []
    rows, budget = problem.front.rows, problem.context.budget
    for factor, groups, offset in told.scalings[:_FACTORS]:
        if factor and groups:
            problem.told.append(ViewBranch(problem, groups, factor, offset))
        elif factor:  # the units leave only a number to find
            problem.add([_NEARLY_ONE * factor + offset])
    if columns := with_calls([*filter(lacks, told.own_operators)], rows.X):
        problem.told.append(ViewBranch(problem, columns, Expr.constant(1.0)))
    fitted = (multistart(guess, rows, problem.rng, budget.spend, STARTS // 4) for guess in told.guesses)
    guesses = [as_numbers(refit(own, rows)) for own in fitted]
    guesses += [
        _NEARLY_ONE * own + (_NEARLY_ONE - 1) * rows.spread for own in guesses
    ]  # a guess binds nothing
    if problem.add([*guesses, *earlier.formulas]) and not problem.at_noise:  # it may lack a factor
        problem.told.append(
            ViewBranch(problem, [*map(Expr.variable, range(rows.width))], problem.best.expression)
        )
    problem.add([as_numbers(start)] if start else ())
    return guesses

"""Stepwise selection of a model's parameters: take any step that shortens the description, until none does.

A step snaps a constant to a simple number, shares a parameter between the groups, gives each group its own,
or brings in a new factor or term that each group has for itself. Named parameters are never snapped.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from dcsr_core.expression.parameter import Parameter
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.simple_numbers import simplest_within
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.covariance import Covariance
from dcsr_core.knowledge.least_squares import refit
from dcsr_core.knowledge.model import PARAMETER, Model
from dcsr_core.knowledge.model_front import ModelFront, Ranked

_MOST_TRIES = 60
_REACH, _DOUBTFUL, _COINCIDENCE = 3.0, 6.0, 0.002  # as in `scoring/polish.py`
_STEPS, _TOLERANCE = 25, 1e-6
_GAIN = 1e-3  # nats; less is rounding


def improved(
    model: Model, front: ModelFront, groups: int, must_stop: Callable[[], bool], grow: bool = False
) -> Ranked:
    """`groups` is their number, or 0. Only with `grow` are new parameters tried."""
    best, tries = front.score(refit(model, front.rows)), _MOST_TRIES
    while math.isfinite(best.error):
        for changed in _steps(best, front, groups, grow):
            trial, tries = front.score(refit(changed, front.rows, _STEPS, _TOLERANCE)), tries - 1
            if better := trial.rank < (*best.rank[:2], best.length - _GAIN):
                best = trial
            if not tries or (must_stop() and not better):
                return best
            if better:
                break
        else:
            break
    return best


def varying(model: Model, which: list[int], groups: int) -> Model:
    """With a value for each group, to begin with all the same, for the parameters `which`."""
    return model.with_values(
        {j: model.parameters[j].values or [model.parameters[j].value or 0.0] * groups for j in which}
    )


def with_new(model: Model, part: int, node: Expr, as_factor: bool, groups: int) -> Model:
    """With a factor on a node of a part, or a term beside it, that each group has for itself."""
    new, start = Expr.variable(PARAMETER + len(model.parameters)), float(as_factor)
    formula = model.parts[part].replace(node, new * node if as_factor else node + new)
    return model.with_part(part, formula, Parameter(start, values=(start,) * groups))


def through_origin(model: Model) -> Iterator[Model]:
    """A plain model less its value at 0, if that saves a constant. An engine's offset hides such forms."""
    formula = model.formula()
    level = float(evaluate(formula, np.zeros((1, model.width)))[0])
    if (
        formula.variables
        and math.isfinite(level)
        and (moved := Model.of(formula - level, model.width)).count < model.count
    ):
        yield moved


def _steps(found: Ranked, front: ModelFront, groups: int, grow: bool) -> Iterator[Model]:
    model = found.model
    undecided = [j for j in model.free if groups and model.parameters[j].per_group is None]
    own = {j: np.array(model.parameters[j].values) for j in undecided if model.parameters[j].values}
    for j in sorted(own, key=lambda j: np.std(own[j]) / (np.abs(own[j]).mean() + 1e-300)):
        yield model.with_values({j: float(np.median(own[j]))}).tidied()
    yield from _snapped(found, front)
    if found.exact:
        return
    for j in undecided:
        if j not in own:
            yield varying(model, [j], groups)
    for part, formula in enumerate(model.parts if grow and groups else ()):
        for node in dict.fromkeys(formula.nodes()[::-1]):
            for as_factor in (True, False) if node.index < PARAMETER else ():
                yield with_new(model, part, node, as_factor, groups).tidied()


def _snapped(found: Ranked, front: ModelFront) -> Iterator[Model]:
    model, rows = found.model, front.rows
    loose = [j for j in model.free if model.parameters[j].name is None and not model.parameters[j].values]
    if not loose:
        return
    doubt = Covariance(model, rows)
    # Rounding errors are systematic: more rows do not average them away.
    noise = max(doubt.noise, rows.rms(rows.rounding)) * math.sqrt(len(rows)) if found.exact else doubt.noise
    for j in loose if not model.is_plain or model.groups else ():
        # The scale of a part is redundant if the template, another part or a group's constant has one too.
        for part, formula in enumerate(model.parts if doubt.undetermined[doubt.slots[j][0]] else ()):
            if PARAMETER + j in formula.variables and (value := model.parameters[j].value):
                for scaled in (formula / value, formula * value):
                    if (rescaled := model.with_part(part, scaled).tidied()).count < model.count:
                        yield refit(rescaled, rows, 1, rescaled=True)
    trials = []
    for j in loose:
        value, error = model.parameters[j].value or 0.0, noise * float(doubt.unit_errors[doubt.slots[j][0]])
        simple = simplest_within(value, _REACH * error) if 0 < error < math.inf else None
        likely = simple is not None and simple.rarity * error < _COINCIDENCE * abs(value)
        for target in dict.fromkeys(
            [0.0, math.copysign(1.0, value), round(2 * value, 0) / 2 * (abs(value) < 4)]
        ):
            trials += (
                [(abs(value - target) / error, j, target)] if abs(value - target) < _DOUBTFUL * error else []
            )
        trials += [(_DOUBTFUL, j, simple.value)] if simple and likely else []
    for _, j, target in sorted(trials, key=lambda trial: (round(trial[0]), trial[2] not in (0, 1, -1))):
        if (snapped := model.with_values({j: target}).tidied()).count < model.count:
            yield snapped

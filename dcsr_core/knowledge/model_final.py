"""The last step for models, as `recover/final.py` is for formulas: refit, test, and give the verdict."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.expression.parameter import Parameter
from dcsr_core.expression.text import to_text
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.covariance import Covariance
from dcsr_core.knowledge.least_squares import refit
from dcsr_core.knowledge.model import Model
from dcsr_core.knowledge.model_front import Ranked, model_is_exact
from dcsr_core.losses import Loss
from dcsr_core.recover import caveats
from dcsr_core.recover.final import Recovered, noise_about, plotted_rows, unseen_errors
from dcsr_core.recover.weights import weigh
from dcsr_core.result import Formula, Noise, Quality, Rival
from dcsr_core.targets.dataset import Dataset
from dcsr_core.targets.patterns import Left, examine
from dcsr_core.targets.rows import Rows, under_loss

_OTHERS_ROWS = 4000  # for all but the pick
_ITERATIONS, _OTHERS_ITERATIONS = 60, 3  # of reweighting; the absolute loss converges slowly
_LEAST_FLOOR, _SETTLED = 1e-5, 1e-6  # as in `recover/weights.py`
_STEP_ROWS = 2_000_000  # steps times rows for a last fit: a few rows may need a thousand along a valley


@dataclass(frozen=True)
class Finished:
    """A model at its last fit. `formula` is it as a result shows it; `rivals` has it for each group."""

    model: Model
    formula: Formula
    rivals: tuple[Rival, ...]
    outliers: Ints
    notes: tuple[str, ...]


def finish_models(
    members: Sequence[Ranked],
    best: Ranked,
    data: Dataset,
    names: Sequence[str],
    groups: int,
    deadline_passed: Callable[[], bool],
) -> tuple[Recovered, list[Model]]:
    """The front, and the model behind each of its formulas. When time is up, fewer are finished."""
    everything = data.train.followed_by(data.test)
    pick = _finished(best, data, everything, names, groups, True)
    others = (found for found in members if found is best or not deadline_passed() or len(everything) < 500)
    front = [
        pick if found is best else _finished(found, data, everything, names, groups, False)
        for found in others
    ]
    front = [own for own in front if own is pick or math.isfinite(own.formula.error)]
    noise, predicted = Noise(), pick.model.predict(everything.X)
    if pick.formula.quality is not Quality.EXACT and np.isfinite(predicted).all():
        inputs = replace(everything, X=everything.X[:, : len(names)])
        noise = noise_about(predicted, pick.model.count, inputs, pick.outliers)
    notes = (*pick.notes, *caveats.outlier_notes(everything, pick.outliers, np.zeros(1, bool), data.names))
    chosen = next(place for place, own in enumerate(front) if own is pick)
    formulas, shown = tuple(own.formula for own in front), plotted_rows(everything, pick.outliers)
    return Recovered(formulas, chosen, noise, pick.rivals, notes, *shown), [own.model for own in front]


def _finished(
    found: Ranked, data: Dataset, rows: Rows, names: Sequence[str], groups: int, pick: bool
) -> Finished:
    fitted = rows if pick or groups else rows.take(slice(_OTHERS_ROWS))
    model = _last_fit(found.model, fitted, data.loss, data.plain, _ITERATIONS if pick else _OTHERS_ITERATIONS)
    predicted, outliers, precise = model.predict(rows.X), np.zeros(len(rows), dtype=bool), rows
    quality, remark = Quality.APPROXIMATE, ""
    if model_is_exact(model, predicted, rows):
        quality = Quality.EXACT
    elif np.isfinite(predicted).all():
        weighting, inferred = weigh(rows, predicted, data.loss, data.plain), data.loss.weights is None
        outliers, precise = (
            weighting.outliers,
            weighting.rows if inferred else weighting.by_variance,
        )
        if data.source.target is None:
            finding = examine(rows.take(~outliers), predicted[~outliers], model.count, data.names)
            noise = finding.left in (Left.NOISE, Left.PROBABLY_NOISE)
            quality, remark = Quality.NOISE if noise else quality, finding.reason
    doubt = Covariance(model, precise.usable, data.repeats)
    residual = rows.y - found.model.predict(rows.X)
    if not len(data.test):
        residual = rows.y - predicted
        residual[precise.weights > 0] = doubt.left_out_residuals()
    error, rmse, inlier = unseen_errors(data, rows, residual, outliers, quality is Quality.EXACT)
    parameters = _described(model, doubt, data.names)
    expression, listed, errors = _shown(model, parameters)
    text = to_text(expression, [*names, *(str(own.name) for own in listed if own.values)])
    formula = Formula(expression, text, error, rmse, found.length, quality, errors, remark, inlier)
    rivals = tuple(_rival(model, doubt, group, names) for group in range((groups or 1) * pick))
    formula = replace(
        formula, parameters=listed, parts=tuple(model.of_group(0).bare_parts()) * (not model.is_plain)
    )
    return Finished(
        model, formula, rivals, outliers, tuple(_notes(parameters, len(rows) + data.repeats, model.count))
    )


def _last_fit(model: Model, rows: Rows, loss: Loss, plain: bool, iterations: int) -> Model:
    """Iteratively reweighted least squares, by the stated loss or else by the noise."""
    values, steps = model.predict(rows.X), min(max(_STEP_ROWS // len(rows) // max(model.count, 10), 10), 2000)
    for iteration in range(iterations if loss.weights is not None else 2):
        if not np.isfinite(values).all():
            break
        floor = max(0.5 ** (iteration + 1), _LEAST_FLOOR)
        weighted = (
            under_loss(rows, values, loss, floor) if loss.weights else weigh(rows, values, loss, plain).rows
        )
        model, before = refit(model, weighted.usable, steps, 1e-15), values
        values = model.predict(rows.X)
        if np.median(np.abs(values - before)) <= _SETTLED * np.median(np.abs(rows.y - values)) and iteration:
            break
    return model


def _described(model: Model, doubt: Covariance, taken: Sequence[str]) -> list[Parameter]:
    """With their standard errors, and with a name for each that differs between groups."""
    errors, used = doubt.standard_errors(), {*taken, *(own.name for own in model.parameters)}
    unused = (name for number in count(1) if (name := f"c{number}") not in used)
    described = []
    for j, own in enumerate(model.parameters):
        each = tuple(errors[doubt.slots[j]].tolist()) if j in doubt.slots else (0.0,)
        if own.values:
            own = replace(own, name=own.name or next(unused), per_group=True, standard_errors=each)
        described.append(
            replace(own, per_group=bool(own.values), standard_error=None if own.values else each[0])
        )
    return described


def _shown(
    model: Model, parameters: list[Parameter]
) -> tuple[Expr, tuple[Parameter, ...], tuple[float, ...]]:
    """The formula, with variables only for parameters that differ; the named ones; its constants' errors."""
    places, written = count(model.width), {}
    for index, own in enumerate(parameters, model.width):
        written[index] = Expr.variable(next(places)) if own.values else Expr.constant(own.value or 0.0)
    errors = [0.0 if j is None else parameters[j].standard_error or 0.0 for j in constant_owners(model)]
    return model.expression.substitute(written), tuple(own for own in parameters if own.name), tuple(errors)


def constant_owners(model: Model, every: bool = False) -> list[int | None]:
    """The parameter, if any, behind each constant shown. `every` counts those that differ too."""
    leaves = [node for node in model.expression.nodes() if node.op == "const" or node.index >= model.width]
    owners = [None if leaf.op == "const" else leaf.index - model.width for leaf in leaves]
    return [j for j in owners if every or j is None or not model.parameters[j].values]


def _rival(model: Model, doubt: Covariance, group: int, names: Sequence[str]) -> Rival:
    owners, formula = constant_owners(model, every=True), model.formula(group)
    root: Floats = np.zeros((len(owners), doubt.rank))
    for place, j in enumerate(owners):
        if j is not None and j in doubt.slots:
            root[place] = doubt.noise * doubt.root[doubt.slots[j][group if model.parameters[j].values else 0]]
    root = np.transpose(np.linalg.qr(np.nan_to_num(root).T).R) if doubt.rank > len(owners) else root
    return Rival(formula, to_text(formula, names), 1.0, root)


def _notes(parameters: list[Parameter], rows: int, numbers: int) -> Iterator[str]:
    loose = [own for own in parameters if math.inf in (own.standard_error, *own.standard_errors) and own.name]
    listed = " and ".join(repr(own.name) for own in loose)
    if loose and rows < numbers:
        yield f"{rows} row(s) cannot determine {numbers} numbers, among them {listed}. Add rows, or fix some."
    elif len(loose) > 1:
        yield (
            f"The data cannot separate {listed}: other values of them fit exactly as well. Fix one in "
            "`parameters`, or write them as one."
        )
    elif loose:
        yield f"The data do not determine {listed}: other values fit as well. Fix it, or take it out."
    for own in parameters:
        if not own.fixed and {own.low, own.high} & {*(own.values or [own.value])}:
            yield f"{own.name!r} ended at a bound, so its standard error does not apply."

"""A model as a result shows it: a plain formula, with its errors on unseen rows and its parameters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.expression.model import as_numbers, as_variables, constant_leaves, parameters_of
from dcsr_core.expression.parameter import Parameter
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.text import to_text
from dcsr_core.expression.tree import Expr, Key
from dcsr_core.recover.profiles import traces_of
from dcsr_core.result import Formula, Quality, Trace
from dcsr_core.scoring.least_squares import Numbers
from dcsr_core.scoring.score import Scored
from dcsr_core.scoring.uncertainty import Linearised
from dcsr_core.targets.dataset import Dataset
from dcsr_core.targets.rows import Rows

_UNLIKE = 0.2  # of the spread of all rows: six of them seldom have less by chance


class Doubt(NamedTuple):
    """For a model's `Numbers`: standard `errors`, the `root` of their covariance, and their profiles."""

    errors: Floats
    root: Floats
    traces: tuple[Trace, ...] = ()


def listed_parameters(model: Expr, data: Dataset) -> dict[Key, Parameter]:
    """The template's, in its order; then the others that differ between groups, as c1, c2, ..."""
    template = data.train.prior.template
    listed: dict[Key, Parameter] = {str(own.name): own for own in template.parameters} if template else {}
    unused = (name for number in count(1) if (name := f"c{number}") not in (*data.names, *listed))
    for key, own in parameters_of(model).items():
        if own.name or own.values:
            listed[key] = replace(own, name=own.name or next(unused))
    return listed


def written(model: Expr, data: Dataset, digits: int | None = None) -> tuple[Expr, str]:
    """As a plain formula and its text, with a variable after the inputs for each parameter that varies."""
    varying = {key: str(own.name) for key, own in listed_parameters(model, data).items() if own.values}
    names = data.names[: data.train.inputs.shape[1]]
    formula = as_variables(model, varying, len(names))
    return formula, to_text(formula, [*names, *varying.values()], digits)


def constant_names(model: Expr) -> tuple[str, ...]:
    """For each constant of the `written` formula, the parameter that it is, if any has a name."""
    leaves = [leaf for leaf in constant_leaves(model) if not leaf.varies]
    names = tuple((leaf.parameter and leaf.parameter.name) or "" for leaf in leaves)
    return names if any(names) else ()


def linearised(model: Expr, rows: Rows, data: Dataset, which: Sequence[int] | None = None) -> Linearised:
    """Under a stated loss, rows that repeat each other count as the textbook has it. Else they are copies."""
    return Linearised(model, rows, which, data.repeats if data.loss.weights else 0)


def with_standard_errors(
    numbers: Numbers, of_numbers: Floats, data: Dataset
) -> tuple[tuple[float, ...], tuple[Parameter, ...]]:
    """Those of the formula's constants; and the parameters, with theirs."""
    errors, leaves = of_numbers.tolist(), constant_leaves(numbers.model)
    each = [tuple(errors[slot] for slot in numbers.slots.get(i, ())) or (0.0,) for i in range(len(leaves))]
    by_key, parameters = {leaf.key: own for leaf, own in zip(leaves, each, strict=True)}, []
    for key, own in listed_parameters(numbers.model, data).items():
        if own.values:
            parameters.append(replace(own, per_group=True, standard_errors=by_key[key]))
        else:  # one in the argument of a part that came out constant is not in the model at all
            value = float(np.clip(1.0, own.low, own.high)) if own.value is None else own.value
            (error,) = by_key.get(key, (0.0 if own.fixed else math.inf,))
            parameters.append(replace(own, value=value, per_group=False, standard_error=error))
    return tuple(own[0] for leaf, own in zip(leaves, each, strict=True) if not leaf.varies), tuple(parameters)


class Describer:
    """Errors by the user's weights: on the unseen rows, which end `everything`, or else by leave-one-out.

    A template without unknown parts was not chosen by the rows, so leaving one out tests it on all of them.
    """

    def __init__(self, data: Dataset, everything: Rows, outliers: Ints) -> None:
        self._data, self._rows, self._outliers = data, everything, outliers
        template = everything.prior.template
        self._tested = bool(len(data.test)) and not (template and not template.calls)
        self._unseen = np.arange(len(everything)) >= len(data.train) * self._tested

    def __call__(
        self,
        found: Scored,
        final: Expr,
        fitted: Rows,
        verdict: tuple[Quality, str],
        pick: bool = False,
        doubt: Doubt | None = None,
    ) -> Formula:
        """`found` has not seen the unseen rows. `final` is the same, fitted to `fitted` by their weights."""
        data, rows, (quality, remark) = self._data, self._rows, verdict
        fit = linearised(final, fitted.usable, data)
        residual = rows.y - evaluate(found.expression if self._tested else final, rows.X)
        if not self._tested and len(fitted) == len(rows):
            residual[fitted.weights > 0] = fit.left_out_residuals()
        exact = quality is Quality.EXACT or found.exact
        error, rmse = self._error(residual, np.ones(len(rows), dtype=bool), exact)
        inlier = self._error(residual, ~self._outliers, exact)[0] if self._outliers.any() else None
        errors, parameters = with_standard_errors(
            fit.numbers, doubt.errors if doubt else fit.standard_errors(), data
        )
        named = listed_parameters(final, data) if pick and not exact else {}
        parts = rows.prior.template and rows.prior.parts_of(final)
        return Formula(
            *written(final, data),
            error,
            rmse,
            found.length,
            quality,
            errors,
            remark,
            inlier,
            parameters,
            parts=tuple(map(as_numbers, parts or ())),
            traces=doubt.traces if doubt else tuple(traces_of(fit, fitted.usable, named)),
            constant_names=constant_names(final),
        )

    def _error(self, residual: Floats, counted: Ints, exact: bool) -> tuple[float, float]:
        # Outliers took no part in the fit, so all of them count, and the unseen rows stand for the others.
        shares, kept = self._rows.weights * counted, ~self._outliers
        if (unseen := kept & self._unseen).any():
            shares[kept] *= unseen[kept] * shares[kept].sum() / shares[unseen].sum()
        rmse = _rms(residual[shares > 0], shares[shares > 0])
        whole, tested = self._spread(self._rows.weights * counted), self._spread(shares)
        # A pole among the other rows would make any formula look good on these.
        spread = tested if 0 < tested < _UNLIKE * whole else whole
        return rmse / spread if spread else float(not exact), rmse

    def _spread(self, weights: Floats) -> float:
        """That of the target under these weights; 0 if it is only rounding."""
        y, rounding, weights = (own[weights > 0] for own in (self._rows.y, self._rows.rounding, weights))
        spread = _rms(y - np.average(y, weights=weights), weights)
        return spread if spread > _rms(rounding, weights) else 0.0


def _rms(values: Floats, weights: Floats) -> float:
    """In the target's units, however large they are."""
    peak = float(np.abs(values).max())
    if not 0 < peak < math.inf:
        return 0.0 if peak == 0 else math.inf
    return peak * math.sqrt(np.average((values / peak) ** 2, weights=weights))

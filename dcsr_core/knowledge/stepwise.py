"""Stepwise selection of what differs between groups: take any step that shortens the description.

A step shares a parameter between the groups, gives each group its own value of a number, or brings in a new
factor or term that each group has for itself. Snapping and the prior are left to the front.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from dcsr_core.expression.model import parameters_of, parametrised, unused_key, with_values
from dcsr_core.expression.parameter import Parameter
from dcsr_core.expression.tree import Expr, Key, ParameterLeaf
from dcsr_core.scoring.least_squares import refit
from dcsr_core.scoring.score import Scored, score
from dcsr_core.targets.rows import Rows

_MOST_TRIES = 60
_STEPS, _TOLERANCE = 25, 1e-6
_GAIN = 1e-3  # nats; less is rounding


def stepwise(model: Expr, rows: Rows, must_stop: Callable[[], bool], grow: bool = False) -> Expr:
    """Only with `grow` are new parameters tried."""

    def fitted(changed: Expr) -> Scored:
        return score(refit(rows.prior.simplified(changed), rows, None, _STEPS, _TOLERANCE), rows)

    best, tries = fitted(model), _MOST_TRIES
    while math.isfinite(best.error):
        for trial in map(fitted, _steps(best, rows, grow)):
            if trial.rank < (not best.exact, best.length - _GAIN):
                best = trial
                break
            if not (tries := tries - 1) or must_stop():
                return best.expression
        else:
            break
    return best.expression


def varying(model: Expr, keys: Iterable[Key], groups: int) -> Expr:
    """With a value for each group, to begin with all the same, for these parameters."""
    parameters = parameters_of(model)
    return with_values(
        model, {key: parameters[key].values or [parameters[key].value] * groups for key in keys}
    )


def with_new(model: Expr, rows: Rows, part: int, node: Expr, as_factor: bool) -> Expr:
    """With a factor on a node of a part, or a term beside it, that each group has for itself."""
    parts, start = rows.prior.parts_of(model) or [], float(as_factor)
    new = ParameterLeaf(Parameter(start, values=(start,) * rows.groups), unused_key(model))
    parts[part] = parts[part].replace(node, new * node if as_factor else node + new)
    return rows.prior.with_parts(model, parts)


def _steps(found: Scored, rows: Rows, grow: bool) -> Iterator[Expr]:
    model = parametrised(found.expression)
    undecided = {
        key: own for key, own in parameters_of(model).items() if not own.fixed and own.per_group is None
    }
    each = {key: np.array(own.values) for key, own in undecided.items() if own.values}
    for key in sorted(each, key=lambda key: np.std(each[key]) / (np.abs(each[key]).mean() + 1e-300)):
        yield with_values(model, {key: np.median(each[key])})
    if found.exact:
        return
    yield from (varying(model, [key], rows.groups) for key in undecided if key not in each)
    for part, formula in enumerate(rows.prior.parts_of(model) or () if grow else ()):
        for node in dict.fromkeys(node for node in formula.nodes()[::-1] if node.op != "const"):
            yield from (with_new(model, rows, part, node, as_factor) for as_factor in (True, False))

"""Whether rows drawn from a formula's box are enough to tell that formula from its neighbours.

The tests are numerical, and owe nothing to any engine or simplifier:

- The formula is defined on every row, and no pole or burst holds most of its spread.
- No wave turns faster than the rows can follow.
- Ablation: no subtree can give way to a constant, nor to a straight line in one of its own parts.
- Its constants are locally identifiable: their sensitivity matrix has full rank (Rothenberg,
  "Identification in parametric models", Econometrica, 1971).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr

_LONGEST_TAIL = 50.0  # interquartile ranges from the median
_MOST_TURNS = 4.0  # of a sine or a cosine, over the whole box
_LEAST_EFFECT = 0.01  # of the target's spread, that each ablation must cost
_LEAST_SINGULAR_VALUE = 1e-4  # of the sensitivity matrix, with columns of length 1
_STEP = 1e-7  # relative; it leaves the sensitivities far more accurate than the bound above


def identifiable(formula: Expr, X: Floats) -> bool:
    """Whether the formula passes every test on the rows `X`."""
    with np.errstate(all="ignore"):
        y = evaluate(formula, X)
        return (
            _tame(y)
            and all(_resolved(node, X) for node in formula.nodes())
            and all(_misfit(evaluate(simpler, X), y) > _LEAST_EFFECT for simpler in _ablations(formula, X))
            and _full_rank(formula, X, y)
        )


def _tame(y: Floats) -> bool:
    low, middle, high = np.quantile(y, [0.25, 0.5, 0.75])
    varies = high - low > _LEAST_EFFECT * abs(middle)
    return bool(varies and np.abs(y - middle).max() < _LONGEST_TAIL * (high - low))


def _resolved(node: Expr, X: Floats) -> bool:
    """Of an operand that is not finite, such as 1/0 under exp(-u), the rows show nothing."""
    operand = evaluate(node.args[0], X) if node.args else np.zeros(1)
    return bool(np.ptp(operand) < (2 * np.pi * _MOST_TURNS if node.op in ("sin", "cos") else np.inf))


def _line(values: Floats, y: Floats) -> tuple[float, float]:
    """The least-squares slope and intercept of `y` against `values`."""
    centred = values - values.mean()
    slope = float(centred @ y / (centred @ centred)) if np.ptp(values) else 0.0
    return slope, float(y.mean() - slope * values.mean())


def _misfit(values: Floats, y: Floats) -> float:
    """sqrt(1 - R^2) after the best scale and offset; infinite where `values` are not all finite."""
    slope, intercept = _line(values, y)
    return float(np.nan_to_num(np.std(y - slope * values - intercept) / np.std(y), nan=np.inf))


def _ablations(formula: Expr, X: Floats) -> Iterator[Expr]:
    for node in formula.nodes():
        if not node.variables:
            continue
        values = evaluate(node, X)
        yield _replaced(formula, node, Expr.constant(np.median(values)))
        if node.op in ("add", "mul") and any(operand.op == "const" for operand in node.args):
            continue  # it is meant to be a straight line
        for part in node.nodes()[:-1]:
            slope, intercept = _line(evaluate(part, X), values)
            yield _replaced(formula, node, slope * part + intercept)


def _replaced(tree: Expr, old: Expr, new: Expr) -> Expr:
    """At that one place: `Expr.replace` would also change equal subtrees elsewhere."""
    return tree.fold(lambda node, operands: new if node is old else node.with_operands(operands))


def _full_rank(formula: Expr, X: Floats, y: Floats) -> bool:
    if not formula.constants:
        return True
    nudged = np.array(formula.constants) * (1 + _STEP * np.eye(len(formula.constants)))
    slopes = np.array([evaluate(formula.with_constants(constants), X) - y for constants in nudged])
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)
    return bool(
        np.isfinite(slopes).all() and np.linalg.svd(slopes, compute_uv=False)[-1] > _LEAST_SINGULAR_VALUE
    )

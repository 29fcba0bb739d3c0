"""What the rows cannot show, as notes: each names the cause, and what to measure or do about it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.special import fdtrc

from dcsr_core.arrays import Floats, Ints
from dcsr_core.expression.fitting import adjustable, fit_line
from dcsr_core.expression.model import free_count
from dcsr_core.expression.program import column_slopes, evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.recover.pick import stand_ins
from dcsr_core.result import Formula, Result, Rival
from dcsr_core.scoring.least_squares import Numbers
from dcsr_core.scoring.uncertainty import dense
from dcsr_core.targets.dataset import Dataset
from dcsr_core.targets.neighbours import LEVEL
from dcsr_core.targets.rows import Rows

_MOST_LEVELS = 12
_LEVEL_ROWS = 500
_ABSORBED = 1e-6  # share of a direction that the constants leave, at which they can follow it
_TOLD_APART = 9.0  # chi-square: three standard deviations
_SERIOUS_RIVAL = 0.15  # weight
_LISTED = 3
_LABEL_ROWS = 20_000


def untested_columns(expression: Expr, rows: Rows) -> dict[int, int]:
    """Columns with so few values that the constants could match any dependence on them, with those counts.

    Moving one of a column's values changes the formula along one direction. If the fitted constants can make
    up for every such move, then the rows have not tested how the column enters.
    """
    X, free, found = rows.X[:_LEVEL_ROWS], free_count(expression), {}
    # Among several fitted constants, one that came out simple was fitted too.
    numbers = Numbers(expression, adjustable(expression) if free > 2 else None)
    for column in expression.variables if free else ():
        levels = np.unique(X[:, column])
        flag = levels.tolist() == [0, 1]  # nothing lies between no and yes
        if flag or not 1 < len(levels) <= min(_MOST_LEVELS, len(numbers), len(X) // 2):
            continue
        moves = (X[:, [column]] == levels) * column_slopes(expression, X)[1][:, [column]]
        moves, slopes = _unit_columns(moves), _unit_columns(dense(numbers.jacobian(X)[1]))
        left = moves - slopes @ np.linalg.lstsq(slopes, moves, rcond=1e-12)[0]
        if np.sum(left**2) < _ABSORBED and len(np.unique(rows.X[:, column])) == len(levels):
            found[column] = len(levels)
    return found


def model_notes(
    model: Expr, formula: Formula, everything: Rows, fitted: Rows, data: Dataset, bent: bool = False
) -> Iterator[str]:
    """About the pick, which `formula` shows. It was fitted to `fitted`, and perhaps `bent`."""
    for column, count in untested_columns(model, everything).items():
        yield (
            f"{data.names[column]!r} takes only {count} values, and the formula has constants enough to "
            f"match any {count}. Trust it at those values alone, or measure at others."
        )
    yield from _collinearity_notes(model, fitted, data.names)
    yield from parameter_notes(formula, len(everything) + data.repeats, free_count(model))
    if bent:
        subject = "template" if fitted.prior.template else "formula"
        yield (
            f"The {subject}'s best fit does not meet the constraints, so its constants were bent until it "
            "does. Their standard errors do not allow for that."
        )


def parameter_notes(formula: Formula, rows: int, numbers: int) -> Iterator[str]:
    loose = [own for own in formula.parameters if math.inf in (own.standard_error, *own.standard_errors)]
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
    for own in formula.parameters:
        if not own.fixed and {own.low, own.high} & {*(own.values or [own.value])}:
            yield f"{own.name!r} ended at a bound, so its standard error does not apply."


def _collinearity_notes(expression: Expr, rows: Rows, names: Sequence[str]) -> Iterator[str]:
    """Pairs of columns that fit as well when one is replaced by its regression on the other."""
    said = set()
    for column, other, correlation in stand_ins(expression, rows):
        scale, offset, _ = fit_line(rows.X[:, other], rows.X[:, column], np.ones(len(rows)))
        swapped = expression.substitute({column: scale * Expr.variable(other) + offset})
        values = evaluate(expression, rows.X)
        shift = rows.error(evaluate(swapped, rows.X) - values + rows.y)
        error = max(rows.error(values), rows.least_error)
        hidden = shift < error / 4 or len(rows) * (shift / error) ** 2 < _TOLD_APART
        if hidden and (pair := frozenset((column, other))) not in said:
            said.add(pair)
            yield (
                f"{names[column]!r} and {names[other]!r} move together (correlation {correlation:.4g}), so "
                "the rows can hardly tell which of them matters. Vary one without the other."
            )


def rival_notes(rivals: Sequence[Rival], names: Sequence[str]) -> Iterator[str]:
    serious = [rival for rival in rivals[1:] if rival.weight >= _SERIOUS_RIVAL][:_LISTED]
    if serious:
        listed = " or ".join(f"{r.shown(names, 4)} ({r.weight:.0%})" for r in serious)
        yield (
            f"The rows cannot choose between this formula (weight {rivals[0].weight:.0%}) and {listed}. "
            "`suggest` says where to measure next."
        )


def outlier_notes(model: Expr, rows: Rows, outliers: Ints, regime: Ints, data: Dataset) -> Iterator[str]:
    """`rows` are all of the `data`."""
    names, places = data.names, np.arange(len(rows)) if data.places is None else data.places
    if far := sorted(np.flatnonzero(outliers), key=places.__getitem__):
        listed = ", ".join(data.row_name(places[row]) for row in far[: 2 * _LISTED]) + ", ..." * (
            len(far) > 2 * _LISTED
        )
        expected = evaluate(model, rows.X[far[:1]])[0]
        first = f"{data.target} = {rows.y[far[0]]:.4g}, where {expected:.4g} is expected"
        said = f"Row {listed} is far off ({first}), and was"
        said = (
            said
            if len(far) == 1
            else f"{len(far)} rows are far off ({listed}; the first has {first}), and were"
        )
        yield f"{said} left out. Outliers still count in the error, and loss='squared' fits them."
    if count := int(regime.sum()):
        low, high = np.quantile(rows.X[regime], [0.05, 0.95], axis=0)
        column = int(np.argmin(((low <= rows.X) & (high >= rows.X)).mean(axis=0)))
        yield (
            f"{count} rows that lie together, mostly with {names[column]!r} from {low[column]:.4g} to "
            f"{high[column]:.4g}, are far off the formula. They are not outliers; another law may hold there."
        )


def numbered_label_notes(columns: Sequence[int], names: Sequence[str]) -> Iterator[str]:
    for column in columns:
        yield (
            f"{names[column]!r} looks like labels, not a quantity: rows that share a value are alike, but "
            "neighbouring values are not. It was left out of the formula. Name it in `groups` (--groups) to "
            "give each label its own constants."
        )


def label_notes(result: Result, X: Floats, y: Floats, labels: Mapping[str, np.ndarray]) -> Iterator[str]:
    """Columns of labels that explain the residuals: an F-test of an offset and a scale for each label."""
    if not labels or result.formula.quality == "exact":
        return
    X, y = X[(some := slice(None, None, len(y) // _LABEL_ROWS + 1))], y[some]
    predicted = evaluate(result.formula.expression, X)
    deviation = result.noise.deviation(predicted, X) + 1e-300
    residual = np.nan_to_num((y - predicted) / deviation)
    limit = 4 * np.quantile(np.abs(residual), 0.9)
    residual, trend = np.clip(residual, -limit, limit), np.nan_to_num(predicted)
    design = _unit_columns(np.column_stack([1 / deviation, trend / deviation]))

    def left(rows: Ints | slice) -> tuple[float, int]:
        fitted, _, rank, _ = np.linalg.lstsq(design[rows], residual[rows])
        return float(np.sum((residual[rows] - design[rows] @ fitted) ** 2)), int(rank)

    total, shared = left(slice(None))
    for name, column in labels.items():
        squares, ranks = zip(*(left(column[some] == label) for label in np.unique(column[some])), strict=True)
        within, added, spare = sum(squares) + 1e-300, sum(ranks) - shared, len(y) - sum(ranks)
        if min(added, spare) > 0 and fdtrc(added, spare, (total / within - 1) * spare / added) < LEVEL:
            yield (
                f"The text column {name!r} was left out, but it explains {1 - within / total:.0%} of the "
                "scatter about the formula. Name it with --groups to give each label its own constants."
            )


def _unit_columns(matrix: Floats) -> Floats:
    matrix = np.nan_to_num(matrix, posinf=0.0, neginf=0.0)
    return matrix / (np.abs(matrix).max(axis=0) + 1e-300)

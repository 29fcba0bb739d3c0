"""Applying a saved result to a new table."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.errors import InputError
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.files.names import clean_name, find, matches
from dcsr_core.files.rows import Dialect, Sheet, counted
from dcsr_core.files.sources import Source
from dcsr_core.files.tables import header_with_unit, labels_in, read_inputs
from dcsr_core.knowledge.headers import fitted_name, require_unit, split_header
from dcsr_core.knowledge.labels import group_numbers, interval_by_group, label_text
from dcsr_core.knowledge.timeline import time_texts
from dcsr_core.known import TimeAxis
from dcsr_core.recover.intervals import interval_columns
from dcsr_core.result import Result
from dcsr_core.system import System, results_of

_BLOCK_CELLS = 100_000
_FORMULA_STARTS = ("=", "+", "-", "@")  # a spreadsheet would run a cell that starts so
_HARMLESS = re.compile(r"[-+][$€£¥]?[\d.,\s]*(?:[eE][-+]?\d+)?%?")
_RANGE_SLACK = 1e-9  # of a range's width: a spreadsheet rounds the very rows that were fitted to 15 digits


@dataclass(frozen=True)
class Predictions:
    """A table to write out: `columns` of text or of numbers, under `names`."""

    names: list[str]
    columns: list[np.ndarray]
    notes: list[str]
    warnings: list[str]

    def write_csv(self, stream: IO[bytes]) -> None:
        """Write UTF-8 CSV at full precision, with an empty cell where there is no value."""
        stream.write(_csv([map(_inert, self.names)]))
        step = max(_BLOCK_CELLS // len(self.names), 1)
        for first in range(0, len(self.columns[0]), step):
            stream.write(_csv(zip(*(_cells(own[first : first + step]) for own in self.columns), strict=True)))


def _cells(column: np.ndarray) -> Iterable[object]:
    if column.dtype.kind != "f":
        return map(_inert, column.tolist())
    return list(np.where(np.isnan(column), "", column.astype(object)))


def _csv(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _inert(text: str) -> str:
    """Text that neither a terminal nor a spreadsheet will act on."""
    text = text.strip() if text.isprintable() else clean_name(text)
    return "'" + text if text.startswith(_FORMULA_STARTS) and not _HARMLESS.fullmatch(text) else text


def predict_table(
    fitted: Result | System,
    source: Source,
    dialect: Mapping[str, Any],
    level: float | None = None,
    others: bool = True,
    kind: str = "measurement",
) -> Predictions:
    """The predictions for the table in `source`, whose columns are matched by name.

    With a `level`, the bounds of a prediction interval follow. The table's `others` columns come first.
    """
    results = results_of(fitted)
    kind = "curve" if isinstance(fitted, System) and fitted.motion else kind  # a derivative is never measured
    result, width, known = results[0], len(results[0].names), results[0].knowledge
    wanted = (
        own.formula.expression.variables if level is None else interval_columns(own.of_group(0))
        for own in results
    )
    used = tuple(sorted({column for each in wanted for column in each if column < width}))
    names = [result.names[i] for i in used]
    X, read, sheet = read_inputs(
        source, names, Dialect(**dialect, expected=tuple(names), keep_text=True), known.times
    )
    for column in sheet.columns:  # a unit other than the fit's is an error
        fitted_name(header_with_unit(column), known)
    for name, column in zip(names, read, strict=True):
        if (unit := split_header(name)[1]) and (given := split_header(header_with_unit(column))[1]):
            require_unit(name, unit, given)
    groups, gaps = _groups(result, sheet)
    gaps |= np.isnan(X).sum(axis=1) > 0
    axes = {axis.column: axis for axis in known.times}
    warnings = list(_outside(X, names, [result.ranges[i] for i in used], sheet, axes))
    if gaps.any():
        warnings.append(f"No prediction for {_rows(gaps, sheet)}: there are gaps in the inputs.")
    kept = [
        (column.name if column.named else "", column.text)
        for column in (sheet.columns if others else ())
        if column.text is not None and (column.named or (column.text != "").any())
    ]
    inputs = [np.array(time_texts(x, axes[n])) if n in axes else x for n, x in zip(names, X.T, strict=True)]
    header, notes = [*(name for name, _ in kept), *names], [*sheet.notes]
    values = [*(text for _, text in kept), *inputs]
    for own in results:
        places = {i: Expr.variable(place) for place, i in enumerate((*used, *range(width, len(own.symbols))))}
        predicted = evaluate(own.formula.expression.substitute(places), own.inputs(X, groups))
        predicted[gaps | ~np.isfinite(predicted)] = np.nan
        subject = "formula" if len(results) == 1 else f"formula for {own.target!r}"
        if (undefined := np.isnan(predicted) & ~gaps).any():
            warnings.append(f"No prediction for {_rows(undefined, sheet)}: the {subject} is undefined there.")
        if own.formula.poor:
            warnings.append(f"The {subject} is {own.formula.headline}.")
        notes += _check_against(own.target, predicted, sheet)
        added, values = ["predicted"], [*values, predicted]
        if level is not None:
            bounds = interval_by_group(own, X, groups, level, used, kind)
            added += [f"{side} {100 * level:g}%" for side in ("lower", "upper")]
            values += [np.where(np.isnan(predicted), np.nan, bound) for bound in bounds]
        for name in (f"{word} {own.target}" for word in added):
            while name in header:  # the table holds an earlier prediction
                name += " (new)"
            header.append(name)
    return Predictions(header, values, notes, warnings)


def _groups(result: Result, sheet: Sheet) -> tuple[Ints | None, Ints]:
    """Each row's place among the labels if the fit had groups, and the rows that lack a label."""
    known, names = result.knowledge, [column.name for column in sheet.columns]
    if known.groups is None:
        return None, np.zeros(len(sheet.numbers), dtype=bool)
    if not matches(known.groups, names) or (column := sheet.columns[find(known.groups, names)]).text is None:
        raise InputError(f"The model needs the labels in a column {known.groups!r}. Add it.")
    each = [label_text(label) for label in labels_in(column, sheet)]
    numbers = group_numbers([label or known.labels[0] for label in each], known.labels, known.groups)
    return numbers, np.array([not label for label in each], dtype=bool)


def _outside(
    X: Floats, names: list[str], ranges: list[tuple[float, float]], sheet: Sheet, axes: Mapping[str, TimeAxis]
) -> Iterator[str]:
    for values, name, (low, high) in zip(X.T, names, ranges, strict=True):
        slack = _RANGE_SLACK * (high - low)
        outside = (values < low - slack) | (values > high + slack)
        if outside.any():
            ends = time_texts([low, high], axes[name]) if name in axes else [f"{low:.6g}", f"{high:.6g}"]
            yield (
                f"{name!r} is outside the fitted range, {' to '.join(ends)}, in {_rows(outside, sheet)}; "
                "the formula may not hold there."
            )


def _rows(marked: Ints, sheet: Sheet) -> str:
    return (
        f"{counted(int(marked.sum()), 'row')} of {len(marked):,} (from row {sheet.numbers[marked.argmax()]})"
    )


def _check_against(target: str, predicted: Floats, sheet: Sheet) -> Iterator[str]:
    """The error, if the table has the target too."""
    found = [column for column in sheet.columns if target in (column.name, split_header(column.name)[0])]
    if len(found) == 1 and found[0].doubt is None:
        residuals = predicted - found[0].values
        residuals = residuals[np.isfinite(residuals)]
        if len(residuals):
            rmse = np.hypot.reduce(residuals, initial=0.0) / np.sqrt(len(residuals))
            yield f"RMSE against the table's {target!r}: {rmse:.3g} on {counted(len(residuals), 'row')}."

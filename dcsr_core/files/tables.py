"""From the file that a person has to the columns that a fit needs."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.errors import InputError
from dcsr_core.files.cells import is_gap, tidy
from dcsr_core.files.names import clean_name, find, matches
from dcsr_core.files.rows import Column, Dialect, Sheet, counted
from dcsr_core.files.sources import Source, naming, read_sheet
from dcsr_core.files.summaries import count_summary_rows
from dcsr_core.knowledge.headers import bars_in_target_unit, split_header
from dcsr_core.known import TimeAxis
from dcsr_core.targets.date_text import Moments, read_moments
from dcsr_core.targets.error_bars import names_error_bars
from dcsr_core.targets.times import as_series, kind_of, numbers_on

if TYPE_CHECKING:
    import pandas as pd

_LABEL = re.compile(
    r"unnamed: [\d.]+|__index_level_\d+__|level_0|\.\.\.1|index|idx|row[ _.]?(names?|labels?|id)"
    r"|(.*[ _])?id|(?-i:.*[a-z]I[Dd])",
    re.IGNORECASE,
)
_COUNTER = re.compile(  # but not any "... number": an atomic number is a variable
    r"(row|run|sample|obs|observation|record|trial|case|test|point|serial)([ _]?(number|num|index))?"
    r"|number|(.*[ _.])?(no|nr)\.?|.*#",
    re.IGNORECASE,
)
_DATE_NAME = re.compile(r"(.*[ _])?(date|datum|datetime|timestamp)", re.IGNORECASE)
_COMPACT_DATE = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)")
_EARLIEST_SERIAL_DATE = 10_000  # 1927 in a spreadsheet; smaller numbers are elapsed times, and are kept
_LISTED = 8
_ERROR_BAR = "error bar"


@dataclass(frozen=True)
class Table:
    """The complete rows of a file: inputs, target and weights. `notes` say what was left out or assumed.

    `sigma` are the target's error bars. `labels` has a code for each row of each left-out text column.
    `headers` has the file's spelling of the "sigma" and "weights" columns, and `rows` each row's number in
    it.
    """

    X: pd.DataFrame
    y: pd.Series
    weights: Floats | None
    notes: tuple[str, ...]
    sigma: Floats | None = None
    labels: Mapping[str, Ints] = field(default_factory=dict)
    headers: Mapping[str, str] = field(default_factory=dict)
    rows: Ints | None = None


def read_table(
    source: Source,
    target: str | None = None,
    *,
    columns: Sequence[str] | None = None,
    exclude: Sequence[str] = (),
    include: Sequence[str] = (),
    weights: str | None = None,
    sigma: str | None = None,
    groups: str | Sequence[str] | None = None,
    if_present: Mapping[str, str] | None = None,
    units: bool = False,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
    dates: str | None = None,
) -> Table:
    """Read a CSV, TSV, aligned text, gzip, xlsx, Parquet or .npy table for fitting.

    Parameters
    ----------
    source
        A path, "-" for standard input, or an open file.
    target
        The column to explain; by default the last numeric one. Names match in any case.
    columns, exclude
        The inputs to use, or to leave out. By default: all but text, dates, indices, error bars and
        mostly empty columns. Dates are used if nothing else is left.
    include
        Columns to use beside that default, by name with or without the unit. Other names are ignored.
    weights, sigma
        A column of row weights, and one of the target's error bars.
    groups
        A column of labels, or several. They become the last of `X`, as text.
    if_present
        Columns under "target", "weights" or "sigma", to serve as those unless they are missing or excluded.
    units
        Whether a unit from a row of units, or from beside the numbers, goes into the name, as in "v (km/h)".
    separator, decimal, encoding, header, sheet, dates
        Only for a file that is ambiguous. `header` is the header's row number from 1, or 0 for none.
        `dates` is the order of day, month and year: "dmy", "mdy" or "ymd".
    """
    import pandas as pd

    columns, exclude, include, groups = (
        [own] if isinstance(own, str) else list(own or ()) for own in (columns, exclude, include, groups)
    )
    expected = tuple(
        name for name in (target, weights, sigma, *groups, *columns, *exclude) if name is not None
    )
    dialect = Dialect(
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        header=header,
        sheet=sheet,
        dates=dates,
        expected=expected,
        as_text=tuple(groups),
    )
    found = read_sheet(source, dialect)
    _drop_summaries(found)
    with naming(source):
        names = [column.name for column in found.columns]
        given = {"target": target, "weights": weights, "sigma": sigma}
        for role, name in (if_present or {}).items():
            if matches(name, names) and not matches(name, [*exclude, *columns, target or ""]):
                given[role] = name
            elif role != "target":  # whose stand-in has a note of its own
                found.notes.append(
                    f"Fitted without the earlier {role}, {name!r}; --{role} names another column."
                )
        target, weights, sigma = given.values()
        weight = [] if weights is None else [find(weights, names)]
        bars = [] if sigma is None else [find(sigma, names)]
        excluded = {i for name in exclude for i in matches(name, names) or [find(name, names)]}
        chosen = list(dict.fromkeys(find(name, names) for name in columns))
        group = [find(name, names) for name in groups]
        taken = {*weight, *bars, *group, *excluded}
        goal = _default_target(found, {*taken, *chosen}) if target is None else find(target, names)
        if goal in (*weight, *bars, *group):
            role = "weights" if goal in weight else "error bars" if goal in bars else "groups"
            raise InputError(f"{names[goal]!r} cannot be both the target and the {role}.")
        taken.add(goal)
        named = {i for i, name in enumerate(names) if {name, split_header(name)[0]} & {*include}} - taken
        inputs = [i for i in chosen if i not in taken] if chosen else _default_inputs(found, taken, named)
        for i in sorted(named - set(inputs)):
            found.notes.append(f"{names[i]!r} is not among --columns, so that name does not mean the column.")
        if not inputs:
            raise InputError(
                " ".join([f"No numeric column is left to explain {names[goal]!r} with.", *found.notes])
            )
        used = [found.columns[i] for i in (*inputs, goal, *bars, *weight)]
        times = {i: own for i in inputs if (own := take_moments(found.columns[i], found, dates))}
        _check_used(used, found)
        texts = [labels_in(found.columns[i], found) for i in group]
        present = [
            Column(names[i], np.where(own == "", np.nan, 0.0)) for i, own in zip(group, texts, strict=True)
        ]
        keep = _complete_rows(used + present, found)
        for column in (found.columns[i] for i in weight):
            _refuse(keep & (column.values < 0), column, found, "a weight cannot be negative. Correct it")
        for column in (found.columns[i] for i in bars):
            _refuse(keep & (column.values <= 0), column, found, "an error bar must be positive. Correct it")
        for column in (found.columns[i] for i in bars):
            stated, wanted = (split_header(header_with_unit(own))[1] for own in (column, found.columns[goal]))
            column.values = bars_in_target_unit(column.values, found.columns[goal].values, stated, wanted)
    row_weights = found.columns[weight[0]].values[keep] if weight else None
    error_bars = found.columns[bars[0]].values[keep] if bars else None
    labels = {
        column.name: column.labels[: len(keep)][keep]
        for i, column in enumerate(found.columns)
        if column.labels is not None and i not in (*excluded, *group) and _unfit(column) == "text"
    }
    X = np.empty((int(keep.sum()), len(inputs)))
    for place, column in enumerate(used[: len(inputs)]):
        X[:, place] = column.values[keep]
        column.values = np.empty(0)  # so that the table is never in memory twice
    headers = [header_with_unit(column) if units else column.name for column in found.columns]
    frame = pd.DataFrame(X, columns=[headers[i] for i in inputs], copy=False)
    for i, moments in times.items():
        frame[headers[i]] = as_series(moments._replace(values=moments.values[keep]))
    for i, text in zip(group, texts, strict=True):
        frame[names[i]] = text[keep]
    y = pd.Series(found.columns[goal].values[keep], name=headers[goal])
    roles = {role: names[i] for role, own in (("sigma", bars), ("weights", weight)) for i in own}
    return Table(frame, y, row_weights, tuple(found.notes), error_bars, labels, roles, found.numbers[keep])


def take_moments(column: Column, sheet: Sheet, order: str | None) -> Moments | None:
    """A column's dates or durations, if it has any. Its `values` then only mark the gaps."""
    stamps, rows, known = column.stamps, len(sheet.numbers), column.values[~np.isnan(column.values)]
    if stamps is None and _DATE_NAME.fullmatch(column.name) and not column.words and len(known):
        texts = ["" if np.isnan(value) else f"{value:.15g}" for value in column.values.tolist()]
        if all(map(_COMPACT_DATE.fullmatch, filter(None, texts))):
            stamps = np.array([_COMPACT_DATE.sub(r"\1-\2-\3", text) for text in texts])
    if stamps is None or (column.dates and column.words <= len(known)):
        return None
    if not isinstance(stamps, Moments):
        texts = ["" if is_gap(text) else " ".join(tidy(text).split()) for text in stamps[:rows].tolist()]
        stamps = read_moments(texts, lambda row: f"Row {sheet.numbers[row]}, column {column.name!r}", order)
    moments = stamps._replace(values=stamps.values[:rows])
    column.values, column.first_word = np.where(np.isnat(moments.values), np.nan, 0.0), None
    return moments


def labels_in(column: Column, sheet: Sheet) -> np.ndarray:
    """Each row's text in a column that was read as text; empty for a gap."""
    assert column.text is not None
    return np.array([clean_name(text) for text in column.text[: len(sheet.numbers)].tolist()], dtype=object)


def header_with_unit(column: Column) -> str:
    """The name, with the unit in brackets if the file has it elsewhere."""
    return f"{column.name} ({column.unit})" if column.unit and column.name[-1] not in ")]" else column.name


def read_inputs(
    source: Source, names: Sequence[str], dialect: Dialect, times: Sequence[TimeAxis] = ()
) -> tuple[Floats, list[Column], Sheet]:
    """The columns called `names`, as numbers with NaN for gaps and as they were read; and their sheet."""
    found = read_sheet(source, dialect)
    with naming(source):
        present = [column.name for column in found.columns]
        if missing := [repr(name) for name in names if not matches(name, present)]:
            raise InputError(
                f"The model needs {_listed(missing)}, and the table has {_listed(list(map(repr, present)))}. "
                "Add or rename what is missing."
            )
        places = [find(name, present) for name in names]
        for name, place in zip(names, places, strict=True):
            if name != present[place]:
                if places.count(place) > 1:  # "T" must not stand in for a missing "t"
                    raise InputError(
                        f"There is no column {name!r}. Add it, or rename the column that holds it."
                    )
                found.notes.append(f"Took the column {present[place]!r} for {name!r}.")
        used = [found.columns[place] for place in places]
        for column, axis in ((used[names.index(own.column)], own) for own in times if own.column in names):
            if (moments := take_moments(column, found, dialect.dates)) is None:
                raise InputError(
                    f"Column {column.name!r} was fitted as {kind_of(axis)}, and must hold those again."
                )
            column.values = numbers_on(moments, axis)
        _check_used(used, found)
    values = np.empty((len(found.numbers), len(used)))
    for place, column in enumerate(used):
        values[:, place] = column.values
    return values, used, found


def _drop_summaries(sheet: Sheet) -> None:
    count = count_summary_rows([column.values for column in sheet.columns if _unfit(column) is None])
    if count:
        first = sheet.numbers[-count]
        sheet.notes.append(f"Left out {counted(count, 'row')} of sums or means, from row {first}.")
        sheet.numbers = sheet.numbers[:-count]
        for column in sheet.columns:
            column.values = column.values[:-count]
            if column.first_word is not None and column.first_word[0] >= first:  # the row's label
                column.words, column.first_word = 0, None


def _unfit(column: Column) -> str | None:
    """The kind of a column that is no input unless the user says so."""
    values = column.values[~np.isnan(column.values)]
    if column.words > len(values):
        return "date" if column.dates else "text"
    if not len(values):
        return "empty"
    if 2 * (len(values) + column.words) < len(column.values):
        return "mostly empty"
    if _DATE_NAME.fullmatch(column.name) and values.min() > _EARLIEST_SERIAL_DATE:
        return "date"
    # Values alone cannot tell: n = 1, 2, 3, ... is a variable in many a law.
    labels = not column.named or _LABEL.fullmatch(column.name)
    if (labels or _COUNTER.fullmatch(column.name)) and (values == np.round(values)).all():
        counts = len(values) > 1 and bool((np.diff(values) > 0).all()) and np.median(np.diff(values)) == 1
        if counts or (labels and (not column.named or len(np.unique(values)) == len(values))):
            return "index"
    return None


def _kind(column: Column, sheet: Sheet) -> str | None:
    """The same, or "error bar" for a column that is named as another's errors and could hold them."""
    kind, names = _unfit(column), (other.name for other in sheet.columns)
    named = kind is None and names_error_bars(column.name, names)
    return _ERROR_BAR if named and not (column.values < 0).any() else kind


def _default_target(sheet: Sheet, taken: set[int]) -> int:
    for i in reversed(range(len(sheet.columns))):
        if i not in taken and _kind(sheet.columns[i], sheet) is None and not sheet.columns[i].flags:
            sheet.notes.append(f"Took the last numeric column, {sheet.columns[i].name!r}, as the target.")
            return i
    raise InputError("No numeric column is left to be the target. Name one with --target.")


def _default_inputs(sheet: Sheet, taken: set[int], named: set[int]) -> list[int]:
    kinds = {i: _kind(column, sheet) for i, column in enumerate(sheet.columns) if i not in taken}
    inputs = [i for i, kind in kinds.items() if kind is None or i in named]
    inputs = inputs or [i for i, kind in kinds.items() if kind == "index" and sheet.columns[i].named]
    inputs = inputs or [i for i, kind in kinds.items() if kind == "date"]
    left_out = defaultdict(list)
    for i, kind in kinds.items():
        column = sheet.columns[i]
        if i not in inputs and (column.named or kind != "empty"):
            left_out[kind].append(repr(column.name) if column.named else f"column {i + 1}")
    for kind, names in left_out.items():
        hint = " To fit with the target's, name it with --sigma." * (kind == _ERROR_BAR)
        sheet.notes.append(f"Left out {counted(len(names), f'{kind} column')}: {_listed(names)}.{hint}")
    return inputs


def _check_used(used: list[Column], sheet: Sheet) -> None:
    for name, count in Counter(column.name for column in used).items():
        if count > 1:
            raise InputError(f"{count} columns are named {name!r}. Give each its own name.")
    for column in used:
        if column.first_word is not None:
            number, word = column.first_word
            more = f" (and {counted(column.words - 1, 'more cell')})" if column.words > 1 else ""
            raise InputError(
                f"Row {number}, column {column.name!r}: {word!r} is not a number{more}. "
                "Correct or empty the cell, or leave the column out."
            )
        if column.doubt is not None:
            raise InputError(column.doubt)
        _refuse(np.isinf(column.values), column, sheet, "the value is infinite. Correct or empty the cell")
        sheet.notes += column.notes


def _complete_rows(used: list[Column], sheet: Sheet) -> Ints:
    keep = np.ones(len(sheet.numbers), dtype=bool)
    holed = []
    for column in used:
        gaps = np.isnan(column.values)
        if gaps.any():
            holed.append(repr(column.name))
            keep &= ~gaps
    if not keep.any():
        raise InputError(
            f"No rows are left: all have gaps or NaN in {_listed(holed)}. Fill them, or leave out a column."
        )
    if holed:
        lost = sheet.numbers[~keep]
        sheet.notes.append(
            f"Left out {counted(len(lost), 'row')} of {len(keep):,} with gaps or NaN in {_listed(holed)} "
            f"(row{'s' * (len(lost) > 1)} {_listed([str(number) for number in lost[: _LISTED + 1]])})."
        )
    return keep


def _refuse(faulty: Ints, column: Column, sheet: Sheet, fault: str) -> None:
    """Name the first row that is marked as `faulty`, if there is one."""
    if faulty.any():
        raise InputError(f"Row {sheet.numbers[faulty.argmax()]}, column {column.name!r}: {fault}.")


def _listed(items: list[str]) -> str:
    return ", ".join(items[:_LISTED]) + (", ..." if len(items) > _LISTED else "")

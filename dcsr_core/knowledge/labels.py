"""The column of labels: text or numbers, turned into each row's place among them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.errors import InputError, unknown
from dcsr_core.recover.intervals import KINDS, checked_level, predict_interval
from dcsr_core.result import Result
from dcsr_core.targets.inputs import (
    checked_inputs,
    column_numbers,
    columns_of,
    frame_names,
    frame_of,
    invented_names,
)

MOST_LABELS = 500  # the covariance of their constants is a dense matrix


def label_text(label: Any) -> str:
    """One spelling for a number, however it is stored: 3, 3.0 and "3" are one label. A gap is ""."""
    label = label.as_py() if hasattr(label, "as_py") else label
    if isinstance(label, Real) and not isinstance(label, bool):
        text = "" if math.isnan(label) else str(label)
    else:
        text = "" if label is None or str(label) in ("<NA>", "NaT") else str(label).strip()
    whole, point, zeros = text.partition(".")
    return whole if point and whole.lstrip("-").isdecimal() and not zeros.strip("0") else text


def label_key(label: object) -> str:
    """What the spellings of one number, date or truth value share."""
    text = str(label).strip()
    if re.fullmatch(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?", text):
        return re.sub(r"( 00:00:00)?(\.0+)?$", "", text.replace("T", " "), count=1)
    if re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.0*|\.\d+)?([eE][-+]?\d+)?", text):
        return repr(float(text)).removesuffix(".0")
    return text.title() if text.lower() in ("true", "false") else text


def label_places(labels: Sequence[str]) -> dict[str, int]:
    """Each label's place, under its own text, and under its key if no other label shares that."""
    keys = Counter(map(label_key, labels))
    places = {key: place for place, label in enumerate(labels) if keys[key := label_key(label)] == 1}
    return places | {label: place for place, label in enumerate(labels)}


def similar_label_notes(labels: Sequence[str]) -> Iterator[str]:
    """For labels that differ only in case, width, spacing or a final stop."""
    alike = defaultdict(list)
    for label in labels:
        alike["".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".\u3002")].append(
            label
        )
    for same in (own for own in alike.values() if len(own) > 1):
        yield (
            f"The labels {' and '.join(map(repr, same))} were fitted as different groups. If they are one, "
            "spell them alike."
        )


def with_fitted_columns(X: Any, result: Result) -> Any:
    """An array of a grouped fit's columns as a frame. The labels may stand anywhere among the inputs."""
    known, columns = result.knowledge, [] if frame_names(X) else [*columns_of(X).values()]
    names = [*result.names, str(known.groups)]
    if not columns or set(names) == set(invented_names(len(names))):
        return X
    if len(columns) != len(names):
        raise InputError(f"X has {len(columns)} columns, and the fit had {len(names)}: {', '.join(names)}.")
    keys = set(map(label_key, known.labels))
    fitting = (i for i in reversed(range(len(names))) if keys.issuperset(map(label_key, columns[i])))
    names.insert(next(fitting, len(names)), names.pop())
    return frame_of(dict(zip(names, columns, strict=True)))


def take_labels(X: Any, column: str, wanted: Sequence[str] = ()) -> tuple[tuple[str, ...], Floats, list[str]]:
    """The names and values of the other columns, or of those `wanted`, and each row's label."""
    names = frame_names(X)
    if not names:
        import pandas as pd

        X = np.asarray(X)
        if X.ndim != 2:
            raise InputError(f"X must be a table of rows and columns, not of shape {X.shape}.")
        names = invented_names(X.shape[1])
        X = pd.DataFrame(X, columns=names)
    column_numbers([column, *wanted], names)
    if names.count(column) > 1:
        raise InputError(f"Two columns are named {column!r}; give each its own name.")
    if len(names) < 2:
        raise InputError(f"There is no input beside the groups, {column!r}.")
    labels = [label_text(label) for label in X[column]]
    if "" in labels:
        raise InputError(
            f"Column {column!r} has no label at row index {labels.index('')}; fill or drop the row."
        )
    return *checked_inputs(X, wanted or [name for name in names if name != column]), labels


def with_group_numbers(X: Any, column: str) -> tuple[Any, tuple[str, ...]]:
    """A frame that ends with each row's place among the labels, and those in order."""
    import pandas as pd

    names, values, each = take_labels(X, column)
    labels = tuple(sorted(set(each), key=_order))
    if len(labels) > min(MOST_LABELS, len(each) // 2):
        raise InputError(
            f"Column {column!r} has {len(labels):,} labels in {len(each):,} rows. Groups need two rows "
            f"each, and there may be {MOST_LABELS}; if it is a quantity, leave it as an input."
        )
    table = np.column_stack([values, group_numbers(each, labels, column)])
    return pd.DataFrame(table, columns=[*names, column]), labels


def group_numbers(each: Sequence[str], labels: Sequence[str], column: str) -> Ints:
    """Each row's place among the fitted `labels`."""
    places = label_places(labels)
    for label in dict.fromkeys(each):
        if places.setdefault(label, places.get(label_key(label), -1)) < 0:
            raise InputError(
                f"{unknown(f'label in column {column!r}:', label, labels)} The formula has constants only "
                "for the labels that it was fitted to; fit again with rows of the new one."
            )
    return np.array([places[label] for label in each], dtype=np.int64)


def interval_by_group(
    result: Result,
    X: Floats,
    groups: Ints | None,
    level: float,
    columns: Sequence[int] | None = None,
    kind: str = KINDS[0],
) -> tuple[Floats, Floats]:
    """`predict_interval` for rows of these groups, if the fit had any."""
    if groups is None:
        return predict_interval(result, X, level, columns, kind)
    bounds, level = np.full((2, len(X)), np.nan), checked_level(level)
    for group in np.unique(groups).tolist():
        bounds[:, groups == group] = predict_interval(
            result.of_group(group), X[groups == group], level, columns, kind
        )
    return bounds[0], bounds[1]


def _order(label: str) -> tuple[float, str]:
    try:
        return float(label) if math.isfinite(float(label)) else math.inf, label
    except ValueError:
        return math.inf, label

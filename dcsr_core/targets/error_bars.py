"""Error bars: the checks on them, and the names by which a column of them is known."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError
from dcsr_core.targets.inputs import checked_inputs, column_numbers, frame_names

_SURE = r"err|errs|sd|std|stdev|stddev|std[ _.]?(?:dev|err|error)|sem|unc|uncert|uncertainty|error[ _]?bars?"
_DOUBTFUL = r"error|sigma|\u03c3"  # these also name quantities: a controller's error, a stress
_AFTER = re.compile(rf"(.+?)(?:[ _.-]*(?:{_SURE}|{_DOUBTFUL})|[ _.-]+se)")
_BEFORE = re.compile(rf"(?:{_SURE}|error)[ _.-]*(?:of |in )?(.+)")
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")


def checked_sigma(sigma: Any, rows: int, what: str = "sigma", zero: bool = False) -> Floats:
    """One standard deviation for each row, from as many or from a single one. They may be `zero` or not."""
    try:
        bars = np.asarray(sigma, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers: each row's standard deviation, or one for all.") from None
    if bars.shape not in ((), (rows,), (rows, 1)):
        raise InputError(
            f"X has {rows} rows, but {what} has shape {bars.shape}; give one value for each row."
        )
    bars = np.broadcast_to(bars.ravel(), rows)
    if len(bad := np.flatnonzero(~(((bars >= 0) if zero else (bars > 0)) & (bars < np.inf)))):
        raise InputError(
            f"{what} is {bars[bad[0]]:g} at row index {bad[0]}; an error bar must be positive and finite. "
            "Correct it or drop the row."
        )
    return bars


def names_error_bars(name: str, others: Iterable[str]) -> bool:
    """Whether a column is named as error bars are: `stderr`, or `y_err` or `err y` beside a `y`."""
    own = _plain(name)
    stems = {found[1] for pattern in (_AFTER, _BEFORE) if (found := pattern.fullmatch(own))}
    alone = re.fullmatch(rf"{_SURE}|\+/?-|\u00b1", own)
    return bool(alone or (stems and not stems.isdisjoint(map(_plain, others))))


def error_bar_notes(inputs: Sequence[str], target: str) -> Iterator[str]:
    """For each input whose name could be that of error bars, even if it has other meanings."""
    goal = re.escape(_plain(target))
    for name in inputs:
        doubtful = re.fullmatch(rf"(?:sigma|\u03c3|d|e)[ _.-]*{goal}|{_DOUBTFUL}", _plain(name))
        if doubtful or names_error_bars(name, [target, *inputs]):
            yield f"{name!r} was used as an input. If it holds error bars, leave it out or give it as sigma."


def split_error_bars(X: Any, sigma: Any) -> tuple[Any, Any]:
    """If `sigma` names a column of the frame `X`: the other columns, and that one. Else both as they are."""
    if not isinstance(sigma, str):
        return X, sigma
    import pandas as pd

    if not frame_names(X):
        raise InputError(f"sigma names the column {sigma!r}, but X has no names. Pass a frame, or numbers.")
    names, values = checked_inputs(X)
    (place,) = column_numbers([sigma], names)
    return pd.DataFrame(values, columns=names).drop(columns=sigma), values[:, place]


def _plain(name: str) -> str:
    return _UNIT.sub("", name[:200]).strip().lower()

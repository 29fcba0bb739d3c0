"""Saved models: a whole `Result` as versioned JSON, which opens without the engine that made it."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator

from dcsr_core import limits
from dcsr_core.divide.structure import Structure
from dcsr_core.errors import InputError
from dcsr_core.files.atomic import write_atomic
from dcsr_core.files.codec import decode, encode
from dcsr_core.files.documents import read_document
from dcsr_core.result import Result

FORMAT = "dcsr-model"
VERSION = 1


def save_model(result: Result, path: str | os.PathLike[str]) -> None:
    """Write `result` to `path`, atomically."""
    document = {"format": FORMAT, "version": VERSION, "result": encode(result)}
    write_atomic(path, json.dumps(document, indent=1, allow_nan=False, ensure_ascii=False) + "\n")


def load_model(path: str | os.PathLike[str]) -> Result:
    """The result stored at `path`. Anything but a sound model gives an `InputError`."""
    name = repr(os.fspath(path))
    remedy = "give a file written by `dcsr fit --save` or `save()`"
    text = read_document(path, "saved model", limits.MODEL_BYTES)
    if sum(map(text.count, ",[{")) > limits.MODEL_VALUES:
        raise limits.too_large(name, limits.MODEL_VALUES, "values", remedy)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        reason = error if isinstance(error, ValueError) else "nested too deeply"
        raise InputError(f"{name} is not valid JSON ({reason}); {remedy}.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{name} is not a dcsr model; {remedy}.")
    version = document.get("version")
    if type(version) is not int or version != VERSION:
        raise InputError(
            f"{name} has format version {version!r:.40}, and this dcsr reads version {VERSION}; upgrade dcsr."
        )
    try:
        result: Result = decode(Result, document.get("result"), "result")
        for fault in _faults(result):
            raise InputError(fault)
    except InputError as error:
        raise InputError(f"The model {name} is damaged: {str(error).rstrip('.')}. Save it again.") from None
    return result


def _faults(result: Result) -> Iterator[str]:
    """Where the parts of a result, each sound alone, contradict each other."""
    width = len(result.names)
    if not width or len(set(result.names)) != width:
        yield "it needs column names, all different"
    if result.chosen >= len(result.front):
        yield f"it picks formula {result.chosen} of a front of {len(result.front)}"
    if len(result.ranges) != width or not all(low <= high for low, high in result.ranges):
        yield "it needs a range, from low to high, for each column"
    if result.y.ndim != 1 or result.X.shape != (len(result.y), width):
        yield "its stored rows do not match its columns"
    for index, formula in enumerate(result.front):
        if any(column >= width for column in formula.expression.variables):
            yield f"formula {index} uses a column that the model lacks"
        if len(formula.standard_errors) != len(formula.expression.constants):
            yield f"formula {index} needs a standard error for each constant"
    yield from _doubt_faults(result)
    yield from _structure_faults(result.structure, frozenset(result.names))


def _doubt_faults(result: Result) -> Iterator[str]:
    width, noise = len(result.names), result.noise
    if any(place >= len(result.y) for place in result.outlier_rows):
        yield "it marks an outlier that is not among its rows"
    for index, rival in enumerate(result.rivals):
        shape = rival.covariance_root.shape
        if any(column >= width for column in rival.expression.variables) or not 0 <= rival.weight <= 1:
            yield f"rival {index} needs a weight from 0 to 1, and may use only the model's columns"
        if len(shape) != 2 or shape[0] != len(rival.expression.constants) or shape[1] > shape[0]:
            yield f"the covariance of rival {index} does not match its constants"
    if (profile := noise.profile) and not (
        profile.column < width and 0 < len(profile.knots) == len(profile.factors) and min(profile.factors) > 0
    ):
        yield "its noise profile needs one of its columns, and a positive factor for each knot"
    if not all(0 < level < 1 and multiple >= 0 for level, multiple in noise.quantiles):
        yield "its noise quantiles need levels between 0 and 1"


def _structure_faults(node: Structure, names: frozenset[str]) -> Iterator[str]:
    if not names.issuperset(node.variables + node.dropped):
        yield "its structure names a column that the model lacks"
    data = node.data
    if data and not (
        data.y.ndim == 1
        and data.predicted.shape == data.y.shape
        and data.X.shape == (len(data.y), len(node.inputs))
    ):
        yield "a piece's stored rows do not match its inputs"
    for child in node.children:
        yield from _structure_faults(child, names)

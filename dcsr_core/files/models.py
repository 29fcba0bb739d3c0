"""Saved models: a whole `Result` as versioned JSON, which opens without the engine that made it."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dcsr_core import limits
from dcsr_core.divide.structure import Structure
from dcsr_core.errors import InputError
from dcsr_core.expression.operators import BASIC_OPERATORS, OPERATORS
from dcsr_core.expression.own import MOST_OWN, chosen_operators, restored
from dcsr_core.files.atomic import write_atomic
from dcsr_core.files.codec import MissingFunction, decode, encode
from dcsr_core.files.documents import read_document
from dcsr_core.known import SECONDS, Knowledge
from dcsr_core.result import Result
from dcsr_core.system import System
from dcsr_core.targets.date_text import read_moments
from dcsr_core.targets.times import origin_text

FORMAT = "dcsr-model"
VERSION = 3
SYSTEM_FORMAT, SYSTEM_VERSION = "dcsr-system", 1


def save_model(fitted: Result | System, path: str | os.PathLike[str]) -> None:
    """Write a result or a system to `path`, atomically."""
    if isinstance(fitted, System):
        document = {"format": SYSTEM_FORMAT, "version": SYSTEM_VERSION, "system": encode(fitted)}
    else:
        document = {"format": FORMAT, "version": _least_version(fitted), "result": encode(fitted)}
    write_atomic(path, json.dumps(document, indent=1, allow_nan=False, ensure_ascii=False) + "\n")


def _least_version(result: Result) -> int:
    """The earliest that can hold the model: 3 for dates, and 2 for other knowledge or further operators."""
    nodes = (node for formula in result.front for node in formula.expression.nodes() if node.args)
    known = replace(result.knowledge, sigma=None, weights=None, input_sigma=())
    plain = known == Knowledge() and all(node.op in BASIC_OPERATORS for node in nodes)
    return 1 if plain else VERSION if known.times else 2


def load_model(path: str | os.PathLike[str], functions: Sequence[Any] = ()) -> Result:
    """`load_fitted`, where only one formula will do."""
    if isinstance(fitted := load_fitted(path, functions), System):
        raise InputError(
            f"{os.fspath(path)!r} holds several targets or differential equations; this needs one formula."
        )
    return fitted


def load_fitted(path: str | os.PathLike[str], functions: Sequence[Any] = ()) -> Result | System:
    """What is stored at `path`. Anything but a sound model gives an `InputError`.

    `functions` are the Python functions among its operators.
    """
    chosen_operators(functions or ["add"])  # so that their faults are not laid to the file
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
    if not isinstance(document, dict) or document.get("format") not in (FORMAT, SYSTEM_FORMAT):
        raise InputError(f"{name} is not a dcsr model; {remedy}.")
    version, several = document.get("version"), document["format"] == SYSTEM_FORMAT
    latest = SYSTEM_VERSION if several else VERSION
    if type(version) is not int or not 1 <= version <= latest:
        raise InputError(
            f"{name} has format version {version!r:.40}, and this dcsr reads up to version {latest}; "
            "upgrade dcsr."
        )
    try:
        first = stored = document.get(key := "system" if several else "result")
        if several and isinstance(stored, dict) and isinstance(stored.get("results"), list):
            first = next(iter(stored["results"]), None)
        told = first.get("knowledge", {}) if isinstance(first, dict) else {}
        operators = decode(Knowledge, told, "result.knowledge").operators
        if len(operators) > len(OPERATORS) + MOST_OWN:
            raise InputError("it lists too many operators")
        own = {
            name.partition("(")[0]: name
            for name in restored(operators, functions)
            if name not in [*OPERATORS]
        }
        result: Any = decode(System if several else Result, stored, key, own=own)
        for fault in _system_faults(result) if several else _faults(result):
            raise InputError(fault)
    except MissingFunction as missing:
        function = f"{missing!s:.40}"
        raise InputError(
            f"The model {name} uses the Python function {function!r}, and a saved model holds no code. "
            f"Load it in Python, with DCSRRegressor.load(path, operators=[{{{function!r}: function}}])."
        ) from None
    except InputError as error:
        raise InputError(f"The model {name} is damaged: {str(error).rstrip('.')}. Save it again.") from None
    return result


def _system_faults(system: System) -> Iterator[str]:
    for result in system.results:
        yield from _faults(result)
    if len({(own.names, own.knowledge.labels) for own in system.results}) != 1:
        yield "it needs results, all over the same columns"
    if (motion := system.motion) is None:
        return
    first, count = system.results[0], len(motion.states)
    if motion.order not in (1, 2) or count != len(system.results) or not motion.courses:
        yield "it needs an order of 1 or 2, an equation for each state, and a run"
    if first.names[:count] != motion.states or first.names[count * motion.order :] != motion.inputs:
        yield "its states and inputs do not match its columns"
    for own in motion.courses:
        shapes = (len(own.start), own.times.ndim, own.states.shape, own.inputs.shape, own.path.shape[1:])
        rows, width = own.times.size, count * motion.order
        if shapes != (width, 1, (rows, count), (rows, len(motion.inputs)), (1 + width,)) or rows < 2:
            yield "a run's rows do not match its states and inputs"
        if own.group >= max(len(first.knowledge.labels), 1):
            yield "each run needs one of its groups"


def _faults(result: Result) -> Iterator[str]:
    """Where the parts of a result, each sound alone, contradict each other."""
    if not all(
        re.fullmatch(r"(`.*`|\d+\.?\d*(e[-+]\d+)?)?", own, re.S) for _, own in result.knowledge.input_sigma
    ):
        yield "the errors of its inputs are neither numbers nor columns"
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
        if any(column >= width + len(formula.varying) for column in formula.expression.variables):
            yield f"formula {index} uses a column that the model lacks"
        if len(formula.standard_errors) != len(formula.expression.constants):
            yield f"formula {index} needs a standard error for each constant"
    yield from _doubt_faults(result)
    yield from _knowledge_faults(result)
    yield from _structure_faults(result.structure, frozenset(result.names))


def _knowledge_faults(result: Result) -> Iterator[str]:
    known, count = result.knowledge, len(result.knowledge.labels)
    if (
        (known.groups is None) != (count == 0)
        or len(set(known.labels)) < count
        or known.groups in result.names
    ):
        yield "its groups need a column of their own, and labels that all differ"
    if len(known.row_groups) != len(result.y) * bool(count) or any(own >= count for own in known.row_groups):
        yield "each of its stored rows needs one of its groups"
    for axis in known.times:
        origin = read_moments([axis.origin], lambda _: "an origin").values[0]
        spelled = origin_text(origin, axis.zoned) if origin.dtype.kind == "M" and axis.origin else ""
        if axis.column not in result.names or axis.unit not in SECONDS or axis.origin != spelled:
            yield "each of its times needs one of its columns, a unit of time, and an origin in ISO 8601"
    if len(known.box) not in (0, len(result.names)):
        yield "its box needs a range for each column"
    for index, formula in enumerate(result.front):
        if len(formula.constant_units) not in (0, len(formula.standard_errors)):
            yield f"formula {index} needs a unit for each constant, or for none"
        for own in formula.parameters:
            each = len(own.values) == len(own.standard_errors) == count
            if (
                own.name is None
                or own.value is None
                or not (each if own.values else own.standard_error is not None)
            ):
                yield f"each parameter of formula {index} needs a name, and values with standard errors"


def _doubt_faults(result: Result) -> Iterator[str]:
    width, noise = len(result.names), result.noise
    if any(place >= len(result.y) for place in result.outlier_rows):
        yield "it marks an outlier that is not among its rows"
    for index, rival in enumerate(result.rivals + result.group_rivals):
        shape = rival.covariance_root.shape
        if any(column >= width for column in rival.expression.variables) or not 0 <= rival.weight <= 1:
            yield f"rival {index} needs a weight from 0 to 1, and may use only the model's columns"
        if len(shape) != 2 or shape[0] != len(rival.expression.constants) or shape[1] > shape[0]:
            yield f"the covariance of rival {index} does not match its constants"
    if (profile := noise.profile) and not (
        profile.column < width and 0 < len(profile.knots) == len(profile.factors) and min(profile.factors) > 0
    ):
        yield "its noise profile needs one of its columns, and a positive factor for each knot"
    if len(noise.group_factors) not in (0, len(result.knowledge.labels)):
        yield "its noise needs a factor for each group, or for none"
    for trace in (trace for formula in result.front for trace in formula.traces):
        if not (len(trace.values) == len(trace.scores) > 2 and (np.diff(trace.scores) > 0).all()):
            yield f"the profile of {trace.name!r:.40} needs three or more values, with rising scores"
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

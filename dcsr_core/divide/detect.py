"""The structure of a function or a table, without solving any piece."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from dcsr_core.divide.backfitting import Backfitter
from dcsr_core.divide.frame import Frame
from dcsr_core.divide.search import Rules
from dcsr_core.divide.smooth import SmoothSplit, all_splits, columns_of, split_of
from dcsr_core.divide.split import Split
from dcsr_core.divide.structure import PLOTTED_ROWS, PieceData, SplitKind, Structure, share_of
from dcsr_core.numerics import generator, quiet_single_thread
from dcsr_core.settings import Settings
from dcsr_core.targets.dataset import from_function, from_table
from dcsr_core.targets.rows import Rows
from dcsr_core.targets.smooth.part_target import PartTarget
from dcsr_core.targets.smooth.parts import Series
from dcsr_core.targets.source import Source
from dcsr_core.targets.target import NUMERICAL_FAULTS, Spent, Target

_ALTERNATIVES = 2  # of a function's splits at each node; a table's each cost a surrogate
_PRECISE = 0.02  # a series with wider bounds would pass false splits
# As shares of the spread. They were set on noisy tables of formulas that have no split.
_UNSEEN, _TOLERANCE = 0.01, 0.003
_TOLERANCES = {SplitKind.PIECE: math.inf, SplitKind.MERGE: 0.03}
_PIECE_ROWS = 8  # enough to see that a piece is not constant


def detect_structure(
    target: Any,
    data: Any,
    *,
    divide: bool | str = True,
    partition: Sequence[Sequence[str]] | None = None,
    anchors: Mapping[str, float] | None = None,
    sampling: str = "lhs",
    max_calls: int | None = None,
    vectorized: bool | None = None,
    random_state: Any = None,
) -> Structure:
    """Find how the variables separate: `detect_structure(f, bounds)` or `detect_structure(X, y)`.

    The keywords are those of `DCSRRegressor` and its `fit_function`. Every split in the tree has
    rebuilt its target on fresh points.
    """
    Settings(
        divide=divide,
        partition=partition,
        anchors=anchors,
        sampling=sampling,
        max_calls=max_calls,
        random_state=random_state,
    )
    rng = generator(random_state)
    with quiet_single_thread():
        if callable(target):
            dataset = from_function(
                target, data, rng, anchors, vectorized=vectorized, max_calls=max_calls, sampling=sampling
            )
        else:
            dataset = from_table(target, data, None, rng, anchors)
        rules = Rules.of(divide, None, partition, dataset.names)
        structure = _detect(dataset.source, rules, Frame.root(dataset.names), rng)
    return replace(structure, calls=dataset.function.calls if dataset.function else 0)


def _detect(source: Source, rules: Rules, frame: Frame, rng: np.random.Generator) -> Structure:
    if source.rows.usable.constant:
        return frame.constant()
    trees = []
    splits = (split for split, view in all_splits(source, rules, rng) if _is_shown(split, view, rules))
    for split in islice(splits, _ALTERNATIVES if source.target and not rules.flat else 1):
        if isinstance(split, SmoothSplit):
            node = _smooth_node(split, source, rules, frame, rng) if split.unseen < _UNSEEN else frame.leaf()
            return replace(
                node, dropped=tuple(name for name in frame.variables if name not in node.variables)
            )
        below = zip(_sources(split, source, rng), frame.below(split), strict=True)
        children = [
            inner.leaf() if piece is None else _detect(piece, rules.below(split), inner, rng)
            for piece, inner in below
        ]
        trees.append(frame.join(split, children))
        if _widest(trees[-1]) <= 1:
            break
    return min(trees or [frame.leaf()], key=_widest)


def _is_shown(split: Split, view: Target, rules: Rules) -> bool:
    """Within a loose tolerance, a smooth function nearly has almost any split."""
    if split.evidence is None:
        return False
    tested = view.exact or isinstance(split, SmoothSplit) or rules.flat or bool(rules.partition)
    return tested or split.evidence.tolerance < _TOLERANCES.get(split.kind, _TOLERANCE)


def _smooth_node(
    split: SmoothSplit, source: Source, rules: Rules, frame: Frame, rng: np.random.Generator
) -> Structure:
    """Each series of the smooth model comes with its rows, and is searched for splits of other kinds."""
    model, view, children = split.model, source.surrogate, []
    assert view is not None
    for tree, inner in zip(split.below, frame.below(split), strict=True):
        columns = columns_of(model, tree)
        if tree.op != "var":
            children.append(_smooth_node(split_of(view, tree, columns), source, rules, inner, rng))
            continue
        i, node = tree.index - model.rows.width, inner.leaf()
        part, target, rows = model.parts[i], PartTarget(model, i), model.partial_rows(i)
        if target.precision < _PRECISE and isinstance(part, Series) and part.shared is None:
            node = _detect(
                Source(Rows.drawn(target, _PIECE_ROWS, rng), target), rules.below(split), inner, rng
            )
        shown = np.flatnonzero(rows.weights > 0)[:PLOTTED_ROWS]
        data = PieceData(rows.X[shown][:, columns], rows.y[shown], part.values[shown])
        children.append(replace(node, data=data, share=share_of(part.values, model.slopes[i], model.rows.y)))
    return frame.join(split, children)


def _widest(structure: Structure) -> int:
    return max(len(piece.inputs) for piece in structure.pieces)


def _sources(split: Split, source: Source, rng: np.random.Generator) -> list[Source | None]:
    """None for a piece that there is nothing more to ask about."""
    backfitter = None if source.target else Backfitter(split, source.rows)
    sources: list[Source | None] = []
    for i, piece in enumerate(split.pieces):
        try:
            if piece.target.width == 1:
                sources.append(None)
            elif backfitter:
                sources.append(backfitter.source_of(i, source.rows))
            else:
                sources.append(Source(Rows.drawn(piece.target, _PIECE_ROWS, rng), piece.target))
        except (Spent, *NUMERICAL_FAULTS):
            sources.append(None)
    return sources

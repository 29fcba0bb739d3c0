"""The Bi-Correlation Test for one block, with slices to look at: does it separate from the rest?

The verdicts come from `crossing.py` and `search.join_blocks`, as in a fit.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.divide.search import join_blocks
from dcsr_core.divide.split import Context
from dcsr_core.divide.structure import Evidence, SplitKind
from dcsr_core.errors import InputError, unknown
from dcsr_core.expression.operators import OPERATORS
from dcsr_core.numerics import generator, quiet_single_thread
from dcsr_core.settings import Settings
from dcsr_core.targets.dataset import from_function, from_table
from dcsr_core.targets.inputs import column_numbers

CORRELATIONS = ("pearson", "spearman", "kendall")
_ANCHORS_TRIED = 6
_RANK_ROUNDING = 1e-12


@dataclass(frozen=True)
class CorrelationTest:
    """One of the two tests: `variables` run over `points` while the others are held at each of two `anchors`.

    `values` has a row for each anchor. `residual` is what a straight line between the two rows leaves,
    relative to their spread. The test passes if such slices are in line, to rounding or noise, at many
    anchors. With a rank correlation it also passes if that is 1 or -1, which any monotone relation achieves.
    """

    variables: tuple[str, ...]
    points: Floats
    anchors: Floats
    values: Floats
    correlation: float
    residual: float
    passed: bool


@dataclass(frozen=True)
class BiCTResult:
    """`separable` needs both tests to pass and the split to rebuild the target on fresh points (`evidence`).

    Then f = offset + g(block) * h(rest) if `kind` is PRODUCT, and g(block) + h(rest) if it is SUM.
    """

    block: tuple[str, ...]
    rest: tuple[str, ...]
    first: CorrelationTest
    second: CorrelationTest
    separable: bool
    kind: SplitKind | None
    offset: float
    evidence: Evidence | None

    def __bool__(self) -> bool:
        return self.separable


def bict(
    target: Any,
    data: Any,
    block: str | Sequence[str],
    *,
    points: int = 32,
    sampling: str = "lhs",
    correlation: str = "pearson",
    anchors: Mapping[str, float] | Sequence[Mapping[str, float]] | None = None,
    vectorized: bool | None = None,
    random_state: Any = None,
) -> BiCTResult:
    """Test whether `block` separates: `bict(f, bounds, block)` or `bict(X, y, block)`.

    `anchors` is one mapping from names to values, or two; whatever they leave open is chosen so that the
    slices vary. `sampling` is "lhs" or "orthogonal", and `correlation` "pearson", "spearman" or "kendall".
    """
    given = [anchors or {}] if anchors is None or isinstance(anchors, Mapping) else list(anchors)
    if correlation not in CORRELATIONS:
        raise unknown("correlation", correlation, CORRELATIONS)
    if not 1 <= len(given) <= 2 or points < 4:
        raise InputError("BiCT takes one or two anchors, and at least 4 points.")
    for anchor in given:
        Settings(sampling=sampling, anchors=anchor, random_state=random_state)
    rng = generator(random_state)
    with quiet_single_thread():
        if callable(target):
            dataset = from_function(target, data, rng, vectorized=vectorized, sampling=sampling)
        else:
            dataset = from_table(target, data, None, rng)
        names = dataset.names
        inside = sorted(set(column_numbers([block] if isinstance(block, str) else block, names)))
        outside = [column for column in range(len(names)) if column not in inside]
        if not inside or not outside:
            raise InputError("The block must hold some of the variables, but not all of them.")
        if dataset.source.rows.constant:
            raise InputError("The target is constant, so there is nothing to separate.")
        fixed = [dataset.numbered(anchor) for anchor in given] + [{}]
        results = []
        for view in dataset.source.views(rng):
            context = Context(view, rng, frozenset(OPERATORS))
            first, second = (
                _test(context, varied, names, fixed[:2], points, correlation) for varied in (inside, outside)
            )
            split, rebuilt = join_blocks(context, [inside, outside])
            separable = (
                first.passed and second.passed and context.crossing.separates(inside, outside) and rebuilt
            )
            lead = split.template.args[0]
            offset = lead.value if separable and lead.op == "const" else 0.0
            kind = split.kind if separable else None
            names_of = first.variables, second.variables
            results.append(BiCTResult(*names_of, first, second, separable, kind, offset, split.evidence))
            if separable or not view.exact:  # a grid that fails may only be noisy: ask its surrogate too
                break
    if not results:
        raise InputError(
            f"{len(dataset.train)} distinct rows are too few for BiCT; it needs a grid or 20 rows."
        )
    return results[-1] if results[-1].separable else results[0]


def _test(
    context: Context,
    varied: list[int],
    names: Sequence[str],
    fixed: Sequence[Mapping[int, float]],
    count: int,
    method: str,
) -> CorrelationTest:
    view, rng, passed = context.target, context.rng, context.crossing.correlated(varied) <= 1
    held = [column for column in range(view.width) if column not in varied]
    points = view.propose(count, rng)[:, varied]
    anchors, slices = np.empty((0, len(held))), []
    for wanted in fixed:
        # An anchor on a zero of a factor, on a pole or in a hole gives a useless slice; try a few.
        options = view.sample(_ANCHORS_TRIED, rng).X
        options[:, list(wanted)] = list(wanted.values())
        probed = [view.slice(varied, anchor).probe(points) for anchor in options]
        merit = [
            (not (anchor[held] == anchors).all(axis=1).any(), np.isfinite(y).sum(), _signal(y, error))
            for anchor, (y, error) in zip(options, probed, strict=True)
        ]
        best = max(range(len(options)), key=merit.__getitem__)
        anchors = np.vstack([anchors, options[best, held]])
        slices.append(probed[best])
    values, errors = np.array(slices).transpose(1, 0, 2)
    known = np.isfinite(values).all(axis=0)
    points, values, errors = points[known], values[:, known], errors[:, known]
    variables = tuple(names[column] for column in varied)
    if known.sum() < 3 or min(map(_signal, values, errors)) <= 1:
        # Constant slices have no correlation. If both are, the variables have no effect, and so separate.
        flat = known.sum() >= 3 and max(map(_signal, values, errors)) <= 1
        return CorrelationTest(
            variables, points, anchors, values, np.nan, 0.0 if flat else np.nan, bool(flat)
        )
    a, b = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
    residual = float(np.std(b - np.mean(a * b) * a))
    r = _correlation(a, b, method)
    passed = passed or (method != "pearson" and abs(r) > 1 - _RANK_ROUNDING)
    return CorrelationTest(variables, points, anchors, values, r, residual, passed)


def _signal(values: Floats, errors: Floats) -> float:
    known = np.isfinite(values)
    return float(np.std(values[known]) / np.mean(errors[known])) if known.any() else 0.0


def _correlation(a: Floats, b: Floats, method: str) -> float:
    if method == "pearson":
        return float(np.clip(np.mean(a * b), -1, 1))
    from scipy import stats

    return float((stats.spearmanr if method == "spearman" else stats.kendalltau)(a, b).statistic)

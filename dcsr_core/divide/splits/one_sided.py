"""f = g(x) * u(rest) + v(rest): only the first of BiCT's two tests passes, as the rest appears twice."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.divide.crossing import Crossing, agreement, constant_ratio
from dcsr_core.divide.split import Context, Piece, Split
from dcsr_core.divide.structure import SplitKind
from dcsr_core.divide.terms import part_with
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.target import Derived, Sample, Target

_MOST = 3
_CLEAR = 10.0  # error bounds by which u must change for a ratio to mean anything
_SAME = {True: 1e-7, False: 0.05}  # of the range of g, on real values and on a surrogate


def find(context: Context, runners_up: bool = False) -> Iterator[Split]:
    """On real values one column is much like another, so the runners-up wait for the other kinds of split."""
    leading = 1 if context.target.exact else _MOST
    places = slice(leading, _MOST) if runners_up else slice(leading)
    for column in passing_columns(context)[places]:
        if split := _split(context, column):
            yield split


def passing_columns(context: Context) -> list[int]:
    """The columns whose slices, wherever the rest is held, differ only in scale and shift."""
    scores = {column: context.crossing.correlated([column]) for column in range(context.target.width)}
    passing = [column for column, score in scores.items() if score <= 1]
    return passing if context.target.exact else sorted(passing, key=scores.__getitem__)


def _split(context: Context, column: int) -> Split | None:
    target, crossing = context.target, context.crossing
    rest = [other for other in range(target.width) if other != column]
    # Slice where the column has a strong effect, and measure u between two well-separated values of g.
    effect = np.nan_to_num(np.abs(crossing.corner([column])[0] - crossing.base.y))
    lead = Piece.sliced(target, [column], crossing.base.X[np.argsort(effect)[int(0.8 * len(effect))]])
    xs, gs, _ = lead.target.sample(target.batch, context.rng)
    if len(gs) < 4:
        return None
    ends = np.argsort(gs)[[len(gs) // 6, -1 - len(gs) // 6]]
    low, gap = gs[ends[0]], gs[ends[1]] - gs[ends[0]]

    def blend(first: float, second: float) -> Piece:
        def probe(U: Floats) -> tuple[Floats, Floats]:
            (a, error_a), (b, error_b) = (
                target.probe(np.insert(U, column, xs[end, 0], axis=1)) for end in ends
            )
            return first * a + second * b, np.hypot(first * error_a, second * error_b)

        return Piece.on(
            rest, Derived(target, len(rest), lambda n, rng: target.propose(n, rng)[:, rest], probe)
        )

    def about(zero: float, g: Expr) -> Split:
        """With v the value that f would take where the slice equals `zero`."""
        share = (zero - low) / gap
        pieces = (lead, blend(-1 / gap, 1 / gap), blend(1 - share, share))
        return Split(
            SplitKind.ONE_SIDED, target.width, pieces, g * context.placeholder(1) + context.placeholder(2)
        )

    # v is fixed only up to a multiple of u. The multiple that rids it of most variables is the right one.
    zeros = [
        low - ratio for ratio in _cancelling(blend(1.0, 0.0).target, blend(-1 / gap, 1 / gap).target, context)
    ]

    def restate(formula: Expr) -> Split:
        # Failing that, take the zero of g's own formula: the slice's offset belongs to v.
        varying, constant = part_with(formula, [0])
        g, natural = varying.substitute([Expr.variable(column)]), float(evaluate(constant, xs[:1])[0])
        if not zeros or any(abs(zero - natural) < _SAME[target.exact] * abs(gap) for zero in zeros):
            return about(natural, g)
        return about(zeros[0], g + (natural - zeros[0]))

    zero = zeros[0] if zeros else low
    return replace(about(zero, context.placeholder(0) - zero), restate=restate)


def _cancelling(v: Target, u: Target, context: Context) -> list[float]:
    """The k for which v - k*u loses a variable that u has; those that lose most, or all equally.

    A fit seldom needs this, but without it `detect_structure` finds 36 of 50 planted structures, not 47.
    """
    of_v = Crossing.drawn(v, context.rng)
    of_u = Crossing(u, Sample(of_v.base.X, *u.probe(of_v.base.X)), of_v.other)
    found = []
    for column in range(v.width):
        changes = [
            (one.corner([column])[0] - one.base.y, np.hypot(one.corner([column])[1], one.base.error))
            for one in (of_v, of_u)
        ]
        if agreement(*changes[1], u) > _CLEAR and (ratio := constant_ratio(changes[0], changes[1], v)):
            found.append(ratio)
    votes = [sum(abs(one[0] - other[0]) <= one[1] + other[1] for other in found) for one in found]
    return [
        one[0]
        for one, count in sorted(zip(found, votes, strict=True), key=lambda pair: pair[0][1])
        if count == max(votes)
    ]

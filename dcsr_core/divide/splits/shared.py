"""f = g(A, s) + h(B, s), or their product: with one or two shared variables held, the rest separates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.divide.crossing import components
from dcsr_core.divide.split import Context, Piece, Split
from dcsr_core.divide.structure import SplitKind
from dcsr_core.divide.terms import part_with
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.target import Derived

_WIDEST = 10  # the pairs of shared variables are all tried


def find(context: Context) -> Iterator[Split]:
    width, crossing = context.target.width, context.crossing
    for count in (1, 2) if width <= _WIDEST else ():
        options = []
        for shared in combinations(range(width), count):
            others = [column for column in range(width) if column not in shared]
            for product, apart in ((False, crossing.adds), (True, crossing.multiplies)):
                blocks = components(others, apart)
                if len(blocks) > 1:
                    options.append((max(map(len, blocks)), shared, product, min(blocks, key=len)))
        for _, shared, product, block in sorted(options)[:2]:
            yield _split(context, block, shared, product)
        if options:
            return


def _split(context: Context, block: Sequence[int], shared: Sequence[int], product: bool) -> Split:
    target = context.target
    anchor = target.anchor(context.rng)[0]
    own = sorted([*block, *shared])
    rest = [column for column in range(target.width) if column not in block]
    near, far = target.slice(own, anchor), target.slice(rest, anchor)
    in_own, in_rest = [own.index(column) for column in shared], [rest.index(column) for column in shared]

    def change(U: Floats) -> tuple[Floats, Floats]:
        """g(A, s) against g(anchor, s): h cancels."""
        held = np.tile(anchor[own], (len(U), 1))
        held[:, in_own] = U[:, in_own]
        (y, error), (base, base_error) = near.probe(U), near.probe(held)
        if product:
            return y / base, (error + np.abs(y / base) * base_error) / np.abs(base)
        return y - base, error + base_error

    lead = Piece.on(own, Derived(target, len(own), near.propose, change))

    def joined(g: Expr, h: Piece) -> Split:
        template = g * context.placeholder(1) if product else g + context.placeholder(1)
        return Split(SplitKind.SHARED, target.width, (lead, h), template)

    def restate(formula: Expr) -> Split:
        # What depends on the shared variables alone came from the anchor, and cancels against h's slice.
        g, extra = part_with(formula, [own.index(column) for column in block], product)
        extra = extra.substitute(dict(zip(in_own, map(Expr.variable, in_rest), strict=True)))

        def remainder(U: Floats) -> tuple[Floats, Floats]:
            (y, error), known = far.probe(U), evaluate(extra, U)
            return (y * known, 2 * error * np.abs(known)) if product else (y + known, 2 * error)

        h = Piece.on(rest, Derived(target, len(rest), far.propose, remainder))
        return joined(g.substitute(lead.coordinates), h)

    return replace(joined(context.placeholder(0), Piece.on(rest, far)), restate=restate)

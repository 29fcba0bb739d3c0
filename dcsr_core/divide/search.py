"""The search for splits: which kinds are tried, in what order, and that each is checked."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from dcsr_core.divide.crossing import LEAST_POINTS, components
from dcsr_core.divide.split import PLAIN_KINDS, Context, Split
from dcsr_core.divide.splits import (
    group,
    inert,
    merge,
    one_sided,
    outer,
    parameter,
    product,
    scaling,
    shared,
    wave,
)
from dcsr_core.divide.splits import sum as sum_
from dcsr_core.divide.structure import SplitKind
from dcsr_core.errors import InputError
from dcsr_core.expression.operators import OPERATORS
from dcsr_core.expression.program import evaluate
from dcsr_core.targets.inputs import column_numbers
from dcsr_core.targets.source import Source
from dcsr_core.targets.surrogate import Surrogate
from dcsr_core.targets.target import NUMERICAL_FAULTS, Spent, Target

Finder = Callable[[Context], Iterator[Split]]

_LOOSEST_TOLERANCE = 0.5  # a tolerance of this share of the spread would pass almost any split
_ROWS_CHECKED = 150
_DEEPEST_REMAINDER = 2  # terms, and then factors of what they leave


@dataclass(frozen=True)
class Rules:
    """What the search may do at one node. `flat` is the paper's method: one sum or one product."""

    enabled: bool = True
    flat: bool = False
    operators: frozenset[str] = frozenset(OPERATORS)
    partition: tuple[tuple[int, ...], ...] = ()
    inside_outer: bool = False
    depth: int = 0  # of remainders above this node that kept all their columns
    pure: bool = True  # whether its rows are free of the errors of a guess above it
    thrifty: bool = False  # whether calls are too few for splits that spend dozens on each value

    @property
    def remainders(self) -> bool:
        """Whether to pursue what a partial formula leaves over."""
        return (
            self.enabled
            and self.pure
            and not (self.flat or self.partition)
            and self.depth < _DEEPEST_REMAINDER
        )

    @classmethod
    def of(
        cls,
        divide: bool | str,
        operators: Sequence[str] | None,
        partition: Sequence[Sequence[str]] | None,
        names: Sequence[str],
    ) -> Rules:
        """The rules at the root. Columns that the user's partition leaves out form one more block."""
        blocks = [tuple(sorted(column_numbers(block, names))) for block in partition or ()]
        named = [column for block in blocks for column in block]
        for column in named:
            if named.count(column) > 1:
                raise InputError(f"The partition names {names[column]!r} twice; put it in one group only.")
        if blocks and len(named) < len(names):
            blocks.append(tuple(column for column in range(len(names)) if column not in named))
        allowed = frozenset(operators or OPERATORS)
        return cls(bool(divide), divide == "paper", allowed, tuple(blocks) if len(blocks) > 1 else ())

    def below(self, split: Split, guessed: bool = False) -> Rules:
        """The rules for the pieces of `split`."""
        enabled = not self.flat or split.kind is SplitKind.PIECE
        as_wide = split.kind is SplitKind.REMAINDER and len(split.pieces[0].coordinates) == split.width
        outer, depth = split.kind is SplitKind.OUTER, self.depth + as_wide
        # The rows of a guessed split's piece may hold the errors of its siblings, or of the guess.
        pure = self.pure and not (guessed and (split.kind is SplitKind.PIECE or len(split.pieces) > 1))
        return replace(self, enabled=enabled, partition=(), inside_outer=outer, depth=depth, pure=pure)


def find_splits(
    source: Source, rules: Rules, rng: np.random.Generator, deadline_passed: Callable[[], bool] = bool
) -> Iterator[tuple[Split, Target]]:
    """Splits, likeliest first, each with the view it was found on.

    All have rebuilt that view on fresh points, but for a partition that the user gave, and for those
    whose evidence is None: they cannot be checked until their first piece has a formula.
    """
    if not rules.enabled or source.rows.width < 2:
        return
    seen: set[object] = set()
    try:
        for view in source.views(rng, deadline_passed):
            context = Context(view, rng, rules.operators)
            if len(context.crossing.base.y) < LEAST_POINTS:
                continue
            if rules.partition:
                yield join_blocks(context, rules.partition)[0], view
                return
            splits = (
                split
                for finder in _finders(rules)
                if not deadline_passed()
                for split in _confirmed(finder(context), context, seen)
            )
            own = view.exact or isinstance(view, Surrogate)
            for split in splits if own else islice(splits, 1):
                yield split, view
                if view.exact and split.kind in PLAIN_KINDS:
                    return  # on real values these are certain, and lose nothing that another could find
    except (Spent, *NUMERICAL_FAULTS):
        return


def _confirmed(proposals: Iterator[Split], context: Context, seen: set[object]) -> Iterator[Split]:
    with suppress(*NUMERICAL_FAULTS):  # the other finders still get their turn
        for split in proposals:
            parts = [split.template, *(part for piece in split.pieces for part in piece.coordinates)]
            if split.key in seen or not all(map(context.allows, parts)):
                continue
            checked, passed = (
                (split, True)
                if split.evidence and context.target.exact
                else split.checked(context.target, context.rng)
            )
            if passed and not context.target.exact:
                passed = _holds_on_rows(checked, context.target)
            context.divided |= passed
            if passed or split.tentative:
                seen.add(split.key)
                yield checked if passed else split


def _holds_on_rows(split: Split, view: Target) -> bool:
    """Where rows do not fill the box, a surrogate is so unsure that anything passes; real rows are not."""
    if split.evidence is None or split.evidence.tolerance > _LOOSEST_TOLERANCE:
        return False
    if not isinstance(view, Surrogate):  # a slice of one whose own split has held
        return True
    X = view.rows.X[:_ROWS_CHECKED]
    return view.matched_by(evaluate(split.template, split.probe_pieces(X)[0]))


def _finders(rules: Rules) -> list[Finder]:
    if rules.flat:
        return [inert.find, _sum_or_product]
    outers: list[list[Finder]] = [
        [] if rules.inside_outer else [partial(outer.find, separates=test)]
        for test in (_separates, _is_one_sided)
    ]
    many_parts, two_parts = (partial(shared.find, many_parts=many) for many in (True, False))
    finders: list[Finder] = [inert.find, _sum_or_product, merge.find, wave.find, many_parts, one_sided.find]
    finders += [*outers[0], scaling.find, partial(one_sided.find, runners_up=True), *outers[1]]
    finders += [group.find, parameter.find, two_parts]
    costly = [wave.find, many_parts, two_parts, group.find]
    skipped = costly if rules.thrifty else [wave.find] if rules.inside_outer else []
    return [finder for finder in finders if finder not in skipped]


def _is_one_sided(inside: Context) -> bool:
    return bool(one_sided.passing_columns(inside))


def _sum_or_product(context: Context) -> Iterator[Split]:
    if context.target.exact:
        yield from sum_.find(context)
        yield from product.find(context)
        return
    # Within a surrogate's error both may hold; the one that rebuilds it better goes first.
    rivals = [
        split.checked(context.target, context.rng)[0]
        for find in (sum_.find, product.find)
        for split in find(context)
    ]
    yield from sorted(rivals, key=lambda split: _error(split) / len(split.pieces) ** 2)


def _separates(inside: Context) -> bool:
    """Whether the inner function is a sum, or a product that the outer one hid."""
    if len(components(range(inside.target.width), inside.crossing.adds)) > 1:
        return True
    return any(split.template.op == "add" or inside.target.exact for split in product.find(inside))


def plain_split(target: Target, rng: np.random.Generator) -> Split | None:
    """Variables to drop, or else a sum or a product, if the target has one."""
    if target.width < 2:
        return None
    context = Context(target, rng, frozenset(OPERATORS))
    finders = _finders(Rules(flat=True)) if len(context.crossing.base.y) >= LEAST_POINTS else []
    return next((split for finder in finders for split in _confirmed(finder(context), context, set())), None)


def join_blocks(context: Context, blocks: Sequence[Sequence[int]]) -> tuple[Split, bool]:
    """Given blocks as a sum or a product, whichever rebuilds the target better, and whether it does."""
    rivals = [sum_.over(context, blocks), product.over(context, blocks)]
    if offset := context.crossing.offset(blocks[0], blocks[1]):
        rivals.append(product.over(context, blocks, offset[0]))
    results = [split.checked(context.target, context.rng) for split in rivals]
    passed = [result for result in results if result[1] and context.target.exact]
    split, verdict = passed[0] if passed else min(results, key=lambda result: _error(result[0]))
    return split, verdict and (context.target.exact or _holds_on_rows(split, context.target))


def _error(split: Split) -> float:
    return split.evidence.error if split.evidence else np.inf

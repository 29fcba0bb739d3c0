"""A greedy search among the rewrites of a sum, with a fixed allowance of work."""

from __future__ import annotations

from collections.abc import Iterator

from dcsr_core.expression.algebra.function_rewrites import circular, logarithms
from dcsr_core.expression.algebra.normal_form import Algebra, Monomial, Sum, add, ordered, without_constant
from dcsr_core.expression.algebra.spelling import Speller
from dcsr_core.expression.algebra.sum_rewrites import (
    Rewrite,
    expanded,
    factored,
    over_one_denominator,
    squares,
)
from dcsr_core.expression.algebra.term_rewrites import moved

_DEEPEST = 6  # rewrites tried inside the rewrites of others


class Shortener:
    """Shortens sums until `work`, counted in factors looked at, runs out."""

    def __init__(self, algebra: Algebra, speller: Speller, work: int) -> None:
        self.algebra, self.speller, self.work = algebra, speller, work
        self._seen: dict[object, Sum] = {}
        self._depth = 0

    def shorten(self, total: Sum, free_constant: bool = False) -> Sum:
        """The shortest equal sum found. With `free_constant`, a constant term counts for nothing."""
        bases = [base for monomial in total for base, _ in monomial]
        distinct = set(bases)
        if self._depth > _DEEPEST or (len(distinct) == len(bases) and all(b.op == "var" for b in bases)):
            return total
        name = (frozenset(total.items()), free_constant)
        if name not in self._seen:
            self._seen[name] = total  # a rewrite that leads back here stops
            self._depth += 1
            while self.work > 0 and (shorter := self._step(total, free_constant)) is not None:
                total, self.algebra.unsettled = shorter, True
            self._depth -= 1
            self._seen[name] = self._seen[frozenset(total.items()), free_constant] = total
        return self._seen[name]

    def _step(self, total: Sum, free_constant: bool) -> Sum | None:
        """Apply the best rewrites that do not overlap. Each is judged on the terms that it touches."""

        def length(part: Sum) -> int:
            return self.speller.length(without_constant(part) if free_constant else part)

        gains = []
        for terms, replacement in self._rewrites(ordered(total), free_constant):
            met = {m: total[m] for m in replacement if m in total and m not in terms}
            before, after = terms | met, add([replacement, met])
            if (gain := length(before) - length(after)) > 0:
                gains.append((gain, before, after))
            self.work -= sum([1 + len(monomial) for monomial in before])
            if self.work <= 0:
                break
        touched: set[Monomial] = set()
        parts = []
        for _, before, after in sorted(gains, key=lambda entry: -entry[0]):
            if touched.isdisjoint(before):
                touched.update(before)
                parts.append(after)
        if not parts:
            return None
        result = add([{m: c for m, c in total.items() if m not in touched}, *parts])
        return result if length(result) < length(total) else None

    def _rewrites(self, total: Sum, free_constant: bool) -> Iterator[Rewrite]:
        algebra, shorten = self.algebra, self.shorten
        kinds = {base.op for monomial in total for base, _ in monomial}
        if len(total) > 1:
            yield from squares(algebra, total, free_constant)
            yield from factored(algebra, total, shorten)
        if "sum" in kinds:
            yield from moved(algebra, total, shorten, self.speller.length)
            yield from expanded(algebra, total, shorten)
            yield from over_one_denominator(algebra, total, shorten)
        if "log" in kinds:
            yield from logarithms(algebra, total)
        if not kinds.isdisjoint(("sin", "cos")):
            yield from circular(algebra, total)

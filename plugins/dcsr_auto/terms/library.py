"""Many small formulas at once: their values as one array, and a tree only for the one that is chosen."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from dcsr_auto.sample import Floats, Ints, Sample
from dcsr_core import OPERATORS, Expr, evaluate, parse

_BATCH_VALUES = 1 << 15  # evaluated at once, so that the intermediate arrays stay in the processor's cache


@cache
def template(text: str | Expr) -> Expr:
    """A formula in two operands, `u` and `v`, and two constants to be fitted, `c` and `d`."""
    return parse(text, ("u", "v", "c", "d")) if isinstance(text, str) else text


def applied(operator: str, first: str = "u") -> Expr:
    """The template of one call. It is built, not parsed, since text would lose a user's operator."""
    return Expr.call(operator, *map(template, (first, "v")[: OPERATORS[operator].arity]))


class Batch(NamedTuple):
    """Terms of one template, each from a row of `constants` and of `operands`, which are earlier terms."""

    template: Expr
    operands: Ints
    constants: Floats

    def values(self, earlier: Floats) -> Floats:
        out, step = np.empty((len(self.operands), earlier.shape[1])), _BATCH_VALUES // earlier.shape[1] + 1
        used = self.template.variables
        for start in range(0, len(out), step):
            part = slice(start, start + step)
            inputs = np.empty((4, *out[part].shape))
            for i in used:
                inputs[i] = earlier[self.operands[part, i]] if i < 2 else self.constants[part, i - 2, None]
            out[part] = evaluate(self.template, inputs.reshape(4, -1).T).reshape(-1, earlier.shape[1])
        return out


class Library:
    """Numbered terms, with their `values` on a sample. The first are its columns."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.size = sample, sample.width
        self.values, self.batches = sample.columns.copy(), list[Batch]()
        self._starts, self.templates = [sample.width], dict[Expr, int]()

    def add(self, batch: Batch, values: Floats | None = None) -> Ints:
        """Take more terms, and return their numbers."""
        start, self.size = self.size, self.size + len(batch.operands)
        if self.size > len(self.values):
            self.values = np.concatenate([self.values, np.empty((self.size, self.sample.count))])
        self.values[start : self.size] = batch.values(self.values) if values is None else values
        self.batches.append(batch)
        self._starts.append(self.size)
        return np.arange(start, self.size)

    def kind(self, made: Expr) -> int:
        """A number for each template."""
        return self.templates.setdefault(made, len(self.templates))

    def add_formulas(self, formulas: Sequence[Expr]) -> Ints:
        """Take formulas over the columns, node by node, and return their numbers."""

        def visit(node: Expr, operands: list[int | Expr]) -> int | Expr:
            if node.op == "var":
                return node.index
            if not (terms := [own for own in operands if not isinstance(own, Expr)]):
                return Expr.constant(evaluate(node, np.empty((1, 0)))[0])
            number = float(sum(own.value for own in operands if isinstance(own, Expr)))
            constant = Expr.constant(number) if node.op == "pow" or not 2 * number % 1 else Expr.variable(2)
            parts = [
                constant if isinstance(own, Expr) else Expr.variable(terms.index(own)) for own in operands
            ]
            batch = Batch(node.with_operands(parts), np.array([(terms * 2)[:2]]), np.full((1, 2), number))
            return int(self.add(batch)[0])

        return np.array([formula.fold(visit) for formula in formulas], int)

    def on(self, sample: Sample, terms: Ints) -> Floats:
        """The values of some terms on other rows."""
        if sample is self.sample:
            return self.values[terms]
        values, needed = np.empty((self.size, sample.count)), np.zeros(self.size, bool)
        values[: sample.width], needed[terms] = sample.columns, True
        parts = [
            (batch, start + np.arange(len(batch.operands)))
            for batch, start in zip(self.batches, self._starts, strict=False)
        ]
        for batch, own in reversed(parts):
            needed[batch.operands[needed[own]]] = True
        for (made, operands, constants), own in parts:
            if (which := needed[own]).any():
                values[own[which]] = Batch(made, operands[which], constants[which]).values(values)
        return values[terms]

    def formula(self, term: int) -> Expr:
        if term < self.sample.width:
            return Expr.variable(term)
        which = int(np.searchsorted(self._starts, term, "right")) - 1
        batch, place = self.batches[which], term - self._starts[which]
        parts = {
            i: self.formula(batch.operands[place, i])
            if i < 2
            else Expr.constant(batch.constants[place, i - 2])
            for i in batch.template.variables
        }
        return batch.template.substitute(parts)


class Pool:
    """Some of a library's terms, in rising order of `costs`: how unlikely each is, in nats."""

    def __init__(self, library: Library, terms: Ints, costs: Floats) -> None:
        order = np.argsort(costs, kind="stable")
        self.library, self.terms, self.costs = library, terms[order], costs[order]

    def __len__(self) -> int:
        return len(self.terms)

    def __add__(self, other: Pool) -> Pool:
        return Pool(self.library, np.r_[self.terms, other.terms], np.r_[self.costs, other.costs])

    def first(self, count: int) -> Pool:
        return Pool(self.library, self.terms[:count], self.costs[:count])

    def of_template(self, made: Expr) -> Pool:
        own = self.families >> 40 == self.library.kind(made) + 1
        return Pool(self.library, self.terms[own], self.costs[own])

    @property
    def values(self) -> Floats:
        return self.library.values[self.terms]

    @property
    def families(self) -> Ints:
        """Equal for terms that differ only in their constants."""
        keys = [np.arange(self.library.sample.width)]
        for batch in self.library.batches:
            keys.append(batch.operands @ (1, 1 << 20) + (self.library.kind(batch.template) + 1 << 40))
        return np.concatenate(keys)[self.terms]

    def formulas(self, places: Iterable[int]) -> list[Expr]:
        return [self.library.formula(self.terms[place]) for place in places]

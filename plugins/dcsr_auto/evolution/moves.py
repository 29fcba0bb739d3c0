"""The moves that a task's operators allow, how often each is drawn, and its library's terms as tokens."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

import numpy as np

from dcsr_auto.evolution import tokens
from dcsr_auto.sample import Floats, Ints
from dcsr_auto.terms.enumeration import is_allowed
from dcsr_auto.terms.library import Library, template
from dcsr_core import OPERATORS, Expr, Programs, cost

# In place of a subtree u: skeletons with a hole d, each with its odds and the hole's value to start from.
_SKELETONS = {
    "u + d": (10, 0), "u*d": (7, 1), "u/d": (5, 1), "d": (5, 1), "1/d": (1, 1),
    "u*exp(d)": (1, 0), "u*sqrt(d)": (1, 1), "u/sqrt(d)": (1, 1), "u + log(d)": (0.5, 1),
    "u + sqrt(d)": (0.5, 1), "u + 1/d": (1, 1), "sqrt(d)": (0.5, 1), "log(d)": (0.3, 1), "exp(d)": (0.3, 0),
    "u/(1 + exp(d))": (0.7, 0), "square(d)": (0.5, 1),
}  # fmt: skip
# Random changes, with their odds. Those with c draw it at random; d starts at 0.
_MUTATIONS = {
    "v": 8, "u + v": 4, "u - v": 4, "u*v": 6, "u/v": 5, "v/u": 2, "u + d*v": 2, "u + d": 3, "c*u": 2,
    "u + c": 1, "1 + u": 1, "1 - u": 1, "1/u": 1, "-u": 0.5, "u**c": 0.3, "u**3": 0.3, "c": 1.5,
    "min(u,v)": 0.1, "max(u,v)": 0.1,
}  # fmt: skip
_EDITS = {tokens.HOIST: 14, tokens.SWAP: 5, tokens.REDRAW: 4, tokens.HOLD: 2}
_WRAPPING = 10.0  # the odds of all functions together
_NESTING = 0.8  # its square is added to a niche's cost for a function of a function
_CONSTANT_COST = 3.5  # nats for a fitted constant; below the core's price, as most are only scales


def as_tokens(formula: Expr, fitted: Collection[int] = ()) -> Floats:
    """`fitted` numbers the constants that are not held."""
    rows, constants = [], 0
    for node in formula.nodes():
        held = node.op == "const" and constants not in fitted
        rows.append((tokens.HELD if held else Programs.OPCODES[node.op], max(node.index, 0) + node.value))
        constants += node.op == "const"
    return np.array(rows, float)


def _joined(parts: Sequence[Floats]) -> tuple[Floats, Ints]:
    return np.concatenate(parts), np.cumsum([0, *map(len, parts)])


class Moves:
    """`templates` and `terms` are each tokens end to end, and where each one starts."""

    def __init__(self, library: Library, operators: Collection[str]) -> None:
        functions = {name: math.exp(-OPERATORS[name].cost / 2) for name in operators if name != "neg"}
        unary, binary = ({n: p for n, p in functions.items() if OPERATORS[n].arity == k} for k in (1, 2))
        wraps = {f"{name}({u})": _WRAPPING * p / sum(unary.values()) * share
                 for name, p in unary.items() for u, share in (("u", 0.8), ("c*u", 0.2))}  # fmt: skip
        skeletons, mutations = (
            {
                text: own
                for text, own in table.items()
                if is_allowed(template(text.replace("d", "v")), operators)
            }
            for table in (_SKELETONS, _MUTATIONS | wraps)
        )
        parts = [as_tokens(template(text)) for text in (*tokens.FILLS, *skeletons, *mutations)]
        for part, (_, start) in zip(parts[len(tokens.FILLS) :], skeletons.values(), strict=False):
            part[(part == (tokens.COLUMN, 3)).all(axis=1)] = tokens.HOLE, start
        parts.append(
            np.array([(tokens.FITTED, 1.0), (tokens.COLUMN, 0), (tokens.MUL, 0)])
        )  # a coefficient of 1
        self.templates, first = _joined(parts), len(tokens.FILLS) + len(skeletons)
        self.skeletons = _tickets({len(tokens.FILLS) + i: own[0] for i, own in enumerate(skeletons.values())})
        self.mutations = _tickets(_EDITS | dict(enumerate([*mutations.values(), 4.0], first)))
        self.swaps = np.array(
            [np.resize(_tickets({Programs.OPCODES[n]: p for n, p in own.items()} or {plain: 1}), 1000)
             for own, plain in ((unary, tokens.NEG), (binary, tokens.MUL if "mul" in operators else -1))]
        )  # fmt: skip
        records = [
            (own.arity, own.cost, _NESTING * (own.arity == 1 and own.name != "neg"))
            for own in OPERATORS.values()
        ]
        column = cost(Expr.variable(0), library.sample.width)
        self.table = np.array(
            [(0, column, 0), (0, _CONSTANT_COST, 0), *records, (0, 0, 0), (0, 1, 0)]
        ).T.copy()
        self.terms = _expanded(library)


def _tickets(odds: dict[int, float]) -> Ints:
    """Each key as often as its odds deserve, a thousand in all."""
    edges = np.cumsum(list(odds.values()))
    return np.array(list(odds))[edges.searchsorted((np.arange(1000) + 0.5) / 1000 * edges[-1])]


def _expanded(library: Library) -> tuple[Floats, Ints]:
    width, batches = library.sample.width, library.batches
    sizes, kinds = (
        np.ones(library.size, int),
        {own: i for i, own in enumerate({b.template: 0 for b in batches})},
    )
    recipes, start = [np.empty((0, 3), int)], width
    for batch in batches:
        uses = [sum(node.index == i for node in batch.template.nodes()) for i in (0, 1)]
        sizes[start : start + len(batch.operands)] = batch.template.size + (sizes[batch.operands] - 1) @ uses
        recipes.append(np.insert(batch.operands, 0, kinds[batch.template], axis=1))
        start += len(batch.operands)
    out, ends = np.zeros((sizes.sum(), 2)), np.arange(library.size + 1)
    out[:width, 1] = range(width)
    constants = np.concatenate([np.empty((0, 2)), *(batch.constants for batch in batches)])
    templates = _joined([*map(as_tokens, kinds), np.empty((0, 2))])
    tokens.expand_terms(
        *templates, np.ascontiguousarray(np.concatenate(recipes)), constants, out, ends, width
    )
    return out, ends

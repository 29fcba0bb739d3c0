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
_MUTATIONS: dict[str, float] = {
    "v": 8, "u + v": 4, "u - v": 4, "u*v": 6, "u/v": 5, "v/u": 2, "u + d*v": 2, "u + d": 3, "c*u": 2,
    "u + c": 1, "1 + u": 1, "1 - u": 1, "1/u": 1, "-u": 0.5, "u**c": 0.3, "u**3": 0.3, "c": 1.5,
    "min(u,v)": 0.1, "max(u,v)": 0.1,
}  # fmt: skip
_EDITS: dict[int, float] = {tokens.HOIST: 14, tokens.SWAP: 5, tokens.REDRAW: 4, tokens.HOLD: 2}
_WEIGHTING = 4.0  # the odds of a coefficient that starts at 1
_WRAPPING = 8.0  # the odds of all functions together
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
        odds = {name: math.exp(-OPERATORS[name].cost / 2) for name in operators if name != "neg"}
        unary, binary = ({name: p for name, p in odds.items() if OPERATORS[name].arity == k} for k in (1, 2))
        wraps = {f"{name}(u)": _WRAPPING * p / sum(unary.values()) for name, p in unary.items()}
        mutations = _MUTATIONS | wraps | {text.replace("(u)", "(c*u)"): p / 4 for text, p in wraps.items()}
        parts = [*(as_tokens(template(text)) for text in tokens.FILLS), as_tokens(1.0 * template("u"), [0])]
        guided, random = dict[int, float](), _EDITS | {len(parts) - 1: _WEIGHTING}
        for text, p in mutations.items():
            if is_allowed(template(text), operators):
                random[len(parts)] = p
                parts.append(as_tokens(template(text)))
        for text, (p, start) in _SKELETONS.items():
            if is_allowed(template(text).substitute({3: Expr.variable(1)}), operators) or text == "d":
                guided[len(parts)] = p
                parts.append(part := as_tokens(template(text)))
                part[(part == (tokens.COLUMN, 3)).all(axis=1)] = tokens.HOLE, start
        self.templates, self.terms = _joined(parts), _expanded(library)
        self.skeletons, self.mutations = _tickets(guided), _tickets(random)
        swaps = ({Programs.OPCODES[name]: p for name, p in own.items()} for own in (unary, binary))
        self.swaps = np.array([_tickets(own or {tokens.COLUMN: 1.0}) for own in swaps])
        leaves = [(0, cost(Expr.variable(0), library.sample.width), 0), (0, _CONSTANT_COST, 0)]
        records = [(own.arity, own.cost, _NESTING * (own.arity == 1)) for own in OPERATORS.values()]
        self.table = np.array([*leaves, *records, (0, 0, 0), (0, 1, 0)]).T.copy()  # a hole is free


def _tickets(odds: dict[int, float]) -> Ints:
    """Each key as often as its odds deserve, a thousand in all."""
    edges = np.cumsum(list(odds.values()))
    return np.array(list(odds))[edges.searchsorted((np.arange(1000) + 0.5) / 1000 * edges[-1])]


def _expanded(library: Library) -> tuple[Floats, Ints]:
    width, batches = library.sample.width, library.batches
    sizes, recipes, start = np.ones(library.size, int), [np.empty((0, 3), int)], width
    for batch in batches:
        uses = [sum(node.index == i for node in batch.template.nodes()) for i in (0, 1)]
        sizes[start : start + len(batch.operands)] = batch.template.size + (sizes[batch.operands] - 1) @ uses
        recipes.append(np.insert(batch.operands, 0, library.kind(batch.template), axis=1))
        start += len(batch.operands)
    out, ends = np.zeros((sizes.sum(), 2)), np.arange(library.size + 1)
    out[:width, 1] = range(width)
    constants = np.concatenate([np.empty((0, 2)), *(batch.constants for batch in batches)])
    templates = _joined([*map(as_tokens, library.templates), np.empty((0, 2))])
    tokens.expand_terms(*templates, np.concatenate(recipes).copy(), constants, out, ends, width)
    return out, ends

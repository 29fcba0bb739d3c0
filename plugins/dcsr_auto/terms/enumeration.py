"""Bottom-up enumeration: every short formula in order of size, with those of equal values kept once.

Two formulas count as one if their values are multiples of each other (observational equivalence). The sizes
below are a prior, set by how often each step occurs in the laws of physics.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dcsr_auto.sample import Floats, Ints
from dcsr_auto.terms.library import Batch, Library, Pool, applied, template
from dcsr_core import Expr

_COLUMN = 2  # the size of a column
_LARGEST = 24
_NESTING = 3  # the extra size of a function of a function, which formulas seldom have
_ARITHMETIC = {"add", "sub", "mul", "div", "sqrt", "square", "neg"}
_AT_ONCE = 2048  # candidates


class Rule(NamedTuple):
    text: str | Expr
    size: int
    symmetric: bool = False
    largest: int = _LARGEST  # of what it makes; rare rules would otherwise crowd the pool


_PRODUCTS = (Rule("u*v", 0, symmetric=True), Rule("u/v", 0))
_POWERS = (Rule("1/u", 1), Rule("square(u)", 1))
_SUMS = (Rule("u - v", 1, symmetric=True), Rule("u + v", 1, symmetric=True))
# Distances, angles between directions and log ratios are much likelier than their size suggests.
_COMPARISONS = tuple(Rule(text, 1, True, 5) for text in ("square(u - v)", "cos(u - v)", "log(u/v)"))
FUNCTIONS = tuple(
    Rule(text, size)
    for size, texts in {
        2: "sin(u) cos(u)",
        3: "sqrt(u) sqrt(-u) 1+u 1-u exp(u) exp(-u) log(u) log(-u) abs(u)",
        4: "tan(u)",
        5: "sin(2*u) cos(2*u) sin(u/2) cos(u/2) tanh(u)",
        6: "asin(u) atan(u) cbrt(u)",
    }.items()
    for text in texts.split()
)
_RARE = (Rule("u**v", 2, largest=8), Rule("min(u,v)", 2, True, 8), Rule("max(u,v)", 2, True, 8))
_OTHER_SIZE = 5  # of any further function that the task allows

EXPRESSIONS = (*_COMPARISONS, *_PRODUCTS, *_POWERS, *FUNCTIONS, *_SUMS, *_RARE)
ARGUMENTS = (*_PRODUCTS, *(rule._replace(size=2) for rule in _POWERS), *_SUMS)
PHASES = (
    _PRODUCTS[0], *_SUMS, _POWERS[1], Rule("u/v", 2), Rule("1/u", 2),
    *(Rule(f"{name}(u)", 3, largest=7) for name in ("sqrt", "log", "exp", "sin", "tan")),
)  # fmt: skip
# For a combination of columns that is known to matter: longer functions, of four of its powers.
FUNCTIONS_OF = (
    *(Rule(text, 1, largest=3) for text in ("1/u", "square(u)", "1/square(u)")),
    *(rule._replace(largest=rule.size + 3) for rule in FUNCTIONS),
    *(
        Rule(text.replace("v", inner), size, largest=size + 3)
        for size, text in ((4, "1/v"), (4, "sqrt(v)"), (4, "1/sqrt(v)"), (5, "square(v)"), (5, "1/square(v)"))
        for inner in ("(1 + u)", "(1 - u)")
    ),
    *(Rule(text, 5, largest=8) for text in ("log(1 + u)", "exp(u) - 1", "1/(exp(u) - 1)", "1/(1 + exp(u))")),
    Rule("1/(exp(u) + exp(-u))", 6, largest=9),
)
MONOMIALS = tuple(rule._replace(largest=15) for rule in (*_POWERS, *_PRODUCTS))
# Without quotients and nested functions, products of three and four factors come within reach.
PRODUCTS = (
    _PRODUCTS[0],
    Rule("square(u)", 1, largest=3),
    Rule("sin(u)", 1, largest=3),
    Rule("cos(u)", 1, largest=3),
)


def with_functions(names: Collection[str]) -> tuple[Rule, ...]:
    """`EXPRESSIONS`, and a rule for each of these operators that they lack."""
    known = {node.op for rule in EXPRESSIONS for node in template(rule.text).nodes()}
    return (*EXPRESSIONS, *(Rule(applied(name), _OTHER_SIZE) for name in names if name not in known))


def is_allowed(formula: Expr, operators: Collection[str]) -> bool:
    """Whether the operators can write it. Coefficients and offsets need none; whole powers are products."""
    for node in formula.nodes():
        if not node.args or node.op in operators or node.op == "neg":
            continue
        if node.op in ("add", "sub", "mul", "div") and not node.args[1].variables:
            continue
        if node.op in ("add", "sub", "mul") and not node.args[0].variables:
            continue
        power = 2.0 if node.op == "square" else node.args[-1].value
        raised = node.op == "square" or (
            node.op == "pow" and node.args[1].op == "const" and not 2 * power % 1
        )
        needed = {"mul", *["div"] * (power < 0), *["sqrt"] * (power % 1 != 0)}
        if not (raised and needed <= set(operators)):
            return False
    return True


def enumerate_terms(
    library: Library, rules: Sequence[Rule], operators: Collection[str], most: int, atoms: Ints | None = None
) -> Pool:
    """About the `most` shortest formulas that the rules, likeliest first, make of `atoms` or the columns."""
    rules = tuple(rule for rule in rules if is_allowed(template(rule.text), operators))
    sample = library.sample
    levels: dict[int, tuple[Ints, Ints]] = {}  # by size: the terms, and which of them are arithmetic
    probes = np.random.default_rng(0).standard_normal((sample.count, 2))
    seen = {round(probes[:, 0].sum() / probes[:, 1].sum(), 9)}

    def new_among(values: Floats) -> Ints:
        projections = values @ probes
        keys, sizes = np.round(projections[:, 0] / projections[:, 1], 9), np.abs(projections[:, 0])
        usable = np.flatnonzero((sizes > 1e-50) & (sizes < 1e50))[::-1]  # so that squares stay finite
        firsts = dict(zip(keys[usable].tolist(), usable.tolist(), strict=True))
        new = sorted([place for key, place in firsts.items() if key not in seen])
        seen.update(firsts)
        return np.array(new, int)

    atoms = np.arange(sample.width) if atoms is None else atoms
    columns = atoms[new_among(library.values[atoms])]
    levels[_COLUMN], room = (columns, np.ones(len(columns), bool)), most - len(columns)
    for size in range(_COLUMN + 1, _LARGEST + 1):
        terms, arithmetic = [np.empty(0, int)], [np.empty(0, bool)]
        for rule in rules:
            made, plain, binary = _facts(rule)
            for operands, of_plain in _operands(levels, rule, size, plain, binary) if room > 0 else ():
                values = Batch(made, operands, np.empty(0)).values(library.values)
                new = new_among(values)[:room]
                terms.append(library.add(Batch(made, operands[new], np.zeros((len(new), 2))), values[new]))
                arithmetic.append(of_plain[new] & plain)
                if (room := room - len(new)) <= 0:
                    break
        levels[size] = np.concatenate(terms), np.concatenate(arithmetic)
        if room <= 0 or size >= max((rule.largest for rule in rules), default=0):
            break
    sizes = np.concatenate([np.full(len(own[0]), size) for size, own in levels.items()])
    nats = max((1.2 + math.log(sample.width)) / _COLUMN, 1.0)
    return Pool(library, np.concatenate([own[0] for own in levels.values()]), sizes * nats)


@lru_cache(maxsize=512)
def _facts(rule: Rule) -> tuple[Expr, bool, bool]:
    """A rule's template, whether that is arithmetic, and whether it has two operands."""
    made = template(rule.text)
    return made, {node.op for node in made.nodes() if node.args} <= _ARITHMETIC, 1 in made.variables


def _operands(
    levels: dict[int, tuple[Ints, Ints]], rule: Rule, size: int, plain: bool, binary: bool
) -> Iterator[tuple[Ints, Ints]]:
    """Pairs of operands that make a rule's result this size, and whether both are arithmetic."""
    rest = size - rule.size
    for own, (left, arithmetic) in levels.items() if size <= rule.largest else ():
        if not binary and rest - own in (0, _NESTING):
            chosen = own + _NESTING * ~(arithmetic | plain) == rest
            pairs, both = np.column_stack([left, left])[chosen], arithmetic[chosen]
        elif binary and rest - own in levels and not (rule.symmetric and 2 * own > rest):
            right, others = levels[rest - own]
            pairs = np.column_stack([left.repeat(len(right)), np.tile(right, len(left))])
            both = np.outer(arithmetic, others).ravel()
        else:
            continue
        for start in range(0, len(pairs), _AT_ONCE):
            yield pairs[start : start + _AT_ONCE], both[start : start + _AT_ONCE]

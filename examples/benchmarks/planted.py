"""How many planted structures does the search find, and does any split that it accepts fail?

    python examples/benchmarks/planted.py --count 300 --seed 0

Random formulas are built by nesting every kind of split over 2 to 9 variables. A structure counts as
found when no piece is wider than the widest planted one and, for a sum or a product at the top, the
blocks are the planted ones. Each accepted split is then tried on 400 new points.
"""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from operator import add, mul

import numpy as np

from dcsr_core import OPERATORS, Expr, detect_structure, evaluate
from dcsr_core.divide.search import Rules, find_splits
from dcsr_core.expression.text import to_text
from dcsr_core.targets.dataset import from_function
from dcsr_core.targets.rows import Rows
from dcsr_core.targets.source import Source

FAILS = 1e-6  # of the target's spread, on more than 2% of the new points
call = Expr.call


@dataclass
class Planted:
    """A formula that is positive on [1, 3] in every variable."""

    formula: Expr
    kind: str
    widest: int = 1
    blocks: list[list[int]] | None = None


def curve(u: Expr, rng: np.random.Generator) -> Expr:
    """A positive function of a positive argument."""
    c = round(float(rng.uniform(0.5, 2.0)), 2)
    shapes = [u**c, c + call("sqrt", u), 1.5 + call("sin", u / c), call("log", 1 + c * u), u / (c + u), c + u]
    return shapes[rng.integers(len(shapes))]


def plant(columns: list[int], rng: np.random.Generator, not_kind: str = "") -> Planted:
    x = [Expr.variable(column) for column in columns]
    if len(x) == 1:
        return Planted(curve(x[0], rng), "leaf")
    kinds = ["sum", "product", "sum", "product", "outer", "one-sided"]
    kinds += ["merge", "merge", "scaling"] * (len(x) <= 3) + ["group"] * (len(x) == 3)
    kind = str(rng.choice([kind for kind in kinds if kind != not_kind]))
    c = round(float(rng.uniform(0.5, 2.0)), 2)
    if kind == "merge":
        weighted = [round(float(rng.uniform(0.3, 1.2)), 2) * v for v in x]
        powers = [v ** float(rng.choice([-2, -1, -0.5, 0.5, 1])) for v in x]
        u = reduce(add, weighted) if rng.random() < 0.5 else reduce(mul, powers)
        return Planted(call("log", c + 1 + u) + 0.3 * call("sin", u / 3), kind)
    if kind == "scaling":
        inner = reduce(mul, [curve(v / x[0], rng) for v in x[1:]])
        return Planted(x[0] ** float(rng.choice([-1, 0.5, 2])) * (c + inner), kind)
    if kind == "group":
        h = x[0] * x[1] + curve(x[0], rng)
        return Planted(2 + call("sin", h / 4 + x[2] * call("log", h) / 3), kind, widest=2)
    if kind == "one-sided":
        half = len(columns) // 2
        u, v = plant(columns[1:], rng), plant(columns[1 : 1 + half], rng)
        return Planted(curve(x[0], rng) * u.formula + 1 / v.formula, kind, max(u.widest, v.widest))
    cuts = sorted(rng.choice(np.arange(1, len(x)), rng.integers(1, min(len(x), 4)), replace=False))
    blocks = [block.tolist() for block in np.split(np.array(columns), cuts)]
    parts = [plant(block, rng, "product" if kind == "product" else "sum") for block in blocks]
    joined = reduce(mul if kind == "product" else add, [part.formula for part in parts])
    widest = max(part.widest for part in parts)
    if kind == "outer":
        outer = [call("sqrt", joined), 1 / joined, call("log", 1 + joined), joined**2, joined**-0.5]
        return Planted(outer[rng.integers(len(outer))], kind, widest)
    return Planted(c + joined, kind, widest, blocks)


def split_errors(source: Source, rules: Rules, rng: np.random.Generator) -> Iterator[float]:
    """For each accepted split down the tree, its error on points that the search has not seen."""
    for split, target in find_splits(source, rules, rng):
        if split.evidence is not None:
            X, y, _ = target.sample(400, np.random.default_rng(12345))
            rebuilt = evaluate(split.template, split.probe_pieces(X)[0])
            yield float(np.nanquantile(np.abs(rebuilt - y), 0.98) / np.std(y))
            for piece in split.pieces:
                rows = Rows.drawn(piece.target, 20, rng)
                if not rows.constant:
                    yield from split_errors(Source(rows, piece.target), rules.below(split), rng)
            return


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cli.add_argument("--count", type=int, default=300)
    cli.add_argument("--seed", type=int, default=0)
    cli.add_argument("--misses", action="store_true", help="print each miss with its tree")
    options = cli.parse_args()
    tried, found, errors = Counter[str](), Counter[str](), []
    for rng in np.random.default_rng(options.seed).spawn(options.count):
        width = int(rng.integers(2, 10))
        planted = plant(rng.permutation(width).tolist(), rng)
        bounds = {f"x{i}": (1.0, 3.0) for i in range(width)}

        def f(X: np.ndarray, formula: Expr = planted.formula) -> np.ndarray:
            return evaluate(formula, X)

        structure = detect_structure(f, bounds, random_state=rng)
        blocks = {frozenset(f"x{i}" for i in block) for block in planted.blocks or ()}
        good = max(len(piece.inputs) for piece in structure.pieces) <= planted.widest
        good = good and (not blocks or blocks == set(map(frozenset, structure.blocks)))
        tried[planted.kind] += 1
        found[planted.kind] += good
        with np.errstate(all="ignore"):
            errors += split_errors(
                from_function(f, bounds, rng).source, Rules(operators=frozenset(OPERATORS)), rng
            )
        if options.misses and not good:
            print(f"{to_text(planted.formula)}\n{structure}\n")
    for kind in sorted(tried):
        print(f"{kind:<10} at the top: {found[kind]}/{tried[kind]}")
    print(f"found {found.total()}/{tried.total()} ({found.total() / tried.total():.1%})")
    failed = sum(not error <= FAILS for error in errors)
    print(
        f"{failed} of {len(errors)} accepted splits fail on new points; the worst error is {max(errors):.0e}"
    )


if __name__ == "__main__":
    main()

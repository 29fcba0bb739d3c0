"""Results made by hand, so that the pages are tested apart from the search."""

import numpy as np
import pytest

from dcsr_core.divide.structure import Evidence, PieceData, SplitKind, Structure
from dcsr_core.expression.parser import parse
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.simple_numbers import as_simple
from dcsr_core.expression.text import to_text
from dcsr_core.expression.tree import Expr
from dcsr_core.result import Formula, Noise, Quality, Result, Stop, Timings


def _make_result(pieces, names, X, *, kind=SplitKind.SUM, noise=0.0, target="y", notes=()):
    """The result whose formula is the sum or product of `pieces`, each a text over x0, x1, ..."""
    parts = [parse(text) for text in pieces]
    partial = [parts[0]]
    for part in parts[1:]:
        partial.append(partial[-1] + part if kind is SplitKind.SUM else partial[-1] * part)
    y = evaluate(partial[-1], X) * (1 + noise * np.random.default_rng(0).standard_normal(len(X)))

    def point(expr):
        rmse = float(np.sqrt(np.mean((evaluate(expr, X) - y) ** 2)))
        quality = (
            Quality.APPROXIMATE if expr is not partial[-1] else Quality.NOISE if noise else Quality.EXACT
        )
        errors = tuple(0.0 if as_simple(c) else abs(c) * 0.0042 for c in expr.constants)
        return Formula(expr, to_text(expr, names, 4), rmse / (y.std() or 1.0), rmse, 0.0, quality, errors)

    def leaf(expr):
        used, values = tuple(names[i] for i in expr.variables), evaluate(expr, X)
        data = PieceData(X[:, list(expr.variables)], values, values) if used else None
        return Structure(
            SplitKind.PIECE, used, used, formula=to_text(expr, names, 4), solver="pme", data=data
        )

    leaves, names = tuple(map(leaf, parts)), tuple(names)
    rule = (" + " if kind is SplitKind.SUM else "*").join(f"g{i + 1}" for i in range(len(leaves)))
    root = Structure(kind, names, names, leaves, rule, Evidence(3.1e-15, 1e-9, 64), calls=1234)
    front = (point(Expr.constant(y.mean())), *map(point, partial[-8:]))
    return Result(
        names=names,
        target=target,
        front=front,
        chosen=len(front) - 1,
        structure=root if len(leaves) > 1 else leaves[0],
        ranges=tuple(zip(X.min(axis=0), X.max(axis=0), strict=True)),
        noise=Noise(proportional=noise),
        timings=Timings(0.02, 0.31, 0.05),
        stop=Stop.SOLVED,
        solver="pme",
        evaluations=123456,
        rows=len(X),
        held_out=len(X) // 5,
        notes=tuple(notes),
        X=X,
        y=y,
    )


@pytest.fixture(scope="session")
def make_result():
    return _make_result
